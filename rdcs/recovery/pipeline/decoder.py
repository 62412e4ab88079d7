"""Measurements to spline to audio, as streams of blocks."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from importlib import import_module
from math import ceil

import numpy as np

from rdcs.common.errors import UsageError
from rdcs.common.streams import Tape, spans
from rdcs.model.calibration import Calibration
from rdcs.model.measurements import check_length, check_rates
from rdcs.model.sensing.device import Device
from rdcs.model.sensing.kernel import MARGIN
from rdcs.model.signals.resample import first_centre
from rdcs.model.signals.splines import overhang
from rdcs.recovery.by_interval import batches
from rdcs.recovery.operators.rows import bank_rows
from rdcs.recovery.pipeline import streaming
from rdcs.recovery.pipeline.observer import Observer, Piece, Source
from rdcs.recovery.pipeline.outcome import Convergence, Misfit, as_method, as_solver
from rdcs.recovery.pipeline.survey import surveyed
from rdcs.recovery.playback import correct, equalize, render
from rdcs.recovery.problem.inverse import Advance, InverseProblem, Result
from rdcs.recovery.problem.sensing import Sensing
from rdcs.running.plugins import UserFunction
from rdcs.running.threads import Threads
from rdcs.settings.entries import METHODS
from rdcs.settings.options import Recovery, is_plugged

_PASSED_CHIPS = 1 << 18


@dataclass(frozen=True)
class _Solve:
    """The method that the settings name, on one piece."""

    settings: Recovery
    user: UserFunction | None
    noise_is_stated: bool

    def __call__(self, sensing: Sensing, advance: Advance) -> Result:
        settings, header = self.settings, sensing.device.header
        is_complete = header.ratio == 1 and not sensing.bounds.any()  # so no part of the sound is lacking
        if header.chips == "recording" and is_complete and sensing.whole.all() and not self.user:
            advance(1)
            samples = sensing.y.swapaxes(0, 1).reshape(len(sensing.channels), -1)
            return Result(np.pad(samples, ((0, 0), (MARGIN, MARGIN)), "edge"), sensing.whole.T)
        problem = InverseProblem(sensing, self.noise_is_stated)
        if settings.by_interval:
            result = batches.recover(problem, settings, advance, self.user and partial(as_solver, self.user))
            if header.chips == "recording":  # whose intact samples must stay
                result = result._replace(samples=problem.within_bounds(result.samples).samples)
        elif self.user:
            result = as_method(self.user, problem, advance)
        else:
            result = import_module(f"rdcs.recovery.methods.{settings.method}").recover(problem, settings, advance)
        if is_complete or not settings.background:
            return result
        from rdcs.recovery.short_time.hiss import with_background

        return result._replace(samples=with_background(problem, result.samples))


class Decoder:
    """The recovery of one set of measurements. `convergence` and `misfit` fill as the `samples` come."""

    def __init__(
        self,
        source: Source,
        settings: Recovery,
        threads: Threads,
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
        self.header = header = source.header
        self.sample_rate = settings.sample_rate or header.sample_rate
        self.frames = ceil(Fraction(header.frames * self.sample_rate, header.sample_rate))
        check_rates(header.rate, self.sample_rate)
        check_length(self.frames, header.channels)
        self.device = Device(header, source.design, calibration)
        self.noise_is_known = header.vouches_for_noise(calibration is not None)
        self.survey = surveyed(source, self.device, settings, threads)
        self.convergence = Convergence()
        self.misfit = Misfit()
        self._user = user
        self._culprit = user and f"the {kind} {user.name}"
        self._fronts = calibration.fronts if calibration else []

    @property
    def warnings(self) -> list[str]:
        return self.convergence.warnings(self._culprit, self.misfit.divergence) + self.survey.warnings

    @property
    def observer(self) -> Observer:
        """An `Observer` with the bounds that the settings ask for."""
        return Observer(self.source, self.device, self.survey.bound, self.survey.offset, self.settings.degree)

    def recovered(self, pieces: Iterable[Piece], threads: Threads, advance: Advance) -> Iterator[tuple[Piece, Result]]:
        """Each piece with what the method finds in it, less the survey's offset."""
        header, settings, noise = self.header, self.settings, self.survey.noise
        channels = range(header.channels)
        together = METHODS[settings.method].together if settings.method in METHODS else len(channels)
        groups = [tuple(channels[first : first + together]) for first in channels[::together]]
        if self._user:  # a plug-in may not be safe in threads
            threads = Threads()
        elif together > 1 and self.device.periodic:  # factor the channels side by side, before the pieces wait for them
            is_exact = self.noise_is_known and not (header.noise or header.bits or settings.kappa)
            list(threads.map(lambda channel: bank_rows(self.device, channel, is_exact), channels))
        method = _Solve(settings, self._user, noise is None or noise.is_stated)
        is_light = header.chips == "recording" and not header.clipping_levels  # most of its pieces need no work
        return streaming.recovered(pieces, method, groups, threads, advance, not (settings.by_interval or is_light))

    def samples(self, threads: Threads, advance: Advance) -> Iterator[np.ndarray]:
        """The kernel samples in (channels, time) blocks, less the survey's offset."""

        def counted() -> Iterator[tuple[Piece, np.ndarray]]:
            pieces = self.observer.pieces(*streaming.framing(self.header, self.settings))
            for piece, (samples, converged, iterations) in self.recovered(pieces, threads, advance):
                sensing, kept = piece
                steps = float(np.asarray(iterations)[:, kept].sum())
                self.convergence.add(sensing.first + kept.start, converged[:, kept], steps)
                if self._user:
                    self.misfit.add(sensing, samples)
                yield piece, samples

        return streaming.joined(counted())

    def coefficients(self, samples: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The spline's coefficients from blocks of kernel samples, with any calibrated input filter undone."""
        header, settings, offset = self.header, self.settings, self.survey.offset
        form = "iir" if "filter_form" in settings.unused() else settings.filter_form
        length = header.intervals * header.interval
        blocks = correct(samples, header.channels, length, header.kernel, settings.degree, form, MARGIN)
        if offset.any():
            blocks = (block + offset[:, None] for block in blocks)
        return equalize(blocks, self._fronts) if self._fronts else blocks

    def knots(self, start: int, stop: int) -> np.ndarray:
        """The spline's knots from `start` to `stop`, in seconds. It has degree + 1 more knots than coefficients."""
        degree = self.settings.degree
        first_knot = float(first_centre(self.header.kernel)) - overhang(degree) - (degree + 1) / 2
        return (first_knot + np.arange(start, stop)) / self.header.rate

    def rendered(self, coefficients: Iterable[np.ndarray], raw: bool = False) -> Iterator[np.ndarray]:
        """The frames of a spline, in (channels, time) blocks."""
        settings = replace(self.settings, raw=True) if raw else self.settings
        held = bool(self.survey.offset.any()) and not self._fronts
        return render(coefficients, self.header, settings, self.sample_rate, self.frames, held)

    @property
    def passes_through(self) -> bool:
        """Whether the audio is a recording at its own rate, whose intact samples come back bit for bit."""
        header, settings = self.header, self.settings
        is_exact = not (header.noise or settings.kappa or self._user or self.device.calibration)
        return header.chips == "recording" and is_exact and header.rate == self.sample_rate and not settings.derivative

    def audio(self, samples: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The frames that blocks of kernel samples stand for."""
        return self._patched(samples) if self.passes_through else self.rendered(self.coefficients(samples))

    def _patched(self, samples: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The frames of a recording, with the recovered samples in the place of those that were lost or clipped."""
        header = self.header
        tape = Tape(samples, (header.channels,), -MARGIN)
        stretches = list(spans(header.intervals, max(1, _PASSED_CHIPS // header.channels // header.interval)))
        for (start, stop), readings in zip(stretches, self.source.read(stretches), strict=True):
            is_damaged = np.isnan(readings.y) | (readings.clipped(header.clipping_levels) != 0)
            first = start * header.interval
            frames = tape.read(first, stop * header.interval) + self.survey.offset[:, None]
            frames = np.where(
                is_damaged.swapaxes(0, 1).reshape(frames.shape), frames, readings.y.swapaxes(0, 1).reshape(frames.shape)
            )
            yield frames[:, : self.frames - first]
        deque(samples, 0)
