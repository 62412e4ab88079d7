"""Measurements to spline to audio, as streams of blocks."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cached_property, partial
from math import ceil

import numpy as np

from rdcs.common.errors import UsageError
from rdcs.common.messages import Message
from rdcs.common.streams import Threads
from rdcs.model.device.calibration import Calibration
from rdcs.model.measurements import check_length, check_rates
from rdcs.model.sensing.device import Device
from rdcs.model.sensing.kernel import MARGIN
from rdcs.model.signals.hold import first_centre
from rdcs.model.signals.splines import overhang
from rdcs.recovery.by_interval import batches
from rdcs.recovery.operators.rows import bank_rows
from rdcs.recovery.output import playback
from rdcs.recovery.output.correction import correct
from rdcs.recovery.output.equalizer import equalize
from rdcs.recovery.pipeline import streaming
from rdcs.recovery.pipeline.external import UserFunction
from rdcs.recovery.pipeline.observer import Noise, Observer, Piece, Source
from rdcs.recovery.pipeline.streaming import Outcome
from rdcs.recovery.problem.inverse import Advance, InverseProblem, Result
from rdcs.recovery.problem.offsets import branch_constants, estimate_offset
from rdcs.recovery.problem.sensing import Sensing
from rdcs.settings.entries import METHODS
from rdcs.settings.options import AUTO, Recovery, is_plugged

_OFFSET_STRETCHES = 16
_MOST_NOISE = 3.0  # on the scale of --noise; with more, nothing shows that it is noise and not the sound itself


class Decoder:
    """The recovery of one set of measurements."""

    def __init__(
        self,
        source: Source,
        settings: Recovery,
        user: UserFunction | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        """`user` is the method or the solver that the settings name, if that is not one of ours."""
        kind = "method" if is_plugged(settings.method) else "solver"
        name = getattr(settings, kind)
        if user is None and is_plugged(name):
            raise UsageError(f"a name never imports code; in the place of {name!r}, pass the function itself")
        settings.require_extras()
        self.source = source
        self.settings = settings
        self.user = user
        self._method = None if is_plugged(settings.method) else METHODS[settings.method]
        self.header = source.header
        self.device = Device(self.header, source.design, calibration)
        self._fronts = calibration.fronts if calibration else []
        self.sample_rate = settings.sample_rate or self.header.sample_rate
        self.frames = ceil(Fraction(self.header.frames * self.sample_rate, self.header.sample_rate))
        self.outcome = Outcome(users=user and f"the {kind} {user.name}")
        self.noise_is_known = self.header.vouches_for_noise(calibration is not None)
        self.noise: Noise | None = None  # as it was found, if it was sought
        self._implausible: list[str] = []
        check_rates(self.header.rate, self.sample_rate)
        check_length(self.frames, self.header.channels)

    @property
    def warnings(self) -> list[str]:
        warnings = [*filter(None, [self.outcome.warning()]), *self._implausible]
        if self.noise and self.noise.overall > _MOST_NOISE and not self._implausible:
            warnings.append(
                Message("its readings look like noise alone, so none was taken out; if you know it, give --kappa")
            )
        return warnings

    @cached_property
    def offset(self) -> np.ndarray:
        """The constant of each channel that the method is spared, and that is added back to its result."""
        if not (self._method and self._method.removes_offset):
            return np.zeros(self.header.channels)
        return self._estimated_offset

    @cached_property
    def _estimated_offset(self) -> np.ndarray:
        return estimate_offset(Observer(self.source, self.device).sample(_OFFSET_STRETCHES))

    @cached_property
    def _quantized_offset(self) -> Noise | None:
        """The quantizer's error on the offset, if that repeats in every interval."""
        stretches = list(Observer(self.source, self.device, offset=self.offset).sample(_OFFSET_STRETCHES))
        variances = np.vstack([stretch.bounds for stretch in stretches]) ** 2 / self.header.branches
        constants = branch_constants(stretches, variances.mean(axis=0))
        none = np.zeros(self.header.channels)
        return Noise(none, none, 0, True, constants) if constants.any() else None

    def found_noise(self, threads: Threads) -> Noise | None:
        """The noise that the measurements show, or None where it cannot be told from the sound."""
        from rdcs.recovery.diagnostics.noise import cross_validated, estimate_noise

        if self.noise is None:
            observer = partial(Observer, self.source, self.device, offset=self.offset)
            noise = estimate_noise(observer(), threads)
            constants = branch_constants(list(observer().sample(_OFFSET_STRETCHES)), noise.steady)
            if constants.any():
                noise = estimate_noise(observer(noise._replace(constants=constants)), threads)
                noise = noise._replace(constants=constants)
            self.noise = cross_validated(noise, observer(noise))
        return self.noise if self.noise.overall <= _MOST_NOISE else None

    def observer(self, threads: Threads) -> Observer:
        """An `Observer` with the bounds that the settings ask for."""
        bound: float | Noise | None = self.settings.kappa if isinstance(self.settings.kappa, float) else None
        seeks_noise = self._method and self._method.seeks_noise and not self.noise_is_known
        if bound is None and (self.settings.kappa == AUTO or seeks_noise):
            bound = self.found_noise(threads)
        if bound is None and self.header.bits and self.offset.any():
            bound = self._quantized_offset
        return Observer(self.source, self.device, bound, self.offset, self.settings.degree)

    def knots(self, start: int, stop: int) -> np.ndarray:
        """The spline's knots from `start` to `stop`, in seconds. It has degree + 1 more knots than coefficients."""
        degree = self.settings.degree
        first_knot = float(first_centre(self.header.kernel)) - overhang(degree) - (degree + 1) / 2
        return (first_knot + np.arange(start, stop)) / self.header.rate

    def _solve(self, sensing: Sensing, advance: Advance) -> Result:
        problem = InverseProblem(sensing, noise_is_stated=self.noise is None or self.noise.is_stated)
        if self._method is None:
            assert self.user
            result = self.user.as_method(problem, self.settings, advance)
        elif self.user:
            result = batches.recover(problem, self.settings, advance, self.user.as_solver)
        else:
            result = self._method.recover(problem, self.settings, advance)
        if self.header.chips == "recording" and self.settings.by_interval:  # so that intact samples stay bit for bit
            result = result._replace(samples=problem.within_bounds(result.samples).samples)
        is_complete = self.header.ratio == 1 and not sensing.bounds.any()  # so no part of the sound is lacking
        if is_complete or not self.settings.background:
            return result
        from rdcs.recovery.short_time.background import with_background

        return result._replace(samples=with_background(problem, result.samples))

    def recovered(
        self, pieces: Iterable[Piece], threads: Threads, outcome: Outcome
    ) -> Iterator[tuple[Piece, np.ndarray]]:
        """Each piece with the (channels, n) kernel samples that the method finds in it, less `offset`."""
        channels = range(self.header.channels)
        together = self._method.together if self._method else len(channels)
        groups = [tuple(channels[first : first + together]) for first in channels[::together]]
        if self.user:  # a plug-in may not be safe in threads
            threads = Threads(None, 1)
        elif together > 1 and self.device.periodic:  # factor the channels side by side, before the pieces wait for them
            is_exact = self.noise_is_known and not (self.header.noise or self.header.bits or self.settings.kappa)
            list(threads.map(lambda channel: bank_rows(self.device, channel, is_exact), channels))
        return streaming.recovered(pieces, self._solve, groups, threads, outcome)

    def to_coefficients(self, samples: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The spline's coefficients from blocks of kernel samples, with any calibrated input filter undone."""
        header, settings = self.header, self.settings
        form = "iir" if "filter_form" in settings.unused() else settings.filter_form
        length = header.intervals * header.interval
        blocks = correct(samples, header.channels, length, header.kernel, settings.degree, form, MARGIN)
        if self.offset.any():
            blocks = (block + self.offset[:, None] for block in blocks)
        return equalize(blocks, self._fronts) if self._fronts else blocks

    def coefficients(self, threads: Threads) -> Iterator[np.ndarray]:
        """The spline's coefficients in (channels, time) blocks. `outcome` fills as they come."""
        if self.header.captured:
            from rdcs.recovery.diagnostics.plausibility import implausible

            self._implausible = implausible(Observer(self.source, self.device, offset=self._estimated_offset))
        pieces = self.observer(threads).pieces(*streaming.framing(self.header, self.settings))
        return self.to_coefficients(streaming.joined(self.recovered(pieces, threads, self.outcome)))

    def audio(self, coefficients: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The frames of that spline, in (channels, time) blocks."""
        held = bool(self.offset.any()) and not self._fronts
        return playback.render(coefficients, self.header, self.settings, self.sample_rate, self.frames, held)
