"""What a probe has shown about a device: each branch's gain, offset and leak."""

from dataclasses import dataclass

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.model.chips import Design
from rdcs.model.measurements import Header

_DEAD = 0.1  # of the typical gain of a channel's branches


def decay(leaks: np.ndarray, header: Header) -> tuple[np.ndarray, np.ndarray]:
    """For (M,) or (1,) leaks: what is left at the dump of each chip, and the intervals until then. Both (M or 1, N)."""
    waits = np.maximum(header.dumps[1][:, None] - np.arange(header.interval) - 0.5, 0) / header.interval
    return np.exp(-leaks[:, None] * waits), waits


@dataclass(frozen=True, eq=False)
class Calibration:
    """A reading is gain × the sum of chips × signal × exp(-leak × intervals until the dump), plus offset × its chips.

    The arrays are (channels, M), or (channels, 1) for chips that run on, which have one branch.
    """

    gain: np.ndarray
    offset: np.ndarray
    leak: np.ndarray  # the inverse of the time constant in intervals; 0 for none
    unexplained: np.ndarray  # the share of each branch's variance in the capture that the fit left
    delay_seconds: float  # of the probe's capture; positive if it was late. Recovery does not use it.
    rate: float
    chips_digest: str

    @property
    def dead(self) -> np.ndarray:
        size = np.abs(self.gain)
        return size < _DEAD * np.quantile(size, 0.75, axis=1, keepdims=True)

    @property
    def inverted(self) -> np.ndarray:
        return (self.gain < 0) & ~self.dead

    def weights(self, header: Header, channel: int) -> np.ndarray:
        """(M, N): what a channel's chips are multiplied by. A dead branch is left out."""
        return (self.gain * ~self.dead)[channel, :, None] * decay(self.leak[channel], header)[0]

    def constants(self, header: Header) -> np.ndarray:
        """(channels, M): the readings of silence."""
        starts, stops = header.dumps
        return self.offset * (stops - starts)

    def check_serves(self, header: Header, design: Design) -> None:
        advice = "calibrate with a capture that was made as this one was"
        if self.rate != header.rate:
            raise RdcsError(f"its rate is {header.rate} Hz, and the calibration is for {self.rate:g} Hz; {advice}")
        shape = (header.channels, 1 if design.running else header.branches)
        if self.gain.shape != shape or self.chips_digest != design.digest(header.kernel_degree):
            raise RdcsError(f"the calibration is for other chips, channels or kernels; {advice}")
