"""A measurement file to an audio file."""

from contextlib import ExitStack
from math import log10

from rdcs.common.streams import threads
from rdcs.files.atomic import writing
from rdcs.files.audio_out import AudioWriter, default_subtype, output_format
from rdcs.files.measurements import open_measurements
from rdcs.files.spline import saving_spline
from rdcs.jobs.plan import misnamed_npz
from rdcs.jobs.plugins import Plugin, user_solver
from rdcs.model.calibration import Calibration
from rdcs.recovery.pipeline import Decoder
from rdcs.running.progress import Progress, accumulating
from rdcs.running.tasks import Record
from rdcs.settings.options import Recovery


def reconstruct_file(
    source: str,
    output: str,
    jobs: int,
    progress: Progress | None,
    settings: Recovery,
    spline: str | None = None,
    plugin: Plugin | None = None,
    calibration: Calibration | None = None,
) -> Record:
    container = output_format(output, settings.subtype)
    with ExitStack() as stack:
        measurements = stack.enter_context(open_measurements(source))
        pool = stack.enter_context(threads(jobs))
        decoder, header = (
            Decoder(measurements, settings, user_solver(plugin, settings.solver), calibration),
            measurements.header,
        )
        # A derivative is per second, and so far above full scale.
        subtype = settings.subtype or default_subtype(container, "FLOAT" if settings.derivative else header.subtype)
        writer = AudioWriter(container, subtype, decoder.sample_rate, header.channels, decoder.frames, header.layout)
        decoder.outcome.advance = accumulating(header.intervals * header.channels, progress)
        coefficients = decoder.coefficients(pool)
        file = stack.enter_context(writing(output))
        if spline is not None:
            coefficients = stack.enter_context(saving_spline(spline, coefficients, settings.degree, decoder.knots))
        writer.write(file, decoder.audio(coefficients))

    outcome = decoder.outcome
    warnings = [message for message in (outcome.warning(), writer.lost_layout) if message]
    warnings += misnamed_npz(spline or "")
    if writer.clipped:
        warnings.append(
            f"{writer.clipped} samples were clipped (peak {20 * log10(writer.peak):+.1f} dBFS); "
            "--subtype FLOAT in a .wav keeps them"
        )
    return {
        "method": settings.method,
        "solver": None if settings.method == "joint" else settings.solver,
        "degree": settings.degree,
        "sample_rate": decoder.sample_rate,
        "channels": header.channels,
        "frames": decoder.frames,
        "seconds": header.seconds,
        "subtype": subtype,
        "intervals": header.intervals,
        "unconverged": outcome.unconverged,
        "mean_iterations": outcome.iterations / outcome.problems,
        "clipped_readings": measurements.clipped,
        "clipped": writer.clipped,
        "peak": writer.peak,
        "warnings": warnings,
    }
