"""The checks that a user's numbers make sense: arrays of readings, chips and positions, and a header's settings."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.errors import RdcsError
from rdcs.model.measurements import Header

LARGEST = 1e30  # leaves room for sums in single precision
_OVERLOAD = (9.9e37, 9.91e37)  # what an instrument that follows SCPI gives for infinity and for NaN


def as_array(values: ArrayLike | None, subject: str) -> np.ndarray:
    """Like `numpy.asarray`, but it refuses what that would fail on or misread."""
    if np.ma.is_masked(values):
        raise RdcsError(f"{subject} has masked values, which would be read as data; fill them in or leave them out")
    try:
        return np.asarray(values)
    except (ValueError, TypeError, RuntimeError) as error:
        cause = "has rows of unequal length" if "inhomogeneous" in str(error) else f"is no array ({error!s:.80})"
        raise RdcsError(f"{subject} {cause}; give a NumPy array of real numbers") from None


def fault_of(value: float) -> str:
    """Why this value, which is not below LARGEST, cannot be a measurement."""
    if np.isclose(abs(value), _OVERLOAD, rtol=1e-4).any():
        return f"is {value:.3G}, an instrument's overload value; measure again in a wider range, or cut the table there"
    return f"is {value:g}, {'too large' if np.isfinite(value) else 'not a number'}; correct it, or cut the table there"


def real_numbers(values: ArrayLike | None, subject: str = "", nan_allowed: bool = False) -> np.ndarray:
    """The values as an array, if they are finite real numbers. `subject` names them in a refusal."""
    array = np.atleast_1d(as_array(values, subject or "it"))
    if array.dtype.kind not in "fiub" or not array.size:
        raise RdcsError(f"{subject or 'it'} holds {array.dtype} of shape {array.shape}; give real numbers")
    if array.dtype.kind != "f":
        return array
    sound = np.abs(array) < np.float64(LARGEST)
    if nan_allowed:
        sound |= np.isnan(array)
    if not sound.all():
        place = np.unravel_index(sound.argmin(), array.shape)
        axes = {1: ["row"], 2: ["row", "column"]}.get(array.ndim, [f"axis {n + 1} at" for n in range(array.ndim)])
        where = ", ".join(f"{axis} {index + 1}" for axis, index in zip(axes, place, strict=True))
        opening = f"in {subject}, " if subject else ""
        raise RdcsError(f"{opening}{where} (counted from 1) {fault_of(float(array[place]))}")
    return array


def time_first(table: np.ndarray) -> np.ndarray:
    """A table of samples or of chips as (time, columns). Time is the longer axis."""
    if table.ndim not in (1, 2) or not table.size:
        raise RdcsError(f"samples cannot have the shape {table.shape}; give a column for each channel")
    table = table.reshape(len(table), -1)
    return table.T if len(table) < table.shape[1] else table


def checked(
    x: object, shape: tuple[int, ...], subject: str, axes: str = "a row of coefficients for each interval"
) -> np.ndarray:
    """`x` as finite real numbers of this shape. `subject` starts the refusal, as in "the solver f returned"."""
    try:
        array = np.asarray(x.toarray() if hasattr(x, "toarray") else x)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        what = "complex numbers" if array.dtype.kind == "c" else type(x).__name__
        raise RdcsError(f"{subject} {what}; it must be real numbers of shape {shape}")
    if array.shape != shape:
        raise RdcsError(f"{subject} shape {array.shape}; it must be {shape}, {axes}")
    if not (np.abs(array) < 1e100).all():
        raise RdcsError(f"{subject} NaN or infinite values; look for a division by zero, or a step that is too long")
    return array.astype(float)


_LEAST_RATE = 1000  # Hz; below it next to nothing can be heard, and a k was more likely left out


def sanity_warnings(header: Header, clipped: int, silent: bool) -> Iterator[str]:
    """Yield the warnings. `clipped` counts the clipped readings, and `silent` says that the source is all zeros."""
    if header.rate < _LEAST_RATE and (header.captured or header.sample_rate > 4 * header.rate):
        rate = header.rate
        yield f"at a rate of {rate:g} Hz nothing above {rate / 2:g} Hz is kept; for kHz write {rate:g}k"
    elif (budget := header.per_second) < _LEAST_RATE / 10 < header.sample_rate / 40:
        yield f"{budget:.3g} measurements a second cannot give sound; --ratio is a fraction, and --budget takes 12k"
    if header.noise >= 1:
        yield (
            f"--noise {header.noise:g} is {header.noise:g} times the signal, and buries it; for an SNR of "
            f"{header.noise:g} dB give {10 ** (-header.noise / 20):.2g}, or for a share {header.noise:g}%"
        )
    if 2 * clipped > (readings := header.measurements):
        yield (
            f"{clipped / readings:.0%} of the readings are clipped; "
            f"--full-scale is in their units, in which a constant at full scale gives {header.dumps[1][0]}"
        )
    if silent:
        yield "the sound is all zeros; check the recording and --start"
