"""Spectrograms as bare PNG images on one colour scale. The page draws their axes, so Matplotlib is not needed."""

import io

import numpy as np
from PIL import Image, ImageColor

RANGE_DB = 90
COLOURS = ("#08061a", "#2b1660", "#7a2480", "#cf4463", "#f7913f", "#fdf3b4")
_STEPS = 46
_COLUMNS = 720
_PARTS = 20  # of the columns, which are transformed in turn
_ROWS = 224
_WINDOW = 8 * _ROWS


def levels(audio: np.ndarray) -> np.ndarray:
    """The spectrogram of (channels, frames) in dB below a full-scale sine, with the highest frequency first."""
    overlaps = -(-2 * audio.shape[1] // (_COLUMNS * _WINDOW))  # so that no frame falls between two windows
    centres = (np.arange(_COLUMNS * overlaps) + 0.5) * audio.shape[1] / (_COLUMNS * overlaps)
    window = np.sin(np.pi * (np.arange(_WINDOW) + 0.5) / _WINDOW) ** 3
    padded = np.pad(audio.astype(np.float32, copy=False), ((0, 0), (_WINDOW // 2,) * 2))
    frames = np.lib.stride_tricks.sliding_window_view(padded, _WINDOW, axis=1)
    columns = []
    for some in np.split(centres.astype(int), _PARTS):
        power = np.abs(np.fft.rfft(frames[:, some] * (2 * window / window.sum()))[..., :-1]) ** 2
        columns.append(
            power.reshape(len(audio), -1, overlaps, _ROWS, _WINDOW // 2 // _ROWS).mean(axis=(0, 2)).max(axis=2)
        )
    return 10 * np.log10(np.vstack(columns).T[::-1] + 1e-30)


def png(decibels: np.ndarray, top: float) -> bytes:
    """The spectrogram as a PNG, with `top` as the last of the COLOURS and RANGE_DB below it as the first."""
    anchors = np.array([ImageColor.getrgb(colour) for colour in COLOURS])
    places = np.linspace(0, len(COLOURS) - 1, _STEPS)
    palette = np.stack([np.interp(places, np.arange(len(COLOURS)), part) for part in anchors.T], axis=1)
    image = Image.fromarray(np.rint(np.clip(1 + (decibels - top) / RANGE_DB, 0, 1) * (_STEPS - 1)).astype(np.uint8))
    image.putpalette(np.rint(palette).astype(np.uint8).tobytes())
    image.save(file := io.BytesIO(), "PNG")
    return file.getvalue()
