"""Readings that point at a forgotten `--phase`, `--zero`, `--signed-bits` or `--scale`, and the value for each.

The phase shows because sound changes little over a reading. So a reading is near the sound times the sum of its chips,
and its square correlates with the square of that sum.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import floor, log2, log10

import numpy as np

from rdcs.acquisition.advice import sanity_warnings
from rdcs.acquisition.capture.codes import loss_warnings, zero_filled
from rdcs.common.errors import RdcsError
from rdcs.model.measurements import Measurements
from rdcs.model.sensing.device import Device
from rdcs.settings.capture import Capture
from rdcs.settings.options import AUTO

_MOST_READINGS = 1 << 17
_MOST_PERIOD = 1 << 24
_LEVEL_READINGS = 64  # over which the sound's level is taken out
_CLEAR = 4.0  # deviations by which the best phase must lead, beyond what chance gives


def _standardized(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() + 1e-300)


def scores(y: np.ndarray, sequences: np.ndarray, each: int) -> np.ndarray:
    """A z-score for each phase, from (readings, columns) readings of `each` chips and (columns, period) sequences."""
    y = y[:_MOST_READINGS]
    period = sequences.shape[1]
    places = np.arange(len(y)) * each % period
    total = np.zeros(period // 2 + 1, complex)
    for column, sequence in zip(y.T, sequences, strict=True):
        squares = (column - np.median(column)) ** 2
        box = np.ones(min(_LEVEL_READINGS, len(column)))
        squares /= np.convolve(squares, box / len(box), "same") + 1e-3 * squares.mean() + 1e-300
        running = np.cumsum(np.r_[0, np.resize(sequence, period + each - 1)], dtype=float)
        sums = running[each:] - running[:-each]
        folded = np.bincount(places, _standardized(squares), period)
        total += np.fft.rfft(folded).conj() * np.fft.rfft(_standardized(sums**2))
    return np.fft.irfft(total, period) / np.sqrt(y.size)


def settle_phase(y: np.ndarray, sequences: np.ndarray, each: int, stated: int | str | None) -> tuple[int, list[str]]:
    """The phase, and a warning if it is not 0 and none was stated. Unless the readings clearly show one, that is 0."""
    period = sequences.shape[1]
    if isinstance(stated, int):
        return stated % period, []
    likelihoods = scores(y, sequences, each) if period <= _MOST_PERIOD else np.zeros(1)
    best = int(likelihoods.argmax())
    chance = np.sqrt(2 * np.log(period))
    # A sequence that is given twice over has two equal phases. Those beside the best share most of its chips.
    apart = np.abs((np.arange(len(likelihoods)) - best + period // 2) % period - period // 2) >= each
    rival = likelihoods[apart & ~np.isclose(likelihoods, likelihoods[best])].max(initial=0)
    clear = likelihoods[best] > max(chance + _CLEAR, 1.5 * rival)
    best = int(np.argmax(np.isclose(likelihoods, likelihoods[best])))
    if stated == AUTO and not clear:
        raise RdcsError(
            "its readings point at no one phase, as when the capture is short, silent or noise alone; "
            "give --phase N, or for a probe leave it to `rdcs calibrate`"
        )
    if stated == AUTO:
        return best, []
    if not (clear and best):
        return 0, []
    return best, [f"its readings point at a start on chip {best}, so --phase {best} was taken; if not, give --phase 0"]


_LOUDEST_RMS = 2.0  # of full scale; a square wave at full scale has 1
_USUAL_RMS = 0.1
_INTERVALS_CHECKED = 8
_FITTED_READINGS = 1 << 18
_LEAST_LEVEL = 0.1  # of the readings' deviation; a smaller constant does little harm
_FEWEST_BITS = 6  # of codes whose width can be told
_CERTAIN = 8  # standard errors


def _common_level(made: Measurements) -> tuple[float, float] | None:
    """A constant in all measurements that no sound could put there, and its standard error.

    It is fitted together with a constant at the input, which the chips do modulate.
    """
    header = made.header
    count = min(header.intervals - (header.intervals > 1), max(1, _FITTED_READINGS // header.branches))
    if made.design.sampled or count * header.branches < 16:
        return None
    y = made.y[:count, 0].astype(float)
    if made.design.free_running:
        chips = made.design.sequence(0, 0, count * header.interval)
        response = chips.reshape(len(chips), -1, header.dumps[1][0]).sum(axis=2, dtype=float).T.reshape(y.shape)
    else:
        response = np.broadcast_to(Device(header, made.design).shared(0).apply(np.ones(header.interval)), y.shape)
    ones = np.ones(y.shape)
    ones -= response * (response.sum() / (np.sum(response**2) + 1e-300))
    if np.mean(ones**2) < 1e-4:  # the two look alike
        return None
    level = np.sum(ones * y) / np.sum(ones**2)
    rest = y - level * ones
    rest -= response * (np.sum(response * rest) / (np.sum(response**2) + 1e-300))
    error = np.sqrt(np.sum(rest**2) / (y.size - 2) / np.sum(ones**2))
    if made.design.periodic and header.branches > 2:  # a tone at a multiple of the intervals' rate sets each row's mean
        error = max(error, np.sqrt(np.sum(rest.mean(axis=0) ** 2) / (header.branches - 2) / np.sum(ones[0] ** 2)))
    return (float(level), float(error)) if abs(level) > max(_CERTAIN * error, _LEAST_LEVEL * rest.std()) else None


def _round_value(value: float, error: float) -> float:
    """The power of two, or else the shortest decimal, that lies within three standard errors."""
    candidates = [2.0 ** round(log2(value))] if value > 100 else []
    candidates += [float(f"{value:.{digits}g}") for digits in range(1, 8)]
    return next((candidate for candidate in candidates if abs(candidate - value) <= 3 * error), candidates[-1])


def _is_unsigned(codes: np.ndarray) -> bool:
    return bool(codes.size >= 8 and codes.min() >= 0 and codes.max() > 1 and not (codes % 1).any())


def _apparent_zero(made: Measurements, capture: Capture) -> float | None:
    level = _common_level(made)
    return level and _round_value(level[0] / capture.scale + (capture.zero or 0), level[1] / abs(capture.scale))


def certain_coding(codes: np.ndarray, made: Measurements, capture: Capture) -> tuple[Capture, list[str]]:
    """The settings with the sign or the zero that a converter's unsigned codes plainly have, and a warning."""
    codes = codes[~np.isnan(codes)]
    if capture.zero is not None or capture.signed_bits or not _is_unsigned(codes):
        return capture, []
    bits = int(codes.max()).bit_length()
    unless = "if they are as written, give --zero 0"
    # Two's complement read without its sign lies at both ends of the range, and offset binary in the middle.
    is_at_ends = np.mean(np.abs(codes / 2**bits - 0.5) > 0.25) > 0.75 and np.mean(codes > 0.75 * 2**bits) > 0.2
    if is_at_ends and _FEWEST_BITS <= bits <= 52:
        warning = f"the readings are two's complement without its sign, so --signed-bits {bits} was taken; {unless}"
        return replace(capture, signed_bits=bits), [warning]
    if bits >= _FEWEST_BITS and (zero := _apparent_zero(zero_filled(made), capture)) == 2 ** (bits - 1):
        warning = f"the readings lie around the middle of {bits} bits, so --zero {zero:.10g} was taken; {unless}"
        return replace(capture, zero=zero), [warning]
    return capture, []


