"""Gaps and clipping in plain samples: the first 3 s of the first channel of each clip at 44.1 kHz."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import brentq

import rdcs
from benchmarks.common import parser, print_table, snr_db
from benchmarks.janssen import janssen

_RATE = 44100
_STARTS = (0.5, 1, 1.5, 2, 2.5)  # of the gaps, in seconds


def _within_gaps(sound: np.ndarray, milliseconds: int, method: str) -> float:
    gaps = [np.arange(round(milliseconds * _RATE / 1000)) + round(start * _RATE) for start in _STARTS]
    if method == "janssen":
        return float(np.mean([snr_db(sound[gap], janssen(sound, gap[0], gap[-1] + 1)) for gap in gaps]))
    damaged = sound.copy()
    damaged[np.concatenate(gaps)] = np.nan
    filled = rdcs.reconstruct(rdcs.assemble(damaged, rate=_RATE, missing="nan"), method=method).audio[:, 0]
    return float(np.mean([snr_db(sound[gap], filled[gap]) for gap in gaps]))


def _declipped(sound: np.ndarray, method: str) -> tuple[float, float]:
    """The SNR of the whole clip, and the gain on its clipped samples, after clipping to an SNR of 10 dB."""
    peak = np.abs(sound).max()
    level = brentq(lambda level: snr_db(sound, np.clip(sound, -level, level)) - 10, 1e-3 * peak, 0.999 * peak)
    damaged = np.clip(sound, -level, level)
    restored = rdcs.reconstruct(rdcs.assemble(damaged, rate=_RATE, full_scale=level), method=method).audio[:, 0]
    clipped = damaged != sound
    gain = snr_db(sound[clipped], restored[clipped]) - snr_db(sound[clipped], damaged[clipped])
    return snr_db(sound, restored), gain


def _rows(sounds: Sequence[np.ndarray], methods: Sequence[str], lengths: Sequence[int]) -> Iterator[list[object]]:
    for method in methods:
        gaps = [np.mean([_within_gaps(sound, length, method) for sound in sounds]) for length in lengths]
        if method == "janssen":
            yield ["Janssen's method", *gaps, "", ""]
        else:
            yield [f"`{method}`", *gaps, *np.mean([_declipped(sound, method) for sound in sounds], axis=0)]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--methods", nargs="+", default=["joint", "social", "janssen"])
    arguments.add_argument("--gaps", type=int, nargs="+", default=[2, 20, 50, 80], help="in milliseconds")
    given = arguments.parse_args()
    sounds = [clip.audio[: 3 * _RATE, 0] for clip in given.clips if clip.sample_rate == _RATE]
    heading = ["SNR (dB)", *(f"{length} ms" for length in given.gaps), "clipped to 10 dB", "gain on clipped samples"]
    print_table(heading, _rows(sounds, given.methods, given.gaps))


if __name__ == "__main__":
    main()
