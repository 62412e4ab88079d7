"""The work of `measure`: from an audio file to a measurement file."""

from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from rdcs.acquisition.demodulator import Demodulators
from rdcs.common.streams import threads
from rdcs.files.audio_in import AudioReader, open_audio
from rdcs.files.measurements import Acquired, write_measurements
from rdcs.jobs.describe import describe
from rdcs.jobs.plan import misnamed_npz
from rdcs.model.metadata import Cut, Metadata, retimed, time_expansion
from rdcs.model.signals.speakers import Layout
from rdcs.running.progress import Progress, watched
from rdcs.running.tasks import Record
from rdcs.settings.options import Acquisition


def carried_metadata(audio: AudioReader, metadata: Metadata, acquisition: Acquired) -> Metadata:
    """A recording's metadata, true for what was taken of it. Any warning joins the reader's."""
    header = acquisition.header
    if header.start is not None or header.sample_rate != audio.sample_rate:
        cut = Cut(header.start or 0, header.seconds, audio.sample_rate, header.sample_rate)
        metadata, warnings = retimed(metadata, cut)
        audio.warnings += warnings
    return metadata


def measure_file(
    source: str,
    output: str,
    jobs: int,
    progress: Progress | None,
    settings: Acquisition,
    chips: np.ndarray | None = None,
    config: str | None = None,
    sample_rate: int | None = None,
    keeps_metadata: bool = True,
) -> Record:
    with open_audio(source, sample_rate) as audio, threads(jobs) as pool:
        demodulators = Demodulators(settings, audio.sample_rate, audio.channels, audio.subtype, chips)
        layout = Layout() if settings.mono else audio.layout
        demodulators.header = replace(
            demodulators.header, channel_mask=layout.channel_mask, ambisonic=layout.ambisonic, config=config
        )
        frames = max((audio.expected_frames or inf) - (settings.start or 0) * audio.sample_rate, 1)
        frames = min(frames, (settings.duration or inf) * audio.sample_rate)
        blocks = watched(audio.excerpt(settings.start, settings.duration), None if frames == inf else frames, progress)
        metadata = audio.metadata()
        carried = partial(carried_metadata, audio, metadata if keeps_metadata else {}, demodulators)
        write_measurements(output, demodulators.run(blocks, pool), demodulators, carried)
    record = describe(demodulators.header, demodulators.design, demodulators.clipped)
    record["warnings"] = audio.warnings + demodulators.warnings + misnamed_npz(output)
    if (slower := time_expansion(metadata)) > 1:
        true_rate = audio.sample_rate * slower
        note = f"it is time-expanded {slower:g} times, so its {audio.sample_rate} Hz stand for {true_rate:.10g} Hz"
        record["notes"] = [f"{note}; rdcs counts all rates and times as the file does"]
    return record
