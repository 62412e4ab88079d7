"""SNR of each method on each clip at equal measurements a second, and its lead over plain downsampling."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import rdcs
from benchmarks.common import Clip, parser, print_table
from rdcs.settings.options import DEFAULT_RATE

COLUMNS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "wht": ({"chips": "wht"}, {}),
    "filter": ({}, {"method": "filter"}),
    "embedded": ({}, {}),
    "joint": ({}, {"method": "joint"}),
    "markov": ({"chips": "markov"}, {"method": "joint"}),
    "best": ({"config": "best"}, {"config": "best"}),
    "wideband": ({"config": "wideband"}, {"config": "wideband"}),
}


def _rows(clips: Sequence[Clip], columns: Sequence[str], budget: float, seed: int) -> Iterator[list[object]]:
    """A source below 24 kHz gets the same share of its own rate."""
    table = []
    for name, audio, sample_rate in clips:
        own, scores = budget * min(1, sample_rate / DEFAULT_RATE), []
        for measure, reconstruct in map(COLUMNS.__getitem__, columns):
            taken = rdcs.measure(audio, sample_rate, budget=own, seed=seed, **measure)
            scores.append(rdcs.compare(audio, rdcs.reconstruct(taken, **reconstruct).audio, sample_rate, taken))
        table.append([*(score.snr_db for score in scores), max(score.downsample_snr_db or 0 for score in scores)])
        yield [name, *table[-1]]
    snr = np.array(table)
    leads = snr[:, :-1] - snr[:, -1:]
    yield ["**mean**", *snr.mean(axis=0)]
    yield ["median lead", *(f"{lead:+.2f}" for lead in np.median(leads, axis=0)), ""]
    yield ["worst clip", *(f"{lead:+.2f}" for lead in leads.min(axis=0)), ""]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--budgets", type=int, nargs="+", default=[12000, 6000])
    arguments.add_argument("--columns", choices=COLUMNS, nargs="+", default=list(COLUMNS))
    arguments.add_argument("--seed", type=int, default=0)
    given = arguments.parse_args()
    for budget in given.budgets:
        heading = [f"{budget:,} a second", *given.columns, "downsampling"]
        print_table(heading, _rows(given.clips, given.columns, budget, given.seed))


if __name__ == "__main__":
    main()
