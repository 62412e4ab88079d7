"""Spectrograms as bare PNG images on one colour scale. The page draws their axes, so Matplotlib is not needed."""

import struct
import zlib

import numpy as np

RANGE_DB = 90
COLOURS = ("#08061a", "#2b1660", "#7a2480", "#cf4463", "#f7913f", "#fdf3b4")
_STEPS = 46
_COLUMNS = 720
_ROWS = 224
_WINDOW = 8 * _ROWS


def levels(audio: np.ndarray) -> np.ndarray:
    """The spectrogram of (channels, frames) in dB below a full-scale sine, with the highest frequency first."""
    overlaps = -(-2 * audio.shape[1] // (_COLUMNS * _WINDOW))  # so that no frame falls between two windows
    centres = (np.arange(_COLUMNS * overlaps) + 0.5) * audio.shape[1] / (_COLUMNS * overlaps)
    window = np.sin(np.pi * (np.arange(_WINDOW) + 0.5) / _WINDOW) ** 3
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(audio, ((0, 0), (_WINDOW // 2,) * 2)), _WINDOW, axis=1)
    power = np.abs(np.fft.rfft(frames[:, centres.astype(int)] * (2 * window / window.sum()))[..., :-1]) ** 2
    pooled = power.reshape(len(audio), _COLUMNS, overlaps, _ROWS, -1).mean(axis=(0, 2)).max(axis=2)
    return 10 * np.log10(pooled.T[::-1] + 1e-30)


def png(decibels: np.ndarray, top: float) -> bytes:
    """The spectrogram as a PNG, with `top` as the last of the COLOURS and RANGE_DB below it as the first."""
    anchors = np.array([list(bytes.fromhex(colour[1:])) for colour in COLOURS])
    places = np.linspace(0, len(COLOURS) - 1, _STEPS)
    palette = np.stack([np.interp(places, np.arange(len(COLOURS)), part) for part in anchors.T], axis=1)
    pixels = np.rint(np.clip(1 + (decibels - top) / RANGE_DB, 0, 1) * (_STEPS - 1)).astype(np.uint8)
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", *pixels.shape[::-1], 8, 3, 0, 0, 0),
        b"PLTE": np.rint(palette).astype(np.uint8).tobytes(),
        b"IDAT": zlib.compress(np.pad(pixels, ((0, 0), (1, 0))).tobytes()),  # each row starts with "no filter"
        b"IEND": b"",
    }
    framed = (
        len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4) for name, body in chunks.items()
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
