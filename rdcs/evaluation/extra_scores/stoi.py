"""Short-time objective intelligibility (STOI) of Taal, Hendriks, Heusdens and Jensen (2011), by pystoi."""

from rdcs.common.errors import RdcsError
from rdcs.common.ignoring import ignoring
from rdcs.settings.entries import Array, Score

_TOO_FEW_FRAMES = 1e-5  # what pystoi then returns
_LEAST_SECONDS = 0.41  # STOI correlates 30 frames, 12.8 ms apart


def _stoi(reference: Array, estimate: Array, sample_rate: int) -> float:
    """The mean over the channels that are not silent."""
    from pystoi import stoi

    too_short = RdcsError("STOI needs 0.4 s of sound that is not silence; give a longer recording, or leave it out")
    pairs = [pair for pair in zip(reference.T, estimate.T, strict=True) if pair[0].any()]
    if not pairs or len(reference) < _LEAST_SECONDS * sample_rate:
        raise too_short
    with ignoring("Not enough STFT frames"):
        scores = [float(stoi(*pair, sample_rate)) for pair in pairs]
    if _TOO_FEW_FRAMES in scores:
        raise too_short
    return sum(scores) / len(scores)


ENTRY = Score(name="stoi", help="intelligibility of speech, from 0 to 1", label="STOI", needs="pystoi", function=_stoi)
