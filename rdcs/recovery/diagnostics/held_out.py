"""Which measurements `--check` holds out, and for how many unmeasured directions each of them stands."""

from typing import NamedTuple

import numpy as np

from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.sensing.banks import Bank, Walsh
from rdcs.model.sensing.device import Device
from rdcs.recovery.operators.rows import bank_rows, gram_of

ONE_IN = 24
_FEWEST = 5  # of a level, if the bank can spare them: one row alone may meet a tone, and would stand for hundreds
_IN_ONE_LEVEL = 0.8  # of a row's energy, for it to be of that level
_LEAST_NEW = 1e-8  # of a row's energy; with less outside the span of the rows before it, a row only repeats them


class HeldOut(NamedTuple):
    """Both are (channels, M)."""

    weights: np.ndarray  # 0 for a measurement that is not held out
    independent: np.ndarray  # the others repeat these, and would give a held-out measurement away


def _independent(device: Device, channel: int) -> np.ndarray:
    """The rows that are no combination of the rows before them, by a Cholesky factorization that skips the others."""
    if not device.periodic:
        return device.alive[channel]
    rows = bank_rows(device, channel)
    if rows.is_orthogonal or rows.gains.all():
        return rows.gains[0] > 0
    gram = gram_of(device.shared(channel).matrix)
    factor = np.zeros_like(gram)
    for row in range(len(gram)):
        column = gram[row] - factor[:row, row] @ factor[:row]
        if column[row] > _LEAST_NEW * gram[row, row] + 1e-11 * rows.gains.max():
            factor[row] = column / np.sqrt(column[row])
    return factor.diagonal() > 0


def _level_sizes(bank: Bank) -> np.ndarray | None:
    """If each row lies in one scale of a Haar cascade, as multilevel rows do: the size of each one's scale."""
    if isinstance(bank, Walsh):
        return 2 ** np.frexp(bank.rows)[1] // 2 if bank.multilevel else None
    if bank.interval & (bank.interval - 1):
        return None
    sums = bank.matrix.astype(np.float32)
    energies = []
    while sums.shape[1] > 1:
        energies.append(np.sum((sums[:, ::2] - sums[:, 1::2]) ** 2, axis=1) / 2)
        sums = (sums[:, ::2] + sums[:, 1::2]) / np.float32(np.sqrt(2))
    shares = np.array([sums[:, 0] ** 2, *reversed(energies)])
    return 2 ** shares.argmax(axis=0) // 2 if (shares.max(axis=0) >= _IN_ONE_LEVEL * shares.sum(axis=0)).all() else None


def _weights(device: Device, channel: int, independent: np.ndarray) -> np.ndarray:
    """A stratified sample: one row in ONE_IN of each level that is measured only in part."""
    header = device.header
    levels = _level_sizes(device.shared(channel)) if device.periodic else None
    levels = np.full(header.branches, header.interval) if levels is None else levels
    filled = header.ratio * header.interval / header.branches  # listed samples leave some slots empty
    weights = np.zeros(header.branches)
    stream = Stream(0, Purpose.CHECK)
    fewest = min(_FEWEST, max(int(independent.sum()) // (2 * ONE_IN), 1))
    for size in np.unique(levels[independent]):
        rows = np.flatnonzero(independent & (levels == size))
        if filled * len(rows) < size and (count := max(round(len(rows) / ONE_IN), min(fewest, len(rows) // 4))):
            chosen = ((np.arange(count) + stream.uniform(count)) * len(rows) / count).astype(int)
            weights[rows[chosen]] = (size / filled - len(rows)) / count
    return weights


def hold_out(device: Device) -> HeldOut:
    independent = np.stack([_independent(device, channel) for channel in range(device.header.channels)])
    return HeldOut(np.stack([_weights(device, *pair) for pair in enumerate(independent)]), independent)
