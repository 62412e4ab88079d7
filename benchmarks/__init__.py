"""Scripts that measure rdcs on a folder of audio: python -m benchmarks.NAME FOLDER. See docs/results.md."""

import os

os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
