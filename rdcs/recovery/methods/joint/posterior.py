"""The mean of the samples under a Gaussian model, given the measurements."""

from typing import NamedTuple

import numpy as np

from rdcs.recovery.methods.joint.conditioning import by_envelope, by_variances
from rdcs.recovery.methods.joint.conjugate import conjugate_gradients
from rdcs.recovery.methods.joint.covariance import level, multiplier
from rdcs.recovery.methods.joint.surroundings import Fit
from rdcs.recovery.methods.joint.system import Frames, System

LEAST_STEPS = 2


class Posterior(NamedTuple):
    """The mean S A' dual, with dual = (A S A' + ridge)⁻¹ y, of samples whose covariance is S = ISTFT field STFT."""

    samples: np.ndarray  # (channels, length)
    dual: np.ndarray  # (channels, intervals, rows)
    spectra: np.ndarray  # those of A' dual
    field: np.ndarray
    variances: np.ndarray  # of the measurements, like dual
    ridge: np.ndarray
    steps: int

    def fit(self, frames: Frames) -> Fit:
        variance = level(self.field)
        return Fit(
            synthesis=multiplier(self.field)(self.spectra),
            demand=((np.abs(self.spectra) * variance) ** 2).mean(axis=0),
            certainty=frames.certainty(variance, self.variances, self.ridge),
            variance=variance,
        )


class Problem(NamedTuple):
    system: System
    frames: Frames
    y: np.ndarray  # (channels, intervals, rows)

    def solve(
        self,
        field: np.ndarray,
        ridge: np.ndarray,
        unknown: np.ndarray,
        start: Posterior | None,
        target: float,
        steps: int,
    ) -> Posterior:
        """Without the (channels, intervals, M) readings that are `unknown`; until the residual's energy is `target`."""
        system, frames, y = self
        stft = frames.stft
        times = multiplier(field)
        channels = len(y)
        variances = frames.variances(field)
        ridge = ridge + system.doubt * variances[:channels].mean(axis=2, keepdims=True)
        if system.piece.device.repeats:
            variances[:channels] += ridge
            precondition, excuse = by_variances(system, variances, unknown)
        else:
            variances[:channels] += ridge.mean(axis=2, keepdims=True)
            precondition, excuse = by_envelope(system, frames.to_intervals @ field[:channels], ridge, unknown)

        def shape(spectra: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
            samples = stft.synthesize(times(spectra))
            return excuse(system.measure(samples) + ridge * dual), [samples, dual, spectra]

        def apply(dual: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
            return shape(stft.analyze(system.adjoint(dual)), dual)

        if start is None:
            image = np.zeros_like(y)
            sums = [
                np.zeros((channels, system.piece.n), np.float32),
                np.zeros_like(y),
                np.zeros((channels, *field.shape[1:]), np.complex64),
            ]
        else:
            image, sums = shape(start.spectra, start.dual)
        # At its best multiple, the last dual is never a worse start than zero, however the field has changed.
        curvature = float(np.vdot(sums[1], image))
        best = float(np.vdot(sums[1], y)) / curvature if curvature > 0 else 0.0
        samples, dual, spectra = (total * best for total in sums)
        residual = excuse(y.copy()) - best * image
        taken = conjugate_gradients(apply, precondition, [samples, dual, spectra], residual, target, steps, LEAST_STEPS)
        samples += system.least_norm(residual)
        return Posterior(
            samples, dual, spectra, field, variances[:channels], ridge, taken + (start.steps if start else 0)
        )
