"""The textbook's figures of a sensing matrix: `rdcs info --matrix`.

Phi (M, N) holds the first channel's chips in the first interval, and Psi (N, N) is the sparsity basis. The coherence is
the largest cosine between two columns of Phi Psi. No M × N matrix has less than the bound of Welch (1974).
"""

from math import sqrt

import numpy as np

from rdcs.common.streams import spans
from rdcs.model.chips.design import Design
from rdcs.model.measurements import Header
from rdcs.model.sensing.device import Block, Device
from rdcs.model.signals.bases import Atoms, Basis, basis
from rdcs.recovery.operators.rows import gram_of
from rdcs.settings.options import Recovery

_BLOCK_VALUES = 1 << 20
_LEAST_EIGENVALUE = 1e-12  # relative to the largest
_LEAST_COLUMN = 1e-12  # of the largest squared norm; a column below it is zero, and has no direction


def _eigenvalues(block: Block) -> np.ndarray:
    """The eigenvalues of Phi Phi', without the rows that listed samples leave empty."""
    if block.is_orthogonal:
        return block.energies if block.periodic else block.energies[0, block.energies[0] > 0]
    return np.linalg.eigvalsh(gram_of(block.matrix) if block.periodic else (block.matrix @ block.matrix.T).toarray())


def _coherence(block: Block, psi: Basis, size: int) -> tuple[float, int]:
    """The coherence, from a few rows of the Gram matrix at a time, and the number of columns that are zero."""

    def columns(start: int, stop: int) -> np.ndarray:
        return block.apply(psi.synthesize(np.eye(stop - start, size, start))[:, None])

    parts = list(spans(size, max(1, _BLOCK_VALUES // size)))
    squares = np.concatenate([np.sum(columns(*part) ** 2, axis=(1, 2)) for part in parts])
    is_zero = squares <= _LEAST_COLUMN * squares.max()
    norms = np.sqrt(np.where(is_zero, np.inf, squares))
    largest = 0.0
    for start, stop in parts:
        cosines = psi.analyze(block.adjoint(columns(start, stop))[:, 0]) / norms / norms[start:stop, None]
        cosines[np.arange(stop - start), np.arange(start, stop)] = 0
        largest = max(largest, float(np.abs(cosines).max()))
    return min(largest, 1.0), int(is_zero.sum())


def matrix_figures(header: Header, design: Design, settings: Recovery) -> dict[str, float | str | None]:
    """The condition number is None where the rows depend on each other, which makes it infinite."""
    block = Device(header, design).blocks(0, 0, 1)
    eigenvalues = _eigenvalues(block)
    eigenvalues = eigenvalues if len(eigenvalues) else np.zeros(1)
    rows, size = len(eigenvalues), header.interval
    if isinstance(settings.basis, Atoms):
        settings.basis.check(size)
        size = settings.basis.matrix.shape[1]
    rank = int(np.count_nonzero(eigenvalues > _LEAST_EIGENVALUE * eigenvalues.max()))
    coherence, zero_columns = _coherence(block, basis(settings.basis, settings.wavelet), size)
    return {
        "rank": rank,
        "condition_number": sqrt(eigenvalues.max() / eigenvalues.min()) if rank == rows else None,
        "basis": settings.basis,
        "coherence": coherence,
        "welch_bound": sqrt((size - rows) / (rows * (size - 1))),
        "zero_columns": zero_columns,
    }
