"""Basis pursuit over a Gabor frame. `pursuit.py` has the algorithm."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from rdcs.settings.entries import Array, Method

if TYPE_CHECKING:
    from rdcs.recovery.task import Task


def _recover(task: Task) -> Iterator[Array]:
    from rdcs.recovery.by_piece import estimators
    from rdcs.recovery.methods.gabor.pursuit import estimate

    return estimators.recover(task, partial(estimate, task.settings))


ENTRY = Method(
    name="gabor",
    help="l1 minimization over a short-time Fourier frame",
    shared_settings=("filter_form", "max_iter", "window"),
    recover=_recover,
    removes_offset=True,
)
