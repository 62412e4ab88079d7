"""The filter method of Vlašić and Seršić (2022), section V.

For each interval it solves the quadratically constrained basis pursuit (QCBP)

    minimize ||x||_1  subject to  ||y - Phi Psi x||_2 <= bound,

where Phi (M, N) holds the chips and Psi (N, N) is the sparsity basis. Psi x are the kernel samples, which the
correction filter then turns into the spline's coefficients. On point samples this is textbook compressed sensing.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rdcs.common.errors import RdcsError
from rdcs.settings.entries import Array, Method

if TYPE_CHECKING:
    from rdcs.recovery.task import Task


def _sparse_degree(kernel: int, generator: int) -> int:
    """The samples are the coefficients of the spline of degree 0."""
    if kernel > 0:
        raise RdcsError(
            f"the filter method serves only the box kernel, and this one has degree {kernel}; use --method embedded"
        )
    return 0


def _recover(task: Task) -> Iterator[Array]:
    from rdcs.recovery.by_interval import intervals

    return intervals.recover(task)


ENTRY = Method(
    name="filter",
    help="the paper's other method, which is plain basis pursuit on the samples",
    shared_settings=("basis", "wavelet", "solver", "filter_form"),
    recover=_recover,
    sparse_degree=_sparse_degree,
)
