"""A channel's readings, recombined into rows that are narrow in frequency.

Any invertible mix of the branches measures the same thing. These mixes are uncorrelated for a signal whose spectrum
falls as audio's does, and each is as narrow as it can be, lowest first. So their variances show the spectrum and the
noise, and are a good preconditioner, for every chip family; and row i means much the same in two channels.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.linalg import cholesky, eigh, solve_triangular
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dsygst

from rdcs.common.activity import activity
from rdcs.model.sensing.device import Device
from rdcs.recovery.rows.ball import Factors, factor

CORNER = 0.02  # of the band; below it a falling spectrum is flat
_STRETCH = 256  # chips


class Narrow(NamedTuple):
    matrix: np.ndarray  # (M, N), of the readings
    factors: Factors  # of that
    mixing: np.ndarray  # (rows, M): from the readings to those of the rows, each of unit norm
    unmixing: np.ndarray  # (rows, M): unmixing @ matrix takes theirs to the least-norm samples

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Narrow":
        """The mixes diagonalize both a falling spectrum, and that spectrum times frequency."""
        factors = factor(matrix)
        spectra = scipy.fft.dct(factors.right, norm="ortho")
        frequency = np.arange(spectra.shape[1]) / spectra.shape[1]
        spectra /= (frequency + CORNER) ** 2
        lower = cholesky((spectra @ spectra.T).T, lower=True, overwrite_a=True, check_finite=False)
        spectra *= np.sqrt(frequency)
        spectra = dsygst((spectra @ spectra.T).T, lower, lower=True, overwrite_a=True)[0]
        spectra = eigh(spectra, lower=True, overwrite_a=True, check_finite=False, driver="evd")[1]
        mix = solve_triangular(lower, spectra, trans="T", lower=True, check_finite=False).T
        norms = np.linalg.norm(mix, axis=1, keepdims=True)
        inverse = dtrmm(1, lower, spectra, lower=True, overwrite_b=True).T
        del lower, spectra  # the peak of memory is here, so each matrix goes once it is used
        mix /= norms
        inverse *= norms
        mix = factors.from_readings(mix)
        return cls(matrix, factors, mix, factors.from_readings(inverse))

    def lowest(self, count: int) -> "Narrow":
        return self._replace(mixing=self.mixing[:count], unmixing=self.unmixing[:count])

    @property
    def noise_gains(self) -> np.ndarray:
        """Each row's variance under white noise of unit variance in the readings."""
        return np.vecdot(self.mixing, self.mixing)


def stretch_intervals(device: Device) -> int:
    return -(-_STRETCH // device.header.interval)


def of_stretch(device: Device, channel: int, start: int) -> tuple[Narrow, np.ndarray]:
    """Chips that run on have no one mix. This is that of a few hundred from interval `start` on, and their readings."""
    matrix = device.runs(channel, start, start + stretch_intervals(device)).matrix
    chips = min(matrix.shape[1], 2 * _STRETCH)
    chips = min(matrix.shape[1], max(chips, 4 * int(device.header.dumps[1][0])))
    readings = np.flatnonzero(abs(matrix[:, chips:]).sum(axis=1) == 0)
    return Narrow.of(matrix[readings][:, :chips].toarray()), readings


def of_channel(device: Device, channel: int) -> Narrow:
    if not device.repeats:
        return of_stretch(device, channel, 0)[0]
    with activity(f"factoring {device.header.branches} rows"):
        return Narrow.of(device.shared(channel).matrix)
