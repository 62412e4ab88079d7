"""Gaps and clipping in plain samples: the first 3 s of the first channel of each clip at 44.1 kHz."""

import time
from collections.abc import Iterator, Sequence
from subprocess import run

import numpy as np

import rdcs
from benchmarks.common import parser, print_table, snr_db
from benchmarks.janssen import janssen

_RATE = 44100
_CLIPPED = (0.03, 0.2)  # shares of the samples
_STARTS = (0.5, 1, 1.5, 2, 2.5)  # of the gaps, in seconds


def _within_gaps(sound: np.ndarray, milliseconds: int, method: str) -> float:
    gaps = [np.arange(round(milliseconds * _RATE / 1000)) + round(start * _RATE) for start in _STARTS]
    if method == "janssen":
        return float(np.mean([snr_db(sound[gap], janssen(sound, gap[0], gap[-1] + 1)) for gap in gaps]))
    damaged = sound.copy()
    damaged[np.concatenate(gaps)] = np.nan
    filled = rdcs.reconstruct(rdcs.assemble(damaged, rate=_RATE, missing="nan"), method=method).audio[:, 0]
    return float(np.mean([snr_db(sound[gap], filled[gap]) for gap in gaps]))


def _adeclip(damaged: np.ndarray) -> np.ndarray:
    """FFmpeg's autoregressive declipper at its defaults, which looks for samples near full scale."""
    form = ["-f", "f64le", "-ar", str(_RATE), "-ac", "1"]
    call = ["ffmpeg", "-v", "error", *form, "-i", "-", "-af", "adeclip", *form, "-"]
    return np.frombuffer(run(call, input=damaged.tobytes(), capture_output=True, check=True).stdout)[: len(damaged)]


def _declipped(sound: np.ndarray, method: str, share: float) -> tuple[float, float]:
    """The SNR after this share of the samples was clipped, and the seconds that the repair took."""
    level = float(np.quantile(np.abs(sound), 1 - share))
    damaged = np.clip(sound, -level, level)
    start = time.perf_counter()
    if method == "adeclip":
        restored = _adeclip(damaged / level) * level
    else:
        restored = rdcs.reconstruct(rdcs.assemble(damaged, rate=_RATE, full_scale=level), method=method, jobs=1).audio[
            :, 0
        ]
    return snr_db(sound, restored), time.perf_counter() - start


def _rows(sounds: Sequence[np.ndarray], methods: Sequence[str], lengths: Sequence[int]) -> Iterator[list[object]]:
    for method in methods:
        gaps: list[object] = [""] * len(lengths)
        clipped: list[object] = [""] * (len(_CLIPPED) + 1)
        if method != "adeclip":
            gaps = [np.mean([_within_gaps(sound, length, method) for sound in sounds]) for length in lengths]
        if method != "janssen":
            means = np.mean([[_declipped(sound, method, share) for share in _CLIPPED] for sound in sounds], axis=0)
            clipped = [*means[:, 0], means[0, 1]]
        yield [f"`{method}`", *gaps, *clipped]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--methods", nargs="+", default=["joint", "social", "janssen", "adeclip"])
    arguments.add_argument("--gaps", type=int, nargs="+", default=[2, 20, 50, 80], help="in milliseconds")
    given = arguments.parse_args()
    sounds = [clip.audio[: 3 * _RATE, 0] for clip in given.clips if clip.sample_rate == _RATE]
    heading = ["SNR (dB)", *(f"{length} ms" for length in given.gaps), *(f"{share:.0%} clipped" for share in _CLIPPED)]
    heading.append(f"seconds for {_CLIPPED[0]:.0%}")
    print_table(heading, _rows(sounds, given.methods, given.gaps))


if __name__ == "__main__":
    main()
