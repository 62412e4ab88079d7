"""The work of `reconstruct`: from a measurement file to an audio file."""

from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from math import log10
from pathlib import Path

from rdcs import __version__
from rdcs.common.errors import UsageError
from rdcs.common.streams import Threads, threads
from rdcs.files.arrays import ARRAYS, SampleWriter
from rdcs.files.atomic import writing
from rdcs.files.audio_out import AudioWriter, default_subtype, output_format
from rdcs.files.measurements import open_measurements
from rdcs.files.metadata import unheld
from rdcs.files.spline import saving_spline
from rdcs.jobs.plan import misnamed_npz
from rdcs.jobs.plugins import Plugged
from rdcs.model.device.calibration import Calibration
from rdcs.model.metadata import Cut, Metadata, marked, retimed
from rdcs.recovery.pipeline.decoder import Decoder
from rdcs.running.progress import Progress, accumulating
from rdcs.running.tasks import Record, afterwards
from rdcs.settings.config import forgotten_settings
from rdcs.settings.options import Recovery


def check_output_form(output: str, settings: Recovery) -> None:
    """Refuse an output's name, or a subtype, that cannot be written."""
    if Path(output).suffix.lower() not in ARRAYS:
        output_format(output, settings.subtype, ARRAYS)
    elif settings.subtype not in (None, SampleWriter.subtype):
        raise UsageError(f"{output}: an array holds unclipped doubles; leave out --subtype, or write a .wav")


def _writer(output: str, decoder: Decoder, metadata: Metadata) -> AudioWriter | SampleWriter:
    settings, header = decoder.settings, decoder.header
    if (suffix := Path(output).suffix.lower()) in ARRAYS:
        return SampleWriter(suffix, decoder.sample_rate, header.channels, decoder.frames)
    container = output_format(output, settings.subtype)
    # A derivative is per second, and so far above full scale.
    subtype = settings.subtype or default_subtype(container, "FLOAT" if settings.derivative else header.subtype)
    return AudioWriter(
        container, subtype, decoder.sample_rate, header.channels, decoder.frames, header.layout, metadata
    )


def _carried(metadata: Metadata, decoder: Decoder) -> tuple[Metadata, list[str]]:
    """The metadata of the output, and warnings. Sound that is partly made up says so even without any metadata."""
    header, settings = decoder.header, decoder.settings
    cut = Cut(0, header.seconds, header.sample_rate, decoder.sample_rate)
    metadata, warnings = (metadata, []) if cut.rate == cut.new_rate else retimed(metadata, cut)
    if not (metadata or settings.background):
        return metadata, warnings
    background = ", with a synthetic background" if settings.background else ""
    return marked(metadata, f"recovered by rdcs {__version__}, {settings.method} method{background}"), warnings


def _check(decoder: Decoder, pool: Threads) -> Record:
    from rdcs.recovery.diagnostics.check import estimate_snr

    snr_db, warnings = estimate_snr(decoder, pool, decoder.outcome.advance)
    return {"estimated_snr_db": snr_db, "warnings": warnings}


def reconstruct_file(
    source: str,
    output: str,
    jobs: int,
    progress: Progress | None,
    settings: Recovery,
    spline: str | None = None,
    plugin: Plugged | None = None,
    calibration: Calibration | None = None,
    check: bool = False,
    keeps_metadata: bool = True,
    unconfigured: Mapping[str, object] | None = None,
) -> Record:
    """`unconfigured` holds the flags of a call that named no config."""
    with ExitStack() as stack:
        measurements = stack.enter_context(open_measurements(source))
        pool = stack.enter_context(threads(jobs))
        decoder = Decoder(measurements, settings, plugin.load() if plugin else None, calibration)
        header = measurements.header
        metadata, about_metadata = _carried(measurements.metadata if keeps_metadata else {}, decoder)
        writer = _writer(output, decoder, metadata)
        decoder.outcome.advance = accumulating(header.intervals * header.channels * (1 + check), progress)
        coefficients = decoder.coefficients(pool)
        with ExitStack() as outputs:
            file = outputs.enter_context(writing(output))
            if spline is not None:
                coefficients = outputs.enter_context(
                    saving_spline(spline, coefficients, settings.degree, decoder.knots)
                )
            writer.write(file, decoder.audio(coefficients))
        checked = afterwards("--check", f"{output} was written", partial(_check, decoder, pool)) if check else {}

    outcome = decoder.outcome
    warnings = [*decoder.warnings, *checked.pop("warnings", []), *filter(None, [writer.lost_layout])]
    warnings += about_metadata + unheld(metadata, writer.container) + misnamed_npz(spline or "")
    if unconfigured is not None:
        warnings += forgotten_settings(header.config, header.chips, unconfigured)
    if writer.clipped:
        warnings.append(
            f"{writer.clipped} samples were clipped (peak {20 * log10(writer.peak):+.1f} dBFS); "
            "--subtype FLOAT in a .wav keeps them"
        )
    return {
        "method": settings.method,
        "solver": None if "solver" in settings.unused() else settings.solver,
        "degree": settings.degree,
        "background": bool(settings.background),
        "sample_rate": decoder.sample_rate,
        "channels": header.channels,
        "frames": decoder.frames,
        "seconds": header.seconds,
        "subtype": writer.subtype,
        "intervals": header.intervals,
        "unconverged": outcome.unconverged,
        "diverged": bool(outcome.divergence),
        "mean_iterations": outcome.iterations / outcome.problems,
        "clipped_readings": measurements.clipped,
        "clipped": writer.clipped,
        "peak": writer.peak,
        "estimated_noise": decoder.noise and decoder.noise.overall,
        "estimated_snr_db": None,
        "warnings": warnings,
    } | checked
