"""Orthogonal matching pursuit (OMP) of Pati, Rezaiifar and Krishnaprasad (1993), by scikit-learn.

It adds the column of Theta that correlates best with the residual, and fits all chosen columns by least squares. It
stops at so many `atoms`, or sooner if the residual is within its bound. All intervals share one Gram matrix.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from rdcs.settings import limits
from rdcs.settings.entries import Array, Solver
from rdcs.settings.schema import Setting
from rdcs.settings.values import whole

if TYPE_CHECKING:
    from rdcs.recovery.by_interval.solution import Solve
    from rdcs.settings.options import Recovery

DEFAULT_SHARE = 0.55  # of the measurements
_EXACT = 1e-6  # of ||y||: what single precision leaves of a residual
_RIDGE = 1e-8


def _for_matrix(theta: Array, settings: Recovery) -> Solve:
    import numpy as np
    from sklearn.linear_model import orthogonal_mp_gram

    from rdcs.recovery.by_interval.solution import Solution, at_unit_norm

    # The rows are whitened, which helps where they are correlated. The columns keep their relative sizes: scaled alike,
    # those that the rows hardly see would be chosen too soon.
    rows = theta @ theta.T
    whitening = np.linalg.inv(np.linalg.cholesky(rows + (_RIDGE * rows.trace() + 1e-300) * np.eye(len(rows))))
    columns = whitening @ theta
    noise_gain = np.sqrt(np.mean(np.sum(whitening**2, axis=1)))
    gram = columns.T @ columns
    atoms = min(settings.value("atoms") or max(1, round(DEFAULT_SHARE * len(theta))), *theta.shape)

    def solve(y: Array, bounds: Array, live: Array) -> Solution:
        y = y @ whitening.T
        products = y @ columns
        norms = np.linalg.norm(y, axis=1)
        bounds = np.maximum(bounds * noise_gain, _EXACT * norms)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Orthogonal matching pursuit ended prematurely")
            x = orthogonal_mp_gram(gram, products.T, n_nonzero_coefs=atoms).T.reshape(len(y), -1)
            for k in np.flatnonzero(np.linalg.norm(y - x @ columns.T, axis=1) < bounds):
                x[k] = orthogonal_mp_gram(gram, products[k], tol=bounds[k] ** 2, norms_squared=norms[k : k + 1] ** 2)
        return Solution(x, np.ones(len(y), bool), np.count_nonzero(x, axis=1))

    return lambda y, bounds: at_unit_norm(solve, y, bounds, theta.shape[1])


ENTRY = Solver(
    name="omp",
    help="scikit-learn's orthogonal matching pursuit",
    needs="sklearn",
    settings={
        "atoms": Setting(
            whole(1, limits.MAX_INTERVAL), "INT", "Most nonzero coefficients of omp in one interval. Default: 0.55 M."
        )
    },
    for_matrix=_for_matrix,
)
