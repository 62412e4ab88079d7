"""The parameters of one channel's model, and the trust-region Gauss-Newton step that improves them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rdcs.calibration import pooling
from rdcs.calibration.probe import SignalPath
from rdcs.model.clocks import MOST_DRIFT, Clock

_MOST_LEAK = 200.0
_GAIN, _OFFSET, _LEAK, _FIRST_TERM = range(4)  # columns; those of the path come after the terms
_LONGEST_LEAK_STEP = 1.5  # in readings
_LONGEST_DELAY_STEP = 0.5  # in chips
_LONGEST_RIPPLE_STEP = 0.3
_LARGEST_FACTOR = 3.0  # by which a step changes a filter's coefficient


class Structure(NamedTuple):
    """The optional parts of a model. Every model has a clock, and a gain, an offset and a leak for each branch."""

    terms: bool = False
    couplings: int = 0
    low_pass: bool = False
    ripple: bool = False

    @property
    def coefficients(self) -> list[str]:
        """Those of its `InputFilter`, but for the ripple."""
        return ["coupling", "second_coupling"][: self.couplings] + ["first", "second"] * self.low_pass


@dataclass(frozen=True)
class Model:
    structure: Structure
    path: SignalPath
    gain: np.ndarray  # (branches,)
    offset: np.ndarray
    leak: np.ndarray
    response: np.ndarray  # (branches, terms)

    @property
    def path_values(self) -> list[float]:
        """The parameters that all branches share: a change of delay, the drift, and the input filter's coefficients."""
        clock, front = self.path
        ripple = front.ripple if self.structure.ripple else ()
        return [0.0, clock.drift, *(getattr(front, name) for name in self.structure.coefficients), *ripple]


class Step(NamedTuple):
    model: Model
    residual_share: float  # the share of a typical branch that it leaves, were all linear


class Linearization(NamedTuple):
    """The readings as a linear function of the parameters near a model. Only the leaks and the path are nonlinear."""

    model: Model
    problem: pooling.LeastSquares
    energies: np.ndarray  # of each branch's readings
    middle: float  # the chip about which a drift turns
    readings: float  # in an interval, one after the other

    def _ranges(self, trust_radius: float) -> dict[int, tuple[np.ndarray | float, np.ndarray | float]]:
        """The trust region: the range of each nonlinear parameter, by its column."""
        model = self.model
        count = len(self.model.structure.coefficients)
        _, drift, *values = model.path_values
        most_leak = max(_MOST_LEAK, 4 * self.readings)
        leak_step = trust_radius * _LONGEST_LEAK_STEP * self.readings
        path = [
            (-trust_radius * _LONGEST_DELAY_STEP, trust_radius * _LONGEST_DELAY_STEP),
            (drift + trust_radius * (-MOST_DRIFT - drift), drift + trust_radius * (MOST_DRIFT - drift)),
            *(
                (value / _LARGEST_FACTOR**trust_radius, value * _LARGEST_FACTOR**trust_radius)
                for value in values[:count]
            ),
            *(
                (tap - trust_radius * _LONGEST_RIPPLE_STEP, tap + trust_radius * _LONGEST_RIPPLE_STEP)
                for tap in values[count:]
            ),
        ]
        leaks = np.maximum(model.leak - leak_step, -1), np.minimum(model.leak + leak_step, most_leak)
        return {_LEAK: leaks, **dict(enumerate(path, self.problem.branch_columns))}

    def step(self, trust_radius: float) -> Step:
        """One Gauss-Newton step. A parameter that would leave its range is fixed at the end, and the rest are refitted.

        With a `trust_radius` of 0 the step is exact.
        """
        ranges = self._ranges(trust_radius)
        held = {} if trust_radius else {column: low for column, (low, _) in ranges.items()}
        while True:
            values = pooling.solve(self.problem.holding(held))
            beyond = {
                column: inside
                for column, ends in ranges.items()
                if column not in held and ((inside := np.clip(values[:, column], *ends)) != values[:, column]).any()
            }
            if not beyond:
                break
            held |= beyond
        for column, value in held.items():
            values[:, column] = value
        shares = self.problem.errors(values) / self.energies
        return Step(self._moved(values), float(np.exp(np.mean(np.log(shares + 1e-12)))))

    def _moved(self, values: np.ndarray) -> Model:
        model = self.model
        branch_columns = self.problem.branch_columns
        clock, front = model.path
        names = model.structure.coefficients
        later, drift, *rest = map(float, values[0, branch_columns:])
        delay = clock.delay + later - (drift - clock.drift) * (self.middle - clock.delay)
        front = front._replace(**dict(zip(names, rest, strict=False)), ripple=tuple(rest[len(names) :]) or front.ripple)
        gain = values[:, _GAIN]
        response = values[:, _FIRST_TERM:branch_columns] * (model.gain / np.where(gain, gain, 1))[:, None]
        return replace(
            model,
            path=SignalPath(Clock(delay, drift), front),
            gain=gain,
            offset=values[:, _OFFSET],
            leak=values[:, _LEAK],
            response=response if model.structure.terms else model.response,
        )
