"""Sound that was saved as an array: .npy, .mat, .csv, or any table that is given as FILE:NAME."""

from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.files.decoders import RateUnknown
from rdcs.files.tables import holds_variables, table_in
from rdcs.files.tables.layout import Request, Table, is_counter
from rdcs.model.numbers import time_first
from rdcs.model.signals.audio import channels_first, checked_rate, loudness_warnings
from rdcs.model.signals.speakers import Arrangement

_RATE_NAMES = ("fs", "sample_rate", "samplerate", "sr", "rate")
_BLOCK = 1 << 17  # samples


def _samples(file: BinaryIO, name: str) -> Table:
    """The variable x, as rdcs writes it, or else MATLAB's usual y, or else the only array. An x may be a time axis."""
    tables = []
    for variable in ("x", "y"):
        with suppress(RdcsError):
            tables.append(table_in(file, variable, Request(name, variable)))
    if len(tables) > 1 and is_counter(tables[0].values.ravel()):
        tables[1].warnings.append("its x rises evenly, so it was taken for a time, and y for the sound; check it")
        return tables[1]
    return tables[0] if tables else table_in(file, "x", Request(name))


def _stated_rate(file: BinaryIO, name: str) -> int | None:
    for variable in _RATE_NAMES:
        try:
            values = table_in(file, variable, Request(name, variable)).values
        except RdcsError:
            continue
        if values.size == 1:
            return checked_rate(values.item())
    return None


class ArrayDecoder:
    expected_frames: int | None

    def __init__(self, file: BinaryIO, name: str, picked: str | None, sample_rate: int | None) -> None:
        """`picked` names its variable or its columns. `sample_rate` serves where the file states none."""
        has_variables = holds_variables(file, name)
        table = _samples(file, name) if has_variables and not picked else table_in(file, "x", Request(name, picked))
        self._warnings = table.warnings
        if table.values.ndim == 2:
            table = Table(time_first(table.values), exact=table.exact or max(table.values.shape) <= 8)
            table.set_aside_indices()
            if table.skipped:
                self._warnings.append(
                    "its first column rises evenly, so it was taken for a time and left out; check it"
                )
        self._samples = channels_first(table.values, "it")
        self._warnings += loudness_warnings(np.abs(self._samples).max(), "divide codes by their range")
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
