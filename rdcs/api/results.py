"""What a recovery returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING
from warnings import warn

import numpy as np

from rdcs.model.measurements import Measurements
from rdcs.recovery.pipeline import Decoder

if TYPE_CHECKING:
    from scipy.interpolate import BSpline


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """Recovered audio, and the continuous model that it was sampled from."""

    audio: np.ndarray = field(repr=False)  # (frames, channels) float64, never clipped
    sample_rate: int
    unconverged: int  # intervals, over all channels, at which the solver gave up
    _model: tuple[np.ndarray, np.ndarray, int] = field(repr=False)
    clipped_readings: int = 0  # at the converter's full scale, and so taken as inequalities
    estimated_noise: float | None = None  # on the scale of `noise`, if it was sought
    estimated_snr_db: float | None = None  # with `check`

    @cached_property
    def spline(self) -> "BSpline":
        """The raw model, from seconds to (..., channels)."""
        from scipy.interpolate import BSpline

        return BSpline(*self._model)


def reconstruction(decoder: Decoder, blocks: Iterable[np.ndarray], measurements: Measurements) -> Reconstruction:
    coefficients = np.hstack(list(blocks))
    audio = np.hstack(list(decoder.audio([coefficients])))
    degree = decoder.settings.degree
    return Reconstruction(
        np.ascontiguousarray(audio.T),
        decoder.sample_rate,
        decoder.outcome.unconverged,
        (decoder.knots(0, coefficients.shape[1] + degree + 1), coefficients.T, degree),
        int(np.count_nonzero(measurements.readings.clipped(measurements.header.full_scale))),
        decoder.noise.overall if decoder.noise else None,
    )


def warn_of(messages: Iterable[str]) -> None:
    """As from the caller of the function that calls this."""
    for message in messages:
        warn(message, stacklevel=3)
