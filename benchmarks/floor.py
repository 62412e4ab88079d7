"""How often `joint` falls over 2 dB behind the best other method, under matrices that users bring."""

import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.fft
import scipy.linalg

import rdcs
from benchmarks.common import Clip, parser, print_table, snr_db

_RIVALS = ("linear", "embedded", "gabor", "social")
_MARGIN_DB = 2
_AMPLE_DB = 45
_FRAMES = 3 << 13
_SIZE = 128

Measure = Callable[[np.ndarray, int], rdcs.Measurements]


def _keeping(pattern: str) -> Measure:
    known = np.resize([mark == "1" for mark in pattern], _FRAMES)
    return lambda sound, rate: rdcs.assemble(sound[known], at=known, rate=rate)


def _through(matrix: np.ndarray) -> Measure:
    return lambda sound, rate: rdcs.assemble(sound.reshape(-1, _SIZE) @ matrix.T, matrix, rate, point_samples=True)


def _designs() -> dict[str, Measure]:
    rng = np.random.default_rng(0)
    half = rng.permutation(_SIZE)[: _SIZE // 2]
    return {
        "every second sample": _keeping("10"),
        "every third sample": _keeping("100"),
        "two samples in three": _keeping("110"),
        "two samples in four": _keeping("1100"),
        "32 samples lost in every 128": _keeping("1" * 96 + "0" * 32),
        "means of two samples": _through(np.eye(_SIZE // 2).repeat(2, axis=1)),
        "means of four samples": _through(np.eye(_SIZE // 4).repeat(4, axis=1)),
        "random rows of the DCT": _through(scipy.fft.idct(np.eye(_SIZE), norm="ortho")[half]),
        "random Walsh rows": _through(1.0 * scipy.linalg.hadamard(_SIZE)[half]),
        "rows of a circulant matrix": _through(scipy.linalg.circulant(rng.normal(size=_SIZE))[: _SIZE // 2]),
        "random signs": _through(rng.choice([-1.0, 1.0], (_SIZE // 2, _SIZE))),
    }


def _snrs(clip: Clip, measure: Measure) -> tuple[float, float]:
    """The SNR of `joint`, and that of the best other method."""
    sound = clip.audio[:_FRAMES].mean(axis=1)
    taken = measure(sound, clip.sample_rate)
    joint, *others = (snr_db(sound, rdcs.reconstruct(taken, method=name).audio[:, 0]) for name in ("joint", *_RIVALS))
    return joint, max(others)


def _rows(clips: Sequence[Clip]) -> Iterator[list[object]]:
    for name, measure in _designs().items():
        joint, best = np.transpose([_snrs(clip, measure) for clip in clips])
        behind = np.count_nonzero(joint < np.minimum(best - _MARGIN_DB, _AMPLE_DB))
        yield [name, joint.mean(), best.mean(), f"{behind} of {len(clips)}", f"{np.min(joint - best):+.1f}"]


def main() -> None:
    clips = [clip for clip in parser(__doc__).parse_args().clips if len(clip.audio) >= _FRAMES]
    warnings.simplefilter("ignore")
    heading = ["measurements", "`joint`", "the best other method", "clips over 2 dB behind", "least lead"]
    print_table(heading, _rows(clips))


if __name__ == "__main__":
    main()
