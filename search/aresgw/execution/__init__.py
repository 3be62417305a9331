"""Where chunks run, on threads or on Dask, and the journal that keeps the finished ones."""
