"""Time and peak memory of whole commands on one core for the costly designs, beside the default joint method."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import soundfile

from benchmarks.common import LONG_RATE, RDCS, Clip, cost, of_checkout, parser, print_table, snr_db, write_long

WIDEBAND = "--config wideband"
JOINT = "--method joint"
CASES = [  # the sound, how it is measured, and how it is recovered
    ("24 s of stereo", "", JOINT),
    ("24 s of stereo", "", f"{JOINT} --kappa auto"),
    ("24 s of stereo", WIDEBAND, WIDEBAND),
    ("24 s of stereo", "--config best", "--config best"),
    ("24 s of stereo", "--config wildlife", "--config wildlife"),
    ("1.5 s of stereo", WIDEBAND, WIDEBAND),
    ("6 s of mono", "--chips lfsr", JOINT),
    ("6 s of mono", "--chips lfsr --mixers 4", JOINT),
    *(
        ("6 s of mono", f"--interval {interval}", recover)
        for recover in (JOINT, "--check", "--kappa auto", f"{JOINT} --check")
        for interval in (1024, 16384)
    ),
]


def _write_sounds(clips: Sequence[Clip], folder: Path) -> None:
    write_long(clips, 24, folder / "24 s of stereo.wav")
    long = soundfile.read(folder / "24 s of stereo.wav")[0]
    soundfile.write(folder / "1.5 s of stereo.wav", long[: 3 * LONG_RATE // 2], LONG_RATE)
    soundfile.write(folder / "6 s of mono.wav", long[: 6 * LONG_RATE, 0], LONG_RATE)


def _tried(rdcs: Sequence[object], sound: Path, measure: str, recover: str) -> tuple[float, float, float, float]:
    """The megabytes of `measure`, the seconds and megabytes of `reconstruct`, and the SNR."""
    taken = sound.with_suffix(".npz")
    output = sound.with_name("out.wav")
    measuring = cost([*rdcs, "measure", sound, *measure.split(), "--force", "--quiet"])
    spent = cost([*rdcs, "reconstruct", taken, *recover.split(), "-o", output, "--jobs", 1, "--force", "--quiet"])
    return measuring.megabytes, *spent, snr_db(soundfile.read(sound)[0], soundfile.read(output)[0])


def _rows(folder: Path, rdcs: Sequence[object], cases: Sequence[int]) -> Iterator[list[object]]:
    first = 0.0
    for sound, measure, recover in map(CASES.__getitem__, cases):
        measuring, seconds, megabytes, snr = _tried(rdcs, folder / f"{sound}.wav", measure, recover)
        first = first or seconds
        flags = (f"`{words}`" if words else "" for words in (measure, recover))
        yield [sound, *flags, seconds, seconds / first, f"{megabytes:.0f}", f"{measuring:.0f}", snr]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--cases", type=int, nargs="+", default=range(len(CASES)), help="rows, from 0")
    arguments.add_argument("--against", type=Path, help="a checkout of another release, for a second table")
    given = arguments.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        _write_sounds(given.clips, Path(scratch))
        for rdcs in (RDCS, *map(of_checkout, filter(None, [given.against]))):
            heading = ["sound", "measure", "reconstruct", "s", "× the first", "MB", "MB to measure", "SNR (dB)"]
            print_table(heading, _rows(Path(scratch), rdcs, given.cases))


if __name__ == "__main__":
    main()
