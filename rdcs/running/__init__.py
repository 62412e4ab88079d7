"""How work is run, whatever it does: threads, processes, Dask, signals, progress and the user's own code."""
