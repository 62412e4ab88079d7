"""Grids of experiments: settings × seeds × inputs."""
