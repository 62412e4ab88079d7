"""The scores of each method on each clip at equal measurements a second, and its lead over plain converters."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import rdcs
from benchmarks.common import Clip, parser, print_table
from rdcs.evaluation.baselines import BASELINES, Brief
from rdcs.model.signals.audio import Sound
from rdcs.settings.options import DEFAULT_RATE

COLUMNS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "wht": ({"chips": "wht"}, {}),
    "filter": ({}, {"method": "filter"}),
    "embedded": ({}, {}),
    **{solver: ({}, {"solver": solver}) for solver in ("omp", "fista", "iht")},
    **{method: ({}, {"method": method}) for method in ("linear", "gabor", "social")},
    "joint": ({}, {"method": "joint"}),
    "markov": ({"chips": "markov"}, {"method": "joint"}),
    "best": ({"config": "best"}, {"config": "best"}),
    "wideband": ({"config": "wideband"}, {"config": "wideband"}),
}


CONVERTERS = ("downsampling", "mid_side", "best_split")


def estimates(clip: Clip, columns: Sequence[str], budget: float, seed: int = 0) -> Iterator[np.ndarray]:
    """Each column's estimate, and then those of the `CONVERTERS`, which for mono are all plain downsampling.

    A source below 24 kHz gets the same share of its rate as the others do of the chipping rate.
    """
    per_second = budget * min(1, clip.sample_rate / DEFAULT_RATE)
    for measure, reconstruct in map(COLUMNS.__getitem__, columns):
        taken = rdcs.measure(clip.audio, clip.sample_rate, budget=per_second, seed=seed, **measure)
        yield rdcs.reconstruct(taken, **reconstruct).audio
    header = rdcs.measure(clip.audio, clip.sample_rate, budget=per_second).header
    brief = Brief(Sound.of(clip.audio.T, clip.sample_rate), header, header.per_second)
    for name in CONVERTERS:
        baseline = BASELINES[name if BASELINES[name].suits(brief) else "downsampling"]
        yield np.hstack(list(baseline.make(brief).blocks)).T


def _rows(clips: Sequence[Clip], table: np.ndarray) -> Iterator[list[object]]:
    yield from ([clip.name, *row] for clip, row in zip(clips, table, strict=True))
    methods, converters = np.hsplit(table, [-len(CONVERTERS)])
    leads = methods - converters[:, :2].max(axis=1, keepdims=True)  # over the better one that needs no hindsight
    yield ["**mean**", *table.mean(axis=0)]
    yield ["median lead", *(f"{lead:+.2f}" for lead in np.median(leads, axis=0)), *[""] * len(CONVERTERS)]
    yield ["worst clip", *(f"{lead:+.2f}" for lead in leads.min(axis=0)), *[""] * len(CONVERTERS)]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--budgets", type=int, nargs="+", default=[12000, 6000])
    arguments.add_argument("--columns", choices=COLUMNS, nargs="+", default=list(COLUMNS))
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--perceptual", action="store_true", help="a second table, of Zimtohrli's opinion score")
    given = arguments.parse_args()
    for budget in given.budgets:
        scores = [
            [
                rdcs.compare(clip.audio, estimate, clip.sample_rate, perceptual=given.perceptual)
                for estimate in estimates(clip, given.columns, budget, given.seed)
            ]
            for clip in given.clips
        ]
        for name in ["snr_db"] + ["zimtohrli_mos"] * given.perceptual:
            table = np.array([[getattr(scores, name) for scores in row] for row in scores])
            print_table([f"{name}, {budget:,} a second", *given.columns, *CONVERTERS], _rows(given.clips, table))


if __name__ == "__main__":
    main()
