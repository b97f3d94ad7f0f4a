"""Work on Dask workers. Nothing here knows the problem that is solved."""
