"""The measurement file, as docs/format.md describes it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import MISSING, asdict, fields
from itertools import repeat
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.common.streams import spans
from rdcs.files.atomic import writing
from rdcs.files.inputs import reading
from rdcs.files.npz import NpzWriter
from rdcs.files.scratch import spool_beside
from rdcs.files.versioned import Versioned
from rdcs.model import lfsr
from rdcs.model.chips import Design
from rdcs.model.measurements import Header, Measurements, Readings
from rdcs.settings import limits

FORMAT_VERSION = 2  # which differs from 1 only in having several mixers, and is written only for those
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
        scalars = {
            "format_version": FORMAT_VERSION if final.mixers else 1,
            **asdict(final),
            "rate": float(final.rate),
            "ratio": final.ratio,
        }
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


class MeasurementFile:
    """An open measurement file, checked from end to end before any work is spent on it."""

    def __init__(self, file: BinaryIO) -> None:
        self._arrays = Versioned(file, "measurement", "format_version", FORMAT_VERSION, "measure")
        self.format_version = self._arrays.version
        self.clipped = 0
        self.header = header = self._header()
        self.design = header.design(self._design())
        shape = (header.intervals, header.channels, header.branches)
        self._values = self._arrays.array("codes" if header.bits else "y", shape)
        self._steps = self._arrays.array("steps", shape[:2]) if header.bits else None
        with np.errstate(over="ignore", invalid="ignore"):
            for part in self.read(spans(header.intervals, max(1, _PIECE // prod(shape[1:])))):
                if not np.isfinite(part.y).all():
                    raise self._arrays.inconsistent("some measurements are NaN or infinite")
                self.clipped += int(np.count_nonzero(part.clipped(header.full_scale)))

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

    def _header(self) -> Header:
        required = {"chips", "interval", *(item.name for item in fields(Header) if item.default is MISSING)}
        values = {
            name: self._arrays.scalar(name) for name in Header.names() if name in required or name in self._arrays
        }
        values = {name: value for name, value in values.items() if name not in _OFF or value != _OFF[name]}
        values |= {
            name: bool(values[name])
            for name in ("mono", "ambisonic", "simulated", "noise_stated")
            if values.get(name) in (0, 1)
        }
        values["mixers"] = None if values.get("mixers") == 1 else values.get("mixers")
        try:
            return Header(**values)
        except RdcsError as error:
            raise self._arrays.inconsistent(error) from None

    def _design(self) -> dict[str, np.ndarray]:
        channels = self.header.channels
        branches = self.header.branches
        interval = self.header.interval
        rows = {"rows": (channels, branches)}
        signs = {"signs": (channels, interval)}
        packed = {"packed": (channels, branches, -(-interval // 8))}
        mixers = (channels, self.header.mixers) if self.header.mixers else (channels,)
        shapes: dict[str, dict[str, Any]] = {
            "wht": rows,
            "scrambled": rows | signs,
            "serial": signs,
            "lfsr": {"taps": (channels, self._length("taps", 32)), "state": mixers},
            "sequence": {"sequence": (*mixers, self._length("sequence", limits.MAX_CHIPS // prod(mixers)))},
            **dict.fromkeys(("bernoulli", "markov"), packed),
            "custom": {"bank": (channels, branches, interval)},
        }
        arrays = {name: self._arrays.array(name, shape).whole() for name, shape in shapes[self.header.chips].items()}
        if self.header.chips == "lfsr":
            return self._register(**arrays)
        return {name: self._checked(name, array) for name, array in arrays.items()}

    def _length(self, name: str, most: int) -> int:
        """That of an array's last axis, which the settings leave open, if it is within reason."""
        shape = self._arrays[name].shape if name in self._arrays else ()
        return min(max(shape[-1] if shape else 1, 1), most)

    def _register(self, taps: np.ndarray, state: np.ndarray) -> dict[str, np.ndarray]:
        sound = np.isin(taps, range(1, 33)).all() and (taps == taps[0]).all() and len({*taps[0]}) == len(taps[0]) > 1
        if not (
            sound and all(float(own).is_integer() and 0 < own <= lfsr.period([int(taps.max())]) for own in state.flat)
        ):
            raise self._arrays.inconsistent("taps or state holds impossible values")
        if not lfsr.is_maximal(taps[0].astype(int).tolist()):
            raise self._arrays.inconsistent("its taps give no maximal-length sequence")
        return {"taps": taps.astype(np.int32), "state": state.astype(np.int64)}

    def _checked(self, name: str, array: np.ndarray) -> np.ndarray:
        """A design array in its own type, if its values are possible."""
        if name == "bank":
            if not (np.abs(array, dtype=float) < 1e30).all():
                raise self._arrays.inconsistent("some chips are NaN or infinite")
            return array if array.dtype == np.int8 else array.astype(float)
        possible, dtype = {
            "rows": (np.arange(self.header.interval), np.int32),
            **dict.fromkeys(("signs", "sequence"), (np.array([-1, 1]), np.int8)),
            "packed": (np.arange(256), np.uint8),
        }[name]
        if not (name == "packed" and array.dtype == dtype) and not np.isin(array, possible).all():
            raise self._arrays.inconsistent(f"{name} holds impossible values")
        if name == "rows" and not np.diff(np.sort(array), axis=1).all():
            raise self._arrays.inconsistent("rows names one row twice")
        return array.astype(dtype)


@contextmanager
def open_measurements(path: str | Path) -> Iterator[MeasurementFile]:
    """Open a measurement file, or "-" for standard input."""
    with reading(path) as file:
        yield MeasurementFile(file)
