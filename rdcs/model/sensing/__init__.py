"""What a device reads from the kernel samples of a signal, as linear operators. Every method is built on them.

    samples (..., length) → Kernel → (..., intervals, N) → Dense, Walsh or Runs → readings (..., intervals, M)

`device.Device` puts them together from a design and a calibration.
"""
