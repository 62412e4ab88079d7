"""The recovery problem as arrays and operators, for a user's own method, and the way from its solution to sound."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdcs.api.calls import checked_calibration, checked_measurements, cores, given, public, recovery_of, warn_of
from rdcs.api.recovering import reconstruct
from rdcs.api.results import Reconstruction, reconstruction
from rdcs.common.errors import RdcsError, UsageError
from rdcs.common.streams import Tape
from rdcs.model.device.calibration import Calibration
from rdcs.model.measurements import Measurements, check_rates
from rdcs.model.numbers import checked
from rdcs.model.sensing.kernel import MARGIN
from rdcs.model.signals.audio import channels_first, checked_rate, mix_down
from rdcs.model.signals.hold import whole_kernels
from rdcs.recovery.by_interval.batches import dictionary_of, to_samples
from rdcs.recovery.pipeline.decoder import Decoder
from rdcs.recovery.pipeline.external import within_bounds
from rdcs.recovery.problem.sensing import Sensing
from rdcs.settings.options import Recovery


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
    _measurements: Measurements
    _settings: Recovery
    _calibration: Calibration | None = None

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
        settings = self._settings
        decoder = Decoder(self._measurements, settings, calibration=self._calibration)
        met = map(
            within_bounds, self.theta, self.y.swapaxes(0, 1), self.bounds.T, solutions, self.clipped.swapaxes(0, 1)
        )
        decoder.outcome.users = "the solver that gave x"
        decoder.outcome.add(0, np.stack(list(met)), 0)
        dictionary = dictionary_of(decoder.header, settings)
        coefficients = decoder.to_coefficients([np.stack([to_samples(channel, dictionary) for channel in solutions])])
        warn_of(decoder.warnings)
        return reconstruction(decoder, coefficients, self._measurements)


def _whole(decoder: Decoder) -> Sensing:
    with cores(1) as pool:
        ((whole, _),) = decoder.observer(pool).pieces(decoder.header.intervals)
    return whole.with_measurements(whole.y.astype(float))


@public(Recovery, like=reconstruct)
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
    recovery = replace(recovery_of(*given(Recovery, settings | {"config": config})), solver="admm")
    if not recovery.by_interval:
        raise UsageError(
            f"the {recovery.method} method has no problem for each interval; use embedded or filter, or `sensing`"
        )
    decoder = Decoder(checked_measurements(measurements), recovery, calibration=checked_calibration(calibration))
    device = decoder.device
    header = decoder.header
    if not device.periodic:
        raise RdcsError(
            "its chips are not periodic, so each interval has its own theta; pass your solver to reconstruct"
        )
    if header.lost:
        raise RdcsError("some readings are lost, so each interval has its own theta; pass your solver to reconstruct")
    whole = _whole(decoder)
    thetas = np.stack([dictionary_of(header, recovery).theta(block.matrix) for block in whole.blocks])
    return Problem(thetas, whole.y, whole.bounds, whole.clipped, measurements, recovery, device.calibration)


@dataclass(frozen=True)
class _Ends:
    """The conversions between sound and the samples of a `Sensing` that covers a whole recording."""

    measurements: Measurements
    settings: Recovery
    whole: Sensing

    def samples(self, audio: ArrayLike, sample_rate: int) -> np.ndarray:
        header = self.measurements.header
        calibration = self.whole.device.calibration
        sound = channels_first(audio)
        check_rates(header.rate, sample_rate := checked_rate(sample_rate))
        sound = np.hstack(list(header.matching([sound], sample_rate, sound.shape[1])))
        sound = mix_down(sound) if header.mono else sound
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
        samples = self.whole._checked(x, "x has")
        decoder = Decoder(self.measurements, self.settings, calibration=self.whole.device.calibration)
        decoder.outcome.add(0, self.whole.meets_bounds(samples).T, 0)
        coefficients = decoder.to_coefficients([samples.T])
        return reconstruction(decoder, coefficients, self.measurements)


@public(Recovery, like=reconstruct)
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
    recovery = replace(recovery_of(*given(Recovery, settings | {"config": config})), method="embedded", solver="admm")
    decoder = Decoder(checked_measurements(measurements), recovery, calibration=checked_calibration(calibration))
    whole = _whole(decoder)
    return replace(whole, ends=_Ends(measurements, recovery, whole))
