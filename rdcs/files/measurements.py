"""The measurement file, as docs/format.md describes it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import MISSING, asdict, fields
from itertools import repeat
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rdcs.errors import RdcsError
from rdcs.files.atomic import writing
from rdcs.files.inputs import read_at, reading
from rdcs.files.npz import NpzReader, NpzWriter, Stored
from rdcs.files.scratch import spool_beside
from rdcs.model.chips import Design
from rdcs.model.measurements import Header, Measurements, Readings
from rdcs.settings.schema import parse
from rdcs.settings.values import whole
from rdcs.streams import spans

FORMAT_VERSION = 1
_OFF = {"bits": 0, "prefilter": -1}  # how None is stored; any other setting that is off is left out
_PIECE = 1 << 19  # values


def write_measurements(
    path: str | Path, design: Design, readings: Iterable[Readings], header: Callable[[], Header]
) -> None:
    """Write a stream of readings. `header` is asked for after the last, when the length is known."""
    with writing(path) as file, spool_beside(path) as values, spool_beside(path) as steps:
        for part in readings:
            values.append(part.values)
            if part.steps is not None:
                steps.append(part.steps)
        final = header()
        scalars = {"format_version": FORMAT_VERSION, **asdict(final), "rate": float(final.rate), "ratio": final.ratio}
        with NpzWriter(file) as archive:
            for name, value in (scalars | design.arrays).items():
                if value is not None or name in _OFF:
                    archive.add(name, _OFF[name] if value is None else value)
            if final.bits is None:
                archive.add_spooled("y", values)
            else:
                archive.add_spooled("steps", steps)
                archive.add_spooled("codes", values, compress=True)  # deflate drops the unused high bits


def save_measurements(path: str | Path, measurements: Measurements) -> None:
    write_measurements(path, measurements.design, [measurements.readings], lambda: measurements.header)


def _inconsistent(cause: str) -> RdcsError:
    return RdcsError(f"{cause}; measure it again, or see docs/format.md for what the file must hold")


class MeasurementFile:
    """An open measurement file, checked from end to end before any work is spent on it."""

    def __init__(self, file: BinaryIO) -> None:
        if read_at(file, 0, 2) != b"PK":
            raise RdcsError("not an npz file; give one that `rdcs measure` wrote")
        self._arrays = NpzReader(file)
        self.format_version = self._version()
        self.header = header = self._header()
        self.design = header.design(self._design())
        shape = (header.intervals, header.channels, header.branches)
        self._values = self._array("codes" if header.bits else "y", shape)
        self._steps = self._array("steps", shape[:2]) if header.bits else None
        with np.errstate(over="ignore", invalid="ignore"):
            for part in self.read(spans(header.intervals, max(1, _PIECE // prod(shape[1:])))):
                if not np.isfinite(part.y).all():
                    raise _inconsistent("some measurements are NaN or infinite")

    def read(self, spans: Iterable[tuple[int, int]]) -> Iterator[Readings]:
        """The readings of each of these consecutive stretches of intervals, from the first on."""
        wanted = list(spans)
        all_steps = repeat(None) if self._steps is None else self._steps.stretches(wanted)
        for values, steps in zip(self._values.stretches(wanted), all_steps, strict=False):
            if steps is None:
                yield Readings(values.astype(np.float32, order="C"))
            else:
                yield Readings(values.astype(values.dtype.newbyteorder("="), order="C"), steps.astype(np.float32))

    def load(self) -> Measurements:
        return Measurements(self.header, self.design, next(self.read([(0, self.header.intervals)])))

    def _stored(self, name: str) -> Stored:
        if name not in self._arrays:
            raise _inconsistent(f"it lacks {name}")
        return self._arrays[name]

    def _array(self, name: str, shape: tuple[int, ...]) -> Stored:
        stored = self._stored(name)
        if stored.shape != shape or stored.dtype.kind not in "fiu":
            raise _inconsistent(f"{name} is {stored.dtype} {stored.shape}, but the settings call for numbers {shape}")
        return stored

    def _scalar(self, name: str) -> Any:
        stored = self._stored(name)
        if prod(stored.shape) != 1 or stored.dtype.kind not in "fiubUS" or not 0 < stored.dtype.itemsize <= 1024:
            raise _inconsistent(f"{name} is not a single number or word")
        array = stored.whole()
        if stored.dtype.kind in "US":
            encoding = "ascii" if stored.dtype.kind == "S" else f"utf-32-{'be' if stored.dtype.str[0] == '>' else 'le'}"
            return array.tobytes().decode(encoding, "replace").rstrip("\0")
        return array.item()

    def _version(self) -> int:
        if "format_version" not in self._arrays:
            raise RdcsError("not a measurement file, as it has no format_version; give one that `rdcs measure` wrote")
        value = self._scalar("format_version")
        try:
            version = parse("format_version", whole(1, 2**31), value)
        except RdcsError as error:
            raise _inconsistent(str(error).split(";")[0]) from None
        if version > FORMAT_VERSION:
            raise RdcsError(f"its format, {version}, is newer than this rdcs reads ({FORMAT_VERSION}); upgrade rdcs")
        return version

    def _header(self) -> Header:
        required = {"chips", "interval", *(item.name for item in fields(Header) if item.default is MISSING)}
        values = {name: self._scalar(name) for name in Header.names() if name in required or name in self._arrays}
        values = {name: value for name, value in values.items() if name not in _OFF or value != _OFF[name]}
        values |= {name: bool(values[name]) for name in ("mono", "ambisonic") if values.get(name) in (0, 1)}
        try:
            return Header(**values)
        except RdcsError as error:  # the file's fault, not the call's
            raise _inconsistent(str(error).split(";")[0]) from None

    def _design(self) -> dict[str, np.ndarray]:
        channels, branches, interval = self.header.channels, self.header.branches, self.header.interval
        rows, signs = {"rows": (channels, branches)}, {"signs": (channels, interval)}
        packed = {"packed": (channels, branches, -(-interval // 8))}
        shapes: dict[str, dict[str, Any]] = {
            "wht": rows,
            "scrambled": rows | signs,
            "serial": signs,
            **dict.fromkeys(("bernoulli", "markov"), packed),
            "custom": {"bank": (channels, branches, interval)},
        }
        arrays = {name: self._array(name, shape).whole() for name, shape in shapes[self.header.chips].items()}
        return {name: self._checked(name, array) for name, array in arrays.items()}

    def _checked(self, name: str, array: np.ndarray) -> np.ndarray:
        """A design array in its own type, if its values are possible."""
        if name == "bank":
            if not (np.abs(array, dtype=float) < 1e30).all():
                raise _inconsistent("some chips are NaN or infinite")
            return array if array.dtype == np.int8 else array.astype(float)
        possible, dtype = {
            "rows": (np.arange(self.header.interval), np.int32),
            "signs": (np.array([-1, 1]), np.int8),
            "packed": (np.arange(256), np.uint8),
        }[name]
        if not (name == "packed" and array.dtype == dtype) and not np.isin(array, possible).all():
            raise _inconsistent(f"{name} holds impossible values")
        if name == "rows" and not np.diff(np.sort(array), axis=1).all():
            raise _inconsistent("rows names one row twice")
        return array.astype(dtype)


@contextmanager
def open_measurements(path: str | Path) -> Iterator[MeasurementFile]:
    """Open a measurement file, or "-" for standard input."""
    with reading(path) as file:
        yield MeasurementFile(file)