def _about_zero(codes: np.ndarray, made: Measurements, capture: Capture) -> Iterator[str]:
    zero = _apparent_zero(made, capture)
    if _is_unsigned(codes) and capture.zero is None and not capture.signed_bits:
        yield (
            "the readings are all whole and none is negative, like a converter's unsigned codes; "
            f"add the code of silence, --zero {zero or 2 ** round(log2(max(codes.mean(), 1))):.10g}, and a --scale"
        )
    elif zero is not None:
        yield f"all readings lie around {zero:.7g}, which no sound under these chips would cause; add --zero {zero:.7g}"


def _least_rms(made: Measurements) -> float:
    """No signal that gives these measurements is quieter than the least-norm one."""
    y = made.y[:, 0].astype(float).reshape(len(made.y), -1)
    if made.design.sampled:
        return float(np.sqrt(np.mean(y**2)))
    loudest = y[np.argsort(np.vecdot(y, y))[-_INTERVALS_CHECKED:]]
    if made.design.free_running:
        return float(np.sqrt(np.mean(loudest**2, axis=1).max()) / made.header.dumps[1][0])
    return float(np.sqrt(np.mean(np.linalg.lstsq(made.design.bank(0), loudest.T, rcond=1e-4)[0] ** 2, axis=0).max()))


def capture_warnings(codes: np.ndarray, made: Measurements, capture: Capture) -> Iterator[str]:
    is_lost = np.isnan(codes)
    yield from loss_warnings(int(np.count_nonzero(is_lost)), codes.size, capture)
    codes = codes[~is_lost]
    made = zero_filled(made)
    yield from sanity_warnings(made.header, int(np.count_nonzero(made.readings.clipped(capture.limit))), False)
    if not codes.any():
        yield "the readings are all zero; check the capture, and which columns were read"
    yield from _about_zero(codes, made, capture)
    if capture.limit and (peak := np.abs(made.y).max()) > 1.01 * capture.limit:
        yield f"readings reach {peak:g}, beyond --full-scale {capture.limit:g}, and count as clipped; check it"
    if (rms := _least_rms(made)) > _LOUDEST_RMS:
        yield (
            f"the readings imply sound of at least {20 * log10(rms):+.0f} dBFS, far above full scale, which will "
            f"clip; bring them down with --scale {capture.scale * 10.0 ** floor(log10(3 * _USUAL_RMS / rms)):.6g}"
        )
