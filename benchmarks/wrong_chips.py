"""How often rdcs warns of a capture that is assembled with the wrong chips, and how often with the right ones."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

import rdcs
from benchmarks.common import Clip, parser, print_table
from rdcs.model.sensing.device import Device
from rdcs.recovery.diagnostics.plausibility import implausible
from rdcs.recovery.pipeline.observer import Observer

_DESIGNS: tuple[dict[str, Any], ...] = (
    {"chips": "bernoulli", "interval": 256},
    {"chips": "bernoulli", "interval": 32},
    {"chips": "scrambled", "interval": 256},
    {"chips": "markov", "interval": 256},
    {"chips": "lfsr"},
)
_SLIPS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "right": lambda chips, others: chips,
    "shifted by 1": lambda chips, others: np.roll(chips, 1, axis=-1),
    "shifted by 13": lambda chips, others: np.roll(chips, 13, axis=-1),
    "reversed": lambda chips, others: chips[..., ::-1],
    "unrelated": lambda chips, others: others,
}


def _is_warned_of(taken: rdcs.Measurements, chips: np.ndarray) -> bool:
    each = {"chips_per_reading": 2} if taken.design.free_running else {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        made = rdcs.assemble(taken.y, chips, taken.header.rate, **each)  # type: ignore[arg-type]
    if any("phase" in str(warning.message) for warning in caught):
        return True
    return bool(implausible(Observer(made, Device(made.header, made.design))))


def _rows(clips: Sequence[Clip]) -> Iterator[list[object]]:
    for design in _DESIGNS:
        counts = dict.fromkeys(_SLIPS, 0)
        for _, audio, rate in clips:
            taken, other = (rdcs.measure(audio, rate, seed=seed, noise=0.01, **design) for seed in (0, 1))
            for name, slip in _SLIPS.items():
                counts[name] += _is_warned_of(taken, slip(taken.chips, other.chips))
        yield [" ".join(map(str, design.values())), *counts.values()]


def main() -> None:
    clips = [clip.opening(2) for clip in parser(__doc__).parse_args().clips]
    print_table([f"warnings in {len(clips)} captures", *_SLIPS], _rows(clips))


if __name__ == "__main__":
    main()
