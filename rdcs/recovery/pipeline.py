"""Measurements to spline to audio, as streams of blocks."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cached_property
from math import ceil

import numpy as np

from rdcs.common.errors import UsageError
from rdcs.common.streams import Threads
from rdcs.model.device.calibration import Calibration
from rdcs.model.measurements import check_length, check_rates
from rdcs.model.sensing.device import Device
from rdcs.model.signals.hold import first_centre
from rdcs.model.signals.splines import overhang
from rdcs.recovery.by_interval.external import UserFunction
from rdcs.recovery.by_piece import pieces
from rdcs.recovery.observed import Added, Noise, Observer, Source
from rdcs.recovery.offset import estimate_offset
from rdcs.recovery.outcome import Outcome
from rdcs.recovery.output import playback
from rdcs.recovery.output.equalizer import equalize
from rdcs.recovery.task import Task
from rdcs.settings.entries import METHODS
from rdcs.settings.options import AUTO, Recovery, is_plugged

_OFFSET_STRETCHES = 16
_MOST_NOISE = 3.0  # on the scale of --noise; with more, nothing shows that it is noise and not the sound itself


class Decoder:
    """The recovery of one set of measurements. Those that are `held` out take no part in it."""

    def __init__(
        self,
        source: Source,
        settings: Recovery,
        user: UserFunction | None = None,
        calibration: Calibration | None = None,
        held: np.ndarray | None = None,
    ) -> None:
        """`user` is the method or the solver that the settings name, if that is not one of ours."""
        kind = "method" if is_plugged(settings.method) else "solver"
        if user is None and is_plugged(name := getattr(settings, kind)):
            raise UsageError(f"a name never imports code; in the place of {name!r}, pass the function itself")
        settings.require_extras()
        self.source = source
        self.settings = settings
        self.user = user
        self._method = None if is_plugged(settings.method) else METHODS[settings.method]
        self.header = source.header
        self.device = Device(self.header, source.design, calibration, held)
        self.sample_rate = settings.sample_rate or self.header.sample_rate
        self.frames = ceil(Fraction(self.header.frames * self.sample_rate, self.header.sample_rate))
        self.outcome = Outcome(users=user and f"the {kind} {user.name}")
        self.noise_is_known = self.header.vouches_for_noise(calibration is not None)
        self.noise: Noise | None = None  # as it was found, if it was sought
        self._implausible: list[str] = []
        self.added: Added | None = None
        check_rates(self.header.rate, self.sample_rate)
        check_length(self.frames, self.header.channels)

    @property
    def warnings(self) -> list[str]:
        warnings = [*filter(None, [self.outcome.warning()]), *self._implausible]
        if self.noise and self.noise.overall > _MOST_NOISE and not self._implausible:
            warnings.append("its readings look like noise alone, so none was taken out; if you know it, give --kappa")
        return warnings

    @cached_property
    def offset(self) -> np.ndarray:
        """The constant of each channel that the method is spared, and that is added back to its result."""
        if not (self._method and self._method.removes_offset):
            return np.zeros(self.header.channels)
        return self._estimated_offset

    @cached_property
    def _estimated_offset(self) -> np.ndarray:
        stretches = Observer(self.source, self.device).stretches(_OFFSET_STRETCHES)
        return estimate_offset(self.device, ((start, observed.y) for start, observed in stretches))

    def found_noise(self, threads: Threads) -> Noise | None:
        """The noise that the measurements show, or None where it cannot be told from the sound."""
        from rdcs.recovery.diagnostics.noise import estimate_noise

        self.noise = self.noise or estimate_noise(Observer(self.source, self.device, offset=self.offset), threads)
        return self.noise if self.noise.overall <= _MOST_NOISE else None

    def observer(self, threads: Threads) -> Observer:
        """An `Observer` with the bounds that the settings ask for."""
        bound: float | Noise | None = self.settings.kappa if isinstance(self.settings.kappa, float) else None
        seeks_noise = self._method and self._method.seeks_noise and not self.noise_is_known
        if bound is None and (self.settings.kappa == AUTO or seeks_noise):
            bound = self.found_noise(threads)
        return Observer(self.source, self.device, bound, self.offset, self.added)

    def knots(self, start: int, stop: int) -> np.ndarray:
        """The spline's knots from `start` to `stop`, in seconds. It has degree + 1 more knots than coefficients."""
        degree = self.settings.degree
        return (
            np.arange(start, stop) - overhang(degree) - (degree + 1) / 2 + float(first_centre(self.header.kernel))
        ) / self.header.rate

    def as_mixed(self, threads: Threads) -> Iterator[np.ndarray]:
        """The coefficients of the signal that reached the mixers, less `offset`, in (channels, time) blocks."""
        settings = self.settings
        observer = self.observer(threads)
        task = Task(observer, settings, threads, self.outcome, self.user, self.noise is None)
        if self.user and is_plugged(settings.method):
            return pieces.recover(task, pieces.FunctionMethod(*self.user, self.header.channels))
        return METHODS[settings.method].recover(task)

    def equalized(self, coefficients: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The coefficients with any calibrated input filter undone."""
        fronts = self.device.calibration.fronts if self.device.calibration else []
        return equalize(coefficients, fronts) if fronts else iter(coefficients)

    def coefficients(self, threads: Threads) -> Iterator[np.ndarray]:
        """The spline's coefficients in (channels, time) blocks. `outcome` fills as they come."""
        if self.header.captured:
            from rdcs.recovery.diagnostics.plausibility import implausible

            self._implausible = implausible(Observer(self.source, self.device, offset=self._estimated_offset))
        return self.equalized(block + self.offset[:, None] for block in self.as_mixed(threads))

    def audio(self, coefficients: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The frames of that spline, in (channels, time) blocks."""
        # Playback takes the spline to be zero beyond its coefficients, so an offset has to go around it.
        offset = self.offset[:, None] * (not (self.device.calibration and self.device.calibration.fronts))
        centred = (block - offset for block in coefficients)
        blocks = playback.render(centred, self.header, self.settings, self.sample_rate, self.frames)
        return (block + offset * (not self.settings.derivative) for block in blocks)
