"""The command line: a thin layer over `rdcs.jobs`. It imports NumPy only once there is work to do."""
