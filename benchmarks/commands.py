"""Whole rdcs processes on two minutes of stereo, and how long they take to start."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import RDCS, cost, of_checkout, parser, print_table, write_long


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seconds", type=float, default=120)
    arguments.add_argument("--against", type=Path, help="a checkout of another release, to time on one core too")
    given = arguments.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        long = Path(scratch, "long.wav")
        short = Path(scratch, "short.wav")
        write_long(given.clips, given.seconds, long)
        write_long(given.clips, 1, short)

        def seconds(*call: object, repeats: int = 1) -> float:
            return cost([*RDCS, *call], repeats).seconds

        other = of_checkout(given.against)

        def row(name: str, file: Path, repeats: int) -> list[object]:
            """Taken in turns, so that a busy spell of the machine does not fall on one of them."""
            ways = [(RDCS, 1), (RDCS, 2), *[(other, 1)] * bool(given.against)]
            calls = [[*rdcs, *name.split(), file, "--force", "--jobs", jobs] for rdcs, jobs in ways]
            one, two, *theirs = np.min([[cost(call).seconds for call in calls] for _ in range(repeats)], axis=0)
            return [name, one, two, one / two, f"{given.seconds / one:.1f}", *(time / one for time in theirs)]

        measured = long.with_suffix(".npz")
        runs = [("measure", long, 4), ("reconstruct", measured, 3), ("reconstruct --method joint", measured, 2)]
        heading = ["rdcs", "one core (s)", "two cores (s)", "gain", "× real time, one core"]
        print_table(heading + ["× the other release"] * bool(given.against), (row(*run) for run in runs))

        baseline = cost([sys.executable, "-c", "import numpy, typer, rich"], 15).seconds
        starts = {
            'python -c "import numpy, typer, rich"': baseline,
            "rdcs --help": seconds("--help", repeats=15),
            "rdcs info, the long file": seconds("info", long.with_suffix(".npz"), repeats=15),
            "rdcs measure, 1 s of stereo": seconds("measure", short, "--force", repeats=9),
            "rdcs reconstruct, 1 s of stereo": seconds("reconstruct", short.with_suffix(".npz"), "--force", repeats=9),
        }
        print_table(
            ["start-up", "ms", "ratio"], ([name, f"{1000 * t:.0f}", t / baseline] for name, t in starts.items())
        )


if __name__ == "__main__":
    main()
