"""Orthogonal matching pursuit (OMP) of Pati, Rezaiifar and Krishnaprasad (1993), by scikit-learn.

It adds the column of Theta that correlates best with the residual, and fits all chosen columns by least squares. It
stops at so many `atoms`, or sooner if the residual is within its bound. All intervals share one Gram matrix.
"""

from functools import partial

import numpy as np
from sklearn.linear_model import orthogonal_mp_gram

from rdcs.common.errors import ignoring
from rdcs.recovery.by_interval.batches import Batch, Solution
from rdcs.settings.options import Recovery

_FULL_FAVOUR = 0.3  # of the most by which the lowest columns could exceed the mean
_EXACT = 1e-6  # of ||y||: what single precision leaves of a residual
_LARGE_RESIDUAL = 0.5  # of ||y||: more than this, left at the limit of atoms, counts as unconverged
_RIDGE = 1e-8


def _best_share(theta: np.ndarray) -> float:
    """The atoms for each measurement that gave the best SNR on the training corpus.

    Rows that favour the columns in which sound lies, as multilevel rows do, bear more atoms than those that see all
    alike.
    """
    ratio = theta.shape[0] / theta.shape[1]
    seen = np.sum(theta**2, axis=0)
    lowest = seen[: max(1, len(theta) // 2)].mean() / (seen.mean() + 1e-300)
    favour = min(max((lowest - 1) / (_FULL_FAVOUR * (1 / ratio - 1) + 1e-9), 0), 1)
    return (1 - favour) * (0.04 + 0.55 * ratio) + favour * (0.41 + 0.25 * ratio)


def _pursue(settings: Recovery, theta: np.ndarray, y: np.ndarray, bounds: np.ndarray) -> Solution:
    # The rows are whitened, which helps where they are correlated. The columns keep their relative sizes: scaled alike,
    # those that the rows hardly see would be chosen too soon.
    rows = theta @ theta.T
    noise_share = min(float(bounds @ bounds / (np.vdot(y, y) + 1e-100)), 1)  # weaker directions hold only noise
    ridge = (_RIDGE + noise_share / len(rows)) * rows.trace() + 1e-300
    whitening = np.linalg.inv(np.linalg.cholesky(rows + ridge * np.eye(len(rows))))
    columns = whitening @ theta
    noise_gain = np.sqrt(np.mean(np.sum(whitening**2, axis=1)))
    gram = columns.T @ columns
    atoms = min(settings.atoms or max(1, round(_best_share(columns) * len(theta))), *theta.shape)

    y = y @ whitening.T
    norms = np.linalg.norm(y, axis=1, keepdims=True) + 1e-100
    y /= norms
    bounds = np.maximum(bounds * noise_gain / norms[:, 0], _EXACT)
    products = y @ columns
    with ignoring("Orthogonal matching pursuit ended prematurely"):
        x = orthogonal_mp_gram(gram, products.T, n_nonzero_coefs=atoms).T.reshape(len(y), -1)
        for k in np.flatnonzero(np.linalg.norm(y - x @ columns.T, axis=1) < bounds):
            x[k] = orthogonal_mp_gram(gram, products[k], tol=bounds[k] ** 2, norms_squared=np.ones(1))
    left = np.linalg.norm(y - x @ columns.T, axis=1)
    return Solution(x * norms, left <= np.maximum(bounds, _LARGE_RESIDUAL), np.count_nonzero(x, axis=1))


def solve(batch: Batch, settings: Recovery) -> Solution:
    return batch.by_matrix(partial(_pursue, settings))
