"""Where jobs run: on a thread, in processes or on Dask."""
