"""What is known about a real device: its calibration, its clock and the filter before its mixers."""
