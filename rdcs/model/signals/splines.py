"""B-splines, and the correction filters and matrices that follow from them.

This is generalized sampling in a shift-invariant space (Unser, 1999). A signal
f(t) = sum of d[m] a(t - m) has the kernel samples c = r * d, where r is the sampled cross-correlation of the kernel s
and the generator a. The correction filter 1 / r gives d back. Equation numbers are those of Vlašić and Seršić (2022).

Time is counted in chips. Basis function n of either space, kernel or generator, is centred at n + 1/2.
A kernel of degree -1 is Dirac's impulse, which takes point samples.
"""

from functools import cache
from math import comb, factorial
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def overhang(degree: int) -> int:
    """How many basis functions reach into an interval from each neighbour: ceil(degree / 2)."""
    return (degree + 1) // 2


def bspline(t: np.ndarray, degree: int, derivative: int = 0) -> np.ndarray:
    """The centred B-spline or a derivative of it, continuous from the right. Derivative -1 is its integral."""
    power = degree - derivative
    half = (degree + 1) / 2
    shifted = np.minimum(t, half) + half
    total = np.zeros(np.shape(t))
    for k in range(degree + 2):
        total += (-1) ** k * comb(degree + 1, k) * np.where(shifted >= k, (shifted - k) ** power, 0.0)
    return total / factorial(power)


def _product_integral(kernel: int, generator: int, n: int, m: int, start: float, stop: float) -> float:
    """The integral from `start` to `stop` of s(t - n - 1/2) a(t - m - 1/2), exact to rounding."""
    nodes, weights = _gauss_rule()
    half = (kernel + 1) / 2
    cells = np.arange(max(start, n + 0.5 - half), min(stop, n + 0.5 + half), 0.5)  # no knot inside a cell
    t = cells[:, None] + (nodes + 1) / 4 - 0.5
    return float(np.sum(bspline(t - n, kernel) * bspline(t - m, generator) * weights) / 4)


@cache
def _gauss_rule() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(4)  # exact for a product of two cubics


@cache
def cross_correlation(kernel: int, generator: int) -> np.ndarray:
    """The values of r_sa[n] = <a(t), s(t - n)>, equation (4): a B-spline of the summed degree + 1."""
    reach = max(overhang(kernel + generator), overhang(generator) - overhang(kernel))
    return bspline(np.arange(-reach, reach + 1.0), kernel + generator + 1)


def correction_response(kernel: int, generator: int, size: int) -> np.ndarray:
    """The correction filter (6) at the frequencies of a real DFT of `size` points."""
    taps = cross_correlation(kernel, generator)
    lags = np.arange(len(taps)) - len(taps) // 2
    return 1 / (np.cos(2 * np.pi * np.outer(np.fft.rfftfreq(size), lags)) @ taps)


def impulse_response(kernel: int, generator: int, reach: int) -> np.ndarray:
    """The correction filter's impulse response h[-reach ... reach], for a reach of up to 64."""
    return np.roll(np.fft.irfft(correction_response(kernel, generator, 512)), reach)[: 2 * reach + 1]


@cache
def _bands(kernel: int, generator: int, interval: int) -> np.ndarray:
    """The diagonals of the correction matrix: entry [h, j] couples kernel h with the generator at lag j."""
    taps = cross_correlation(kernel, generator)
    reach = len(taps) // 2
    extra = overhang(kernel)
    bands = np.tile(taps, (interval + 2 * extra, 1))
    for n in {*range(-extra, extra), *range(interval - extra, interval + extra)}:
        lags = range(-reach, reach + 1)
        bands[n + extra] = [_product_integral(kernel, generator, n, n + lag, 0, interval) for lag in lags]
    return bands


class CorrectionMatrix:
    """The H × L matrix of equation (25), kept as its diagonals.

    It takes an interval's L = N + 2 overhang(generator) coefficients to the integrals of the model
    against the H = N + 2 overhang(kernel) kernels, each cut at the interval's edges.
    Both methods work along the last axis and keep the input's precision.
    """

    def __init__(self, kernel: int, generator: int, interval: int) -> None:
        self._diagonals = np.ascontiguousarray(_bands(kernel, generator, interval).T)
        self.rows = interval + 2 * overhang(kernel)
        self.columns = interval + 2 * overhang(generator)
        self._padded = self.rows + len(self._diagonals) - 1
        margin = (self._padded - self.columns) // 2
        self._inner = slice(margin, margin + self.columns)

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        """Multiply (..., L) spline coefficients by the matrix, giving (..., H) kernel samples."""
        padded = np.zeros((*coefficients.shape[:-1], self._padded), coefficients.dtype)
        padded[..., self._inner] = coefficients
        out = np.zeros((*coefficients.shape[:-1], self.rows), coefficients.dtype)
        for lag, diagonal in enumerate(self._diagonals.astype(out.dtype)):
            out += diagonal * padded[..., lag : lag + self.rows]
        return out

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        """Multiply (..., H) kernel samples by the transposed matrix, giving (..., L)."""
        padded = np.zeros((*samples.shape[:-1], self._padded), samples.dtype)
        for lag, diagonal in enumerate(self._diagonals.astype(samples.dtype)):
            padded[..., lag : lag + self.rows] += diagonal * samples
        return padded[..., self._inner]

    def sparse(self) -> "csr_array":
        from scipy.sparse import diags_array

        offsets = range(len(self._diagonals))
        return diags_array(list(self._diagonals), offsets=offsets, shape=(self.rows, self._padded)).tocsr()[
            :, self._inner
        ]


def boundary_weights(generator: int) -> np.ndarray:
    """Appendix B: the area inside an interval of each of its first L - N basis functions."""
    extra = overhang(generator)
    return bspline(np.arange(-extra, extra) + 0.5, generator, derivative=-1)


def interval_windows(coefficients: np.ndarray, interval: int, degree: int) -> np.ndarray:
    """View (..., K N + 2 overhang) consecutive coefficients as (..., K, L): those that reach each interval."""
    size = interval + 2 * overhang(degree)
    return np.lib.stride_tricks.sliding_window_view(coefficients, size, axis=-1)[..., ::interval, :]


def join_windows(windows: np.ndarray, interval: int) -> np.ndarray:
    """The adjoint of `interval_windows`: lay (..., K, L) end to end, adding where they overlap."""
    *lead, count, size = windows.shape
    out = np.zeros((*lead, count + 1, interval), windows.dtype)
    out[..., :-1, :] = windows[..., :interval]
    out[..., 1:, : size - interval] += windows[..., interval:]
    return out.reshape(*lead, -1)[..., : (count - 1) * interval + size]


def wrap_edges(samples: np.ndarray, interval: int) -> np.ndarray:
    """Fold (..., H) kernel samples to (..., N), adding those that share a chip because the chips are periodic."""
    extra = (samples.shape[-1] - interval) // 2
    if not extra:
        return samples
    out = samples[..., extra:-extra].copy()
    out[..., -extra:] += samples[..., :extra]
    out[..., :extra] += samples[..., -extra:]
    return out


def repeat_edges(chips: np.ndarray, kernel: int) -> np.ndarray:
    """Extend (..., N) chips periodically to (..., H). This is the adjoint of `wrap_edges`."""
    extra = overhang(kernel)
    return np.concatenate([chips[..., -extra:], chips, chips[..., :extra]], axis=-1) if extra else chips
