"""One channel's readings as the rows on which conjugate gradients run. Operands are (intervals, ...)."""

import numpy as np

from rdcs.model.sensing.runs import Runs
from rdcs.recovery.rows.ball import excess
from rdcs.recovery.rows.narrow import Narrow
from rdcs.recovery.rows.products import mixed


class MixedRows:
    """The narrow rows of a block that all intervals share."""

    def __init__(self, narrow: Narrow) -> None:
        self.mixing = narrow.mixing
        self.noise_gains = narrow.noise_gains
        self.inverse = mixed(narrow.unmixing, narrow.matrix)
        self._matrix = mixed(narrow.mixing, narrow.matrix)
        self._factors = narrow.factors

    def mix(self, y: np.ndarray) -> np.ndarray:
        return y @ self.mixing.T

    def mix_adjoint(self, dual: np.ndarray) -> np.ndarray:
        return dual @ self.mixing

    def apply(self, samples: np.ndarray) -> np.ndarray:
        return self._matrix.apply(samples)

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self._matrix.adjoint(dual)

    def least_norm(self, y: np.ndarray) -> np.ndarray:
        """The smallest samples for which the rows give y."""
        return self.inverse.adjoint(y)

    def nearer(self, residuals: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """The least change of the samples that brings each interval's residual readings within its radius."""
        factors = self._factors
        offset = factors.rotated(residuals) / factors.singular
        return excess(offset, factors.singular**2, radii, np.zeros(len(radii)), 1e-4) @ factors.right

    def seen(self, samples: np.ndarray) -> np.ndarray:
        """The part of the samples that the readings depend on."""
        return samples @ self._factors.right.T @ self._factors.right


class RunRows:
    """The readings of chips that run on, only scaled: no one mix would suit all intervals. The methods are the same."""

    def __init__(self, runs: Runs) -> None:
        self.used = runs.independent()
        self._scales = self.used / np.sqrt(runs.gram()[..., 0])
        self.noise_gains = self._scales**2
        self.runs = runs.scaled(self._scales)
        self._solve = self.runs.inverse_gram()

    def mix(self, y: np.ndarray) -> np.ndarray:
        return y * self._scales

    def mix_adjoint(self, dual: np.ndarray) -> np.ndarray:
        return dual * self._scales

    def apply(self, samples: np.ndarray) -> np.ndarray:
        return self.runs.apply(samples)

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self.runs.adjoint(dual)

    def least_norm(self, y: np.ndarray) -> np.ndarray:
        return self.runs.adjoint(self._solve(y))

    def nearer(self, residuals: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Nearly the least: each residual keeps its direction."""
        shares = np.maximum(1 - radii / (np.linalg.norm(residuals, axis=1) + 1e-300), 0)
        return self.least_norm(self.mix(residuals * shares[:, None]))

    def seen(self, samples: np.ndarray) -> np.ndarray:
        return self.least_norm(self.apply(samples))


Rows = MixedRows | RunRows
