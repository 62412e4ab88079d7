"""An array of numbers as it was found in a file, and what was set aside on the way."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import prod

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.settings import limits

_SHOWN_VALUES = 4


@dataclass
class Table:
    values: np.ndarray
    skipped: list[str] = field(default_factory=list)  # such as "5 lines", "the column TIME"
    notes: list[str] = field(default_factory=list)  # choices that are certain
    warnings: list[str] = field(default_factory=list)  # guesses
    exact: bool = False  # whether the user named its columns, so that none may be set aside
    columns: np.ndarray | None = None  # where those of `values` stand in a text or a sheet, from 0
    layout: Callable[[np.ndarray], str] | None = None  # in words, for those columns, if it is to be shown

    def set_aside(self, count: int) -> None:
        """Drop `count` columns from the left."""
        self.values = self.values[:, count:]
        if self.columns is not None:
            self.columns = self.columns[count:]

    def set_aside_indices(
        self, is_index: Callable[[np.ndarray], bool] = lambda values: is_counter(values[:, 0])
    ) -> None:
        """Drop the leading columns that only count the rows or give their times, unless the user named the columns."""
        while self.values.ndim == 2 and self.values.shape[1] > 1 and not self.exact and is_index(self.values):
            self.set_aside(1)
            self.skipped.append("the first column, which counts the rows or gives their times")

    @property
    def remarks(self) -> list[str]:
        parts = list(self.notes)
        if self.layout and self.columns is not None:
            opening = ", ".join(f"{value:.10g}" for value in self.values.flat[:_SHOWN_VALUES])
            more = ", ..." if self.values.size > _SHOWN_VALUES else ""
            parts.insert(0, f"read {self.layout(self.columns)}: {opening}{more}")
        if self.skipped:
            parts.append(f"skipped {' and '.join(self.skipped)}")
        return ["; ".join(parts)] if parts else []


def too_large(limit: str) -> RdcsError:
    return RdcsError(f"it is over the limit of {limit} for a table; split the recording")


def check_values(shape: tuple[int, ...]) -> None:
    if prod(shape) > limits.MAX_TABLE_VALUES:
        raise too_large(f"{limits.MAX_TABLE_VALUES} values")


def check_bytes(size: int, most: int | None = None) -> None:
    """Refuse a table whose unpacked `size` in bytes is over the limit."""
    most = most or limits.MAX_TABLE_BYTES
    if size > most:
        raise too_large(f"{most / 1e6:.0f} MB (unpacked)")


def is_counter(values: np.ndarray) -> bool:
    """Whether the values rise in even steps, as an index or a time does and sound does not."""
    steps = np.diff(values.astype(float))
    if len(steps) < 2:
        return list(values) in ([0, 1], [1, 2])
    may_be_rounded = len(steps) >= 8 and steps.min() >= 0 and np.count_nonzero(steps) > 2
    if may_be_rounded:  # more coarsely than its step, so that values repeat
        line = np.linspace(values[0], values[-1], len(values))
        rounding = steps[steps > 0].min()
        if np.abs(values - line).max() <= 1.01 * rounding:
            return True
    wavering = 0.02 if len(steps) < 5 else 0.6  # a long column may have been stamped by an unsteady clock
    return bool(steps.min() > 0 and np.ptp(steps) <= wavering * steps.mean())
