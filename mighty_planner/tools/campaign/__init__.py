"""Many simulated flights, on local cores or a Dask cluster, and their statistics."""
