"""The work of `measure`: from an audio file to a measurement file."""

from dataclasses import replace
from math import inf

import numpy as np

from rdcs.acquisition.demodulator import Demodulators
from rdcs.common.streams import threads
from rdcs.files.audio_in import open_audio
from rdcs.files.measurements import write_measurements
from rdcs.jobs.describe import describe
from rdcs.jobs.plan import misnamed_npz
from rdcs.model.metadata import Metadata, retimed, time_expansion
from rdcs.model.signals.audio import excerpt
from rdcs.model.signals.speakers import Layout
from rdcs.running.progress import Progress, watched
from rdcs.running.tasks import Record
from rdcs.settings.options import Acquisition


def read_user_chips(settings: Acquisition) -> tuple[np.ndarray | None, list[str]]:
    """The table that `chips_from` names, if it names one, and the warnings from reading it."""
    if settings.chips_from is None:
        return None, []
    from rdcs.jobs.hardware import read_chips

    table = read_chips(settings.chips_from)
    return table.values, [f"{settings.chips_from}: {warning}" for warning in table.warnings]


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
        frames: float | None = audio.expected_frames
        if settings.duration:
            frames = min(frames or inf, ((settings.start or 0) + settings.duration) * audio.sample_rate)
        blocks = excerpt(
            watched(audio.blocks(), frames, progress), audio.sample_rate, settings.start, settings.duration
        )
        metadata = audio.metadata()

        def carried() -> Metadata:
            header = demodulators.header
            timing = header.start or 0, header.seconds, header.sample_rate, header.sample_rate
            items, warnings = retimed(metadata if keeps_metadata else {}, *timing, is_changed=header.start is not None)
            audio.warnings += warnings
            return items

        write_measurements(output, demodulators.run(blocks, pool), demodulators, carried)
    record = describe(demodulators.header, demodulators.design, demodulators.clipped)
    record["warnings"] = audio.warnings + demodulators.warnings + misnamed_npz(output)
    if (slower := time_expansion(metadata)) > 1:
        true_rate = audio.sample_rate * slower
        note = f"it is time-expanded {slower:g} times, so its {audio.sample_rate} Hz stand for {true_rate:.10g} Hz"
        record["notes"] = [f"{note}; rdcs counts all rates and times as the file does"]
    return record
