"""`reconstruct`: from measurements to audio."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import log10
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common import VERSION
from rdcs.common.errors import UsageError
from rdcs.common.text import flag_words
from rdcs.files.arrays import ARRAYS, SampleWriter, saving_spline
from rdcs.files.atomic import writing
from rdcs.files.audio_out import AudioWriter, default_subtype, output_format
from rdcs.files.measurements import open_measurements
from rdcs.files.metadata import unheld
from rdcs.files.names import misnamed_npz
from rdcs.files.npz import spool_beside
from rdcs.files.tables.pairing import read_basis
from rdcs.model.calibration import Calibration
from rdcs.model.measurements import Header, Measurements
from rdcs.model.metadata import Cut, Metadata, legible, marked, retimed
from rdcs.model.numbers import real_numbers
from rdcs.model.signals.bases import Atoms
from rdcs.recovery.pipeline.decoder import Decoder
from rdcs.recovery.pipeline.observer import Source
from rdcs.recovery.problem.inverse import Advance
from rdcs.recovery.problem.sensing import Sensing
from rdcs.running.plugins import Options, Plugged, UserFunction, refuse_untaken, taken_by
from rdcs.running.processes import Record, afterwards
from rdcs.running.progress import Progress, accumulating
from rdcs.running.threads import Threads, threads
from rdcs.settings.config import config_table, recovery_for
from rdcs.settings.options import BASES, Recovery
from rdcs.verbs.calls import checked_calibration, checked_measurements, cores, given, public, warn_of

if TYPE_CHECKING:
    from scipy.interpolate import BSpline


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """Recovered audio, and the continuous-time spline from which it was sampled.

    Attributes
    ----------
    audio : ndarray, shape (frames, channels)
        The samples as float64, with a full scale of 1. They are not clipped.
    sample_rate : int
        Their rate in Hz.
    spline : scipy.interpolate.BSpline
        The model with no low-pass, as a function from seconds to (..., channels).
    unconverged : int
        The intervals, over all channels, at which the solver gave up.
    clipped_readings : int
        The measurements at the converter's full scale, which were taken as inequalities.
    estimated_noise : float or None
        The noise relative to the measurements' standard deviation, if it was estimated.
    estimated_snr_db : float or None
        The SNR in dB that `check=True` estimated, unless it declined.
    method : str
        The method that was stated or chosen.

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> result = rdcs.reconstruct(rdcs.measure(tone, 8000))
    >>> result.spline([0.25, 0.5001]).shape
    (2, 1)
    """

    audio: np.ndarray = field(repr=False)
    sample_rate: int
    unconverged: int
    _model: tuple[np.ndarray, np.ndarray, int] = field(repr=False)
    clipped_readings: int = 0
    estimated_noise: float | None = None
    estimated_snr_db: float | None = None
    method: str = ""

    @cached_property
    def spline(self) -> "BSpline":
        """The recovered spline, as a function from seconds to (..., channels)."""
        from scipy.interpolate import BSpline

        return BSpline(*self._model)


def reconstruction(decoder: Decoder, blocks: Iterable[np.ndarray]) -> Reconstruction:
    """The result that these blocks of kernel samples stand for."""
    samples = list(blocks)
    coefficients = np.hstack(list(decoder.coefficients(samples)))
    audio = decoder.audio(samples) if decoder.passes_through else decoder.rendered([coefficients])
    settings, noise = decoder.settings, decoder.survey.noise
    return Reconstruction(
        np.ascontiguousarray(np.hstack(list(audio)).T),
        decoder.sample_rate,
        decoder.convergence.unconverged,
        (decoder.knots(0, coefficients.shape[1] + settings.degree + 1), coefficients.T, settings.degree),
        decoder.source.clipped,
        noise.overall if noise else None,
        method=settings.method,
    )


T = TypeVar("T")


@dataclass(frozen=True)
class Recovering:
    """What a call of `reconstruct` states. Each measurement file may imply further settings."""

    configured: Mapping[str, Any]
    flags: Mapping[str, Any]

    @classmethod
    def of(cls, config: str | Path | None, flags: Mapping[str, Any]) -> "Recovering":
        """Check the settings, and read the table that `basis` names. It may also be an array."""
        if not isinstance(basis := flags.get("basis"), str | os.PathLike | None):
            flags = {**flags, "basis": Atoms.of("array.npy", real_numbers(basis, "the basis"))}
        call = cls(config_table(Recovery, config), flags)
        if (basis := call.stated.basis) not in BASES:
            return cls(call.configured, {**flags, "basis": read_basis(basis)})
        return call

    @property
    def stated(self) -> Recovery:
        return Recovery.layered(self.configured, self.flags)

    def settings_for(self, header: Header) -> tuple[Recovery, list[str]]:
        """The settings for one file, and a phrase on what rdcs chose of them."""
        is_damaged = header.chips in ("recording", "positions")
        implied = {"method": "joint"} if is_damaged else dict(header.recovery or ())
        settings = recovery_for(implied, self.configured, self.flags)
        names = [name for name in implied if getattr(settings, name) != getattr(self.stated, name)]
        if not names:
            return settings, []
        reason = "which repairs a recording best" if is_damaged else f"by its config {header.config or ''}".strip()
        return settings, [f"{' '.join(flag_words({name: getattr(settings, name) for name in names}))}, {reason}"]


def _check(decoder: Decoder, pool: Threads, advance: Advance) -> Record:
    from rdcs.recovery.diagnostics.check import estimate_snr

    snr_db, warnings = estimate_snr(decoder, pool, advance)
    return {"estimated_snr_db": snr_db, "check_warnings": warnings}


def recover(
    source: Source,
    settings: Recovery,
    pool: Threads,
    keep: Callable[[Decoder, Iterator[np.ndarray]], T],
    user: UserFunction | None = None,
    calibration: Calibration | None = None,
    check: bool = False,
    progress: Progress | None = None,
) -> tuple[T, Record]:
    """What `keep` makes of the recovered kernel samples, and a record of the recovery."""
    header = source.header
    decoder = Decoder(source, settings, pool, user, calibration)
    advance = accumulating(header.intervals * header.channels * (2 if check else 1), progress)
    kept = keep(decoder, decoder.samples(pool, advance))
    checked = afterwards("--check", "the audio was recovered", partial(_check, decoder, pool, advance)) if check else {}
    convergence, noise = decoder.convergence, decoder.survey.noise
    record = {
        "method": settings.method,
        "solver": settings.solver if settings.by_interval else None,
        "degree": settings.degree,
        "background": bool(settings.background),
        "sample_rate": decoder.sample_rate,
        "channels": header.channels,
        "frames": decoder.frames,
        "seconds": header.seconds,
        "intervals": header.intervals,
        "unconverged": convergence.unconverged,
        "diverged": bool(decoder.misfit.divergence),
        "mean_iterations": convergence.iterations / convergence.problems,
        "clipped_readings": source.clipped,
        "estimated_noise": noise and noise.overall,
        "estimated_snr_db": None,
        "warnings": decoder.warnings,
    }
    return kept, record | checked


def check_output_form(output: str, settings: Recovery) -> None:
    """Refuse an output's name, or a subtype, that cannot be written."""
    if Path(output).suffix.lower() not in ARRAYS:
        output_format(output, settings.subtype, ARRAYS)
    elif settings.subtype not in (None, SampleWriter.subtype):
        raise UsageError(f"{output}: an array holds unclipped doubles; leave out --subtype, or write a .wav")


