"""What the commands do to files, done to arrays."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rdcs.acquisition.demodulator import Demodulators
from rdcs.api.results import Reconstruction, reconstruction, warn_of
from rdcs.common.errors import RdcsError, UsageError, naming
from rdcs.common.streams import threads
from rdcs.evaluation import alignment
from rdcs.evaluation.scores import Comparison, Scores
from rdcs.files.calibrations import load_calibration, save_calibration
from rdcs.files.measurements import open_measurements, save_measurements
from rdcs.jobs.measure import own_chips
from rdcs.model import listed, recorded
from rdcs.model.audio import channels_first, excerpt, mix_down
from rdcs.model.calibration import Calibration
from rdcs.model.measurements import Header, Measurements
from rdcs.recovery.by_interval.external import UserFunction
from rdcs.recovery.diagnostics.check import estimate_snr
from rdcs.recovery.pipeline import Decoder
from rdcs.settings.capture import Capture
from rdcs.settings.config import configure
from rdcs.settings.options import Acquisition, Recovery


def measure(
    audio: ArrayLike, sample_rate: int, /, *, config: str | Path | None = None, jobs: int | None = None, **settings: Any
) -> Measurements:
    """Simulate the demodulators on (frames,) or (frames, channels) audio.

    `settings` are the flags of `rdcs measure`, such as `ratio=0.25` or `kernel_degree=1`. They win over `config`.
    `chips` may be an array of your own: (M, N), (channels, M, N), or a sequence for each mixer.
    """
    chips = None if isinstance(settings.get("chips"), str | None) else np.asarray(settings.pop("chips"))
    acquisition = configure(Acquisition, config, settings if chips is None else settings | {"chips_from": "chips"})
    chips, doubts = own_chips(acquisition) if chips is None else (chips, [])
    samples = channels_first(audio)
    rate = Header.parse_each({"sample_rate": sample_rate})["sample_rate"]
    demodulators = Demodulators(acquisition, rate, len(samples), "FLOAT", chips)
    with threads(jobs) as pool:
        measurements = demodulators.collect(excerpt([samples], rate, acquisition.start, acquisition.duration), pool)
    warn_of(acquisition.warnings_about(settings) + doubts + demodulators.warnings)
    return measurements


def calibration_of(given: Calibration | str | Path | None) -> Calibration | None:
    return load_calibration(given) if isinstance(given, str | Path) else given


def reconstruct(
    measurements: Measurements,
    /,
    *,
    config: str | Path | None = None,
    jobs: int | None = None,
    calibration: Calibration | str | Path | None = None,
    check: bool = False,
    **settings: Any,
) -> Reconstruction:
    """Recover the audio. Warns if the solver gave up on any interval.

    `settings` are the flags of `rdcs reconstruct`, such as `method="joint"`. They win over `config`.
    `solver` may be a function that takes theta (M, L), y (K, M) and bounds (K,) to x (K, L), and `method` one that
    takes a `Sensing` to its (n, channels) samples.
    """
    user = None
    for kind in ("solver", "method"):
        if callable(function := settings.get(kind)):
            user = UserFunction(getattr(function, "__name__", type(function).__name__), function)
            settings[kind] = "python:function"
    decoder = Decoder(measurements, configure(Recovery, config, settings), user, calibration_of(calibration))
    warn_of(decoder.settings.warnings_about(settings))
    with threads(jobs) as pool:
        result = reconstruction(decoder, decoder.coefficients(pool), measurements)
        snr_db, doubts = estimate_snr(decoder, pool, decoder.outcome.advance) if check else (None, [])
    warn_of(decoder.warnings + doubts)
    return replace(result, estimated_snr_db=snr_db)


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
    comparison = Comparison(sample_rate, len(ours), header, perceptual)
    fitted = {}
    pair: tuple[Iterable[np.ndarray], Iterable[np.ndarray]] = [ours], [theirs]
    if align and len(ours) == len(theirs):
        aligned = alignment.align(*pair, sample_rate)
        pair = (aligned.reference, aligned.estimate)
        fitted = aligned.scores(sample_rate)
    elif ours.shape != theirs.shape:
        raise RdcsError(
            f"the reference is {ours.shape[::-1]} and the estimate {theirs.shape[::-1]}; "
            "give the same frames and channels"
        )
    scores = replace(comparison.run(*pair), **fitted)
    warn_of(comparison.warnings)
    return scores


def assemble(
    y: ArrayLike,
    chips: ArrayLike | None = None,
    rate: float | str | None = None,
    *,
    at: ArrayLike | None = None,
    **settings: Any,
) -> Measurements:
    """Build measurements from what real hardware recorded. Warns of readings or chips that look wrong.

    Args:
        y: (intervals, channels, M), or (intervals, M) for one channel: the integrals, with time in chips.
        chips: (channels, M, N), or (M, N) if every channel used the same. Any real values.
        rate: the chipping rate in Hz.
        settings: the flags of `rdcs assemble`, such as `sample_rate=44100` or `bipolar=True`.
    """
    if rate is None or (chips is None) == (at is None):
        raise UsageError("give the rate, and either chips or the samples' positions as `at`")
    capture = Capture.layered({"rate": rate}, settings)
    if at is not None:
        listed.check_settings(capture)
        made, about_values = listed.assemble(y, listed.checked_positions(at, capture), capture)
        warn_of(about_values)
        return made
    assert chips is not None
    bank, about_chips = recorded.chips_of(chips, capture.bipolar, bool(capture.chips_per_reading))
    made, about_readings = recorded.assemble(y, bank, capture)
    warn_of(about_chips + about_readings)
    return made


def calibrate(probe: ArrayLike, sample_rate: int, measurements: Measurements) -> Calibration:
    """Fit the device that read `measurements` from this known sound. Warns of dead and inverted branches."""
    from rdcs.calibration.findings import findings
    from rdcs.jobs.calibrate import calibrate_arrays

    rate = Header.parse_each({"sample_rate": sample_rate})["sample_rate"]
    calibration = calibrate_arrays(channels_first(probe), rate, measurements)
    warn_of(findings(calibration)["warnings"])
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
