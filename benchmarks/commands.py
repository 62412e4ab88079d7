"""What every feature costs, as a whole process: through the command and through Python, on a short and a long sound.

Further tables give the gain from a second core, and how long the commands take to start.
"""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import chdir
from pathlib import Path
from subprocess import run
from typing import NamedTuple

import numpy as np
import soundfile

from benchmarks.common import RDCS, Clip, cost, of_checkout, parser, print_table, write_long

_CSV_VALUES = 25_000  # for each second of the table's sounds
_OPENING = "import numpy as np, rdcs, soundfile; x, rate = soundfile.read('a.wav'); "


class Feature(NamedTuple):
    name: str
    before: str  # commands, parted by semicolons, that make its inputs
    command: str
    python: str = ""  # where there is such a function
    longest: float = np.inf  # seconds


def _recovery(name: str, measure: str = "", longest: float = np.inf, **settings: object) -> Feature:
    flags = " ".join(f"--{key}" if value is True else f"--{key} {value}" for key, value in settings.items())
    call = f"rdcs.reconstruct(rdcs.load('a.npz'), jobs=1, **{settings})"
    return Feature(name, f"measure a.wav {measure}", f"reconstruct a.npz {flags} -j 1", call, longest)


def _repair(name: str, assemble: str) -> Feature:
    return _recovery(name, method="joint")._replace(before=f"assemble {assemble} -o a.npz")


def _comparison(name: str, flags: str, keywords: str) -> Feature:
    call = f"rdcs.compare(x, soundfile.read('b.wav')[0], rate, {keywords})"
    return Feature(name, "measure a.wav; reconstruct a.npz -o b.wav", f"compare a.wav b.wav {flags}", call)


FEATURES = (
    Feature("`measure`", "", "measure a.wav -j 1", "rdcs.measure(x, rate, jobs=1)"),
    Feature(
        "`measure --config wideband`",
        "",
        "measure a.wav --config wideband -j 1",
        "rdcs.measure(x, rate, config='wideband', jobs=1)",
    ),
    _recovery("`reconstruct`"),
    *(_recovery(f"`{method}`", method=method) for method in ("filter", "joint", "linear", "social", "gabor")),
    *(_recovery(f"`{solver}`", solver=solver) for solver in ("fista", "iht")),
    *(_recovery(f"`{solver}`", longest=6, solver=solver) for solver in ("omp", "spgl1")),
    *(_recovery(f"`{config}`", f"--config {config}", config=config) for config in ("wideband", "best", "wildlife")),
    _recovery("`joint` on `lfsr`", "--chips lfsr", method="joint"),
    _recovery("`--check`", check=True),
    _repair("declipping of 3%", "clipped.wav --full-scale auto"),
    _repair("one gap of 10 ms", "a.wav --gap 3-3.01"),
    _comparison("`compare --measurements`", "--measurements a.npz", "rdcs.load('a.npz')"),
    _comparison("`compare --align`", "--align", "align=True"),
    _comparison("`compare --perceptual`", "--perceptual", "perceptual=True"),
    Feature("`assemble` of a CSV", "", "assemble y.csv chips.npy --chips-per-reading 2 --rate 24k --phase 0"),
    Feature(
        "`calibrate`",
        "probe -o p.wav; measure p.wav --chips lfsr --gain-error 5%",
        "calibrate p.wav p.npz -o device.npz",
        "rdcs.calibrate(*soundfile.read('p.wav'), rdcs.load('p.npz'))",
        longest=6,
    ),
    Feature("`report`", "", "report a.wav --duration 60 -j 1"),
    Feature("`sweep ratios`", "", "sweep ratios a.wav -o study --trials 1 -j 1", longest=6),
)


def _write_inputs(clips: Sequence[Clip], seconds: float) -> None:
    write_long(clips, seconds, Path("a.wav"))
    sound, rate = soundfile.read("a.wav")
    level = np.quantile(np.abs(sound), 0.97)
    soundfile.write("clipped.wav", np.clip(sound, -level, level), rate, "FLOAT")
    random = np.random.default_rng(0)
    np.savetxt("y.csv", random.normal(0, 0.1, round(_CSV_VALUES * seconds)), "%.6g")
    np.save("chips.npy", random.choice([-1, 1], 1023))


def _prepared(rdcs: Sequence[str], feature: Feature) -> list[str]:
    """The feature's command, once this release has made its inputs."""
    for call in filter(None, feature.before.split(";")):
        run([*rdcs, *call.split(), "--force"], capture_output=True, check=True)
    return [*rdcs, *feature.command.split(), "--force"]


def _cells(feature: Feature, other: Path | None) -> list[object]:
    theirs = cost(_prepared(of_checkout(other), feature)) if other else None
    ours = cost(_prepared(RDCS, feature))
    cells: list[object] = [ours.cpu_seconds, f"{ours.megabytes:.0f}"]
    cells.append(cost([sys.executable, "-c", _OPENING + feature.python]).cpu_seconds if feature.python else "")
    return [*cells, theirs.cpu_seconds / ours.cpu_seconds, ours.megabytes / theirs.megabytes] if theirs else cells


def _gains(features: Sequence[Feature]) -> Iterator[list[object]]:
    """The share that stays serial follows from Amdahl's law, and so does the estimate for eight cores."""
    for feature in features:
        command = _prepared(RDCS, feature)
        one, two = np.min([[cost([*command, "-j", jobs]).seconds for jobs in (1, 2)] for _ in range(2)], axis=0)
        serial = max(2 * two / one - 1, 0)
        yield [feature.name, one, two, one / two, f"{serial:.0%}", 1 / (serial + (1 - serial) / 8)]


def _starts(other: Path | None) -> Iterator[list[object]]:
    releases = [RDCS, of_checkout(other)] if other else [RDCS]
    for call in ("measure a.wav --force", "reconstruct a.npz --force", "info a.npz", "measure --help"):
        commands = (_prepared(rdcs, Feature(call, "measure a.wav", ""))[:-1] + call.split() for rdcs in releases)
        yield [f"`{call}`", *(f"{1000 * cost(command, 9).seconds:.0f}" for command in commands)]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seconds", type=float, nargs="*", default=[6, 60], help="of stereo at 44.1 kHz")
    arguments.add_argument("--against", type=lambda path: Path(path).resolve(), help="a checkout of the last release")
    arguments.add_argument("--only", nargs="+", default=[""], help="the features whose names hold these words")
    arguments.add_argument("--cores", type=float, default=0, help="also time two cores, on so many seconds")
    given = arguments.parse_args()
    features = [feature for feature in FEATURES if any(word in feature.name for word in given.only)]
    beside = ["times as fast", "share of its memory"] if given.against else []
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for seconds in given.seconds:
            _write_inputs(given.clips, seconds)
            rows = ([one.name, *_cells(one, given.against)] for one in features if seconds <= one.longest)
            print_table([f"{seconds:g} s", "CPU (s)", "MB", "in Python (s)", *beside], rows)
        if given.cores:
            _write_inputs(given.clips, given.cores)
            heading = [f"{given.cores:g} s", "one core (s)", "two (s)", "gain", "serial", "estimate for eight"]
            print_table(heading, _gains([one for one in features if "-j" in one.command]))
        write_long(given.clips, 1, Path("a.wav"))
        print_table(["start-up", "ms", "the last release"][: 3 if given.against else 2], _starts(given.against))


if __name__ == "__main__":
    main()
