"""The last step of a method that works on pieces: moving its estimate until it honours the bounds."""

import numpy as np

from rdcs.model.sensing.kernel import Kernel
from rdcs.recovery.by_piece.pieces import Recovered
from rdcs.recovery.by_piece.system import System
from rdcs.recovery.rows.orthonormal import Rows

_STEPS = 200
_ACCURACY = 1e-6  # of the change


def _through_kernel(change: np.ndarray, kernel: Kernel, rows: Rows) -> np.ndarray:
    """The least change of the kernel samples that changes the measurements as `change` does in each interval.

    Kernels that are wider than the box couple the intervals through their edges.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    def through_samples(dual: np.ndarray) -> np.ndarray:
        return rows.apply(kernel.apply(kernel.adjoint(rows.adjoint(dual.reshape(len(change), -1))))).ravel()

    wanted = rows.apply(change).ravel()
    dual = cg(LinearOperator((wanted.size,) * 2, through_samples, dtype=float), wanted, rtol=_ACCURACY, maxiter=_STEPS)[
        0
    ]
    return kernel.adjoint(rows.adjoint(dual.reshape(len(change), -1)))


def within_bounds(system: System, scaled: np.ndarray, steps: int) -> Recovered:
    """The samples nearest to these (channels, length) scaled ones at which each residual is within its bound."""
    piece = system.piece
    kernel = system.kernel
    whole = scaled * system.scales
    samples = system.audible(whole).copy()
    beyond = whole - samples  # the model's continuation past the end, which spares playback an edge
    norms = np.linalg.norm(piece.y, axis=2).T
    if not system.header.samples:  # where an interval may have no measurement at all
        kernel.inside(samples)[norms == 0] = 0  # silence stays silent, also beside sound
    radii = np.maximum(piece.bounds.T * (1 - 1e-6), 1e-7 * norms + 1e-9 * norms.max(axis=1, keepdims=True) + 1e-100)
    residuals = piece.residuals(samples.T).swapaxes(0, 1)
    for channel, rows, residual, radius in zip(samples, system.all_rows, residuals, radii, strict=True):
        change = rows.towards(residual, radius)
        channel += _through_kernel(change, kernel, rows) if system.header.kernel > 0 else kernel.adjoint(change)
    return Recovered((samples + beyond).T, piece.meets_bounds(samples.T), steps)