def mark(settings: Recovery, metadata: Metadata) -> Metadata:
    """The metadata with the remark that rdcs made the sound."""
    background = ", with a synthetic background" if settings.background else ""
    return marked(metadata, f"recovered by rdcs {VERSION}, {settings.method} method{background}")


def _writer(output: str, decoder: Decoder, metadata: Metadata) -> AudioWriter | SampleWriter:
    settings, header = decoder.settings, decoder.header
    form = decoder.sample_rate, header.channels, decoder.frames
    if (suffix := Path(output).suffix.lower()) in ARRAYS:
        return SampleWriter(suffix, *form)
    container = output_format(output, settings.subtype)
    # A derivative is per second, and so far above full scale.
    subtype = settings.subtype or default_subtype(container, "FLOAT" if settings.derivative else header.subtype)
    return AudioWriter(container, subtype, *form, header.layout, mark(settings, metadata))


def _is_within_full_scale(decoder: Decoder) -> bool:
    """Whether the true sound is PCM, so that holding an estimate at full scale can only bring it nearer."""
    header = decoder.header
    is_altered = header.high_pass or decoder.settings.derivative or decoder.sample_rate != header.sample_rate
    has_clipped = header.chips == "recording" and decoder.source.clipped
    return header.subtype.startswith("PCM") and not (is_altered or has_clipped)


def _write(
    output: str, spline: str | None, metadata: Metadata, decoder: Decoder, samples: Iterator[np.ndarray]
) -> Record:
    header, settings = decoder.header, decoder.settings
    metadata, warnings = legible(metadata)
    if header.sample_rate != decoder.sample_rate:
        metadata, about_rate = retimed(metadata, Cut(0, header.seconds, header.sample_rate, decoder.sample_rate))
        warnings += about_rate
    writer = _writer(output, decoder, metadata)
    subtype = writer.subtype
    with ExitStack() as outputs:
        file = outputs.enter_context(writing(output))
        if spline is None:
            audio = decoder.audio(samples)
        else:
            saving = saving_spline(spline, decoder.coefficients(samples), settings.degree, decoder.knots)
            audio = decoder.rendered(outputs.enter_context(saving))
        if (
            isinstance(writer, SampleWriter)
            or subtype in ("FLOAT", "DOUBLE")
            or settings.subtype
            or _is_within_full_scale(decoder)
        ):
            writer.write(file, audio)
        else:
            writer.write_unclipped(file, audio, outputs.enter_context(spool_beside(output)))
    warnings += unheld(mark(settings, metadata) if settings.background else metadata, writer.container)
    warnings += [*filter(None, [writer.lost_layout]), *misnamed_npz(spline or "")]
    if writer.clipped and settings.subtype and not _is_within_full_scale(decoder):
        peak = f"{20 * log10(writer.peak):+.1f} dBFS"
        warnings.append(f"{writer.clipped} samples were clipped (peak {peak}); --subtype FLOAT in a .wav keeps them")
    chosen = ["floats, to keep the peaks above full scale"] if writer.subtype != subtype else []
    if writer.gain_db:
        chosen.append(f"a gain of {writer.gain_db:g} dB, to keep the peaks above full scale")
    written = {"subtype": writer.subtype, "clipped": writer.clipped, "peak": writer.peak, "gain_db": writer.gain_db}
    return written | {"chosen": chosen, "warnings": warnings}


