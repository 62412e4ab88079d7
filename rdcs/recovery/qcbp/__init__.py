"""Quadratically constrained basis pursuit: min ||x||_1 such that ||y - A x||_2 <= bound. No audio in here."""
