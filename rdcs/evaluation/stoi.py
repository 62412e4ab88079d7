"""Short-time objective intelligibility (STOI) of Taal, Hendriks, Heusdens and Jensen (2011), by pystoi."""

from collections import defaultdict

import numpy as np
from pystoi import stoi

from rdcs.common.errors import RdcsError, ignoring
from rdcs.evaluation.perceptual import Pieces

_TOO_FEW_FRAMES = 1e-5  # what pystoi then returns
_LEAST_SECONDS = 0.41  # STOI correlates 30 frames, 12.8 ms apart
_PIECE_SECONDS = 20
_FRAME_SECONDS = 0.0256
_SILENT = 1e-4  # STOI leaves out the frames that are 40 dB below the loudest


class Intelligibility:
    """The mean over the channels that are not silent. A piece counts by its frames that are not, in the whole."""

    def __init__(self, sample_rate: int) -> None:
        self._sample_rate = sample_rate
        self._pieces = Pieces(self._score, sample_rate, _PIECE_SECONDS, spare=_PIECE_SECONDS / 2)
        self._scored: dict[int, list[tuple[float, np.ndarray]]] = defaultdict(list)  # with the energies of the frames

    def add(self, pair: np.ndarray) -> None:
        self._pieces.add(pair)

    def _score(self, pair: np.ndarray) -> None:
        if pair.shape[2] < _LEAST_SECONDS * self._sample_rate:
            return
        starts = np.arange(0, pair.shape[2], round(_FRAME_SECONDS * self._sample_rate))
        for channel in np.flatnonzero(pair[0].any(axis=1)).tolist():
            with ignoring("Not enough STFT frames"):
                score = float(stoi(*pair[:, channel], self._sample_rate))
            if score != _TOO_FEW_FRAMES:
                self._scored[channel].append((score, np.add.reduceat(pair[0, channel] ** 2, starts)))

    def value(self) -> float:
        self._pieces.finish()
        if not self._scored:
            raise RdcsError("STOI needs 0.4 s of sound that is not silence; give a longer recording, or leave it out")
        means = []
        for pieces in self._scored.values():
            floor = _SILENT * max(energies.max() for _, energies in pieces)
            weights = [np.count_nonzero(energies >= floor) for _, energies in pieces]
            means.append(np.average([score for score, _ in pieces], weights=weights))
        return float(np.mean(means))


meter = Intelligibility
