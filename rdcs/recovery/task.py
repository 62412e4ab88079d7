"""Everything that a recovery method is given."""

from dataclasses import dataclass

from rdcs.common.streams import Threads
from rdcs.model.measurements import Header
from rdcs.recovery.by_interval.external import UserFunction
from rdcs.recovery.observed import Observer
from rdcs.recovery.outcome import Outcome
from rdcs.settings.options import Recovery


@dataclass(frozen=True)
class Task:
    observer: Observer  # reads the measurements with their bounds, and has the device's operators
    settings: Recovery
    threads: Threads
    outcome: Outcome  # is told of progress, and of the intervals that did not converge
    user: UserFunction | None  # a plug-in's solver or method
    noise_is_stated: bool  # whether the bounds come from the file or the user, and were not estimated

    @property
    def header(self) -> Header:
        return self.observer.header
