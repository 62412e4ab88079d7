"""`calibrate`, whose fit is handed the integrals that acquisition computes, and `probe`, which writes its signal."""

from dataclasses import replace
from fractions import Fraction
from math import floor
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rdcs.acquisition.frontend import FrontEnd
from rdcs.calibration import fit
from rdcs.calibration.findings import findings
from rdcs.calibration.fit import CaptureError
from rdcs.calibration.picture import draw
from rdcs.calibration.probe import Probe, white_probe
from rdcs.common import VERSION
from rdcs.common.errors import RdcsError, naming
from rdcs.common.streams import Tape
from rdcs.files.atomic import writing
from rdcs.files.audio_in import open_audio
from rdcs.files.audio_out import AudioWriter, output_format
from rdcs.files.calibrations import save_calibration
from rdcs.files.measurements import open_measurements
from rdcs.files.names import misnamed_npz
from rdcs.files.pictures import require_drawing, save_picture
from rdcs.model.calibration import Calibration
from rdcs.model.clocks import Clock
from rdcs.model.measurements import Header, Measurements, check_rates
from rdcs.model.metadata import marked
from rdcs.model.signals.audio import Sound
from rdcs.running.processes import Record, afterwards
from rdcs.running.progress import Progress, accumulating
from rdcs.running.threads import threads
from rdcs.settings.capture import Probing
from rdcs.verbs.calls import checked_measurements, checked_sound, cores, public, warn_of

MOST_SECONDS = 60  # of the probe and of the capture, which are held in memory
_MOST_CHIPS = 1 << 21  # in the bank of one channel; the fit holds a dozen copies of it in double precision
_LONGEST_INTERVAL = 4096  # chips; the fit holds some forty copies of the probe, which must span a hundred intervals


def _check_size(header: Header) -> None:
    def fits(interval: int) -> bool:
        return interval <= _LONGEST_INTERVAL and (header.serial or header.ratio * interval**2 <= _MOST_CHIPS)

    if not fits(header.interval):
        shorter = next(interval for interval in (_LONGEST_INTERVAL >> halved for halved in range(12)) if fits(interval))
        raise CaptureError(
            f"calibrating {header.branches} branches of {header.interval} chips would take gigabytes; "
            f"capture the probe and the sound with --interval {shorter}"
        )


def fitted(sound: Sound, taken: Measurements, progress: Progress | None = None) -> Calibration:
    """The calibration from a probe and its capture. A probe of one channel is taken as the input of every channel."""
    header = taken.header
    if taken.design.sampled:
        raise CaptureError("it holds single samples, and has no mixers to calibrate; give a capture of a demodulator")
    if header.lost:
        raise CaptureError("some of its readings are lost; capture the probe again, or cut the capture before them")
    _check_size(header)
    check_rates(header.rate, sample_rate := sound.sample_rate)
    longest = max(MOST_SECONDS, 100 * header.interval / header.rate)
    probe = np.hstack(list(header.matching(sound).blocks(None, longest)))
    if len(probe) not in (1, header.channels):
        raise RdcsError(f"the probe has {len(probe)} channels and the capture {header.channels}; give as many, or one")
    step = sample_rate / header.exact_rate

    def integrals(samples: np.ndarray, clock: Clock, start: int, stop: int) -> np.ndarray:
        drifted_step = step / (1 + Fraction(clock.drift))
        front = FrontEnd(drifted_step, header.interval, header.kernel, header.hold, delay=Fraction(clock.delay))
        return front.integrate(Tape([samples[None]], (1,)).read(*front.span(start, stop)), start, stop)[0]

    probes = [Probe(channel, float(step), header, integrals) for channel in probe]
    with threads(1):
        return fit.calibrate(probes * (header.channels // len(probe)), taken, accumulating(1, progress))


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
    with naming(probe, unless=[capture]), open_audio(probe, sample_rate) as audio:
        try:
            calibration = fitted(audio, taken, progress)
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
    sound = checked_sound(probe, sample_rate, "the probe")
    with cores(1):
        calibration = fitted(sound, checked_measurements(measurements))
    warn_of(findings(calibration)["warnings"])
    return calibration


def write_probe(output: str, settings: Probing) -> Record:
    sample_rate = settings.file_rate
    frames = round(settings.duration * sample_rate)
    samples = white_probe(settings.rate, sample_rate, frames, settings.peak, settings.seed)
    mark = marked({}, f"a probe by rdcs {VERSION}")
    with writing(output) as file:
        AudioWriter(output_format(output, "PCM_24"), "PCM_24", sample_rate, 1, frames, metadata=mark).write(
            file, [samples[None]]
        )
    return {"rate": settings.rate, "sample_rate": sample_rate, "frames": frames, "seconds": frames / sample_rate}
