"""What the benchmarks share: their input, their clock and their tables."""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import cycle
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import soundfile
from scipy.signal import resample_poly

T = TypeVar("T")

RDCS = [str(Path(sys.executable).with_name("rdcs"))]
LONG_RATE = 44100


class Clip(NamedTuple):
    name: str
    audio: np.ndarray  # (frames, channels)
    sample_rate: int

    def opening(self, seconds: float) -> "Clip":
        """In mono."""
        return self._replace(audio=self.audio[: round(seconds * self.sample_rate)].mean(axis=1, keepdims=True))


def parser(about: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=about)
    arguments.add_argument("clips", metavar="FOLDER", type=read_folder, help="of .flac, .wav or .ogg files")
    return arguments


def read_folder(folder: str) -> list[Clip]:
    paths = sorted(path for path in Path(folder).glob("*") if path.suffix in (".flac", ".wav", ".ogg"))
    if not paths:
        raise argparse.ArgumentTypeError(f"no audio in {folder}")
    return [Clip(path.stem, *soundfile.read(path, always_2d=True)) for path in paths]


def write_long(clips: Sequence[Clip], seconds: float, path: Path) -> None:
    """The clips in turn, over and over, as 16-bit stereo at 44.1 kHz."""
    stereo = [clip for clip in clips if clip.audio.shape[1] > 1] or clips
    parts = [resample_poly(clip.audio[:, [0, -1]], LONG_RATE, clip.sample_rate) for clip in stereo]
    with soundfile.SoundFile(path, "w", LONG_RATE, 2, "PCM_16") as file:
        for part in cycle(parts):
            if (left := round(seconds * LONG_RATE) - file.frames) <= 0:
                return
            file.write(0.8 * part[:left])


def snr_db(reference: np.ndarray, estimate: np.ndarray) -> float:
    return float(10 * np.log10(np.sum(reference**2) / np.sum((reference - estimate) ** 2)))


def of_checkout(checkout: Path) -> list[str]:
    """The command that runs another release."""
    program = "import sys; sys.path.insert(0, sys.argv.pop(1)); from rdcs.cli.main import main; main()"
    return [sys.executable, "-c", program, str(checkout)]


def timed(function: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


# A process starts with the peak memory of its parent, so a small one stands between the benchmark and rdcs.
_WATCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def cost(command: Sequence[object], repeats: int = 1) -> Cost:
    """The times and the peak memory of a whole process, in a user's environment: the best of `repeats` runs."""
    environment = {
        name: value for name, value in os.environ.items() if not name.endswith(("_NUM_THREADS", "WRITEBYTECODE"))
    }
    call = [sys.executable, "-c", _WATCHER, *map(str, command)]
    runs = [subprocess.check_output(call, env=environment).split() for _ in range(repeats)]
    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return min(Cost(float(seconds), float(cpu), int(peak) / unit) for seconds, cpu, peak in runs)


def print_table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, a row as soon as it is known."""
    print("\n| " + " | ".join(heading) + " |\n|" + " --- |" * len(heading))
    for row in rows:
        print(
            "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )
