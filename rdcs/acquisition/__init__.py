"""Audio in, measurements out: the simulated bank of random demodulators."""
