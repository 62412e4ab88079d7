"""The last step of the joint method: making its estimate honour kappa."""

import numpy as np

from rdcs.model.sensing.kernel import Kernel
from rdcs.recovery.methods.joint.conjugate import conjugate_gradients
from rdcs.recovery.methods.joint.rows import Rows
from rdcs.recovery.methods.joint.system import System

_STEPS = 200
_ACCURACY = 1e-6  # of the change


def _through_kernel(change: np.ndarray, kernel: Kernel, rows: Rows) -> np.ndarray:
    """The least change of the samples that looks to the rows as this one of each interval's own.

    Kernels that are wider than the box couple the intervals through their edges.
    """

    def apply(dual: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        moved = kernel.adjoint(dual)
        return rows.seen(kernel.apply(moved)), [moved]

    total = np.zeros(kernel.length)
    conjugate_gradients(apply, np.copy, [total], change, _ACCURACY**2 * float(np.vdot(change, change)), _STEPS)
    return total


def honour_bounds(samples: np.ndarray, system: System) -> None:
    """Move the (channels, length) samples, in place, until each interval's residual is within its bound."""
    piece = system.piece
    kernel = system.kernel
    norms = np.linalg.norm(piece.y, axis=2).T
    kernel.inside(samples)[norms == 0] = 0  # silence stays silent, also beside sound
    radii = np.maximum(piece.bounds.T * (1 - 1e-6), 1e-9 * norms.max(axis=1, keepdims=True) + 1e-100)
    for own, rows, residuals, radius in zip(
        samples, system.rows, piece.residuals(samples.T).swapaxes(0, 1), radii, strict=True
    ):
        change = rows.nearer(residuals, radius)
        own += _through_kernel(change, kernel, rows) if piece.device.header.kernel_degree else kernel.adjoint(change)
