"""The work of `compare`: scoring one audio file against another, and drawing the picture."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from rdcs.common.errors import RdcsError, naming
from rdcs.evaluation.alignment import align
from rdcs.evaluation.baseline import caveat
from rdcs.evaluation.scores import Comparison
from rdcs.evaluation.spectrograms import Spectrograms
from rdcs.files.audio_in import AudioReader, open_audio
from rdcs.files.decoders import RateUnknown
from rdcs.files.measurements import open_measurements
from rdcs.files.pictures import require_drawing, save_picture
from rdcs.jobs.codec import CodecBaseline
from rdcs.jobs.scoring import Scorers, scores_afterwards
from rdcs.model.measurements import Header
from rdcs.model.signals.audio import mix_down
from rdcs.running.progress import Progress, watched
from rdcs.running.tasks import Record, afterwards


def _named(blocks: Iterable[np.ndarray], name: str) -> Iterator[np.ndarray]:
    with naming(name):
        yield from blocks


def compare_files(
    reference: str,
    estimate: str,
    measurements: str | None,
    plot: str | None,
    perceptual: bool,
    aligning: bool,
    extra_scores: Scorers,
    sample_rate: int | None,
    progress: Progress | None,
) -> Record:
    if plot is not None:
        require_drawing(plot)
    header: Header | None = None
    if measurements is not None:
        with naming(measurements), open_measurements(measurements) as file:
            header = file.header
    with ExitStack() as stack:

        def opened(path: str, rate: int | None) -> AudioReader:
            with naming(path):
                return stack.enter_context(open_audio(path, rate))

        try:
            ours = opened(reference, sample_rate)
            theirs = opened(estimate, ours.sample_rate)
        except RateUnknown:  # of the reference
            theirs = opened(estimate, header.sample_rate if header else None)
            ours = opened(reference, theirs.sample_rate)
        blocks: Iterable[np.ndarray] = ours.blocks()
        warnings = []
        if ours.sample_rate != theirs.sample_rate:
            raise RdcsError(
                f"{estimate}: it is at {theirs.sample_rate} Hz and the reference at {ours.sample_rate} Hz; "
                f"reconstruct with --sample-rate {ours.sample_rate}"
            )
        if header:
            blocks = _named(header.matching(blocks, ours.sample_rate, ours.expected_frames), reference)
        if ours.channels > theirs.channels == 1:
            blocks = map(mix_down, blocks)
            if not (header and header.mono):
                warnings.append(f"{estimate}: it is mono, so it is scored against the mean of the reference's channels")
        elif ours.channels != theirs.channels:
            raise RdcsError(
                f"{estimate}: it has {theirs.channels} channels and the reference {ours.channels}; "
                "give the recording that it was made from"
            )
        codec = CodecBaseline(header, ours.sample_rate)
        blocks = codec.watching(blocks)
        comparison = Comparison(ours.sample_rate, theirs.channels, header, perceptual)
        pictures = Spectrograms(comparison.segment, ours.sample_rate)
        with naming(estimate, unless=[reference]):
            estimated: Iterable[np.ndarray] = watched(theirs.blocks(), theirs.expected_frames, progress)
            fitted: Record = {}
            if aligning:
                aligned = align(blocks, estimated, ours.sample_rate)
                blocks, estimated = aligned.streams()
            if extra_scores:  # which take whole arrays
                blocks = [np.hstack(list(blocks))]
                estimated = [np.hstack(list(estimated))]
            scores = comparison.run(blocks, estimated, None if plot is None else pictures.add)
            scores = replace(scores, codec_snr_db=codec.snr_db)
            if aligning:
                fitted = aligned.scores()
            if extra_scores:
                fitted |= scores_afterwards(
                    extra_scores, next(iter(blocks)), next(iter(estimated)), ours.sample_rate, "the other scores stand"
                )

    warnings += [f"{reference}: {warning}" for warning in comparison.warnings]
    warnings += [f"{estimate}: {warning}" for warning in aligned.warnings()] if aligning else []
    warnings += [f"{estimate}: {warning}" for warning in comparison.level_warnings]
    for path, reader in ((reference, ours), (estimate, theirs)):
        warnings += [f"{path}: {warning}" for warning in reader.warnings]
    if header and not aligning and (header.frames, header.sample_rate) != (theirs.frames, ours.sample_rate):
        warnings.append(f"{measurements}: it was measured from audio of another length or rate; check the names")
    if plot is not None:
        title = f"{Path(estimate).name} against {Path(reference).name}: SNR {scores.snr_db:.1f} dB"
        drawn = afterwards(
            "the plot", "the scores stand", lambda: {"warnings": save_picture(plot, pictures.draw(title, scores))}
        )
        warnings += drawn.pop("warnings", [])
        fitted = drawn | fitted
    return asdict(scores) | fitted | {"downsample_caveat": header and caveat(header), "warnings": warnings}
