"""The joint method beside the embedded one, for every chip family and interval: on two tones, and on each clip."""

import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from subprocess import run

import numpy as np
import soundfile

import rdcs
from benchmarks.common import Clip, of_checkout, parser, print_table, snr_db
from rdcs.model.chips.design import DRAWN_FAMILIES

FAMILIES = DRAWN_FAMILIES
_AMPLE_DB = 45
_BEHIND_DB = (1, 3)  # the most that it may be behind the embedded method, and behind another release


def _tones() -> Clip:
    t = np.arange(44100)[:, None] / 44100
    return Clip("tones", 0.4 * np.sin(2 * np.pi * 440 * t) + 0.3 * np.sin(2 * np.pi * 3100 * t), 44100)


def _by_release(taken: rdcs.Measurements, checkout: Path) -> np.ndarray | None:
    """None if it cannot open the file."""
    with tempfile.TemporaryDirectory() as scratch:
        rdcs.save(taken, source := Path(scratch, "m.npz"))
        call = [*of_checkout(checkout), "reconstruct", source, "--method", "joint", "-o", Path(scratch, "out.wav")]
        failed = run([*map(str, call)], capture_output=True).returncode
        return None if failed else soundfile.read(Path(scratch, "out.wav"), always_2d=True)[0]


def _cell(clip: Clip, chips: str, interval: int, checkout: Path | None) -> str:
    taken = rdcs.measure(clip.audio, clip.sample_rate, chips=chips, interval=interval)
    estimates = [rdcs.reconstruct(taken, method=method).audio for method in ("joint", "embedded")]
    if checkout and (theirs := _by_release(taken, checkout)) is not None:
        estimates.append(theirs)
    joint, *rivals = (snr_db(clip.audio, estimate) for estimate in estimates)
    holds = joint > _AMPLE_DB or all(joint > rival - most for rival, most in zip(rivals, _BEHIND_DB, strict=False))
    return f"{joint:.1f} ({', '.join(f'{rival:.1f}' for rival in rivals)})" + " **behind**" * (not holds)


def _rows(clip: Clip, intervals: Sequence[int], checkout: Path | None) -> Iterator[list[object]]:
    for interval in intervals:
        yield [interval, *(_cell(clip, chips, interval, checkout) for chips in FAMILIES)]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--intervals", type=int, nargs="+", default=[8, 16, 32, 64, 256, 1024, 4096])
    arguments.add_argument("--against", type=Path, help="a checkout of another release, to run its joint method too")
    given = arguments.parse_args()
    warnings.simplefilter("ignore")
    for clip in [_tones(), *(source.opening(1) for source in given.clips)]:
        print_table([clip.name, *FAMILIES], _rows(clip, given.intervals, given.against))


if __name__ == "__main__":
    main()
