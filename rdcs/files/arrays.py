"""Plain arrays for other programs: .npy, .csv and .mat, waveforms for a circuit simulator, and a spline's arrays."""

import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rdcs.common.errors import RdcsError, UsageError
from rdcs.common.streams import spans
from rdcs.files.atomic import STANDARD_STREAM, writing
from rdcs.files.npz import NpzWriter, spool_beside

ARRAYS = (".npy", ".csv", ".mat")
WAVEFORMS = ".pwl"
_RAMP = 1 / 16  # of a chip
_AT_ONCE = 1 << 16  # values


def array_format(path: str | Path) -> str:
    """The suffix that decides the format. Standard streams carry CSV."""
    suffix = ".csv" if path == STANDARD_STREAM else Path(path).suffix.lower()
    if suffix not in (*ARRAYS, WAVEFORMS):
        raise UsageError(f"{path}: unknown kind of array file; end the name in .npy, .csv, .mat or .pwl")
    return suffix


def write_array(path: str | Path, name: str, array: np.ndarray) -> None:
    """Write an array. CSV has one line for each row of the last axis; MATLAB finds it under `name`."""
    suffix = array_format(path)
    with writing(path) as file:
        if suffix == ".npy":
            np.save(file, array)
        elif suffix == ".csv":
            form = str if array.dtype.kind == "i" else "{:.17g}".format
            for row in array.reshape(-1, array.shape[-1]):
                for start in range(0, len(row), _AT_ONCE):
                    end = "," if start + _AT_ONCE < len(row) else "\n"
                    file.write((",".join(map(form, row[start : start + _AT_ONCE].tolist())) + end).encode())
        else:
            from scipy.io import savemat

            savemat(file, {name: array})


@dataclass
class SampleWriter:
    """Writes a recording as a (frames, channels) array of doubles, block by block. It mirrors `AudioWriter`."""

    suffix: str
    sample_rate: int
    channels: int
    frames: int
    peak: float = 0.0
    subtype = "DOUBLE"
    clipped = 0
    gain_db = 0.0
    lost_layout = None

    @property
    def container(self) -> str:
        return self.suffix

    def write(self, file: BinaryIO, blocks: Iterable[np.ndarray]) -> None:
        shape = (self.frames, self.channels)
        if self.suffix == ".npy":
            np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
        elif self.suffix == ".mat":
            self._open_mat(file)
        origin = file.tell()
        for block in blocks:
            self.peak = max(self.peak, float(np.abs(block).max()))
            if self.suffix == ".csv":
                file.write("".join(",".join(map(repr, frame)) + "\n" for frame in block.T.tolist()).encode())
            elif self.suffix == ".npy":
                file.write(block.T.astype("<f8").tobytes())
            else:  # MATLAB keeps each column whole
                for channel, samples in enumerate(block):
                    file.seek(origin + 8 * channel * self.frames)
                    file.write(samples.astype("<f8").tobytes())
                origin += 8 * block.shape[1]

    def _open_mat(self, file: BinaryIO) -> None:
        """Write `fs`, and the head of `x`. SciPy would need all of x in memory."""
        from scipy.io import savemat

        size = 8 * self.frames * self.channels
        if size >= 2**31 - 64:
            raise RdcsError("a .mat file cannot hold an array of over 2 GB; write a .npy")
        savemat(file, {"fs": float(self.sample_rate)})
        # The tags are those of a matrix, its class (double), its dimensions, its name and its data.
        file.write(
            struct.pack("=10I2H4s2I", 14, 48 + size, 6, 8, 6, 0, 5, 8, self.frames, self.channels, 1, 1, b"x", 9, size)
        )


def waveforms_per_file(dtype: np.dtype) -> int:
    """ngspice's `filesource` misreads a line of over 511 bytes. A value takes up to 3 or 17, and the time 19."""
    return 128 if dtype.kind == "i" else 28


def write_waveforms(path: str | Path, blocks: Iterable[np.ndarray], rate: float) -> None:
    """Write (waveforms, chips) blocks as piecewise-linear tables: seconds and then values, two lines a chip."""
    first = 0
    with writing(path) as file:
        for block in blocks:
            times = (first + np.arange(block.shape[1]))[:, None] + [_RAMP / 2, 1 - _RAMP / 2]
            if not first:
                times[0, 0] = 0
            lines = np.c_[times.ravel() / rate, np.repeat(block.T, 2, axis=0)]
            np.savetxt(file, lines, ["%.12g"] + ["%.9g"] * len(block))
            first += block.shape[1]


@contextmanager
def saving_spline(
    path: str | Path, coefficients: Iterable[np.ndarray], degree: int, knots: Callable[[int, int], np.ndarray]
) -> Iterator[Iterator[np.ndarray]]:
    """Pass (channels, time) blocks of coefficients through. The file is complete once the last has passed."""
    with writing(path) as file, spool_beside(path) as spool:

        def passing() -> Iterator[np.ndarray]:
            for block in coefficients:
                spool.append(block.T)
                yield block
            count = spool.shape[0] + degree + 1
            with NpzWriter(file) as archive:
                archive.add("k", degree)
                archive.add_blocks("t", np.dtype(float), (count,), (knots(*part) for part in spans(count, 1 << 18)))
                archive.add_spooled("c", spool)

        yield passing()
