"""Warnings about a design that loses much of the sound at hand, each with the setting that would keep it."""

from collections.abc import Iterator

import numpy as np

from rdcs.common.messages import Flag, Message
from rdcs.model.measurements import Header, Readings
from rdcs.model.quantizers import quantize_by_peak, quantize_by_rms, relative_error
from rdcs.model.signals.events import Events
from rdcs.settings.options import Acquisition

_MOST_ABOVE = 0.25  # of the energy
_OVERLOAD = 0.1  # the share of the energy by which the error of `rms` may exceed that for Gaussian measurements
_HEARD = 1e-3  # the least error of a quantizer, over the power of the events, that matters to them
_NEGLIGIBLE = 1e-6  # of the energy
_OFFSET_CORNER_HZ = 20


def adjustments(settings: Acquisition, header: Header) -> Iterator[str]:
    """Warnings about the settings that the rate does not allow in full."""
    used = {"budget": header.rate if header.ratio == 1 else None, "flip_rate": header.value("flip_rate")}
    for name, value in used.items():
        if value and (settings.value(name) or 0) > value:
            advice = "{} {:g} is more than a rate of {:g} Hz allows, so {:g} was used; lower it, or raise --rate"
            yield Message(advice, Flag.of(name), settings.value(name), header.rate, value)


def quantizer_errors(exact: np.ndarray, header: Header) -> np.ndarray:
    """The energies of the error of `peak`, of the error of `rms`, and of the measurements within full scale."""
    if not header.bits:
        return np.zeros(3)
    y = exact.clip(-header.full_scale, header.full_scale) if header.full_scale else exact
    quantized = quantize_by_peak(y, max(header.bits, 2), header.full_scale), quantize_by_rms(y, header.bits)
    return np.array([*(np.sum((Readings(*codes).y - y) ** 2) for codes in quantized), np.sum(y**2)])


def about_band(events: Events, header: Header) -> Iterator[str]:
    lost = (
        "above {:g} kHz, half the rate, and cannot come back; add --rate full, or for bats and birds --config wildlife"
    )
    if (share := events.energy_above(header.rate / 2)) > _MOST_ABOVE:
        yield Message("{:.0%} of its energy lies " + lost, share, header.rate / 2000)
    elif events.events_above(header.rate / 2) > 0.5:
        yield Message("its events, such as calls, lie " + lost, header.rate / 2000)


def about_quantizer(errors: np.ndarray, events: Events, header: Header) -> Iterator[str]:
    """`errors` are the sums of `quantizer_errors`."""
    if not (header.bits and errors[2]):
        return
    by_peak, by_rms = errors[:2] / errors[2]
    error = by_rms if header.quantizer == "rms" else by_peak
    slow_power = events.power_below(events.slow_hz)
    if events.band and error * slow_power > _HEARD * events.spectrum.sum():
        corner = float(f"{2 * events.slow_hz:.1g}")
        advice = "slow sound takes the quantizer's range from higher events; if it is wind or an offset, add "
        yield Message(advice + "--high-pass {:g}", corner)
    elif error > _HEARD and events.power_below(0) > 0.9 * events.power_below(np.inf) > 0:
        yield Message(
            "slow sound, such as an offset, takes the quantizer's range; add --high-pass {}", _OFFSET_CORNER_HZ
        )

    if header.full_scale:
        if error > 0.5:
            yield Message(
                "most of the sound is smaller than the quantizer's step; lower --full-scale, or give more --bits"
            )
    elif header.quantizer != "rms":
        if by_peak > 2 * by_rms + _NEGLIGIBLE:
            yield Message(
                "the quantizer's error is {:.0f} dB above that of --quantizer rms; use that", _db(by_peak / by_rms)
            )
    elif by_rms > relative_error(header.bits) + _OVERLOAD or (header.bits > 1 and by_rms > 2 * by_peak + _NEGLIGIBLE):
        yield Message(
            "a few large measurements overload the rms quantizer, whose error is {:.0f} dB below their energy; "
            "use --chips spread, or --quantizer peak{}",
            -_db(by_rms),
            " with more bits" if by_peak > by_rms / 2 or header.bits == 1 else "",
        )


def _db(ratio: float) -> float:
    return float(10 * np.log10(ratio))
