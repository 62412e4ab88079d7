"""What a first pass over a recording shows about its settings, and the settings that cannot give sound.

A setting that the user left unstated is revised if it loses the sound. One that they stated is obeyed, with a warning.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rdcs.model.converter import quantize_by_peak, quantize_by_rms, relative_error
from rdcs.model.measurements import Header, Readings
from rdcs.model.signals.events import Events
from rdcs.settings.options import Acquisition

_CLEARLY = 1.25  # the least factor between the errors of the two quantizers that decides for `rms`
_OVERLOAD = 0.1  # the share of the energy by which the error of `rms` may exceed that for Gaussian measurements
_HEARD = 1e-3  # the least error of a quantizer, over the power of the events, that matters to them
_NEGLIGIBLE = 1e-6  # of the energy
_CALLS_HZ = 4000  # events above this are safe from a high-pass against wind
_WIND_CORNER_HZ = 1000
_OFFSET_CORNER_HZ = 20
_CANCELLED = 0.25  # the energy of a mix, over that of a mix of unrelated channels


def quantizer_errors(exact: np.ndarray, header: Header) -> np.ndarray:
    """The energies of the error of `peak`, of the error of `rms`, and of the measurements within full scale."""
    if not header.bits:
        return np.zeros(3)
    y = exact.clip(-header.full_scale, header.full_scale) if header.full_scale else exact
    quantized = quantize_by_peak(y, max(header.bits, 2), header.full_scale), quantize_by_rms(y, header.bits)
    return np.array([*(np.sum((Readings(*codes).y - y) ** 2) for codes in quantized), np.sum(y**2)])


def _rms_is_better(errors: np.ndarray, header: Header) -> bool:
    by_peak, by_rms, energy = errors
    return not (header.full_scale or header.quantizer) and by_peak > _CLEARLY * by_rms + _NEGLIGIBLE * energy


def _lies_higher(events: Events, header: Header) -> bool:
    return header.rate < header.sample_rate and events.lies_above(header.rate / 2)


def revised(settings: Acquisition, header: Header, events: Events, errors: np.ndarray) -> tuple[dict[str, Any], str]:
    """A better value for one unstated setting, if there is one, and why. `errors` are the summed `quantizer_errors`."""
    if settings.rate is None and _lies_higher(events, header):
        return {"rate": "full"}, f"its own rate, as its sound lies above {header.rate / 2000:g} kHz"
    if settings.quantizer is None and _rms_is_better(errors, header):
        return {"quantizer": "rms"}, "the rms quantizer, as it has less error"
    return {}, ""


def about_rate(settings: Acquisition, events: Events, header: Header) -> Iterator[str]:
    beyond = f"is more than a rate of {header.rate:g} Hz allows, so"
    if (settings.budget or 0) > header.rate and header.ratio == 1:
        yield f"--budget {settings.budget:g} {beyond} {header.rate:g} was used; lower it, or raise --rate"
    if header.flip_rate and (settings.flip_rate or 0) > header.flip_rate:
        yield f"--flip-rate {settings.flip_rate:g} {beyond} {header.flip_rate:g} was used; lower it, or raise --rate"
    if _lies_higher(events, header):
        yield f"its sound lies above {header.rate / 2000:g} kHz, half the rate, and cannot come back; use --rate full"


def about_mix(kept: float, channels: int) -> Iterator[str]:
    """`kept` is the energy of the mix, over the mean energy of the channels."""
    if kept * channels < _CANCELLED:
        loss = f"{-10 * np.log10(kept):.0f} dB" if kept else "all"
        yield f"its channels cancel, so --mono loses {loss} of their level; leave it out, or reverse a channel"


def about_quantizer(errors: np.ndarray, events: Events, header: Header) -> Iterator[str]:
    if not (header.bits and errors[2]):
        return
    by_peak, by_rms = errors[:2] / errors[2]
    error = by_rms if header.quantizer == "rms" else by_peak
    slow, whole = events.power_below(events.slow_hz), events.power_below(np.inf)
    is_windy = slow > whole / 2 and (header.high_pass or 0) < _WIND_CORNER_HZ and events.lies_above(_CALLS_HZ)
    if is_windy and error * slow > _HEARD * events.spectrum.sum():
        yield f"slow sound, such as wind, takes the quantizer's range from the calls; add --high-pass {_WIND_CORNER_HZ}"
    elif error > _HEARD and events.power_below(0) > 0.9 * whole > 0:
        yield f"slow sound, such as an offset, takes the quantizer's range; add --high-pass {_OFFSET_CORNER_HZ}"
    if header.full_scale and error > 0.5:
        yield "most of the sound is smaller than the quantizer's step; lower --full-scale, or give more --bits"
    if _rms_is_better(errors, header) and by_peak > 2 * by_rms:
        yield (
            f"the quantizer's error is {10 * np.log10(by_peak / by_rms):.0f} dB above that of --quantizer rms; use that"
        )
    is_overloaded = by_rms > relative_error(header.bits) + _OVERLOAD or (
        header.bits > 1 and by_rms > 2 * by_peak + _NEGLIGIBLE
    )
    if header.quantizer == "rms" and is_overloaded:
        more = " with more bits" if by_peak > by_rms / 2 or header.bits == 1 else ""
        yield (
            f"a few large measurements overload the rms quantizer, whose error is {-10 * np.log10(by_rms):.0f} dB "
            f"below their energy; use --chips spread, or --quantizer peak{more}"
        )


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
