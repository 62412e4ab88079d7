"""How tasks are run, whatever they do: processes, Dask, signals and progress."""
