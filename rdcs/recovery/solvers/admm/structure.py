"""The cheapest form of one channel's matrix for the splitting: a fast transform, a dense matrix, or a banded one."""

from functools import partial

import numpy as np

from rdcs.common.activity import activity
from rdcs.model.signals.bases import Basis, basis
from rdcs.model.signals.splines import cross_correlation, overhang
from rdcs.recovery.by_interval.batches import BatchSolver, Channel
from rdcs.recovery.by_interval.solution import Solution
from rdcs.recovery.by_interval.theta import DENSE_UP_TO, Dictionary, sparse_degree, theta
from rdcs.recovery.rows.orthonormal import rows_of
from rdcs.recovery.solvers.admm.splitting import Admm
from rdcs.recovery.solvers.admm.whitening import Orthonormal, Shared, Whitened
from rdcs.settings.options import Recovery


class _Middle:
    """The N samples in the middle of Psi x."""

    def __init__(self, psi: Basis, extra: int) -> None:
        self._psi = psi
        self._extra = extra

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._psi.synthesize(x)[:, self._extra : x.shape[1] - self._extra].astype(x.dtype, copy=False)

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        return self._psi.analyze(np.pad(samples, ((0, 0), (self._extra, self._extra)))).astype(
            samples.dtype, copy=False
        )


def fast_theta(channel: Channel, settings: Recovery, dtype: type[np.floating]) -> Orthonormal | None:
    """Theta as fast transforms with no stored matrix, where that is possible and faster.

    Under the box kernel R is a symmetric filter, which only scales each cosine or sine: R Psi is the middle of
    Psi times a diagonal. Once the rows of Phi are whitened, what stands before that diagonal has orthonormal rows.
    """
    header = channel.device.header
    generator = sparse_degree(header, settings)
    if (header.kernel > 0 and not channel.uncut) or header.interval <= DENSE_UP_TO:
        return None
    size = header.interval + 2 * overhang(generator)
    psi = basis(settings.basis, settings.wavelet)
    if settings.basis == "dct":
        from scipy.fft import dct, idct  # which keep single precision

        psi = Basis(lambda x: idct(x, norm="ortho"), lambda d: dct(d, norm="ortho"))
        cycles = np.arange(size) / (2 * size)
    elif settings.basis == "dft" or not generator:
        cycles = np.r_[: size // 2 + 1, 1 : (size + 1) // 2] / size
    else:
        return None
    taps = cross_correlation(header.kernel, generator)
    diagonal = np.cos(2 * np.pi * np.outer(cycles, np.arange(len(taps)) - len(taps) // 2)) @ taps
    return Orthonormal(_Middle(psi, overhang(generator)), rows_of(channel.device, channel.number), diagonal, dtype)


def batch_solver(channel: Channel, settings: Recovery) -> BatchSolver:
    device = channel.device
    header = device.header
    if device.periodic:
        bank = device.shared(channel.number)

        def whitened(dtype: type[np.floating]) -> Whitened:
            if fast := fast_theta(channel, settings, dtype):
                return fast
            with activity(f"factoring {header.branches} rows"):
                return Shared(theta(bank.matrix, header, settings), dtype)

        admm = Admm(whitened, settings.tol, settings.max_iter)
        return lambda y, bounds, clipped, _: admm.solve(y, bounds, clipped)

    from rdcs.recovery.solvers.admm.banded import Banded

    dictionary = Dictionary(header, settings)

    def solve(y: np.ndarray, bounds: np.ndarray, clipped: np.ndarray, span: tuple[int, int]) -> Solution:
        matrix = partial(Banded, device.runs(channel.number, *span), dictionary)
        return Admm(matrix, settings.tol, settings.max_iter).solve(y, bounds, clipped)

    return solve
