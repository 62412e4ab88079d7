"""Which speaker each channel feeds. Inside rdcs the channels are always in WAV's order, that of the bits below."""

from collections.abc import Sequence
from typing import NamedTuple

SPEAKERS = (
    *("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR"),
    *("TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR"),
)
_USUAL = {1: 0x4, 2: 0x3}


class Layout(NamedTuple):
    """A speaker layout. The default names no speakers, which for one or two channels means mono or stereo."""

    channel_mask: int = 0  # bit i is set if there is a channel for SPEAKERS[i]
    ambisonic: bool = False  # B-format

    @property
    def stated(self) -> bool:
        return self != Layout()

    def among(self, channels: int) -> "Layout":
        """The layout for this number of channels, with the usual mono and stereo left unnamed."""
        return self._replace(channel_mask=0) if self.channel_mask == _USUAL.get(channels) else self

    def __str__(self) -> str:
        named = " ".join(name for bit, name in enumerate(SPEAKERS) if self.channel_mask >> bit & 1)
        return "ambisonic B-format" if self.ambisonic else named


class Arrangement(NamedTuple):
    """A file's layout, and the order that its channels are stored in."""

    layout: Layout = Layout()
    order: tuple[int, ...] | None = None  # the stored channel for each of ours; None if they are in our order

    @classmethod
    def of(cls, speakers: Sequence[str]) -> "Arrangement | None":
        """The arrangement of channels that feed these speakers, or None if WAV cannot name one or one is fed twice."""
        if not set(speakers) <= set(SPEAKERS) or len(set(speakers)) < len(speakers):
            return None
        bits = [SPEAKERS.index(name) for name in speakers]
        order = tuple(sorted(range(len(bits)), key=bits.__getitem__))
        return cls(Layout(sum(1 << bit for bit in bits)), None if bits == sorted(bits) else order)
