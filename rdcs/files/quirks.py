"""Recorders and formats whose files do not mean what a decoder reads. Each is one row of `QUIRKS`."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rdcs.common.errors import RdcsError
from rdcs.common.text import command_line

OPENING_BYTES = 1024
_D500X_HEADER = 1024  # bytes, from the file's start
_BLOCK_BYTES = 512  # of an AudioMoth
_COUNT_BITS = 32
_MOST_EXPANDED = 2**31  # frames; an AudioMoth starts a new file before it would pass 4 GB
_MOST_SILENCE = 1 << 17  # frames at once

Blocks = Iterable[np.ndarray]


class Signs(NamedTuple):
    """What a quirk is recognized by."""

    path: str
    opening: bytes
    is_mono_pcm16: bool
    first_byte: int  # of the samples
    sample_rate: int
    is_bounded: bool = False  # whether only an excerpt is read


class Quirk(NamedTuple):
    applies: Callable[[Signs], bool]
    mended: Callable[[Blocks, Signs], Iterator[np.ndarray]] | None = None  # the true blocks, from the decoder's
    warning: Callable[[Signs], str] | None = None
    tags: Callable[[Signs], dict[str, str]] | None = None


def _d500x_tags(signs: Signs) -> dict[str, str]:
    """The header's lines of text: the file's name, the time, the firmware, the place and the settings."""
    lines = re.findall(rb"[ -~]{4,}", signs.opening[signs.first_byte : _D500X_HEADER])
    return {"comment": b"; ".join(lines).decode()}


def _without_d500x_header(blocks: Blocks, signs: Signs) -> Iterator[np.ndarray]:
    left = max(_D500X_HEADER - signs.first_byte, 0) // 2
    for block in blocks:
        if block.shape[1] > left:
            yield block[:, left:]
        left = max(left - block.shape[1], 0)


def _expanded(rows: np.ndarray, signs: Signs) -> Iterator[np.ndarray]:
    """The sound of an AudioMoth's (blocks, 256) samples.

    A block stands for silence if its first 32 samples are ±1 and the rest 0. Those are the bits of the number of silent
    blocks, the lowest first.
    """
    is_count = (np.abs(rows[:, :_COUNT_BITS]) == 2.0**-15).all(axis=1) & ~rows[:, _COUNT_BITS:].any(axis=1)
    silences = (rows[is_count, :_COUNT_BITS] > 0) @ (1 << np.arange(_COUNT_BITS, dtype=np.int64)) * rows.shape[1]
    if silences.sum() > _MOST_EXPANDED and not signs.is_bounded:
        hours = silences.sum() / signs.sample_rate / 3600
        length = f"{hours / 24:.1f} days" if hours > 48 else f"{hours:.1f} hours"
        raise RdcsError(f"it is triggered, and stands for {length} of silence; take a part with --duration")
    start = 0
    for row, frames in zip(np.flatnonzero(is_count).tolist(), silences.tolist(), strict=True):
        yield rows[start:row].reshape(1, -1)
        yield from (np.zeros((1, min(_MOST_SILENCE, frames - done))) for done in range(0, frames, _MOST_SILENCE))
        start = row + 1
    yield rows[start:].reshape(1, -1)


def _with_audiomoth_silence(blocks: Blocks, signs: Signs) -> Iterator[np.ndarray]:
    size = _BLOCK_BYTES // 2
    unaligned = -signs.first_byte % _BLOCK_BYTES // 2
    held = np.zeros(0)
    for block in blocks:
        yield block[:, :unaligned]
        held = np.concatenate([held, block[0, unaligned:]])
        unaligned = max(unaligned - block.shape[1], 0)
        whole, held = np.split(held, [len(held) - len(held) % size])
        yield from _expanded(whole.reshape(-1, size), signs)
    yield held[None]


def _correction_file(signs: Signs) -> str | None:
    """The .wvc beside a hybrid WavPack file."""
    is_hybrid = signs.opening.startswith(b"wvpk") and int.from_bytes(signs.opening[24:25]) & 8
    return next(filter(os.path.isfile, (signs.path + "c", signs.path + "C")), None) if is_hybrid else None


def _about_correction(signs: Signs) -> str:
    unpack = command_line(["wvunpack", signs.path, "-o", f"{os.path.splitext(signs.path)[0]}.unpacked.wav"])
    return (
        f"only its lossy part was read, without the correction file {_correction_file(signs)}; for both, run: {unpack}"
    )


QUIRKS = {
    "Pettersson D500X": Quirk(
        lambda signs: signs.is_mono_pcm16 and signs.opening[0xF0:].startswith(b"D500X"),
        _without_d500x_header,
        tags=_d500x_tags,
    ),
    "AudioMoth, triggered": Quirk(
        lambda signs: signs.is_mono_pcm16 and (b"AudioMoth" in signs.opening or signs.path.endswith("T.WAV")),
        _with_audiomoth_silence,
    ),
    "ambisonic Opus": Quirk(
        lambda signs: bool(re.match(rb"OggS.{24}OpusHead.{10}[\x02\x03]", signs.opening, re.DOTALL)),
        warning=lambda _: "it is ambisonic (ACN, SN3D), which no output can say; the channels keep their order",
    ),
    "hybrid WavPack": Quirk(lambda signs: bool(_correction_file(signs)), warning=_about_correction),
}