def reconstruct_file(
    source: str,
    output: str,
    jobs: int,
    progress: Progress | None,
    call: Recovering,
    spline: str | None = None,
    plugin: Plugged | None = None,
    calibration: Calibration | None = None,
    check: bool = False,
    keeps_metadata: bool = True,
) -> Record:
    with open_measurements(source) as file, threads(jobs) as pool:
        settings, chosen = call.settings_for(file.header)
        write = partial(_write, output, spline, file.metadata if keeps_metadata else {})
        user = plugin.load() if plugin else None
        written, record = recover(file, settings, pool, write, user, calibration, check, progress)
    warnings = settings.warnings_about(call.flags) + record["warnings"] + record.pop("check_warnings", [])
    return record | written | {"chosen": chosen + written["chosen"], "warnings": warnings + written["warnings"]}


@public(Recovery)
def reconstruct(
    measurements: Measurements,
    /,
    *,
    config: str | Path | None = None,
    jobs: int | None = None,
    calibration: Calibration | str | Path | None = None,
    check: bool = False,
    method: str | Callable[[Sensing], ArrayLike] | None = None,
    degree: int | None = None,
    basis: str | Path | ArrayLike | None = None,
    wavelet: str | None = None,
    filter_form: str | None = None,
    solver: str | Callable[[np.ndarray, np.ndarray, np.ndarray], ArrayLike] | None = None,
    options: Mapping[str, Any] | None = None,
    kappa: float | str | None = None,
    tol: float | str | None = None,
    max_iter: int | None = None,
    window: int | None = None,
    sample_rate: int | str | None = None,
    subtype: str | None = None,
    derivative: int | None = None,
    background: bool | None = None,
    raw: bool | None = None,
    rounds: int | None = None,
    converge: bool | None = None,
    atoms: int | None = None,
) -> Reconstruction:
    """Recover the audio from measurements, as `rdcs reconstruct` does.

    It warns if the solver gave up on any interval.

    Parameters
    ----------
    measurements : Measurements
        From `measure`, `assemble` or `load`.
    config : str or path, optional
        A TOML file of settings, or the name of one that rdcs ships. Keywords win over it.
    jobs : int, optional
        The number of cores to use. Default: all.
    calibration : Calibration, str or path, optional
        What `calibrate` found of the device, or the file that holds it.
    check : bool, optional
        Whether to estimate the result's SNR from the measurements alone, which takes a second recovery.
    method : str or callable, optional
        The name of a recovery method: "embedded", "filter", "joint", "social", "gabor" or "linear". Default: that of
        the config with which it was measured, "joint" for a damaged recording, and otherwise "embedded". It may also be
        a function that takes a `Sensing` and returns its samples, of shape (n, channels).
    solver : str or callable, optional
        The name of the solver of the embedded and filter methods: "admm" (the default), "spgl1", "omp", "fista" or
        "iht". It may also be a function of theta (M, L), y (K, M) and bounds (K,) that returns x (K, L).

    Returns
    -------
    Reconstruction
        Its `audio` has the shape (frames, channels), at the source's sample rate unless `sample_rate` is given.

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> result = rdcs.reconstruct(rdcs.measure(tone, 8000, ratio=0.25), method="joint")
    >>> result.audio.shape
    (8000, 1)
    >>> rdcs.compare(tone, result.audio, 8000).snr_db > 30
    True
    """
    flags = given(Recovery, locals())
    functions = {kind: flags[kind] for kind in ("solver", "method") if callable(flags[kind])}
    call = Recovering.of(config, flags | dict.fromkeys(functions, "python:function") | {"options": None})
    settings, _ = call.settings_for(checked_measurements(measurements).header)
    wanted = tuple((dict(settings.options or ()) | dict(options or {})).items())  # here a value may be any object
    user = None
    taken: Options = ()
    for kind, function in functions.items():
        taken = taken_by(function, kind, wanted)
        user = UserFunction(getattr(function, "__name__", type(function).__name__), partial(function, **dict(taken)))
    refuse_untaken(wanted, [taken])
    with cores(jobs) as pool:
        result, record = recover(
            measurements, settings, pool, reconstruction, user, checked_calibration(calibration), check
        )
    warn_of(settings.warnings_about(call.flags) + record["warnings"] + record.get("check_warnings", []))
    warn_of(filter(None, [record.get("error")]))
    return replace(result, estimated_snr_db=record["estimated_snr_db"])
