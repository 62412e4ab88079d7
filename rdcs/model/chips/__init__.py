"""Chipping sequences: the families, what they are generated from, and the design that a measurement file stores."""
