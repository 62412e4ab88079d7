"""The public functions that give measurements or a calibration."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rdcs.acquisition.demodulator import Demodulators
from rdcs.api.calls import checked_measurements, cores, given, public, warn_of
from rdcs.capture import listed, recorded, recording
from rdcs.common.errors import UsageError
from rdcs.jobs.inputs import read_user_chips
from rdcs.model.chips.user_chips import chips_of
from rdcs.model.device.calibration import Calibration
from rdcs.model.measurements import Measurements
from rdcs.model.numbers import as_array, real_numbers
from rdcs.model.signals.audio import channels_first, checked_rate, excerpt
from rdcs.settings.capture import Capture
from rdcs.settings.config import configure, shipped_name
from rdcs.settings.options import Acquisition


@public(Acquisition)
def measure(
    audio: ArrayLike,
    sample_rate: int,
    /,
    *,
    config: str | Path | None = None,
    jobs: int | None = None,
    interval: int | None = None,
    chips: str | ArrayLike | None = None,
    mixers: int | None = None,
    kernel_degree: int | None = None,
    point_samples: bool | None = None,
    prefilter: int | None = None,
    seed: int | None = None,
    noise: float | str | None = None,
    noise_seed: int | None = None,
    bits: int | None = None,
    quantizer: str | None = None,
    high_pass: float | str | None = None,
    jitter: float | str | None = None,
    gain_error: float | str | None = None,
    offset: float | str | None = None,
    leak: float | str | None = None,
    full_scale: float | str | None = None,
    hold: str | None = None,
    mono: bool | None = None,
    start: float | str | None = None,
    flip_rate: float | str | None = None,
    chips_from: str | Path | None = None,
    bipolar: bool | None = None,
    rate: float | str | None = None,
    ratio: float | str | None = None,
    branches: int | None = None,
    budget: float | str | None = None,
    most_branches: int | None = None,
    duration: float | str | None = None,
    taps: str | Sequence[int] | None = None,
    state: int | None = None,
) -> Measurements:
    """Simulate a bank of random demodulators on a recording, as `rdcs measure` does.

    Each flag of that command is a keyword here. A keyword that is left out takes its value from `config`, and
    otherwise its default.

    Parameters
    ----------
    audio : array_like, shape (frames,) or (frames, channels)
        The samples. Floats have a full scale of 1. Integers are PCM codes that fill their type, such as int16.
    sample_rate : int
        Their rate in Hz.
    config : str or path, optional
        A TOML file of settings, or the name of one that rdcs ships, such as "wildlife".
    jobs : int, optional
        The number of cores to use. Default: all.
    chips : str or array_like, optional
        The name of a chip family. Default: "scrambled". It may also be your own matrix, of shape (M, N) or
        (channels, M, N), or a free-running sequence of ±1 for each mixer.

    Returns
    -------
    Measurements
        M measurements for each interval of N chips and each channel, with the chips that took them.

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> measurements = rdcs.measure(tone, 8000, interval=256, ratio=0.25)
    >>> measurements.y.shape  # (intervals, channels, M)
    (32, 1, 64)
    """
    config, settings = given(Acquisition, locals())
    matrix = None if isinstance(chips, str | None) else real_numbers(settings.pop("chips"), "chips")
    acquisition = configure(Acquisition, config, settings if matrix is None else settings | {"chips_from": "chips"})
    matrix, about_table = read_user_chips(acquisition) if matrix is None else (matrix, [])
    samples = channels_first(audio)
    sample_rate = checked_rate(sample_rate)
    demodulators = Demodulators(acquisition, sample_rate, len(samples), "FLOAT", matrix)
    demodulators.header = replace(demodulators.header, config=shipped_name(config))
    with cores(jobs) as pool:
        blocks = excerpt([samples], sample_rate, acquisition.start, acquisition.duration)
        measurements = demodulators.collect(blocks, pool)
    warn_of(acquisition.warnings_about(settings) + about_table + demodulators.warnings)
    return measurements


@public(Capture)
def assemble(
    y: ArrayLike,
    chips: ArrayLike | None = None,
    rate: float | str | None = None,
    *,
    at: ArrayLike | None = None,
    sample_rate: int | str | None = None,
    frames: int | None = None,
    point_samples: bool | None = None,
    interval: int | None = None,
    kernel_degree: int | None = None,
    noise: float | str | None = None,
    missing: float | str | None = None,
    index_from: int | None = None,
    full_scale: float | str | tuple[float, float] | None = None,
    gap: str | Sequence[str | tuple[float, float]] | None = None,
    chips_per_reading: int | None = None,
    mixers: int | None = None,
    phase: int | str | None = None,
    bipolar: bool | None = None,
    signed_bits: int | None = None,
    zero: float | str | None = None,
    scale: float | str | None = None,
) -> Measurements:
    """Build measurements from readings that were recorded or computed elsewhere, as `rdcs assemble` does.

    It warns of readings or chips that look wrong.

    Parameters
    ----------
    y : array_like
        The readings, of shape (intervals, M) or (intervals, channels, M). A reading is an integral with time counted in
        chips, or with `point_samples` a row of Φ times the samples. With `chips_per_reading` or `at`, the shape is
        (readings,) or (readings, channels). With neither `chips` nor `at`, it is a recording with missing or clipped
        samples, of shape (frames,) or (frames, channels).
    chips : array_like, optional
        The matrix Φ of any real numbers, of shape (M, N) or (channels, M, N). With `chips_per_reading`, it is one
        period of a free-running sequence of ±1.
    rate : float or str
        The chipping rate in Hz, which for point samples is their sample rate. It is required.
    at : array_like of int or bool, shape (readings,) or (readings, channels), optional
        In place of `chips`: the index, from 0, of the single sample that each reading is. They may come in any order.
        It may also be a mask that is true for each known sample, and `y` may then hold all the samples.

    Returns
    -------
    Measurements

    Examples
    --------
    Here the samples 3,000 to 3,019 of a tone are missing.

    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> kept = np.r_[:3000, 3020:8000]
    >>> measurements = rdcs.assemble(tone[kept], at=kept, rate=8000)
    >>> restored = rdcs.reconstruct(measurements, method="joint").audio[:, 0]
    >>> bool(np.abs(restored - tone).max() < 0.01)
    True
    """
    settings = given(Capture, locals())[1]
    is_damaged = any(value is not None for value in (missing, full_scale, gap))
    if rate is None or (chips is not None and at is not None) or (chips is None and at is None and not is_damaged):
        raise UsageError(
            "an argument is missing or surplus; give the rate, and either `chips` or the positions `at`, "
            "or for a damaged recording `missing`, `gap` or `full_scale`"
        )
    capture = Capture.layered(settings)
    if chips is None:
        recording.check_settings(capture)
    if at is not None:
        positions = listed.checked_positions(real_numbers(at, "at"), capture)
        made, warnings = listed.assemble(y, positions, capture)
        warnings += listed.position_warnings(positions, capture)
    elif chips is None:
        made, warnings = recording.assemble(y if isinstance(y, np.ma.MaskedArray) else as_array(y, "y"), capture)
    else:
        bank, about_chips = chips_of(chips, capture.bipolar, bool(capture.chips_per_reading))
        made, about_readings = recorded.assemble(y, bank, capture)
        warnings = about_chips + about_readings
    warn_of(warnings)
    return made


@public()
def calibrate(probe: ArrayLike, sample_rate: int, measurements: Measurements) -> Calibration:
    """Fit a device's clock, filters and branches from its measurements of a known sound, as `rdcs calibrate` does.

    It warns of dead and inverted branches.

    Parameters
    ----------
    probe : array_like, shape (frames,) or (frames, channels)
        The known sound: noise that fills the band, and spans some dozens of intervals or more. A single channel was
        played into all of the device's.
    sample_rate : int
        The probe's rate in Hz.
    measurements : Measurements
        What the device read while the probe played.

    Returns
    -------
    Calibration
        It serves as the `calibration` of `reconstruct`.

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> probe = np.random.default_rng(0).uniform(-0.5, 0.5, 8000)
    >>> capture = rdcs.measure(probe, 8000, interval=16, gain_error=0.1)
    >>> rdcs.calibrate(probe, 8000, capture).gain.shape  # (channels, branches)
    (1, 8)
    """
    from rdcs.calibration.findings import findings
    from rdcs.jobs.calibrate import calibrate_arrays

    samples = channels_first(probe, "the probe")
    with cores(1):
        calibration = calibrate_arrays(samples, checked_rate(sample_rate), checked_measurements(measurements))
    warn_of(findings(calibration)["warnings"])
    return calibration
