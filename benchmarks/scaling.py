"""Peak memory and time of each command, from a short stereo file to one ten times as long."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import RDCS, cost, parser, print_table, write_long


def _rows(files: list[Path], methods: list[str]) -> Iterator[list[object]]:
    calls = {"measure": ".wav"} | {f"reconstruct --method {name}": ".npz" for name in methods}
    for call, suffix in calls.items():
        short, long = (cost([*RDCS, *call.split(), file.with_suffix(suffix), "--force", "--quiet"]) for file in files)
        memory = [f"{short.megabytes:.0f}", f"{long.megabytes:.0f}", f"{long.megabytes / short.megabytes - 1:+.0%}"]
        yield [call, *memory, short.seconds, long.seconds, long.seconds / short.seconds]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--minutes", type=float, default=2, help="of the short file")
    arguments.add_argument("--methods", nargs="+", default=["embedded", "filter", "joint"])
    given = arguments.parse_args()
    lengths = [given.minutes, 10 * given.minutes]
    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, "short.wav"), Path(scratch, "long.wav")]
        for minutes, file in zip(lengths, files, strict=True):
            write_long(given.clips, 60 * minutes, file)
        memory, time = ([f"{unit}, {minutes:g} min" for minutes in lengths] for unit in ("MB", "s"))
        print_table(["rdcs", *memory, "growth", *time, "ratio"], _rows(files, given.methods))


if __name__ == "__main__":
    main()
