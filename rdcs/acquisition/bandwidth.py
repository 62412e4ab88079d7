"""How much of a source's energy lies above half the innovation rate, where no method can bring it back."""

import numpy as np

from rdcs.common.messages import Message

_FRAME = 256
_SAMPLED_FRAMES = 48  # of each block
_MOST_ABOVE = 0.25


class Bandwidth:
    """It takes the spectra of a few frames, drawn in proportion to their energy, so no short call is missed."""

    def __init__(self, rate: float, sample_rate: int) -> None:
        self._rate = rate
        self._above = np.fft.rfftfreq(_FRAME) * sample_rate > rate / 2
        self._energy = 0.0
        self._lost = 0.0

    def add(self, block: np.ndarray) -> None:
        """Take (channels, frames). A constant offset does not count."""
        if not self._above.any() or block.shape[1] < _FRAME:
            return
        frames = block[:, : block.shape[1] // _FRAME * _FRAME].reshape(-1, _FRAME)
        energies = np.cumsum(np.maximum(np.vecdot(frames, frames) - frames.sum(axis=1) ** 2 / _FRAME, 0))
        if not 0 < energies[-1] < np.inf:
            return
        drawn = frames[energies.searchsorted(energies[-1] * (np.arange(_SAMPLED_FRAMES) + 0.5) / _SAMPLED_FRAMES)]
        power = np.abs(np.fft.rfft((drawn - drawn.mean(axis=1, keepdims=True)) * np.hanning(_FRAME + 2)[1:-1])) ** 2
        self._energy += energies[-1]
        self._lost += energies[-1] * np.mean(power @ self._above / (power.sum(axis=1) + 1e-300))

    @property
    def warnings(self) -> list[str]:
        if not self._lost > _MOST_ABOVE * self._energy:
            return []
        return [
            Message(
                "{:.0%} of its energy lies above {:g} kHz, half the rate, and cannot come back; "
                "add --rate full, or for bats and birds --config wildlife",
                self._lost / self._energy,
                self._rate / 2000,
            )
        ]
