"""What a whole file shows before its pieces are recovered: an offset, its noise, and whether it fits its chips."""

from functools import partial
from typing import NamedTuple

import numpy as np

from rdcs.model.sensing.device import Device
from rdcs.recovery.pipeline.observer import Noise, Observer, Source
from rdcs.recovery.problem.offsets import branch_constants, estimate_offset
from rdcs.running.threads import Threads
from rdcs.settings.entries import METHODS
from rdcs.settings.options import AUTO, Recovery

_STRETCHES = 16
_MOST_NOISE = 3.0  # on the scale of --noise; with more, nothing shows that it is noise and not the sound itself


class Survey(NamedTuple):
    offset: np.ndarray  # the constant of each channel that the method is spared, and that is added back to its result
    noise: Noise | None  # as it was estimated, if it was
    bound: float | Noise | None  # for an `Observer`
    warnings: list[str]


def estimated_noise(source: Source, device: Device, offset: np.ndarray, threads: Threads) -> Noise:
    """The noise that the measurements show, and any constants that the branches add."""
    from rdcs.recovery.diagnostics.noise import cross_validated, estimate_noise

    observer = partial(Observer, source, device, offset=offset)
    noise = estimate_noise(observer(), threads)
    constants = branch_constants(list(observer().sample(_STRETCHES)), noise.steady)
    if constants.any():
        noise = estimate_noise(observer(noise._replace(constants=constants)), threads)._replace(constants=constants)
    return cross_validated(noise, observer(noise))


def credible(noise: Noise) -> Noise | None:
    """The noise, unless it cannot be told from the sound."""
    return noise if noise.overall <= _MOST_NOISE else None


def _quantized_offset(observer: Observer) -> Noise | None:
    """The quantizer's error on the offset, if that repeats in every interval."""
    stretches = list(observer.sample(_STRETCHES))
    variances = np.vstack([stretch.bounds for stretch in stretches]) ** 2 / observer.header.branches
    constants = branch_constants(stretches, variances.mean(axis=0))
    none = np.zeros(observer.header.channels)
    return Noise(none, none, 0, True, constants) if constants.any() else None


def surveyed(source: Source, device: Device, settings: Recovery, threads: Threads) -> Survey:
    header = source.header
    removes_offset = settings.method in METHODS and not settings.by_interval
    may_have_wrong_chips = header.captured and not header.sampled
    offset = np.zeros(header.channels)
    if removes_offset or may_have_wrong_chips:
        offset = estimate_offset(Observer(source, device).sample(_STRETCHES))
    warnings = []
    if may_have_wrong_chips:
        from rdcs.recovery.diagnostics.plausibility import implausible

        warnings = implausible(Observer(source, device, offset=offset))
    if not removes_offset:
        offset = np.zeros(header.channels)
    if isinstance(settings.kappa, float):
        return Survey(offset, None, settings.kappa, warnings)
    noise = bound = None
    is_known = header.vouches_for_noise(device.calibration is not None)
    if settings.kappa == AUTO or (not is_known and settings.method in METHODS and METHODS[settings.method].seeks_noise):
        noise = estimated_noise(source, device, offset, threads)
        bound = credible(noise)
        if bound is None and not warnings:
            warnings = ["its readings look like noise alone, so none was taken out; if you know it, give --kappa"]
    if bound is None and header.bits and offset.any():
        bound = _quantized_offset(Observer(source, device, offset=offset))
    return Survey(offset, noise, bound, warnings)
