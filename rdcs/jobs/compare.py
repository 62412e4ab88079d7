"""The work of `compare`: scoring one audio file against another, and drawing the picture."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rdcs.common.errors import RdcsError, naming
from rdcs.evaluation.alignment import align
from rdcs.evaluation.spectrograms import Spectrograms
from rdcs.files.audio_in import AudioReader, open_audio
from rdcs.files.decoders import RateUnknown
from rdcs.files.measurements import open_measurements
from rdcs.files.pictures import require_drawing, save_picture
from rdcs.jobs.baselines import Source, caveat, released_keys, score_baselines
from rdcs.jobs.scoring import Judge, Scorers
from rdcs.model.measurements import Header
from rdcs.model.signals.audio import mix_down
from rdcs.running.progress import Progress, watched
from rdcs.running.tasks import Record, afterwards


class Request(NamedTuple):
    """The arguments and flags of one call."""

    reference: str
    estimate: str
    measurements: str | None
    plot: str | None
    perceptual: bool
    align: bool
    scorers: Scorers
    sample_rate: int | None  # of an array that states none


def _opened(request: Request, header: Header | None, stack: ExitStack) -> tuple[AudioReader, AudioReader]:
    """The reference and the estimate. An array that states no rate takes that of the other file."""

    def opened(path: str, rate: int | None) -> AudioReader:
        with naming(path):
            return stack.enter_context(open_audio(path, rate))

    try:
        reference = opened(request.reference, request.sample_rate)
        estimate = opened(request.estimate, reference.sample_rate)
    except RateUnknown:  # of the reference
        estimate = opened(request.estimate, header.sample_rate if header else None)
        reference = opened(request.reference, estimate.sample_rate)
    if reference.sample_rate != estimate.sample_rate:
        raise RdcsError(
            f"{request.estimate}: it is at {estimate.sample_rate} Hz and the reference at {reference.sample_rate} Hz; "
            f"reconstruct with --sample-rate {reference.sample_rate}"
        )
    if estimate.channels not in (1, reference.channels):
        raise RdcsError(
            f"{request.estimate}: it has {estimate.channels} channels and the reference {reference.channels}; "
            "give the recording that it was made from"
        )
    return reference, estimate


def _measured_part(reference: AudioReader, name: str, header: Header | None, channels: int) -> Iterator[np.ndarray]:
    """The excerpt of the reference that was measured, with the estimate's channels."""
    with naming(name), reference.again() as reader:
        blocks: Iterable[np.ndarray] = reader.blocks(is_bounded=bool(header and header.start is not None))
        blocks = header.matching(blocks, reader.sample_rate, reader.expected_frames) if header else blocks
        yield from map(mix_down, blocks) if channels < reader.channels else blocks
        reference.warnings = reader.warnings


def compare_files(request: Request, progress: Progress | None) -> Record:
    if request.plot is not None:
        require_drawing(request.plot)
    header: Header | None = None
    if request.measurements is not None:
        with naming(request.measurements), open_measurements(request.measurements) as file:
            header = file.header
    with ExitStack() as stack, naming(request.estimate, unless=[request.reference]):
        reference, estimate = _opened(request, header, stack)
        rate = reference.sample_rate
        read = partial(_measured_part, reference, request.reference, header, estimate.channels)
        estimated = watched(estimate.blocks(), estimate.expected_frames, progress)
        aligned = align(read(), estimated, rate) if request.align else None
        judge = Judge(rate, estimate.channels, request.perceptual, request.scorers)
        pictures = Spectrograms(rate) if request.plot else None
        ours, theirs = aligned.streams() if aligned else (read(), estimated)
        record = judge(ours, theirs, pictures.add if pictures else None)
        if header:
            record |= released_keys(header, score_baselines(Source(read, rate, estimate.channels, header), judge))

    about_reference, about_estimate = record.pop("warnings")
    if aligned:  # which has undone the gain, so the level says nothing
        about_estimate = list(aligned.warnings())
    if estimate.channels < reference.channels and not (header and header.mono):
        about_estimate.append("it is mono, so it is scored against the mean of the reference's channels")
    warnings = [f"{request.reference}: {warning}" for warning in about_reference + reference.warnings]
    warnings += [f"{request.estimate}: {warning}" for warning in about_estimate + estimate.warnings]
    if header and not aligned and (header.frames, header.sample_rate) != (estimate.frames, rate):
        warnings.append(
            f"{request.measurements}: it was measured from audio of another length or rate; check the names"
        )
    if request.plot and pictures:
        title = f"{Path(request.estimate).name} against {Path(request.reference).name}: SNR {record['snr_db']:.1f} dB"
        draw = partial(pictures.draw, title, record["snr_db"], record["downsample_snr_db"])
        drawn = afterwards(
            "the plot", "the scores stand", lambda: {"warnings": save_picture(str(request.plot), draw())}
        )
        warnings += drawn.pop("warnings", [])
        record = drawn | record
    fitted = aligned.scores() if aligned else {}
    return record | fitted | {"downsample_caveat": header and caveat(header), "warnings": warnings}
