"""The work of `calibrate`. Here the fit is handed the integrals that acquisition computes."""

from dataclasses import replace
from fractions import Fraction
from math import floor
from pathlib import Path

import numpy as np

from rdcs.acquisition.frontend import FrontEnd
from rdcs.calibration.findings import findings
from rdcs.calibration.fit import CaptureError, calibrate
from rdcs.calibration.picture import draw
from rdcs.calibration.signals import Probe
from rdcs.common.errors import RdcsError, naming
from rdcs.common.messages import Message
from rdcs.common.streams import Tape, threads
from rdcs.files.audio_in import open_audio
from rdcs.files.calibrations import save_calibration
from rdcs.files.measurements import open_measurements
from rdcs.files.pictures import require_drawing, save_picture
from rdcs.jobs.plan import misnamed_npz
from rdcs.model.device.calibration import Calibration
from rdcs.model.device.clocks import Clock
from rdcs.model.measurements import Header, Measurements, check_rates
from rdcs.model.signals.audio import mix_down
from rdcs.running.progress import Progress, accumulating
from rdcs.running.tasks import Record, afterwards

MOST_SECONDS = 60  # of the probe and of the capture, which are held in memory
_MOST_CHIPS = 1 << 21  # in the bank of one channel; the fit holds a dozen copies of it in double precision
_LONGEST_INTERVAL = 4096  # chips; the fit holds some forty copies of the probe, which must span a hundred intervals


def _check_size(header: Header) -> None:
    def fits(interval: int) -> bool:
        return interval <= _LONGEST_INTERVAL and (header.serial or header.ratio * interval**2 <= _MOST_CHIPS)

    if not fits(header.interval):
        shorter = next(interval for interval in (_LONGEST_INTERVAL >> halved for halved in range(12)) if fits(interval))
        raise CaptureError(
            Message(
                "calibrating {} branches of {} chips would take gigabytes; "
                "capture the probe and the sound with --interval {}",
                header.branches,
                header.interval,
                shorter,
            )
        )


def calibrate_arrays(
    probe: np.ndarray, sample_rate: int, taken: Measurements, progress: Progress | None = None
) -> Calibration:
    """Calibrate from a (channels, frames) probe. A probe of one channel is taken as the input of every channel."""
    header = taken.header
    if taken.design.sampled:
        raise CaptureError("it holds single samples, and has no mixers to calibrate; give a capture of a demodulator")
    if header.lost:
        raise CaptureError("some of its readings are lost; capture the probe again, or cut the capture before them")
    _check_size(header)
    check_rates(header.rate, sample_rate)
    probe = mix_down(probe) if header.mono else probe
    if len(probe) not in (1, header.channels):
        raise RdcsError(f"the probe has {len(probe)} channels and the capture {header.channels}; give as many, or one")
    step = sample_rate / header.exact_rate

    def integrals(samples: np.ndarray, clock: Clock, start: int, stop: int) -> np.ndarray:
        drifted_step = step / (1 + Fraction(clock.drift))
        front = FrontEnd(drifted_step, header.interval, header.kernel, header.hold, delay=Fraction(clock.delay))
        return front.integrate(Tape([samples[None]], (1,)).read(*front.span(start, stop)), start, stop)[0]

    probes = [Probe(channel, float(step), header, integrals) for channel in probe]
    with threads(1):
        return calibrate(probes * (header.channels // len(probe)), taken, accumulating(1, progress))


def calibrate_files(
    probe: str, capture: str, output: str, plot: str | None, sample_rate: int | None, progress: Progress | None
) -> Record:
    if plot is not None:
        require_drawing(plot)
    with naming(capture), open_measurements(capture) as file:
        header = file.header
        _check_size(header)
        most = floor(max(MOST_SECONDS * header.rate / header.interval, 100) * header.interval * header.frames_per_chip)
        header = replace(header, frames=min(header.frames, most))
        taken = Measurements(header, file.design, next(file.read([(0, header.intervals)])))
    with naming(probe, unless=[capture]):
        with open_audio(probe, sample_rate) as audio:
            blocks = audio.excerpt(None, (header.start or 0) + most / header.sample_rate)
            samples = np.hstack(list(header.matching(blocks, audio.sample_rate, audio.expected_frames)))
        try:
            calibration = calibrate_arrays(samples, audio.sample_rate, taken, progress)
        except CaptureError as error:
            raise RdcsError(f"{capture}: {error}") from None
    save_calibration(output, calibration)
    record = findings(calibration)
    warnings = [f"{capture}: {warning}" for warning in record["warnings"]] + audio.warnings + misnamed_npz(output)
    record["warnings"] = []
    if plot is not None:
        title = f"The device that read {Path(capture).name}"
        record |= afterwards(
            "the plot", f"{output} was written", lambda: {"warnings": save_picture(plot, draw(calibration, title))}
        )
    return record | {"warnings": warnings + record["warnings"]}
