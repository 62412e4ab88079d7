"""Measurements to spline to audio, as streams of blocks."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import partial
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from rdcs.common.errors import UsageError
from rdcs.common.streams import Threads
from rdcs.model.calibration import Calibration
from rdcs.model.measurements import check_length, check_rates
from rdcs.model.sensing.device import Device
from rdcs.model.splines import overhang
from rdcs.recovery import intervals, pieces, playback
from rdcs.recovery.equalizer import equalize
from rdcs.recovery.observed import Added, Noise, Observer, Source
from rdcs.recovery.outcome import Outcome
from rdcs.recovery.qcbp.external import UserFunction
from rdcs.settings.options import AUTO, BY_INTERVAL, Recovery, is_plugged

if TYPE_CHECKING:
    from rdcs.recovery.narrow import Narrow

_MOST_NOISE = 3.0  # on the scale of --noise; with more, nothing shows that it is noise and not the sound itself


class Decoder:
    """The recovery of one set of measurements. The readings that are `held` back take no part in it."""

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
        self.source = source
        self.settings = settings
        self.user = user
        self.header = source.header
        self.device = Device(self.header, source.design, calibration, held)
        self.sample_rate = settings.sample_rate or self.header.sample_rate
        self.frames = ceil(Fraction(self.header.frames * self.sample_rate, self.header.sample_rate))
        self.outcome = Outcome(users=user and f"the {kind} {user.name}")
        self.noise_is_known = self.header.vouches_for_noise(calibration is not None)
        self.noise: Noise | None = None  # as it was found, if it was sought
        self.added: Added | None = None
        self._narrow: list[Narrow] = []
        check_rates(self.header.rate, self.sample_rate)
        check_length(self.frames, self.header.channels)

    @property
    def warnings(self) -> list[str]:
        warnings = [*filter(None, [self.outcome.warning()])]
        if self.noise and self.noise.overall > _MOST_NOISE:
            warnings.append("its readings look like noise alone, so none was taken out; if you know it, give --kappa")
        return warnings

    def _rows(self, threads: Threads) -> "list[Narrow]":
        from rdcs.recovery.narrow import of_channel

        self._narrow = self._narrow or list(threads.map(partial(of_channel, self.device), range(self.header.channels)))
        return self._narrow

    def found_noise(self, threads: Threads) -> Noise | None:
        """None where it cannot be told from the sound."""
        from rdcs.recovery.noise import estimate_noise

        self.noise = self.noise or estimate_noise(Observer(self.source, self.device), self._rows(threads).__getitem__)
        return self.noise if self.noise.overall <= _MOST_NOISE else None

    def observer(self, threads: Threads) -> Observer:
        """With the bounds that the settings ask for."""
        kappa = self.settings.kappa
        if isinstance(kappa, float):
            return Observer(self.source, self.device, kappa, self.added)
        sought = kappa == AUTO or (self.settings.method == "joint" and not self.noise_is_known)
        return Observer(self.source, self.device, self.found_noise(threads) if sought else None, self.added)

    def knots(self, start: int, stop: int) -> np.ndarray:
        """Some of the spline's knots, in seconds. It has degree + 1 more of them than coefficients."""
        degree = self.settings.degree
        return (np.arange(start, stop) - overhang(degree) - degree / 2) / self.header.rate

    def as_mixed(self, threads: Threads) -> Iterator[np.ndarray]:
        """The coefficients of the signal that reached the mixers, in (channels, time) blocks."""
        settings = self.settings
        observer = self.observer(threads)
        if settings.method in BY_INTERVAL:
            blocks = intervals.solve_intervals(observer, settings, threads, self.outcome, self.user)
            return intervals.to_coefficients(blocks, self.header, settings)
        method: pieces.Method
        if self.user:  # which may not be safe in threads
            method = pieces.UsersMethod(*self.user, self.header.channels)
            threads = Threads(None, 1)
        else:
            from rdcs.recovery.joint.method import Joint

            method = Joint(self.device, self._rows(threads), settings, threads, stated=self.noise is None)
        self._narrow = []
        samples = pieces.recover_samples(observer, settings.degree, method, threads, self.outcome)
        return pieces.to_coefficients(samples, self.header, settings)

    def equalized(self, coefficients: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Those, with any filter before the mixers undone."""
        fronts = self.device.calibration.fronts if self.device.calibration else []
        return equalize(coefficients, fronts) if fronts else iter(coefficients)

    def coefficients(self, threads: Threads) -> Iterator[np.ndarray]:
        """The spline's coefficients in (channels, time) blocks. `outcome` fills as they come."""
        return self.equalized(self.as_mixed(threads))

    def audio(self, coefficients: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The frames of that spline, in (channels, time) blocks."""
        header = self.header
        settings = self.settings
        # A held frame stands for the middle of the time that it is held; reading it there keeps the timing.
        delay = Fraction(1, 2 * header.sample_rate) if header.hold == "zoh" else Fraction(0)
        return playback.render(
            iter(coefficients),
            header.channels,
            settings.degree,
            header.exact_rate,
            self.sample_rate,
            self.frames,
            delay,
            settings.derivative,
            settings.raw,
        )
