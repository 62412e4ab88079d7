"""Prior covariances of one or two channels, for each bin of a short-time spectrum.

They are stored as real planes, shaped (planes, frames, bins). One channel has one plane. Two have four, for the
Hermitian matrix [[a, z], [z*, b]]: a, b, Re z and Im z.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

CORNER = 0.02  # of the band; below it a falling spectrum is flat


def falling(bins: int, exponent: float) -> np.ndarray:
    """A power spectrum that falls as 1 / frequency^exponent above its corner, with a mean of 1."""
    spectrum = (np.linspace(0, 1, bins, dtype=np.float32) + CORNER) ** -exponent
    return spectrum / spectrum.mean()


def stationary(spectrum: np.ndarray, channels: int, frames: int) -> np.ndarray:
    """The covariance of independent channels that have this spectrum in every frame."""
    field = np.zeros((channels**2, frames, len(spectrum)), np.float32)
    field[:channels] = spectrum
    return field


def outer(spectra: np.ndarray) -> np.ndarray:
    """The outer product of each bin's channels with itself."""
    power = spectra.real**2 + spectra.imag**2
    if len(spectra) == 1:
        return power
    cross = spectra[0] * spectra[1].conj()
    return np.stack([*power, cross.real, cross.imag])


def level(field: np.ndarray) -> np.ndarray:
    """The mean variance of the channels."""
    return field[0] if len(field) == 1 else (field[0] + field[1]) / 2


def polarity(field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The three components of a stereo covariance that its level leaves open, divided by that level, and their norm.

    The matrix has the eigenvalues level × (1 ± norm).
    """
    parts = np.stack([(field[0] - field[1]) / 2, field[2], field[3]]) / level(field)
    return parts, np.sqrt(np.einsum("i...,i...->...", parts, parts) + 1e-8)


def shape_of(field: np.ndarray, exponent: np.ndarray | float, floor: float) -> np.ndarray:
    """A stereo covariance over its level, raised to a matrix power after its eigenvalues are held above `floor`."""
    parts, spread = polarity(field)
    high, low = (np.exp(exponent * np.log(value)) for value in (1 + spread, np.maximum(1 - spread, 0) + floor))
    parts *= (high - low) / (2 * spread)
    middle = (high + low) / 2
    return np.stack([middle + parts[0], middle - parts[0], parts[1], parts[2]])


def multiplier(field: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The product of the field with (channels, ...) vectors."""
    if len(field) == 1:
        return partial(np.multiply, field.astype(np.result_type(field, np.complex64)))  # so that no product casts it
    cross = field[2] + 1j * field[3]
    diagonal = field[:2].astype(cross.dtype)
    off_diagonal = np.stack([cross, cross.conj()])

    def multiply(vectors: np.ndarray) -> np.ndarray:
        product = diagonal * vectors
        product += off_diagonal * vectors[::-1]
        return product

    return multiply


def shrunk(field: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """(field⁻¹ + precisions)⁻¹: the covariance that remains once each channel is observed with these precisions."""
    if len(field) == 1:
        return field / (1 + precisions * field)
    determinant = np.maximum(field[0] * field[1] - field[2] ** 2 - field[3] ** 2, 0) * precisions
    scale = 1 / (1 + precisions * (field[0] + field[1] + determinant))
    remaining = field * scale
    remaining[:2] += determinant * scale
    return remaining
