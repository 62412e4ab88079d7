"""The joint method as one of those that `pieces` runs: channels in pairs, each piece scaled, solved and bounded."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rdcs.common.activity import activity
from rdcs.common.streams import Threads
from rdcs.model.sensing.device import Device
from rdcs.recovery.by_piece.pieces import Recovered
from rdcs.recovery.by_piece.sensing import Sensing
from rdcs.recovery.methods.joint.bound import honour_bounds
from rdcs.recovery.methods.joint.constants import fitted
from rdcs.recovery.methods.joint.estimate import estimate, schedule
from rdcs.recovery.methods.joint.system import Group, System
from rdcs.recovery.rows.narrow import Narrow
from rdcs.settings.options import Recovery

_PAIRED_RANK = 0.9


def _pairs(narrow: Sequence[Narrow]) -> Iterator[tuple[int, ...]]:
    """Channels 0 and 1, 2 and 3, and so on. Two banks of very unequal rank go alone."""
    for first in range(0, len(narrow), 2):
        pair = tuple(range(first, min(first + 2, len(narrow))))
        ranks = [len(narrow[channel].mixing) for channel in pair]
        yield from [pair] if min(ranks) >= _PAIRED_RANK * max(ranks) else zip(pair)


class Joint:
    def __init__(
        self, device: Device, narrow: Sequence[Narrow], settings: Recovery, threads: Threads, stated: bool
    ) -> None:
        """`stated` says that the bounds come from the file or the user, and were not found from the readings."""

        def prepared(channels: tuple[int, ...]) -> Group:
            # As after a dead branch: the last step of the method honours the few rows that have no partner.
            fewest = min(len(narrow[channel].mixing) for channel in channels)
            with activity(f"mixing {fewest} rows"):
                return Group(device, [narrow[channel].lowest(fewest) for channel in channels])

        self.groups = list(_pairs(narrow))
        self._prepared = dict(zip(self.groups, threads.map(prepared, self.groups), strict=True))
        self._settings = settings
        self._stated = stated

    def recover(self, piece: Sensing, advance: Callable[[float], object]) -> Recovered:
        system = System(self._prepared[piece.channels], piece)
        scaled = system.scaled(self._stated)
        solves = schedule(self._settings, system.group)
        if not scaled.scales.any():
            advance(1)
            return Recovered(np.zeros((piece.n, len(piece.channels))), np.ones(piece.bounds.shape, bool))
        weights = fitted(system.group.network)
        unit, steps = estimate(system, scaled, solves, weights, lambda: advance(1 / len(solves)))
        samples = unit * scaled.scales
        heard = system.heard(samples).copy()
        samples -= heard
        honour_bounds(heard, system)
        return Recovered((samples + heard).T, piece.meets_bounds(heard.T), steps)
