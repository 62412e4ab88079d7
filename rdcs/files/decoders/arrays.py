"""Sound that was saved as an array: .npy, .mat or .csv."""

from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.files.decoders import RateUnknown
from rdcs.files.tables import table_in
from rdcs.files.tables.table import Table, is_counter
from rdcs.model.signals.audio import channels_first, checked_rate
from rdcs.model.signals.speakers import Arrangement

_RATE_NAMES = ("fs", "sample_rate", "samplerate", "sr", "rate")
_BLOCK = 1 << 17  # samples
_LOUDEST = 100  # times full scale; anything louder is more likely a converter's codes


def _samples(file: BinaryIO, name: str) -> Table:
    """The variable x, as rdcs writes it, or else MATLAB's usual y, or else the only array. An x may be a time axis."""
    tables = []
    for variable in ("x", "y"):
        with suppress(RdcsError):
            tables.append(table_in(file, name, variable, variable))
    if len(tables) > 1 and is_counter(tables[0].values.ravel()):
        tables[1].warnings.append("its x rises evenly, so it was taken for a time, and y for the sound; check it")
        return tables[1]
    return tables[0] if tables else table_in(file, name, "x")


def _stated_rate(file: BinaryIO, name: str) -> int | None:
    for variable in _RATE_NAMES:
        try:
            values = table_in(file, name, variable, variable).values
        except RdcsError:
            continue
        if values.size == 1:
            return checked_rate(values.item())
    return None


class ArrayDecoder:
    expected_frames: int | None

    def __init__(self, file: BinaryIO, name: str, has_variables: bool, sample_rate: int | None) -> None:
        """`sample_rate` serves where the file states none."""
        table = _samples(file, name) if has_variables else table_in(file, name, "x")
        self._warnings = table.warnings
        values = table.values
        if values.ndim == 2 and len(values) < values.shape[1]:
            values = values.T
        if values.ndim == 2 and values.shape[1] > 1 and len(values) > 8 and is_counter(values[:, 0]):
            values = values[:, 1:]
            self._warnings.append("its first column rises evenly, so it was taken for a time and left out; check it")
        self._samples = channels_first(values, "it")
        if (peak := np.abs(self._samples).max()) > _LOUDEST:
            self._warnings.append(f"its samples reach {peak:.6g}, and full scale is 1; divide codes by their range")
        rate = (_stated_rate(file, name) if has_variables else None) or sample_rate
        if rate is None:
            raise RateUnknown("it is an array that does not say its sample rate; give that with --sample-rate")
        self.sample_rate = rate
        self.channels, self.expected_frames = self._samples.shape
        self.subtype = "FLOAT"
        self.tags: dict[str, str] = {}
        self.speakers: Arrangement | None = Arrangement()

    def blocks(self) -> Iterator[np.ndarray]:
        size = max(1, _BLOCK // self.channels)
        return (self._samples[:, start : start + size] for start in range(0, self._samples.shape[1], size))

    def faults(self, frames: int) -> list[str]:
        return self._warnings

    def close(self) -> None:
        """It holds no resources."""
