"""What a recovery returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rdcs.recovery.pipeline.decoder import Decoder

if TYPE_CHECKING:
    from scipy.interpolate import BSpline


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """Recovered audio, and the continuous-time spline from which it was sampled.

    Attributes
    ----------
    audio : ndarray, shape (frames, channels)
        The samples as float64, with a full scale of 1. They are not clipped.
    sample_rate : int
        Their rate in Hz.
    spline : scipy.interpolate.BSpline
        The model with no low-pass, as a function from seconds to (..., channels).
    unconverged : int
        The intervals, over all channels, at which the solver gave up.
    clipped_readings : int
        The measurements at the converter's full scale, which were taken as inequalities.
    estimated_noise : float or None
        The noise relative to the measurements' standard deviation, if it was estimated.
    estimated_snr_db : float or None
        The SNR in dB that `check=True` estimated, unless it declined.
    method : str
        The method that was stated or chosen.

    Examples
    --------
    >>> import numpy as np
    >>> import rdcs
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> result = rdcs.reconstruct(rdcs.measure(tone, 8000))
    >>> result.spline([0.25, 0.5001]).shape
    (2, 1)
    """

    audio: np.ndarray = field(repr=False)
    sample_rate: int
    unconverged: int
    _model: tuple[np.ndarray, np.ndarray, int] = field(repr=False)
    clipped_readings: int = 0
    estimated_noise: float | None = None
    estimated_snr_db: float | None = None
    method: str = ""

    @cached_property
    def spline(self) -> "BSpline":
        """The recovered spline, as a function from seconds to (..., channels)."""
        from scipy.interpolate import BSpline

        return BSpline(*self._model)


def reconstruction(decoder: Decoder, blocks: Iterable[np.ndarray]) -> Reconstruction:
    """The result that these blocks of kernel samples stand for."""
    samples = list(blocks)
    coefficients = np.hstack(list(decoder.coefficients(samples)))
    audio = decoder.audio(samples) if decoder.passes_through else decoder.rendered([coefficients])
    settings, noise = decoder.settings, decoder.survey.noise
    return Reconstruction(
        np.ascontiguousarray(np.hstack(list(audio)).T),
        decoder.sample_rate,
        decoder.convergence.unconverged,
        (decoder.knots(0, coefficients.shape[1] + settings.degree + 1), coefficients.T, settings.degree),
        decoder.source.clipped,
        noise.overall if noise else None,
        method=settings.method,
    )
