"""The families of single samples: at new random places in each interval, at listed places, and of a whole recording."""

import numpy as np

from rdcs.model.chips.kinds import STREAM_KEY, Arrays, Key, Owner, Sampled
from rdcs.model.chips.randomness import Purpose, Stream
from rdcs.settings import limits


def _random_positions(arrays: Arrays, design: Owner, start: int, stop: int) -> np.ndarray:
    stream = Stream(int(arrays["key"]), Purpose.CHIPS)
    stream.skip_words(start * design.interval)
    places = stream.subsets(stop - start, design.interval, design.branches)
    return (places + design.interval * np.arange(start, stop)[:, None]).ravel()


def _listed_keys(header: Owner) -> dict[str, Key]:
    return {"positions": Key((header.samples or 0,), "int64", 0, header.intervals * header.interval - 1)}


def _listed_positions(arrays: Arrays, design: Owner, start: int, stop: int) -> np.ndarray:
    positions = arrays["positions"]
    return positions[slice(*positions.searchsorted([start * design.interval, stop * design.interval]))]


def _all_positions(arrays: Arrays, design: Owner, start: int, stop: int) -> np.ndarray:
    return np.arange(start * design.interval, min(stop * design.interval, int(arrays["length"])))


SAMPLED = {
    "random": Sampled(
        help="single samples at random places",
        draw=lambda stream, header, settings: {"key": stream.key()},
        keys=lambda header: STREAM_KEY,
        positions=_random_positions,
    ),
    "positions": Sampled(
        help="single samples at listed places",
        keys=_listed_keys,
        fault=lambda arrays: None if (np.diff(arrays["positions"]) > 0).all() else "positions does not rise",
        positions=_listed_positions,
    ),
    "recording": Sampled(
        help="every sample, of which some may be lost or clipped",
        keys=lambda header: {"length": Key((), "int64", 1, limits.MAX_SAMPLES)},
        positions=_all_positions,
    ),
}
