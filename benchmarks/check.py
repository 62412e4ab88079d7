"""How far `--check` is from the true SNR within the measured band, for each design."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

import rdcs
from benchmarks.common import Clip, parser, print_table, snr_db
from rdcs.evaluation.converters import Converters

DESIGNS: dict[str, dict[str, Any]] = {
    "scrambled": {},
    "scrambled, noise 0.1": {"noise": 0.1},
    "scrambled, interval 128": {"interval": 128},
    "scrambled, leak 2": {"leak": 2},
    "scrambled, full scale 30": {"full_scale": 30},
    "spread, full scale 4": {"chips": "spread", "full_scale": 4},
    **{
        chips: {"chips": chips}
        for chips in ("wht", "bernoulli", "markov", "serial", "lfsr", "spread", "gaussian", "random")
    },
}


def _miss(clip: Clip, method: str, **design: Any) -> tuple[float, bool]:
    """The estimate less the truth, and whether rdcs warned of it. It is NaN where rdcs declines."""
    taken = rdcs.measure(clip.audio, clip.sample_rate, **design)
    with warnings.catch_warnings(record=True, action="always") as said:
        result = rdcs.reconstruct(taken, method=method, check=True)
    in_band = np.hstack(
        [*Converters([(0, taken.header.rate / 2 / clip.sample_rate)]).filtered([clip.audio.T], clip.audio.shape[1])]
    ).T
    estimate = np.nan if result.estimated_snr_db is None else result.estimated_snr_db
    return estimate - snr_db(in_band, result.audio), any("as rough" in str(warning.message) for warning in said)


def _rows(clips: Sequence[Clip], designs: Sequence[str], methods: Sequence[str]) -> Iterator[list[object]]:
    for name, method in product(designs, methods):
        cases = [_miss(clip, method, ratio=ratio, **DESIGNS[name]) for clip in clips for ratio in (0.5, 0.25)]
        misses, warned = np.array(cases).T
        given = misses[np.isfinite(misses)]
        figures = [np.abs(given).mean(), np.abs(given).max(), f"{given.mean():+.2f}"] if len(given) else [""] * 3
        yield [name, method, *figures, f"{warned.sum():.0f}", f"{len(cases) - len(given)} of {len(cases)}"]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--designs", choices=DESIGNS, nargs="+", default=list(DESIGNS))
    arguments.add_argument("--methods", nargs="+", default=["embedded", "joint"])
    given = arguments.parse_args()
    heading = ["design", "method", "mean miss (dB)", "worst", "bias", "called rough", "declined"]
    print_table(heading, _rows([clip.opening(2) for clip in given.clips], given.designs, given.methods))


if __name__ == "__main__":
    main()
