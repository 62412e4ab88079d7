"""The joint method's SNR on readings that say nothing of their noise: with none assumed, the best kappa, and auto."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import rdcs
from benchmarks.common import Clip, parser, print_table, snr_db

IMPAIRMENTS: dict[str, dict[str, Any]] = {
    "`--noise 0.1`": {"noise": 0.1},
    "`--jitter 10%`": {"jitter": 0.1},
    "`--chips markov --noise 0.01`": {"chips": "markov", "noise": 0.01},
    "`--chips markov --noise 0.1`": {"chips": "markov", "noise": 0.1},
    "`--chips markov --gain-error 5%`": {"chips": "markov", "gain_error": 0.05},
    "no impairment": {},
}
_KAPPAS = (0, 0.005, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2)


def _rows(clips: Sequence[Clip]) -> Iterator[list[object]]:
    for name, impairment in IMPAIRMENTS.items():
        scores = []
        noises = []
        for _, audio, rate in clips:
            taken = rdcs.measure(audio, rate, **impairment)
            bare = rdcs.assemble(taken.y, taken.chips, taken.header.rate, sample_rate=rate, frames=len(audio))
            results = [rdcs.reconstruct(bare, method="joint", kappa=kappa) for kappa in (*_KAPPAS, None)]
            scores.append([snr_db(audio, result.audio) for result in results])
            noises.append(results[-1].estimated_noise or 0)
        *fixed, auto = np.mean(scores, axis=0)
        estimates = f"{min(noises):.2g} to {max(noises):.2g}"
        yield [name, fixed[0], f"{max(fixed):.2f} ({_KAPPAS[np.argmax(fixed)]})", auto, estimates]


def main() -> None:
    warnings.simplefilter("ignore")
    clips = [clip.opening(2) for clip in parser(__doc__).parse_args().clips]
    print_table(["measured with", "`--kappa 0`", "the best fixed κ", "`auto`", "`estimated_noise`"], _rows(clips))


if __name__ == "__main__":
    main()
