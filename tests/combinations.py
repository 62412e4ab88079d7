"""Seeded combinations of flags, drawn from the settings' declarations, in which every pair of values has an effect."""

import random
import re
from functools import cache
from itertools import combinations

from rdcs.common.errors import UsageError
from rdcs.settings.values import Unwanted

_CANDIDATES = ("0.02", "2", "256", "8k")
# Sizes that a real device might have. Any other setting takes its values from its declaration.
COMMON = {"kernel_degree": [2], "noise": [0.02], "mixers": [2], "interval": [32, 96], "sample_rate": [11025]}
RECOVERY = {
    "degree": [0, 2],
    "wavelet": ["haar"],
    "kappa": [0.02, "auto"],
    "tol": [0.02],
    "max_iter": [12],
    "window": [128],
    "subtype": ["PCM_24", "FLOAT"],
    "derivative": [1],
    "rounds": [2],
    "atoms": [6],
    "options": [],  # they need a plug-in
}
MEASURE = {
    "prefilter": [2],
    "seed": [2],
    "noise_seed": [2],
    "bits": [1, 2, 8, 12],
    "high_pass": [20],
    "jitter": [0.02],
    "gain_error": [0.02],
    "offset": [0.001],
    "leak": [20],
    "full_scale": [3],
    "start": [0.02],
    "duration": [0.06],
    "flip_rate": [900],
    "chips_from": ["matrix.npy"],
    "rate": ["6k", "full"],
    "ratio": ["1/4", 1],
    "branches": [20],
    "budget": ["3k"],
    "most_branches": [24],
    "taps": ["9,5"],
    "state": [3],
}


def _takes(declared, value):
    try:
        declared.parser(value)
    except Unwanted:
        return False
    return True


def values_of(declared):
    """Values for a setting that nobody listed: a switch is on, a choice takes each word, and a number two sizes."""
    if not declared.metavar:
        return [True]
    try:
        declared.parser(None)
    except Unwanted as wanted:
        words = [word for word in re.findall(r"[A-Za-z]\w+", str(wanted)) if _takes(declared, word)]
    values = words or [value for value in _CANDIDATES if _takes(declared, value)][:2]
    assert values, f"list some values for the setting that is described as: {declared.help}"
    return values


class Space:
    """The flags of two commands that run one after the other. A combination maps (schema, name) to a value."""

    def __init__(self, schemas, listed, given=None, refuse=lambda settings: None):
        """`listed` has the values of some settings by their names, and `given` is the base of the first schema."""
        self._bases = dict.fromkeys(schemas, ()) | {schemas[0]: given or ()}
        self._refuse = refuse
        self._is_effective = cache(self._is_effective)
        self.values = {
            (schema, name): listed[name] if name in listed else values_of(declared)
            for schema in schemas
            for name, declared in schema.declarations().items()
        }

    def _is_effective(self, schema, flags):
        try:
            settings = schema.layered(dict(self._bases[schema]), dict(flags))
            self._refuse(settings)
        except UsageError:
            return False
        return not settings.unused().keys() & dict(flags)

    def _works(self, combination):
        """Whether the settings accept a combination, and each of its flags has an effect."""
        return all(
            self._is_effective(schema, frozenset(flags_of(combination, schema).items())) for schema in self._bases
        )

    def _completed(self, pair, rng):
        """The pair, with one more flag if it needs that to be accepted and to have an effect."""
        enablers = [(key, value) for key, values in self.values.items() if key not in dict(pair) for value in values]
        rng.shuffle(enablers)
        for extra in [(), *zip(enablers)]:
            if self._works(combination := dict((*pair, *extra))):
                return combination
        return None

    def covering(self, seed):
        """Combinations that hold every pair of values that can work together, by greedy search."""
        rng = random.Random(seed)
        items = [(key, value) for key, values in self.values.items() for value in values]
        pairs = [pair for pair in combinations(items, 2) if pair[0][0] != pair[1][0]]
        rng.shuffle(pairs)
        covered = set()
        for pair in pairs:
            if frozenset(pair) in covered or (row := self._completed(pair, rng)) is None:
                continue
            for item in rng.sample(items, len(items)):
                is_new = item[0] not in row and any(frozenset((item, other)) not in covered for other in row.items())
                if is_new and self._works(row | dict([item])):
                    row |= dict([item])
            covered |= {frozenset(pair) for pair in combinations(row.items(), 2)}
            yield row

    def sparse(self, seed, count, most=4):
        """Combinations of a few flags, which may be refused. Many at once would hide what needs a clean device."""
        rng = random.Random(seed)
        keys = [key for key, values in self.values.items() if values]
        for _ in range(count):
            chosen = rng.choices(keys, [len(self.values[key]) ** 2 for key in keys], k=most)
            yield {key: rng.choice(self.values[key]) for key in chosen}


def flags_of(combination, schema):
    return {name: value for (home, name), value in combination.items() if home is schema}


def words(flags):
    """The flags as a command line."""
    pairs = ((f"--{name.replace('_', '-')}", value) for name, value in flags.items())
    return [word for flag, value in pairs for word in ([flag] if value is True else [flag, str(value)])]
