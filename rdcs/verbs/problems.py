"""The recovery problem as arrays and operators, for a user's own method, and the way from its solution to sound."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.errors import RdcsError, UsageError
from rdcs.common.streams import Tape
from rdcs.model.calibration import Calibration
from rdcs.model.measurements import Measurements, check_rates
from rdcs.model.numbers import checked
from rdcs.model.sensing.kernel import MARGIN
from rdcs.model.signals.resample import whole_kernels
from rdcs.recovery.by_interval.batches import dictionary_of, to_samples
from rdcs.recovery.pipeline.decoder import Decoder
from rdcs.recovery.pipeline.outcome import Convergence, within_bounds
from rdcs.recovery.problem.sensing import Sensing
from rdcs.verbs.calls import checked_calibration, checked_measurements, checked_sound, cores, public, warn_of
from rdcs.verbs.reconstruct import Reconstruction, Recovering, reconstruction


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """The sparse problems of the embedded or the filter method, as `problem` returns them.

    For each interval k and channel c, the problem is the quadratically constrained basis pursuit

        minimize ||x||_1  subject to  ||y[k, c] - theta[c] @ x||_2 <= bounds[k, c].

    Attributes
    ----------
    theta : ndarray, shape (channels, M, L)
        The sensing matrix, from an interval's L sparse coefficients to its M measurements.
    y : ndarray, shape (intervals, channels, M)
        The measurements.
    bounds : ndarray, shape (intervals, channels)
        How large each residual may be, in the units of `y`.
    clipped : ndarray, shape (intervals, channels, M)
        It is +1 where the true value is `y` or more, -1 where it is `y` or less, and 0 elsewhere.

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> problem = rdcs.problem(rdcs.measure(tone, 8000, interval=64))
    >>> least_norm = problem.y @ np.linalg.pinv(problem.theta[0]).T
    >>> problem.reconstruct(least_norm).audio.shape
    (8000, 1)
    """

    theta: np.ndarray
    y: np.ndarray
    bounds: np.ndarray
    clipped: np.ndarray
    _decoder: Decoder

    @public()
    def reconstruct(self, x: ArrayLike) -> Reconstruction:
        """Turn your solutions of the problems into audio.

        Parameters
        ----------
        x : array_like, shape (intervals, channels, L)
            The sparse coefficients.

        Returns
        -------
        Reconstruction
            Its `unconverged` counts the solutions that miss their bound.
        """
        solutions = checked(x, (*self.bounds.shape, self.theta.shape[2]), "x has").swapaxes(0, 1)
        decoder = self._decoder
        by_channel = self.theta, self.y.swapaxes(0, 1), self.bounds.T, solutions, self.clipped.swapaxes(0, 1)
        dictionary = dictionary_of(decoder.header, decoder.settings)
        samples = np.stack([to_samples(channel, dictionary) for channel in solutions])
        convergence = Convergence()
        convergence.add(0, np.stack(list(map(within_bounds, *by_channel))))
        warn_of(convergence.warnings("the solver that gave x"))
        return replace(reconstruction(decoder, [samples]), unconverged=convergence.unconverged)


def _opened(measurements: Measurements, call: Recovering, calibration: object) -> tuple[Decoder, Sensing]:
    """The decoder of a call, and the whole recording as one piece."""
    settings, _ = call.settings_for(checked_measurements(measurements).header)
    with cores(1) as pool:
        decoder = Decoder(measurements, settings, pool, calibration=checked_calibration(calibration))
    ((whole, _),) = decoder.observer.pieces(decoder.header.intervals)
    return decoder, whole.with_measurements(whole.y.astype(float))


@public()
def problem(
    measurements: Measurements,
    /,
    *,
    config: str | Path | None = None,
    calibration: Calibration | str | Path | None = None,
    **settings: Any,
) -> Problem:
    """Return the sparse problems that the embedded or the filter method would solve, for a solver of your own.

    The chips must be periodic. The settings of a solver are accepted, and have no effect.

    Parameters
    ----------
    measurements : Measurements
        From `measure`, `assemble` or `load`.
    config : str or path, optional
        A TOML file of settings, or the name of one that rdcs ships. Keywords win over it.
    calibration : Calibration, str or path, optional
        What `calibrate` found of the device, or the file that holds it.
    **settings
        Any settings of `reconstruct`, such as `basis`, `degree` and `kappa`.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> rdcs.problem(rdcs.measure(tone, 8000, interval=64), method="filter").theta.shape  # (channels, M, L)
    (1, 32, 64)
    """
    call = Recovering.of(config, settings | {"solver": "admm"})
    if not call.stated.by_interval:
        raise UsageError(
            f"the {call.stated.method} method has no problem for each interval; use embedded or filter, or `sensing`"
        )
    decoder, whole = _opened(measurements, call, calibration)
    header = decoder.header
    if not decoder.device.periodic:
        raise RdcsError(
            "its chips are not periodic, so each interval has its own theta; pass your solver to reconstruct"
        )
    if header.lost:
        raise RdcsError("some readings are lost, so each interval has its own theta; pass your solver to reconstruct")
    thetas = np.stack([dictionary_of(header, decoder.settings).theta(block.matrix) for block in whole.blocks])
    return Problem(thetas, whole.y, whole.bounds, whole.clipped, decoder)


@dataclass(frozen=True)
class _Ends:
    """The conversions between sound and the samples of a `Sensing` that covers a whole recording."""

    decoder: Decoder
    whole: Sensing

    def samples(self, audio: ArrayLike, sample_rate: int) -> np.ndarray:
        header = self.decoder.header
        calibration = self.whole.device.calibration
        measured = header.matching(checked_sound(audio, sample_rate))
        check_rates(header.rate, sample_rate := measured.sample_rate)
        sound = np.hstack(list(header.filtered(measured.blocks(), sample_rate)))
        if len(sound) != header.channels:
            raise RdcsError(f"the audio has {len(sound)} channels and the measurements {header.channels}; give as many")
        step = sample_rate / header.exact_rate
        if calibration and calibration.fronts:
            heard = [
                front.applied(channel, float(step)) for front, channel in zip(calibration.fronts, sound, strict=True)
            ]
            sound = np.stack([channel[: min(map(len, heard))] for channel in heard])
        kernels = whole_kernels(step, header.kernel, header.hold)
        chips = -MARGIN, self.whole.n - MARGIN
        return np.ascontiguousarray(kernels.apply(Tape([sound], (len(sound),)).read(*kernels.span(*chips)), *chips).T)

    def reconstruct(self, x: ArrayLike) -> Reconstruction:
        samples = self.whole.checked(x, "x has")
        unconverged = int(np.count_nonzero(~self.whole.meets_bounds(samples)))
        return replace(reconstruction(self.decoder, [samples.T]), unconverged=unconverged)


@public()
def sensing(
    measurements: Measurements,
    /,
    *,
    config: str | Path | None = None,
    calibration: Calibration | str | Path | None = None,
    **settings: Any,
) -> Sensing:
    """Return the whole recording as one linear inverse problem for each channel, for a method of your own.

    The settings of a method or a solver are accepted, and have no effect.

    Parameters
    ----------
    measurements : Measurements
        From `measure`, `assemble` or `load`.
    config : str or path, optional
        A TOML file of settings, or the name of one that rdcs ships. Keywords win over it.
    calibration : Calibration, str or path, optional
        What `calibrate` found of the device, or the file that holds it.
    **settings
        Any settings of `reconstruct`, such as `basis`, `degree` and `kappa`.

    Returns
    -------
    Sensing

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> sensing = rdcs.sensing(rdcs.measure(tone, 8000, interval=64))
    >>> sensing.operators[0].shape  # (intervals × M, n)
    (4000, 8128)
    """
    call = Recovering.of(config, settings | {"method": "embedded", "solver": "admm"})
    decoder, whole = _opened(measurements, call, calibration)
    return replace(whole, ends=_Ends(decoder, whole))
