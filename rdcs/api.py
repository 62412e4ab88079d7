"""The verbs of the command line, on arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike

from rdcs.acquisition.demodulator import Demodulators
from rdcs.common.errors import RdcsError, UsageError, naming
from rdcs.common.streams import threads
from rdcs.evaluation import alignment
from rdcs.evaluation.scores import Comparison, Scores
from rdcs.files.calibrations import load_calibration, save_calibration
from rdcs.files.measurements import open_measurements, save_measurements
from rdcs.model import recorded
from rdcs.model.audio import channels_first, excerpt, mix_down
from rdcs.model.bases import basis
from rdcs.model.calibration import Calibration
from rdcs.model.measurements import Header, Measurements
from rdcs.recovery import intervals
from rdcs.recovery.observed import Observer
from rdcs.recovery.pipeline import Decoder
from rdcs.recovery.qcbp.external import UserSolver, checked, within_bounds
from rdcs.settings.config import configure
from rdcs.settings.options import Acquisition, Capture, Recovery

if TYPE_CHECKING:
    from scipy.interpolate import BSpline


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """Recovered audio, and the continuous model that it was sampled from."""

    audio: np.ndarray = field(repr=False)  # (frames, channels) float64, never clipped
    sample_rate: int
    unconverged: int  # intervals, over all channels, at which the solver gave up
    _model: tuple[np.ndarray, np.ndarray, int] = field(repr=False)
    clipped_readings: int = 0  # at the converter's full scale, and so taken as inequalities

    @cached_property
    def spline(self) -> "BSpline":
        """The raw model, from seconds to (..., channels)."""
        from scipy.interpolate import BSpline

        return BSpline(*self._model)


def measure(
    audio: ArrayLike, sample_rate: int, /, *, config: str | Path | None = None, jobs: int | None = None, **settings: Any
) -> Measurements:
    """Simulate the demodulators on (frames,) or (frames, channels) audio.

    `settings` are the flags of `rdcs measure`, such as `ratio=0.25` or `kernel_degree=1`. They win over `config`.
    """
    acquisition = configure(Acquisition, config, settings)
    samples = channels_first(audio)
    rate = Header.parse_each({"sample_rate": sample_rate})["sample_rate"]
    demodulators = Demodulators(acquisition, rate, len(samples), "FLOAT")
    with threads(jobs) as pool:
        return demodulators.collect(excerpt([samples], rate, acquisition.start, acquisition.duration), pool)


def _calibration(given: Calibration | str | Path | None) -> Calibration | None:
    return load_calibration(given) if isinstance(given, str | Path) else given


def reconstruct(
    measurements: Measurements,
    /,
    *,
    config: str | Path | None = None,
    jobs: int | None = None,
    calibration: Calibration | str | Path | None = None,
    **settings: Any,
) -> Reconstruction:
    """Recover the audio. Warns if the solver gave up on any interval.

    `settings` are the flags of `rdcs reconstruct`, such as `method="joint"`. They win over `config`.
    `solver` may be a function that takes theta (M, L), y (K, M) and bounds (K,) to x (K, L).
    """
    user = None
    if callable(function := settings.get("solver")):
        user = UserSolver(getattr(function, "__name__", type(function).__name__), function)
        settings["solver"] = "python:function"
    decoder = Decoder(measurements, configure(Recovery, config, settings), user, _calibration(calibration))
    with threads(jobs) as pool:
        return _reconstruction(decoder, decoder.coefficients(pool))


def _reconstruction(decoder: Decoder, blocks: Iterable[np.ndarray]) -> Reconstruction:
    coefficients = np.hstack(list(blocks))
    audio = np.hstack(list(decoder.audio([coefficients])))
    if message := decoder.outcome.warning():
        warn(message, stacklevel=3)
    degree = decoder.settings.degree
    model = decoder.knots(0, coefficients.shape[1] + degree + 1), coefficients.T, degree
    return Reconstruction(
        np.ascontiguousarray(audio.T), decoder.sample_rate, decoder.outcome.unconverged, model, decoder.observer.clipped
    )


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """For each interval k and channel c: minimize ||x||_1 such that ||y[k, c] - theta[c] @ x||_2 <= bounds[k, c]."""

    theta: np.ndarray  # (channels, M, L)
    y: np.ndarray  # (intervals, channels, M)
    bounds: np.ndarray  # (intervals, channels)
    clipped: np.ndarray  # like y: +1 where the true value is y or more, -1 where it is y or less, and else 0
    _measurements: Measurements
    _settings: Recovery

    def reconstruct(self, x: ArrayLike) -> Reconstruction:
        """The audio of (intervals, channels, L) coefficients. Its `unconverged` counts those that miss their bound."""
        found = checked(x, (*self.bounds.shape, self.theta.shape[2]), "x has").swapaxes(0, 1)
        decoder, settings = Decoder(self._measurements, self._settings), self._settings
        met = map(within_bounds, self.theta, self.y.swapaxes(0, 1), self.bounds.T, found, self.clipped.swapaxes(0, 1))
        decoder.outcome.solver, decoder.observer.clipped = "that gave x", int(np.count_nonzero(self.clipped))
        decoder.outcome.add(0, np.stack(list(met)), 0)
        blocks = [basis(settings.basis, settings.wavelet).synthesize(found)]
        return _reconstruction(decoder, intervals.to_coefficients(blocks, decoder.header, settings))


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
    if recovery.method == "joint":
        raise UsageError("the joint method has no problem for each interval; use embedded or filter")
    if measurements.design.running:
        raise RdcsError("its chips run on, so each interval has a theta of its own; pass your solver to reconstruct")
    header, observer = measurements.header, Observer(measurements, recovery.kappa, _calibration(calibration))
    theta = np.stack([intervals.theta(observer.bank(channel), header, recovery) for channel in range(header.channels)])
    ((y, bounds, clipped),) = observer.read([(0, header.intervals)])
    return Problem(theta, y.astype(float), bounds, clipped, measurements, recovery)


def compare(
    reference: ArrayLike,
    estimate: ArrayLike,
    sample_rate: int,
    measurements: Measurements | None = None,
    *,
    perceptual: bool = False,
    align: bool = False,
) -> Scores:
    """Score an estimate. With `measurements`, cut the reference to their excerpt, and score plain downsampling too."""
    ours, theirs = channels_first(reference), channels_first(estimate)
    header = measurements.header if measurements else None
    if header:
        ours = np.hstack(list(header.matching([ours], sample_rate, ours.shape[1])))
    if header and header.mono:
        ours = mix_down(ours)
    if align and len(ours) == len(theirs):
        aligned = alignment.align([ours], [theirs])
        scores = Comparison(sample_rate, len(ours), header, perceptual).run(aligned.reference, aligned.estimate)
        return replace(scores, **aligned.scores(sample_rate))
    if ours.shape != theirs.shape:
        raise RdcsError(
            f"the reference is {ours.shape[::-1]} and the estimate {theirs.shape[::-1]}; "
            "give the same frames and channels"
        )
    return Comparison(sample_rate, len(ours), header, perceptual).run([ours], [theirs])


def assemble(y: ArrayLike, chips: ArrayLike, rate: float | str, **settings: Any) -> Measurements:
    """Build measurements from what real hardware recorded. Warns of readings or chips that look wrong.

    Args:
        y: (intervals, channels, M), or (intervals, M) for one channel: the integrals, with time in chips.
        chips: (channels, M, N), or (M, N) if every channel used the same. Any real values.
        rate: the chipping rate in Hz.
        settings: the flags of `rdcs assemble`, such as `sample_rate=44100` or `bipolar=True`.
    """
    capture = Capture.layered({"rate": rate}, settings)
    bank, about_chips = recorded.chips_of(chips, capture)
    made, about_readings = recorded.assemble(y, bank, capture)
    for message in about_chips + about_readings:
        warn(message, stacklevel=2)
    return made


def calibrate(probe: ArrayLike, sample_rate: int, measurements: Measurements) -> Calibration:
    """Fit the device that read `measurements` from this known sound. Warns of dead and inverted branches."""
    from rdcs.calibration.findings import findings
    from rdcs.jobs.calibrate import calibrate_arrays

    rate = Header.parse_each({"sample_rate": sample_rate})["sample_rate"]
    calibration = calibrate_arrays(channels_first(probe), rate, measurements)
    for message in findings(calibration)["warnings"]:
        warn(message, stacklevel=2)
    return calibration


def load(path: str | Path) -> Measurements:
    """Read and check a measurement file."""
    with naming(path), open_measurements(path) as file:
        return file.load()


def save(measurements: Measurements | Calibration, path: str | Path) -> None:
    """Write a measurement or calibration file, atomically. Like `numpy.save`, it replaces a file of that name."""
    if isinstance(measurements, Calibration):
        save_calibration(path, measurements)
    else:
        save_measurements(path, measurements)
