"""`Sensing`: some intervals of measurements with their operators and bounds, as the device gave them."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, inf
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.errors import RdcsError
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.model.measurements import Header
from rdcs.model.numbers import checked
from rdcs.model.sensing.device import Block, Device
from rdcs.model.sensing.kernel import MARGIN, Kernel
from rdcs.model.sensing.operators import Chain, Mask, for_scipy
from rdcs.model.sensing.runs import Runs
from rdcs.model.signals.resample import whole_kernels
from rdcs.recovery.operators.rows import Rows, bank_rows, orthonormalized
from rdcs.recovery.problem.constraints import Constraint, Ranges
from rdcs.settings.options import POINT_KERNEL

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

BOUND_SLACK = 1e-4  # of ||y||: a bound missed by less counts as met
_ACCURACY = 1e-5  # of the projection, where it has no closed form
_MOST_STEPS = 200


def _unit_samples(header: Header, start: int, stop: int) -> np.ndarray:
    """The kernel samples from `start` to `stop` of a recording whose frames are all 1."""
    if header.captured:  # a device hears the offset before and after the capture too
        return np.ones(stop - start)
    kernels = whole_kernels(header.frames_per_chip, header.kernel, header.hold)
    frames = np.arange(*kernels.span(start, stop))
    inside = (frames >= 0) & (frames < header.frames)
    return np.ones(stop - start) if inside.all() else kernels.apply(inside[None] * 1.0, start, stop)[0]


class Ends(Protocol):
    """The conversions between sound and the kernel samples of a whole recording."""

    def samples(self, audio: ArrayLike, sample_rate: int) -> np.ndarray: ...

    def reconstruct(self, x: ArrayLike) -> Any: ...


@dataclass(frozen=True, eq=False, repr=False)
class Sensing:
    """Some intervals of a recording as a linear inverse problem. `sensing` returns one, and a method is given one.

    The unknown x has the shape (n, channels). It holds the sound's integral against each chip's kernel, or its value
    for point samples. A method seeks x such that ``operators[c] @ x[:, c]`` is ``y[:, c].ravel()``, within each
    interval's bound.

    Attributes
    ----------
    operators : list of scipy.sparse.linalg.LinearOperator
        For each channel, the real operator of shape (intervals × M, n), with any calibration in it. The row of a
        lost reading is zero.
    y : ndarray, shape (intervals, channels, M)
        The measurements.
    bounds : ndarray, shape (intervals, channels)
        How large the norm of each interval's residual may be, in the units of `y`.
    clipped : ndarray, shape (intervals, channels, M)
        It is +1 where the true value is `y` or more, -1 where it is `y` or less, and 0 elsewhere.
    n : int
        The number of samples in each channel of x.
    rate : float
        The samples of x in one second.
    norm : float
        The spectral norm of the `operators`, the largest over the channels. 1 / norm² is a safe gradient step.
    margin : int
        The samples of x that lie before the first interval, and after the last.

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> from scipy.sparse.linalg import lsqr
    >>> sensing = rdcs.sensing(rdcs.measure(tone, 8000, interval=64))
    >>> x = lsqr(sensing.operators[0], sensing.y.ravel())[0][:, None]
    >>> sensing.reconstruct(x).audio.shape
    (8000, 1)
    """

    y: np.ndarray
    bounds: np.ndarray
    clipped: np.ndarray
    device: Device
    degree: int  # of the spline that is made from x
    first: int  # the interval of the recording at which this starts
    channels: tuple[int, ...]  # those of the recording that it has
    ends: Ends | None = None
    taken: np.ndarray | None = None  # if some intervals are left out: those that are not, counted from `first`
    removed: np.ndarray | None = None  # for each channel of the recording, the offset that was taken out of y
    lost: np.ndarray | None = None  # shaped like y, which is 0 where this is true
    below: np.ndarray | None = None  # shaped like y: the edges of a quantizer's cells, less y
    above: np.ndarray | None = None

    margin = MARGIN

    @property
    def rate(self) -> float:
        return self.device.header.rate

    @property
    def n(self) -> int:
        return self.kernel.length

    @property
    def sounding(self) -> float:
        """The number of chips from the first interval's start to where the source is known to fall silent."""
        header = self.device.header
        if header.captured:
            return inf
        end = float((header.frames - 0.5 * (header.hold == "sinc")) / header.frames_per_chip)
        skipped = self.first + self._span - len(self.y)
        return (ceil(end) if header.kernel == POINT_KERNEL else end) - skipped * header.interval

    @property
    def _span(self) -> int:
        """The number of the recording's intervals from this one's first to its last."""
        return len(self.y) if self.taken is None else int(self.taken[-1]) + 1

    @property
    def offsets(self) -> np.ndarray:
        """The offset that was taken out of each channel."""
        return np.zeros(len(self.channels)) if self.removed is None else self.removed[list(self.channels)]

    @cached_property
    def unit_response(self) -> np.ndarray:
        """The measurements of a recording whose frames are all 1, shaped like y."""
        header = self.device.header
        start = self.first * header.interval - MARGIN
        kernel = self.device.kernel(self.degree, self._span)
        by_interval = kernel.apply(_unit_samples(header, start, start + kernel.length))
        by_interval = by_interval if self.taken is None else by_interval[self.taken]
        return self._known(np.stack([block.apply(by_interval) for block in self.blocks], axis=1))

    def _known(self, values: np.ndarray) -> np.ndarray:
        """Values that are shaped like y, with 0 for each lost measurement."""
        return values if self.lost is None else np.where(self.lost, 0, values)

    @property
    def whole(self) -> np.ndarray:
        """Whether each interval and channel has no clipped or lost measurement."""
        unsure = self.clipped != 0 if self.lost is None else (self.clipped != 0) | self.lost
        return np.asarray(~unsure.any(axis=2))

    @property
    def silent(self) -> np.ndarray:
        """Whether all measurements of each interval and channel were 0, before any offset was taken out."""
        raw = self.y + self.offsets[:, None] * self.unit_response if self.offsets.any() else self.y
        sounding = raw != 0 if self.lost is None else (raw != 0) | self.lost
        return np.asarray(~sounding.any(axis=2))

    @cached_property
    def kernel(self) -> Kernel:
        """The operator from (..., n) kernel samples to the samples of each interval, (..., intervals, N)."""
        return self.device.kernel(self.degree, len(self.y))

    @cached_property
    def blocks(self) -> list[Block]:
        """Each channel's operator from the samples of each interval to the measurements, (..., intervals, M)."""
        blocks = [self.device.blocks(channel, self.first, self.first + self._span) for channel in self.channels]
        for index, block in enumerate(blocks):
            if isinstance(block, Runs):
                runs = block if self.taken is None else block.of(self.taken)
                blocks[index] = runs if self.lost is None else runs.scaled(~self.lost[:, index])
        return blocks

    @cached_property
    def unknown(self) -> np.ndarray | None:
        """The lost measurements whose rows are still in the `blocks`, since all intervals share those."""
        return self.lost if self.device.periodic and self.lost is not None and self.lost.any() else None

    @cached_property
    def rows(self) -> list[Rows]:
        """The `blocks` with their rows made orthonormal."""
        if self.device.periodic:
            return [bank_rows(self.device, channel) for channel in self.channels]
        return [orthonormalized(block) for block in self.blocks]

    @cached_property
    def ranges(self) -> Ranges | None:
        """How far the true values may lie from `y`, or None if every measurement is an equality."""
        if self.unknown is None and not self.clipped.any():
            return None
        return Ranges.of_clipped(self.clipped, False if self.unknown is None else self.unknown)

    @property
    def cells(self) -> Ranges | None:
        return None if self.below is None or self.above is None else Ranges(self.below, self.above)

    @cached_property
    def operators(self) -> "list[LinearOperator]":
        """Each channel's whole sensing operator, `blocks` after `kernel`, shaped (intervals × M, n)."""
        chains = [Chain(self.kernel, block) for block in self.blocks]
        if self.unknown is not None:
            chains = [Chain(chain, Mask(~self.unknown[:, index])) for index, chain in enumerate(chains)]
        return [for_scipy(chain, self.n, (len(self.y), self.y.shape[2])) for chain in chains]

    def readings(self, x: np.ndarray) -> np.ndarray:
        """The measurements that the device would take of x, shaped like y."""
        by_channel = zip(self.blocks, self.kernel.apply(x.T), strict=True)
        return np.stack([block.apply(by_interval) for block, by_interval in by_channel], axis=1)

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """The difference y - `readings(x)`. It is zero where x exceeds a clipped measurement."""
        differences = self.y - self.readings(x)
        return differences if self.ranges is None else self.ranges.residuals(differences)

    def project(self, x: ArrayLike) -> np.ndarray:
        """Project samples onto the measurements, as every built-in short-time method does with its result.

        Parameters
        ----------
        x : array_like, shape (n, channels)
            Any samples. They are not changed.

        Returns
        -------
        ndarray, shape (n, channels)
            The nearest samples whose residual in each interval is within its bound. They may exceed a clipped
            measurement, and a lost one does not bind them.
        """
        samples = self.checked(x, "x has")
        differences = self.y - self.readings(samples)
        norms = np.linalg.norm(self.y.astype(float), axis=2)
        rounding = 1e-7 * norms + 1e-9 * norms.max(axis=0)  # which a weak direction of the rows would amplify
        bounds = np.maximum(self.bounds * (1 - 1e-6), 0 if self.device.header.sampled else rounding)
        for index, rows in enumerate(self.rows):
            ranges = self.ranges and self.ranges.of(index)
            slack = ranges and np.clip(-differences[:, index], *ranges)
            on_change = Constraint(rows, differences[:, index], bounds[:, index], ranges, np.float64, slack)
            excess = on_change.excess(np.zeros_like(on_change.centres), _ACCURACY, _MOST_STEPS)
            samples[:, index] -= self._least_change(rows, excess)
        return samples

    def _least_change(self, rows: Rows, image: np.ndarray) -> np.ndarray:
        """The least samples with these whitened measurements. Kernels wider than the box couple the intervals."""

        def adjoint(dual: np.ndarray) -> np.ndarray:
            return self.kernel.adjoint(rows.adjoint(dual.reshape(image.shape)))

        if self.device.header.kernel <= 0:
            return adjoint(image)
        from scipy.sparse.linalg import LinearOperator, cg

        gram = LinearOperator((image.size,) * 2, lambda dual: rows.apply(self.kernel.apply(adjoint(dual))), dtype=float)
        return adjoint(cg(gram, image.ravel(), rtol=_ACCURACY**2, maxiter=_MOST_STEPS)[0])

    @cached_property
    def norm(self) -> float:
        """The largest singular value of any of the `operators`, by the Lanczos method."""
        from scipy.sparse.linalg import eigsh

        start = Stream(0, Purpose.TRIAL).normal(self.n)
        sounding = (a for a in self.operators if (a @ start).any())
        return max((float(eigsh(a.T @ a, 1, v0=start, tol=1e-4)[0][0]) ** 0.5 for a in sounding), default=0.0)

    def checked(self, x: object, subject: str) -> np.ndarray:
        return checked(x, (self.n, len(self.channels)), subject, "a column of samples for each channel")

    def meets_bounds(self, x: np.ndarray) -> np.ndarray:
        """Whether x meets the bound of each interval and channel, shaped like `bounds`."""
        norms = np.linalg.norm(self.y.astype(float), axis=2)
        slack = BOUND_SLACK * np.maximum(norms, 1e-4 * norms.max(axis=0))
        return np.linalg.norm(self.residuals(x), axis=2) <= self.bounds + slack

    def of(self, channels: tuple[int, ...]) -> "Sensing":
        """A copy that holds only these channels of the recording."""
        indices = [self.channels.index(channel) for channel in channels]
        return self._selected(indices, 1, channels=channels)

    def _selected(self, indices: ArrayLike, axis: int, **changes: Any) -> "Sensing":
        arrays = {name: getattr(self, name) for name in ("y", "bounds", "clipped", "lost", "below", "above")}
        selected = {name: array.take(indices, axis) for name, array in arrays.items() if array is not None}
        return replace(self, **selected, **changes, ends=None)

    def with_measurements(self, y: np.ndarray) -> "Sensing":
        """A copy that holds these measurements."""
        return replace(self, y=y, bounds=self.bounds.copy(), clipped=self.clipped.copy(), ends=None)

    def part(self, start: int, stop: int) -> "Sensing":
        """The intervals from `start` to `stop`, counted within this piece."""
        return self.taking(np.arange(len(self.y))[start:stop])

    def taking(self, intervals: np.ndarray) -> "Sensing":
        """These intervals, in rising order and counted within this piece, laid end to end."""
        places = intervals if self.taken is None else self.taken[intervals]
        first = int(places[0])
        taken = None if places[-1] - first == len(places) - 1 else places - first
        return self._selected(intervals, 0, first=self.first + first, taken=taken)

    def _whole(self) -> Ends:
        if self.ends is None:
            raise RdcsError("a method is given only a piece, with no way to the sound; return the samples x")
        return self.ends

    def samples(self, audio: ArrayLike, sample_rate: int) -> np.ndarray:
        """Compute the true x of a whole recording, for training or for tests.

        Parameters
        ----------
        audio : array_like, shape (frames,) or (frames, channels)
            The sound that was measured. It is cut, mixed and high-passed as it was then.
        sample_rate : int
            Its rate in Hz.

        Returns
        -------
        ndarray, shape (n, channels)
        """
        return self._whole().samples(audio, sample_rate)

    def reconstruct(self, x: ArrayLike) -> Any:
        """Turn the samples x of a whole recording into audio.

        Parameters
        ----------
        x : array_like, shape (n, channels)
            Your solution.

        Returns
        -------
        Reconstruction
            Its `unconverged` counts the intervals that miss their bound.
        """
        return self._whole().reconstruct(x)
