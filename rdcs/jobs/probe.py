"""The work of `probe`: writing a probe signal as audio."""

from rdcs.calibration.probe import white_probe
from rdcs.files.atomic import writing
from rdcs.files.audio_out import AudioWriter, output_format
from rdcs.running.tasks import Record
from rdcs.settings.capture import Probing


def write_probe(output: str, settings: Probing) -> Record:
    sample_rate = settings.file_rate
    frames = round(settings.duration * sample_rate)
    samples = white_probe(settings.rate, sample_rate, frames, settings.peak, settings.seed)
    with writing(output) as file:
        AudioWriter(output_format(output, "PCM_24"), "PCM_24", sample_rate, 1, frames).write(file, [samples[None]])
    return {"rate": settings.rate, "sample_rate": sample_rate, "frames": frames, "seconds": frames / sample_rate}
