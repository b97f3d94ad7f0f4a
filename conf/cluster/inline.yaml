# No Dask: the bees fly in a thread of this process
workers: 0
