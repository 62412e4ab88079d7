"""Reading and writing the measurement file, which docs/format.md describes."""

from collections.abc import Iterable, Iterator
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
from rdcs.files.npz import NpzWriter, Stored, Versioned, spool_beside
from rdcs.model.chips.kinds import Key
from rdcs.model.measurements import Acquired, Header, Measurements, Readings
from rdcs.settings import limits
from rdcs.settings.config import config_table, plain_recovery, shipped_name
from rdcs.settings.options import Recovery


def is_packed(header: Header) -> bool:
    """Whether the codes are written as `packed`, which they are not where the chips have taken that name.

    Deflate alone brings the codes of `peak` down to their bits if each fits one byte, or fills two.
    """
    pays = bool(header.bits) and (header.quantizer == "rms" or header.bits not in (*range(9), 16))
    return pays and "packed" not in header.family.keys(header)


def packed_bytes(header: Header) -> int:
    """The bytes of one interval of one channel."""
    return -(-header.branches * (header.bits or 0) // 8)


def _lowest_and_stride(header: Header) -> tuple[int, int]:
    """The lowest code, and the distance between two codes."""
    assert header.bits
    return (1 - 2**header.bits, 2) if header.quantizer == "rms" else (-(2 ** (header.bits - 1)), 1)


def pack(codes: np.ndarray, header: Header) -> np.ndarray:
    """(intervals, channels, M) codes as (intervals, channels, `packed_bytes`) bytes, the highest bit first."""
    lowest, stride = _lowest_and_stride(header)
    numbers = (codes.astype(np.int32) - lowest) // stride
    bits = np.empty((*codes.shape, header.bits or 0), np.uint8)
    for place in range(bits.shape[3]):
        bits[..., -1 - place] = numbers >> place & 1
    return np.packbits(bits.reshape(*codes.shape[:2], -1), axis=2)


def unpack(packed: np.ndarray, header: Header) -> np.ndarray:
    assert header.bits
    lowest, stride = _lowest_and_stride(header)
    bits = np.unpackbits(packed, axis=2, count=header.branches * header.bits)
    numbers = np.zeros((*packed.shape[:2], header.branches), np.int32)
    for place in range(header.bits):
        numbers = 2 * numbers + bits[..., place :: header.bits]
    return (stride * numbers + lowest).astype(np.min_scalar_type(lowest))


FORMAT_VERSION = 6
_OFF = {"bits": 0, "prefilter": -1}  # how None is stored; any other setting that is off is left out
_METADATA = "metadata_"  # opens the key of each item
_RECOVERY = "recovery_"  # opens the key of each setting of the recovery
_PIECE = 1 << 19  # values


def write_measurements(path: str | Path, readings: Iterable[Readings], acquisition: Acquired) -> None:
    """Write a stream of readings. The header, the design and the metadata are asked for after the last."""
    packing = is_packed(acquisition.header)
    with writing(path) as file, spool_beside(path) as values, spool_beside(path) as steps:
        for part in readings:
            values.append(pack(part.values, acquisition.header) if packing else part.values)
            if part.steps is not None:
                steps.append(part.steps)
        final = acquisition.header
        settings: dict[str, Any] = asdict(final) | {"rate": float(final.rate), "ratio": final.ratio}
        settings |= {_RECOVERY + name: value for name, value in settings.pop("recovery") or ()}
        settings |= {name: stored for name, stored in _OFF.items() if settings[name] is None}
        if final.levels:
            settings["levels"] = np.array(final.levels, float)
        with NpzWriter(file) as archive:
            for name, value in {"format_version": FORMAT_VERSION, **settings, **acquisition.design.arrays}.items():
                if value is not None:
                    archive.add(name, value)
            for name, value in acquisition.metadata.items():
                archive.add(_METADATA + name, np.frombuffer(value, np.uint8))
            if final.bits is None:
                archive.add_spooled("y", values)
            else:
                archive.add_spooled("steps", steps)
                archive.add_spooled("packed" if packing else "codes", values, compress=True)


def save_measurements(path: str | Path, measurements: Measurements) -> None:
    write_measurements(path, [measurements.readings], measurements)


class MeasurementFile:
    """An open measurement file, checked from end to end before any work is spent on it."""

    def __init__(self, file: BinaryIO) -> None:
        self._arrays = Versioned(file, "measurement", "format_version", FORMAT_VERSION, "measure")
        self.format_version = self._arrays.version
        self.clipped = 0
        self.header = header = self._header()
        self.design = header.design(self._design())
        self.metadata = self._metadata()
        shape = (header.intervals, header.channels, header.branches)
        self._listed = self._listed_samples() if header.samples else None
        parts: Iterable[Readings]
        if self._listed:
            parts = [self._listed.readings]
        else:
            self._values = self._stored_values(shape)
            self._steps = self._arrays.array("steps", shape[:2]) if header.bits else None
            parts = self.read(spans(header.intervals, max(1, _PIECE // prod(shape[1:]))))
        lost = 0
        with np.errstate(over="ignore", invalid="ignore"):
            for part in parts:
                lost += int(np.count_nonzero(np.isnan(part.y)))
                if np.isinf(part.y).any() or lost > (header.lost or 0):
                    raise self._arrays.inconsistent("some measurements are NaN or infinite")
                self.clipped += int(np.count_nonzero(part.clipped(header.clipping_levels)))

    def _stored_values(self, shape: tuple[int, int, int]) -> Stored:
        if not self.header.bits or "codes" in self._arrays or self.format_version < 4:
            return self._arrays.array("codes" if self.header.bits else "y", shape)
        packed = self._arrays.array("packed", (*shape[:2], packed_bytes(self.header)))
        if packed.dtype != np.uint8:
            raise self._arrays.inconsistent("packed does not hold bytes")
        return packed

    def _metadata(self) -> dict[str, bytes]:
        stored = [self._arrays[name] for name in self._arrays.names() if name.startswith(_METADATA)]
        size = sum(prod(item.shape) for item in stored)
        if size > limits.MAX_METADATA_BYTES or any(item.dtype != np.uint8 for item in stored):
            raise self._arrays.inconsistent(f"its metadata is not up to {limits.MAX_METADATA_BYTES} plain bytes")
        return {item.name.removeprefix(_METADATA): item.whole().tobytes() for item in stored}

    def _listed_samples(self) -> Measurements:
        """Samples at listed positions are held in memory, as their positions are."""
        header = self.header
        for positions in self.design.banks(header.intervals * header.interval):
            if np.unique(positions // header.interval, return_counts=True)[1].max() > header.branches:
                raise self._arrays.inconsistent("an interval has more positions than branches")
        values = self._arrays.array("y", (header.samples or 0, header.channels)).whole()
        with np.errstate(over="ignore"):
            return Measurements(header, self.design, Readings(values.astype(np.float32, order="C")), self.metadata)

    def read(self, spans: Iterable[tuple[int, int]]) -> Iterator[Readings]:
        """The readings of each of these consecutive stretches of intervals, from the first on."""
        if self._listed:
            yield from self._listed.read(spans)
            return
        wanted = list(spans)
        all_steps = repeat(None) if self._steps is None else self._steps.stretches(wanted)
        for values, steps in zip(self._values.stretches(wanted), all_steps, strict=False):
            if steps is None:
                yield Readings(values.astype(self.header.precision, order="C"))
            elif self._values.name == "packed":
                yield Readings(unpack(values, self.header), steps.astype(np.float32))
            else:
                yield Readings(values.astype(values.dtype.newbyteorder("="), order="C"), steps.astype(np.float32))

    def load(self) -> Measurements:
        if self._listed:
            return self._listed
        return Measurements(self.header, self.design, next(self.read([(0, self.header.intervals)])), self.metadata)

    def _header(self) -> Header:
        required = {"chips", "interval", *(item.name for item in fields(Header) if item.default is MISSING)}
        names = [name for name in Header.names() if name in required or name in self._arrays]
        values = {name: self._arrays.scalar(name) for name in names if name != "levels"}
        if "levels" in names:
            values["levels"] = self._arrays.array("levels", (values["channels"], 2)).whole()
        values = {name: value for name, value in values.items() if name not in _OFF or value != _OFF[name]}
        values |= {
            name: bool(values[name])
            for name in ("mono", "ambisonic", "simulated", "noise_stated", "point_samples")
            if values.get(name) in (0, 1)
        }
        values["mixers"] = None if values.get("mixers") == 1 else values.get("mixers")
        try:
            values["recovery"] = self._recovery(values.get("config")) or None
            return Header(**values)
        except RdcsError as error:
            raise self._arrays.inconsistent(error) from None

    def _recovery(self, config: object) -> dict[str, object]:
        """How the file is meant to be recovered. Up to format 5 it holds only the name of a shipped config."""
        if self.format_version <= 5:
            return config_table(Recovery, shipped_name(config))
        names = [name for name in Recovery.names() if _RECOVERY + name in self._arrays]
        return plain_recovery(Recovery.parse_each({name: self._arrays.scalar(_RECOVERY + name) for name in names}))

    def _design(self) -> dict[str, np.ndarray]:
        family = self.header.family
        arrays = {name: self._chips(name, key) for name, key in family.keys(self.header).items()}
        if family.fault and (fault := family.fault(arrays)):
            raise self._arrays.inconsistent(fault)
        return arrays

    def _chips(self, name: str, key: Key) -> np.ndarray:
        """One of the design's arrays in its proper type, if its shape and its values are possible."""
        shape = (self.header.channels, *(size for size in key.shape if size is not None))
        if None in key.shape:
            length = (self._arrays[name].shape or (1,))[-1]
            shape = (*shape, min(max(length, 1), limits.MAX_CHIPS // prod(shape)))
        array = self._arrays.array(name, shape, first=True).whole()  # rdcs 0.5 wrote packed codes after packed chips
        if not key.low <= array.min().item() <= array.max().item() <= key.high or (key.nonzero and not array.all()):
            finite = np.isfinite(array).all()
            raise self._arrays.inconsistent(f"{name} holds {'impossible' if finite else 'NaN or infinite'} values")
        typed = array.astype(key.dtype or (np.int8 if array.dtype == np.int8 else float))
        if key.dtype and not np.array_equal(typed, array):
            raise self._arrays.inconsistent(f"{name} holds impossible values")
        return typed


@contextmanager
def open_measurements(path: str | Path) -> Iterator[MeasurementFile]:
    """Open a measurement file, or "-" for standard input."""
    with reading(path) as file:
        yield MeasurementFile(file)
