# Dask worker processes on this machine
workers: null
