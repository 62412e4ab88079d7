"""An audio file to a measurement file."""

from rdcs.acquisition.demodulator import Demodulators
from rdcs.files.audio_in import open_audio
from rdcs.files.measurements import write_measurements
from rdcs.jobs.describe import describe
from rdcs.jobs.progress import Progress, watched
from rdcs.jobs.workers import Record
from rdcs.settings.options import Acquisition
from rdcs.streams import threads


def measure_file(source: str, output: str, jobs: int, progress: Progress | None, settings: Acquisition) -> Record:
    with open_audio(source) as audio, threads(jobs) as pool:
        demodulators = Demodulators(settings, audio.sample_rate, audio.channels, audio.subtype)
        readings = demodulators.run(watched(audio.blocks(), audio.expected_frames, progress), pool)
        write_measurements(output, demodulators.design, readings, lambda: demodulators.header)
    return describe(demodulators.header) | {"warnings": audio.warnings}
