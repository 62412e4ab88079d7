"""The README's first table: the mean SNR of each design and of plain converters, at two budgets."""

import numpy as np

from benchmarks.common import parser, print_table, snr_db
from benchmarks.quality import CONVERTERS, estimates
from rdcs.evaluation.baselines import BASELINES

BUDGETS = (12000, 6000)
DESIGNS = ("embedded", "gabor", "joint", "wideband")


def main() -> None:
    clips = parser(__doc__).parse_args().clips
    snrs = [
        [[snr_db(clip.audio, estimate) for estimate in estimates(clip, DESIGNS, budget)] for clip in clips]
        for budget in BUDGETS
    ]
    names = [*DESIGNS, *(BASELINES[name].label for name in CONVERTERS)]
    rows = sorted(zip(names, np.mean(snrs, axis=1).T, strict=True), key=lambda row: row[1][0])
    heading = [f"{len(clips)} clips", *(f"{budget:,} a second" for budget in BUDGETS)]
    print_table(heading, ([name, *(f"{snr:.1f}" for snr in means)] for name, means in rows))


if __name__ == "__main__":
    main()
