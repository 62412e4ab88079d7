"""The board's player: print a recording as the lines of seconds and volts that ngspice reads."""

import argparse
import sys

import numpy as np
import soundfile
from scipy.signal import resample_poly

_FINER = 8  # ngspice draws straight lines between the values

if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("audio")
    arguments.add_argument("--late", type=float, default=0.0, help="seconds of silence before it")
    arguments.add_argument("--ppm", type=float, default=0.0, help="by which the player's clock is slow")
    given = arguments.parse_args()
    audio, rate = soundfile.read(given.audio, always_2d=True)
    volts = resample_poly(np.pad(audio.mean(axis=1), (round(given.late * rate), 100)), _FINER, 1, window=("kaiser", 9))
    np.savetxt(sys.stdout, np.c_[np.arange(len(volts)) * (1 + given.ppm / 1e6) / (_FINER * rate), volts], "%.9f")
