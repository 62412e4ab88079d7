"""Fits the constants of the joint method on a folder of audio: python -m fitting FOLDER. See fitting/README.md."""

import os

os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
