"""Where blocks run: threads, or a Dask cluster."""
