"""Measurements in, spline and audio out. Nothing here knows how the measurements were simulated."""
