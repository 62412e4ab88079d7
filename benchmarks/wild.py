"""The SNR in mono on sound that lies high, at equal measurements a second, beside both baselines."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import rdcs
from benchmarks.common import Clip, parser, print_table

ENTRIES: dict[str, tuple[dict[str, Any], str]] = {
    "`embedded`, default chips": ({}, "embedded"),
    "`joint`, default chips": ({}, "joint"),
    "`joint`, `bernoulli` at 1,024": ({"chips": "bernoulli"}, "joint"),
    "`gabor`, `spread` at 4,096": ({"chips": "spread", "interval": 4096}, "gabor"),
    "`social`, `spread` at 4,096": ({"chips": "spread", "interval": 4096}, "social"),
    "`joint`, `spread` at 4,096": ({"chips": "spread", "interval": 4096}, "joint"),
}


def _rows(clips: Sequence[Clip], rate: str, budget: str) -> Iterator[list[object]]:
    for name, (design, method) in ENTRIES.items():
        scores = []
        for clip in clips:
            mono = clip.audio.mean(axis=1)
            taken = rdcs.measure(mono, clip.sample_rate, rate=rate, budget=budget, **design)
            scores.append(rdcs.compare(mono, rdcs.reconstruct(taken, method=method).audio, clip.sample_rate, taken))
        snrs = [score.snr_db for score in scores]
        yield [name, np.mean(snrs), min(snrs)]
    for name, key in (("plain downsampling", "downsample_snr_db"), ("the best band, in hindsight", "bandpass_snr_db")):
        snrs = [getattr(score, key) for score in scores]
        yield [name, np.mean(snrs), min(snrs)]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--rate", default="256k")
    arguments.add_argument("--budget", default="32k")
    given = arguments.parse_args()
    warnings.simplefilter("ignore")
    print_table(["", "mean SNR (dB)", "worst clip"], _rows(given.clips, given.rate, given.budget))


if __name__ == "__main__":
    main()
