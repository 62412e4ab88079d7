"""Chips that a user brings, for a simulation or with a capture, in the form in which they are stored."""

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.errors import RdcsError
from rdcs.model.numbers import real_numbers


def chips_of(chips: ArrayLike, bipolar: bool, free_running: bool) -> tuple[np.ndarray, list[str]]:
    """The chips as they are stored, and warnings about them."""
    bank = real_numbers(chips, "chips")
    warnings: list[str] = []
    if not bank.any() and not bipolar:
        raise RdcsError("the chips are all zero, so nothing was measured; check the table")
    if free_running and not np.isin(bank, (-1, 0, 1) if bipolar else (-1, 1)).all():
        raise RdcsError("a running sequence holds only -1 and +1; for bits of 0 and 1 add --bipolar")
    if not np.isin(bank, (-1, 0, 1)).all():
        if bipolar:
            raise RdcsError("--bipolar is for chips of 0 and 1, and these have other values; leave it out")
        return bank.astype(float), []
    bank = bank.astype(np.int8)
    if bipolar and bank.min() >= 0:
        bank = 2 * bank - 1
    elif bipolar and not bank.all():
        raise RdcsError("--bipolar is for chips of 0 and 1, and these have -1 as well; leave it out")
    elif bank.min() == 0:
        warnings.append("the chips are all 0 or 1, and were taken as written; if 0 stands for -1, add --bipolar")
    return bank, warnings


def too_many_rows(rows: int, chips: int) -> str:
    return (
        f"the matrix has more rows than chips ({rows} × {chips}), so some rows only repeat others; "
        f"keep at most {chips} independent rows, and their columns of readings"
    )
