"""Calibration: fitting a model of a device to its readings of a known probe. Nothing here simulates a device."""
