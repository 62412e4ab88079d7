"""Does it pay? Each entry's needs as shares of those of plain converters, over the same inputs.

Some needs are only bounds, so the statistics are those of the sign test (Dixon and Mood, 1946): a count of wins, the
median, and an interval for the median between two order statistics. An entry that never reaches the target has lost on
that input. Any other bound stands for its value, which brings its share nearer to 100%.
"""

from collections.abc import Collection, Sequence
from itertools import accumulate
from math import comb, inf
from statistics import median
from typing import NamedTuple

from rdcs.common.text import counted
from rdcs.evaluation.baselines import BASELINES, FAIR
from rdcs.studies.sweep.needed import ALREADY, NEVER, Need

_TAIL = 0.025  # of a 95% interval
_FALSE_VERDICTS = 0.05  # the most chance that the best of several designs, none of which is better, is said to pay
_LIES_HIGH = 0.8  # the need of the best single band, over that of downsampling
_JUST_UNDER = 0.999


class Share(NamedTuple):
    """One entry beside its opponent."""

    entry: str
    baseline: str  # its key, or empty for a design
    by_input: list[float]  # infinite where it never reaches the target
    is_bound: list[bool]
    per_second: float  # the median of its needs
    interval: tuple[float, float] | None

    @property
    def label(self) -> str:
        if not self.baseline:
            return self.entry
        baseline = BASELINES[self.baseline]
        return self.entry.replace(self.baseline, baseline.label, 1) + (
            ", in hindsight" if baseline.in_hindsight else ""
        )

    @property
    def median(self) -> float:
        return median(self.by_input)

    @property
    def wins(self) -> int:
        return sum(share < 1 for share in self.by_input)

    @property
    def misses(self) -> int:
        return self.by_input.count(inf)


class Contest(NamedTuple):
    opponent: str
    shares: list[Share]


def percent(share: float) -> str:
    return "never" if share == inf else f"{share:.0%}"


def _amount(need: Need) -> float:
    if need.status == NEVER:
        return inf
    return need.measurements_per_second or need.lowest_tried


def _share(ours: Need, theirs: Need) -> float:
    if ours.status == NEVER:
        return inf
    if theirs.status == NEVER:
        return min(_amount(ours) / theirs.highest_tried, _JUST_UNDER)
    share = _amount(ours) / _amount(theirs)
    if ours.status == ALREADY:  # so it needs at most that
        share = min(share, 1)
    return max(share, 1) if theirs.status == ALREADY else share


def median_interval(numbers: Sequence[float], tail: float) -> tuple[float, float] | None:
    """An interval that misses the true median with at most this chance on each side, if there are enough numbers."""
    count = len(numbers)
    chances = (ways / 2**count for ways in accumulate(comb(count, below) for below in range(count)))
    rank = sum(chance <= tail for chance in chances)
    return (sorted(numbers)[rank - 1], sorted(numbers)[-rank]) if rank else None


def _shares(by_input: Sequence[dict[str, Need]], entries: dict[str, Need], opponents: Collection[str]) -> list[Share]:
    designs = sum(not need.baseline for need in entries.values())
    shares = []
    for entry, example in entries.items():
        pairs = []
        for needs in by_input:
            plain = {need.baseline: need for need in needs.values() if need.converter == example.converter}
            theirs = min((plain[name] for name in opponents if name in plain), key=_amount)
            pairs.append((needs.get(entry, plain["downsampling"]), theirs))  # which stands in where it is not stereo
        ratios = [_share(*pair) for pair in pairs]
        are_bounds = [not (ours.measurements_per_second and theirs.measurements_per_second) for ours, theirs in pairs]
        interval = median_interval(ratios, min(_TAIL, _FALSE_VERDICTS / designs))
        shares.append(
            Share(entry, example.baseline, ratios, are_bounds, median(_amount(ours) for ours, _ in pairs), interval)
        )
    return shares


def contests(needs: Sequence[Need]) -> list[Contest]:
    """The entries beside plain converters, and for sound that lies high also beside the best single band.

    They count the inputs on which the search of every entry ended.
    """
    entries = {need.entry: need for need in needs}
    required = {entry for entry, need in entries.items() if not (need.baseline and BASELINES[need.baseline].is_stereo)}
    by_input: dict[str, dict[str, Need]] = {}
    for need in needs:
        by_input.setdefault(need.input, {})[need.entry] = need
    complete = [some for some in by_input.values() if required <= some.keys()]
    if not complete or not any(need.baseline == "downsampling" for need in needs):
        return []
    entries = dict(sorted(entries.items(), key=lambda item: bool(item[1].baseline)))
    found = [Contest("plain converters", _shares(complete, entries, FAIR))]
    if any(share.baseline == "bandpass" and share.median < _LIES_HIGH for share in found[0].shares):
        found.append(Contest("the best single band", _shares(complete, entries, ["bandpass"])))
    return found


def verdict(contest: Contest, target: str) -> str:
    """One sentence on whether the best design pays."""
    designs = [share for share in contest.shares if not share.baseline]
    best = min(designs, key=lambda share: (-share.wins, share.median, share.misses))
    inputs = counted(len(best.by_input), "input")
    name = f"the best design, {best.entry}," if designs[1:] else best.entry
    facts = f"{name} needs fewer measurements than {contest.opponent} on {best.wins} of {inputs}"
    if best.misses:
        facts += f", and never reaches the target on {best.misses}"
    if best.median < inf:
        facts += f", with a median share of {percent(best.median)}"
    if best.interval is None:
        return f"At {target} {facts}; that is too few inputs to say more."
    low, high = best.interval
    answer = "is not shown to pay"
    if high < 1:
        answer = "pays"
    elif all(share.interval and share.interval[0] > 1 for share in designs):
        answer = "does not pay"
    interval = f" (95% interval {percent(low)} to {percent(high)})" if best.median < inf else ""
    return f"At {target} it {answer}: {facts}{interval}."
