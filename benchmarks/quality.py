"""SNR of each method on each clip, beside plain downsampling."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import rdcs
from benchmarks.common import Clip, parser, print_table

COLUMNS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "wht": ({"chips": "wht"}, {}),
    "filter": ({}, {"method": "filter"}),
    "embedded": ({}, {}),
    "joint": ({}, {"method": "joint"}),
    "best": ({"config": "best"}, {"config": "best"}),
}


def _rows(clips: Sequence[Clip], columns: Sequence[str], ratio: float, seed: int) -> Iterator[list[object]]:
    table = []
    for name, audio, sample_rate in clips:
        scores = []
        for measure, reconstruct in map(COLUMNS.__getitem__, columns):
            taken = rdcs.measure(audio, sample_rate, ratio=ratio, seed=seed, **measure)
            scores.append(rdcs.compare(audio, rdcs.reconstruct(taken, **reconstruct).audio, sample_rate, taken))
        table.append([*(score.snr_db for score in scores), scores[0].downsample_snr_db])
        yield [name, *table[-1]]
    yield ["**mean**", *np.array(table, float).mean(axis=0)]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--ratios", type=float, nargs="+", default=[0.5, 0.25])
    arguments.add_argument("--columns", choices=COLUMNS, nargs="+", default=list(COLUMNS))
    arguments.add_argument("--seed", type=int, default=0)
    given = arguments.parse_args()
    for ratio in given.ratios:
        print_table(
            [f"ratio {ratio}", *given.columns, "downsampling"], _rows(given.clips, given.columns, ratio, given.seed)
        )


if __name__ == "__main__":
    main()
