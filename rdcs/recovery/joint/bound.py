"""The last step of the joint method: making its estimate honour kappa."""

import numpy as np

from rdcs.recovery.joint.conjugate import conjugate_gradients
from rdcs.recovery.joint.sampling import Sampling
from rdcs.recovery.qcbp.ball import Factors, excess

_SLACK = 1e-4  # of ||y||: a bound missed by less counts as met
_STEPS = 200


def honour_bounds(
    samples: np.ndarray, sampling: Sampling, factors: Factors, y: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """Move one channel's (1, length) samples, in place, until each interval's residual is within its bound.

    Returns for each interval whether it now is.
    """
    left, singular, right = factors
    norms = np.linalg.norm(y, axis=1)
    sampling.inside(samples)[0, norms == 0] = 0  # silence stays silent, also beside sound

    def seen(signal: np.ndarray) -> np.ndarray:
        return sampling.apply(signal)[0] @ right.T

    def apply(dual: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        moved = sampling.adjoint((dual @ right)[None])
        image = seen(moved)
        return image, [moved, image]

    radii = np.maximum(bounds * (1 - 1e-6), 1e-9 * norms.max() + 1e-100)
    offset = seen(samples) - y @ left / singular
    wanted = -excess(offset, singular**2, radii, np.zeros(len(y)), 1e-4)
    # One step is exact for the box kernel. Wider kernels couple the intervals through their edges.
    slack = _SLACK * np.maximum(norms, 1e-4 * norms.max())
    target = (0.1 * slack.min() / singular[-1]) ** 2
    conjugate_gradients(apply, np.copy, [samples, offset], wanted, target, _STEPS)
    unseen = np.linalg.norm(y - y @ left @ left.T, axis=1) if len(singular) < y.shape[1] else 0
    return np.hypot(np.linalg.norm(offset * singular, axis=1), unseen) <= bounds + slack
