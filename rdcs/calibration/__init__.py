"""Fitting a device to what it read from a known sound. It is given the sound's integrals, and simulates nothing."""
