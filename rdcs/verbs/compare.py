"""`compare`: the scores of an estimate beside its reference, and those of the baselines."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.errors import RdcsError, naming
from rdcs.evaluation.baselines import Brief, baseline_keys, caveat, score_baselines
from rdcs.evaluation.scores import Scores
from rdcs.evaluation.scoring import Judge
from rdcs.evaluation.spectrograms import Spectrograms
from rdcs.files.audio_in import open_audio
from rdcs.files.decoders import RateUnknown
from rdcs.files.measurements import open_measurements
from rdcs.files.pictures import require_drawing, save_picture
from rdcs.model.measurements import Header, Measurements
from rdcs.model.signals.audio import Sound
from rdcs.running.processes import Record, afterwards
from rdcs.running.progress import Progress, watched
from rdcs.verbs.calls import checked_measurements, checked_sound, cores, public, warn_of


def score(
    reference: Sound,
    estimate: Sound,
    judge: Judge,
    header: Header | None = None,
    aligns: bool = False,
    watch: Callable[[np.ndarray], None] | None = None,
    progress: Progress | None = None,
) -> Record:
    """The scores, with "warnings" about the reference and about the estimate. A `header` adds its baselines."""
    rate = reference.sample_rate
    if estimate.sample_rate != rate:
        raise RdcsError(
            f"it is at {estimate.sample_rate} Hz and the reference at {rate} Hz; reconstruct with --sample-rate {rate}"
        )
    reference = header.matching(reference) if header else reference
    if estimate.channels not in (1, reference.channels):
        raise RdcsError(
            f"it has {estimate.channels} channels and the reference {reference.channels}; "
            "give the recording that it was made from"
        )
    about_channels = []
    if estimate.channels < reference.channels:
        reference = reference.mixed()
        about_channels.append("it is mono, so it is scored against the mean of the reference's channels")
    estimated = watched(estimate.blocks(), estimate.frames, progress)
    if aligns:
        from rdcs.evaluation.alignment import align

        aligned = align(reference.blocks(), estimated, rate)
        ours, theirs = aligned.streams()
        record = judge(replace(reference, read=lambda is_bounded: ours), theirs, watch) | aligned.scores()
        about_reference, about_estimate = record["warnings"][0], list(aligned.warnings())  # the gain is undone
    else:
        record = judge(reference, estimated, watch)
        about_reference, about_estimate = record["warnings"]
    if header:
        judge = judge if aligns else judge.knowing(record)  # an overlap is not the baselines' reference
        record |= baseline_keys(header, score_baselines(Brief(reference, header, header.per_second), judge))
    warnings = about_reference + reference.warnings, about_estimate + about_channels + estimate.warnings
    return record | {"downsample_caveat": header and caveat(header), "warnings": warnings}


def _opened(
    names: tuple[str, str], sample_rate: int | None, header: Header | None, stack: ExitStack
) -> tuple[Sound, Sound]:
    """The reference and the estimate. An array that states no rate takes that of the other file."""

    def opened(name: str, rate: int | None) -> Sound:
        with naming(name):
            return stack.enter_context(open_audio(name, rate))

    try:
        reference = opened(names[0], sample_rate)
        return reference, opened(names[1], reference.sample_rate)
    except RateUnknown:  # of the reference
        estimate = opened(names[1], header.sample_rate if header else None)
        return opened(names[0], estimate.sample_rate), estimate


def compare_files(
    names: tuple[str, str],
    measurements: str | None,
    judge: Judge,
    aligns: bool,
    plot: str | None,
    sample_rate: int | None,
    progress: Progress | None,
) -> Record:
    """`names` are those of the reference and the estimate. `sample_rate` serves for an array that states none."""
    if plot is not None:
        require_drawing(plot)
    header = None
    if measurements is not None:
        with naming(measurements), open_measurements(measurements) as file:
            header = file.header
    with ExitStack() as stack, naming(names[1], unless=names):
        reference, estimate = _opened(names, sample_rate, header, stack)
        pictures = Spectrograms(reference.sample_rate)
        record = score(reference, estimate, judge, header, aligns, pictures.add if plot else None, progress)
    about = zip(names, record["warnings"], strict=True)
    record["warnings"] = [f"{name}: {warning}" for name, warnings in about for warning in warnings]
    if header and not aligns and (header.frames, header.sample_rate) != (estimate.frames, estimate.sample_rate):
        record["warnings"].append(
            f"{measurements}: it was measured from audio of another length or rate; check the names"
        )

    def draw() -> Record:
        title = f"{Path(names[1]).name} against {Path(names[0]).name}: SNR {record['snr_db']:.1f} dB"
        figure = pictures.draw(title, record["snr_db"], record["downsample_snr_db"], record["downsample_caveat"])
        return {"warnings": record["warnings"] + save_picture(str(plot), figure)}

    return record | afterwards("the plot", "the scores stand", draw) if plot else record


@public()
def compare(
    reference: ArrayLike,
    estimate: ArrayLike,
    sample_rate: int,
    measurements: Measurements | None = None,
    *,
    perceptual: bool = False,
    align: bool = False,
) -> Scores:
    """Score an estimate against its original, as `rdcs compare` does.

    Parameters
    ----------
    reference, estimate : array_like, shape (frames,) or (frames, channels)
        The original and its reconstruction. Floats have a full scale of 1, and integers are PCM codes.
    sample_rate : int
        The rate of both, in Hz.
    measurements : Measurements, optional
        With these, the reference is cut and mixed as it was for measuring, and the baselines are scored too: plain
        converters with as many samples a second and the same noise and bits, and for quantized measurements Opus.
    perceptual : bool, optional
        Whether to add Zimtohrli's opinion score, which needs the extra `perceptual`.
    align : bool, optional
        Whether to fit a delay, a clock drift and a gain first, and to score only the overlap.

    Returns
    -------
    Scores

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> round(rdcs.compare(tone, 0.9 * tone, 8000).snr_db, 6)
    20.0
    """
    sounds = (
        checked_sound(reference, sample_rate, "the reference"),
        checked_sound(estimate, sample_rate, "the estimate"),
    )
    header = None if measurements is None else checked_measurements(measurements).header
    with naming("the estimate"), cores(1):
        record = score(*sounds, Judge(perceptual), header, align)
    warn_of(warning for warnings in record["warnings"] for warning in warnings)
    return Scores(**{item.name: record[item.name] for item in fields(Scores)})
