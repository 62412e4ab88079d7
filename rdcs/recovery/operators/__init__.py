"""The linear operators of recovery: whitened rows, the sparsity dictionary and the short-time Fourier transform."""
