"""Measurements to spline to audio, as streams of blocks."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from math import ceil

import numpy as np

from rdcs.common.errors import UsageError
from rdcs.common.streams import Threads
from rdcs.model.calibration import Calibration
from rdcs.model.measurements import check_length, check_rates
from rdcs.model.splines import overhang
from rdcs.recovery import intervals, playback
from rdcs.recovery.observed import Observer, Source
from rdcs.recovery.outcome import Outcome
from rdcs.recovery.qcbp.external import UserSolver
from rdcs.settings.options import BUILT_IN_SOLVERS, Recovery


class Decoder:
    """The recovery of one set of measurements."""

    def __init__(
        self, source: Source, settings: Recovery, user: UserSolver | None = None, calibration: Calibration | None = None
    ) -> None:
        if user is None and settings.solver not in BUILT_IN_SOLVERS:
            raise UsageError(
                f"a name never imports code; in the place of {settings.solver!r}, pass the function itself"
            )
        self._user = user
        self.observer, self.settings, self.header = (
            Observer(source, settings.kappa, calibration),
            settings,
            source.header,
        )
        self.sample_rate = settings.sample_rate or self.header.sample_rate
        self.frames = ceil(Fraction(self.header.frames * self.sample_rate, self.header.sample_rate))
        self.outcome = Outcome(solver=user.name if user else None)
        check_rates(self.header.rate, self.sample_rate)
        check_length(self.frames, self.header.channels)

    def knots(self, start: int, stop: int) -> np.ndarray:
        """Some of the spline's knots, in seconds. It has degree + 1 more of them than coefficients."""
        degree = self.settings.degree
        return (np.arange(start, stop) - overhang(degree) - degree / 2) / self.header.rate

    def coefficients(self, threads: Threads) -> Iterator[np.ndarray]:
        """The spline's coefficients in (channels, time) blocks. `outcome` fills as they come."""
        if self.settings.method == "joint":
            from rdcs.recovery.joint.pieces import joint

            return joint(self.observer, self.settings, threads, self.outcome)
        blocks = intervals.solve_intervals(self.observer, self.settings, threads, self.outcome, self._user)
        return intervals.to_coefficients(blocks, self.header, self.settings)

    def audio(self, coefficients: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The frames of that spline, in (channels, time) blocks."""
        header, settings = self.header, self.settings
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
