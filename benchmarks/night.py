"""A recording with one second of calls in thirty: the time of its recovery, and the SNR of its calls."""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import lfilter, resample_poly

from benchmarks.common import RDCS, Clip, cost, of_checkout, parser, print_table, snr_db

_RATE = 256_000
_SECONDS = 30
_CALLS = slice(13 * _RATE, 14 * _RATE)


def _night(clips: Sequence[Clip]) -> np.ndarray:
    """White hiss and rumble, and one second of the first clips."""
    white = 1e-3 * np.random.default_rng(0).normal(size=(2, _SECONDS * _RATE))
    night = white[0] + 0.3 * lfilter([1], [1, -0.98], white[1])
    calls = [resample_poly(clip.audio[:, 0] / np.abs(clip.audio).max(), _RATE, clip.sample_rate) for clip in clips[:5]]
    night[_CALLS] += 0.2 * np.resize(np.concatenate(calls), _RATE)
    return night


def _rows(night: np.ndarray, other: Path, designs: Sequence[str]) -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as scratch:
        source, measured, output = (
            Path(scratch, f"night{ending}") for ending in (".wav", ".npz", ".reconstructed.wav")
        )
        soundfile.write(source, night, _RATE, "FLOAT")
        for design in designs:
            subprocess.run([*RDCS, "measure", source, *design.split(), "--force"], capture_output=True, check=True)
            seconds, snrs = [], []
            for release in (of_checkout(other), RDCS):
                call = [*release, "reconstruct", measured, "--config", "wildlife", "--force", "--jobs", 1]
                seconds.append(cost(call).seconds)
                snrs.append(snr_db(night[_CALLS], soundfile.read(output)[0][_CALLS]))
            yield [f"`{design}`", *seconds, seconds[0] / seconds[1], *snrs]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("checkout", type=Path, help="of an earlier release")
    designs = ["--config wildlife", "--config wildlife --ratio 1/4 --bits 8"]
    arguments.add_argument("--designs", nargs="+", default=designs, help="flags of `rdcs measure`, each set quoted")
    given = arguments.parse_args()
    heading = ["measured with", "earlier (s)", "now (s)", "times as fast", "calls' SNR earlier (dB)", "now (dB)"]
    print_table(heading, _rows(_night(given.clips), given.checkout, given.designs))


if __name__ == "__main__":
    main()
