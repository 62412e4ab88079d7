"""What a method of the user's own would have to solve, and the way from its answer to sound."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdcs.api.results import Reconstruction, reconstruction, warn_of
from rdcs.api.verbs import calibration_of
from rdcs.common.errors import RdcsError, UsageError
from rdcs.common.streams import Tape, threads
from rdcs.model.audio import channels_first, mix_down
from rdcs.model.bases import basis
from rdcs.model.calibration import Calibration
from rdcs.model.hold import whole_kernels
from rdcs.model.measurements import Header, Measurements, check_rates
from rdcs.model.sensing.kernel import MARGIN
from rdcs.recovery.by_interval import intervals
from rdcs.recovery.by_interval.external import checked, within_bounds
from rdcs.recovery.by_interval.theta import theta
from rdcs.recovery.by_piece import pieces
from rdcs.recovery.by_piece.sensing import Sensing
from rdcs.recovery.pipeline import Decoder
from rdcs.settings.config import configure
from rdcs.settings.options import Recovery


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """For each interval k and channel c: minimize ||x||_1 such that ||y[k, c] - theta[c] @ x||_2 <= bounds[k, c]."""

    theta: np.ndarray  # (channels, M, L)
    y: np.ndarray  # (intervals, channels, M)
    bounds: np.ndarray  # (intervals, channels)
    clipped: np.ndarray  # like y: +1 where the true value is y or more, -1 where it is y or less, and else 0
    _measurements: Measurements
    _settings: Recovery
    _calibration: Calibration | None = None

    def reconstruct(self, x: ArrayLike) -> Reconstruction:
        """The audio of (intervals, channels, L) coefficients. Its `unconverged` counts those that miss their bound."""
        found = checked(x, (*self.bounds.shape, self.theta.shape[2]), "x has").swapaxes(0, 1)
        settings = self._settings
        decoder = Decoder(self._measurements, settings, calibration=self._calibration)
        met = map(within_bounds, self.theta, self.y.swapaxes(0, 1), self.bounds.T, found, self.clipped.swapaxes(0, 1))
        decoder.outcome.users = "the solver that gave x"
        decoder.outcome.add(0, np.stack(list(met)), 0)
        blocks = [basis(settings.basis, settings.wavelet).synthesize(found)]
        coefficients = decoder.equalized(intervals.to_coefficients(blocks, decoder.header, settings))
        warn_of(decoder.warnings)
        return reconstruction(decoder, coefficients, self._measurements)


def _observed(decoder: Decoder) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    with threads(1) as pool:
        ((y, bounds, clipped),) = decoder.observer(pool).read([(0, decoder.header.intervals)])
    return y.astype(float), bounds, clipped


def problem(
    measurements: Measurements,
    /,
    *,
    config: str | Path | None = None,
    calibration: Calibration | str | Path | None = None,
    **settings: Any,
) -> Problem:
    """The problems that the embedded or the filter method would solve, for a solver of your own.

    `settings` are the flags of `rdcs reconstruct`, such as `basis="dft"` or `kappa=0.01`.
    """
    recovery = replace(configure(Recovery, config, settings), solver="admm")
    if not recovery.by_interval:
        raise UsageError(
            f"the {recovery.method} method has no problem for each interval; use embedded or filter, or `sensing`"
        )
    decoder = Decoder(measurements, recovery, calibration=calibration_of(calibration))
    device = decoder.device
    header = decoder.header
    if not device.repeats:
        raise RdcsError(
            "its chips are not periodic, so each interval has its own theta; pass your solver to reconstruct"
        )
    thetas = np.stack([theta(device.shared(channel).matrix, header, recovery) for channel in range(header.channels)])
    return Problem(thetas, *_observed(decoder), measurements, recovery, device.calibration)


@dataclass(frozen=True)
class _Ends:
    """Those of a `Sensing` of a whole recording."""

    measurements: Measurements
    settings: Recovery
    whole: Sensing

    def samples(self, audio: ArrayLike, sample_rate: int) -> np.ndarray:
        header = self.measurements.header
        calibration = self.whole.device.calibration
        sound = channels_first(audio)
        check_rates(header.rate, sample_rate := Header.parse_each({"sample_rate": sample_rate})["sample_rate"])
        sound = np.hstack(list(header.matching([sound], sample_rate, sound.shape[1])))
        sound = mix_down(sound) if header.mono else sound
        if len(sound) != header.channels:
            raise RdcsError(f"the audio has {len(sound)} channels and the measurements {header.channels}; give as many")
        step = sample_rate / header.exact_rate
        if calibration and calibration.fronts:
            heard = [front.applied(own, float(step)) for front, own in zip(calibration.fronts, sound, strict=True)]
            sound = np.stack([own[: min(map(len, heard))] for own in heard])
        kernels = whole_kernels(step, header.kernel, header.hold)
        chips = -MARGIN, self.whole.n - MARGIN
        return np.ascontiguousarray(kernels.apply(Tape([sound], (len(sound),)).read(*kernels.span(*chips)), *chips).T)

    def reconstruct(self, x: ArrayLike) -> Reconstruction:
        samples = pieces.checked_samples(x, self.whole, "x has")
        decoder = Decoder(self.measurements, self.settings, calibration=self.whole.device.calibration)
        decoder.outcome.add(0, self.whole.meets_bounds(samples).T, 0)
        coefficients = decoder.equalized(pieces.to_coefficients([samples.T], decoder.header, self.settings))
        return reconstruction(decoder, coefficients, self.measurements)


def sensing(
    measurements: Measurements,
    /,
    *,
    config: str | Path | None = None,
    calibration: Calibration | str | Path | None = None,
    **settings: Any,
) -> Sensing:
    """The whole recording as one linear problem for each channel, for a method of your own.

    `settings` are the flags of `rdcs reconstruct`, such as `kappa="auto"` or `degree=1`.
    """
    recovery = replace(configure(Recovery, config, settings), method="embedded", solver="admm")
    decoder = Decoder(measurements, recovery, calibration=calibration_of(calibration))
    whole = Sensing(*_observed(decoder), decoder.device, recovery.degree, 0, tuple(range(decoder.header.channels)))
    return replace(whole, ends=_Ends(measurements, recovery, whole))
