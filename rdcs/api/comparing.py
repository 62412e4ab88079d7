"""The public function that scores an estimate."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from rdcs.api.calls import checked_measurements, public, warn_of
from rdcs.common.errors import RdcsError
from rdcs.evaluation import alignment
from rdcs.evaluation.scores import Scores
from rdcs.jobs.baselines import Source, released_keys, score_baselines
from rdcs.jobs.scoring import Judge
from rdcs.model.measurements import Measurements
from rdcs.model.signals.audio import channels_first, checked_rate, mix_down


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
        downsampling and the best single band, each with as many samples a second, and for quantized measurements Opus.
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
    original, estimated = channels_first(reference, "the reference"), channels_first(estimate, "the estimate")
    sample_rate = checked_rate(sample_rate)
    header = None if measurements is None else checked_measurements(measurements).header
    if header:
        original = np.hstack(list(header.matching([original], sample_rate, original.shape[1])))
    if header and header.mono:
        original = mix_down(original)
    judge = Judge(sample_rate, len(original), perceptual)
    aligned = None
    pair: tuple[Iterable[np.ndarray], Iterable[np.ndarray]] = [original], [estimated]
    if align and len(original) == len(estimated):
        aligned = alignment.align(*pair, sample_rate)
        pair = aligned.streams()
    elif original.shape != estimated.shape:
        raise RdcsError(
            f"the reference is {original.shape[::-1]} and the estimate {estimated.shape[::-1]}; "
            "give the same frames and channels"
        )
    record = judge(*pair)
    if header:
        source = Source(lambda: [original], sample_rate, len(original), header)
        record |= released_keys(header, score_baselines(source, judge))
    warn_of(chain(*record.pop("warnings"), aligned.warnings() if aligned else ()))
    return Scores(**record | (aligned.scores() if aligned else {}))
