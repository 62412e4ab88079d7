"""The cheapest form of one channel's matrix for the splitting: a fast transform, a dense matrix, or a banded one."""

from functools import partial

import numpy as np

from rdcs.common.activity import activity
from rdcs.model.sensing.banks import Walsh
from rdcs.model.signals.bases import Basis, basis
from rdcs.model.signals.splines import cross_correlation, overhang
from rdcs.recovery.by_interval.batches import BatchSolver, Channel
from rdcs.recovery.by_interval.solution import Solution
from rdcs.recovery.by_interval.theta import DENSE_UP_TO, Dictionary, sparse_degree, theta
from rdcs.recovery.rows.orthonormal import rows_of
from rdcs.recovery.solvers.admm.splitting import Admm, is_quick
from rdcs.recovery.solvers.admm.whitening import Orthonormal, Shared, Sinusoids, Whitened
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


def sinusoids(kernel: int, generator: int, interval: int, name: str) -> Sinusoids | None:
    """The columns of R Psi as scaled sinusoids, for the basis of this name, or None if they are not.

    R is a symmetric filter, which only scales each cosine or sine: R Psi is the middle of Psi times a diagonal.
    """
    size = interval + 2 * overhang(generator)
    if name == "dct":
        cycles = np.arange(size) / (2 * size)
    elif name == "dft":
        cycles = np.r_[: size // 2 + 1, 1 : (size + 1) // 2] / size
    else:
        return None
    taps = cross_correlation(kernel, generator)
    return Sinusoids(cycles, np.cos(2 * np.pi * np.outer(cycles, np.arange(len(taps)) - len(taps) // 2)) @ taps)


def _whitened(channel: Channel, settings: Recovery, dtype: type[np.floating]) -> Whitened:
    """Theta as fast transforms where the interval is long, and otherwise as a dense matrix."""
    device = channel.device
    header = device.header
    generator = sparse_degree(header, settings)
    uncut = header.kernel <= 0 or channel.uncut  # a wider kernel is cut at the edges, where R is then no filter
    columns = sinusoids(header.kernel, generator, header.interval, settings.basis)
    if uncut and header.interval > DENSE_UP_TO and (columns or not generator):
        psi = basis(settings.basis, settings.wavelet)
        if settings.basis == "dct":
            from scipy.fft import dct, idct  # which keep single precision

            psi = Basis(lambda x: idct(x, norm="ortho"), lambda d: dct(d, norm="ortho"))
        weights = columns.weights if columns else np.ones(header.interval)
        return Orthonormal(_Middle(psi, overhang(generator)), rows_of(device, channel.number), weights, dtype)
    bank = device.shared(channel.number)
    orthogonal = header.kernel <= 0 and isinstance(bank, Walsh) and bool(bank.alive.all())
    orthogonal &= is_quick(settings.max_iter)  # over many iterations, factored rows converge faster
    with activity(f"factoring {header.branches} rows"):
        return Shared(theta(bank.matrix, header, settings), dtype, columns, orthogonal)


def batch_solver(channel: Channel, settings: Recovery) -> BatchSolver:
    device = channel.device
    header = device.header
    if device.periodic:
        admm = Admm(partial(_whitened, channel, settings), settings.tol, settings.max_iter)
        return lambda y, bounds, clipped, _: admm.solve(y, bounds, clipped)

    from rdcs.recovery.solvers.admm.banded import Banded

    dictionary = Dictionary(header, settings)

    def solve(y: np.ndarray, bounds: np.ndarray, clipped: np.ndarray, span: tuple[int, int]) -> Solution:
        matrix = partial(Banded, device.runs(channel.number, *span), dictionary)
        return Admm(matrix, settings.tol, settings.max_iter).solve(y, bounds, clipped)

    return solve
