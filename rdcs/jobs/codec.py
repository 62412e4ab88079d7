"""The baseline for quantized measurements: the SNR of Opus at as many bits a second."""

from collections.abc import Iterable, Iterator

import numpy as np

from rdcs.evaluation.scores import decibels
from rdcs.files.opus import through_opus
from rdcs.model.measurements import Header

_PIECE = 1 << 19  # frames; a piece is coded on its own, so that memory does not grow


class CodecBaseline:
    """It scores a recording as that passes through `watching`."""

    def __init__(self, header: Header | None, sample_rate: int) -> None:
        self._bits_per_second = header.bits_per_second if header and header.bits else None
        self._sample_rate = sample_rate
        self._signal = 0.0
        self._error = 0.0

    def _add(self, audio: np.ndarray) -> None:
        if self._bits_per_second is None:
            return
        if (decoded := through_opus(audio, self._sample_rate, self._bits_per_second)) is None:
            self._bits_per_second = None
            return
        self._signal += float(np.sum(audio**2))
        self._error += float(np.sum((audio - decoded) ** 2))

    def watching(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        held: list[np.ndarray] = []
        for block in blocks:
            yield block
            if self._bits_per_second is not None:
                held.append(block)
                while sum(part.shape[1] for part in held) >= 2 * _PIECE:  # so that the last piece is not short
                    piece, *held = np.hsplit(np.hstack(held), [_PIECE])
                    self._add(piece)
        if held:
            self._add(np.hstack(held))

    @property
    def snr_db(self) -> float | None:
        """It is None where the measurements are not quantized, or where Opus cannot be as small."""
        return None if self._bits_per_second is None else float(decibels(self._signal, self._error))


def codec_snr_db(blocks: Iterable[np.ndarray], sample_rate: int, header: Header | None) -> float | None:
    baseline = CodecBaseline(header, sample_rate)
    for _ in baseline.watching(blocks):
        pass
    return baseline.snr_db
