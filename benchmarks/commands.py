"""Whole rdcs processes on two minutes of stereo, beside the time that the peers need for the same intervals."""

import sys
import tempfile
from pathlib import Path

import soundfile

import rdcs
from benchmarks.common import RDCS, Clip, cost, parser, print_table, write_long
from benchmarks.peers import KAPPA, make_problems, seconds_each


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seconds", type=float, default=120)
    arguments.add_argument("--intervals", type=int, default=200, help="on which the peers are timed")
    given = arguments.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        long, short = Path(scratch, "long.wav"), Path(scratch, "short.wav")
        write_long(given.clips, given.seconds, long)
        write_long(given.clips, 1, short)

        def seconds(*call: object, repeats: int = 1) -> float:
            return cost([*RDCS, *call], repeats).seconds

        def one_and_two_cores(*call: object, repeats: int = 4) -> list[float]:
            """Taken in turns, so that a busy spell of the machine does not fall on one of them."""
            runs = [[seconds(*call, "--force", "--jobs", jobs) for jobs in (1, 2)] for _ in range(repeats)]
            return [min(column) for column in zip(*runs, strict=True)]

        reconstruct = ["reconstruct", long.with_suffix(".npz")]
        times = {
            "measure": one_and_two_cores("measure", long),
            f"reconstruct --kappa {KAPPA}": one_and_two_cores(*reconstruct, "--kappa", KAPPA),
            "reconstruct": one_and_two_cores(*reconstruct),
            "reconstruct --method joint": one_and_two_cores(*reconstruct, "--method", "joint", repeats=1),
        }
        header = rdcs.load(long.with_suffix(".npz")).header
        each = seconds_each(make_problems([Clip("long", *soundfile.read(long))], header.ratio, given.intervals))
        peers = {name: one * header.intervals * header.channels for name, one in each.items()}

        print_table(
            [
                "rdcs",
                "one core (s)",
                "two cores (s)",
                "gain",
                "× real time, one core",
                *(f"× {name}" for name in peers),
            ],
            (
                [name, one, two, one / two, f"{given.seconds / one:.1f}"]
                + ["" if name == "measure" else f"{total / one:.1f}" for total in peers.values()]
                for name, (one, two) in times.items()
            ),
        )
        print_table(
            ["peer", "ms an interval", "whole file (s)"], ([n, 1000 * each[n], f"{peers[n]:.0f}"] for n in peers)
        )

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
