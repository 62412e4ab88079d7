"""The solvers of the sparse problem of one interval. Each module declares one as its `ENTRY`."""
