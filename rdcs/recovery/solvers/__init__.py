"""The solvers of the sparse problems. Each has a function `solve`, and a row in `settings/entries.py`."""
