"""Continuous signals and their representations: samples, B-splines, sparsity bases and resampling."""
