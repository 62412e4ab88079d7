"""The linear operators of recovery: whitened rows, covariances and the short-time Fourier transform."""
