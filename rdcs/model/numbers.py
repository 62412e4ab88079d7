"""The one check on arrays of readings, chips and positions, whether they come from a table or from Python."""

import numpy as np
from numpy.typing import ArrayLike

from rdcs.common.errors import RdcsError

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
