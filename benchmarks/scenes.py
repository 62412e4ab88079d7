"""Random scenes of two sounds: each passage's SNR beside that of the same passage among silence."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.signal import resample_poly
from scipy.signal.windows import tukey

import rdcs
from benchmarks.common import Clip, parser, print_table, read_folder, snr_db

_PLACES = ("before", "after", "other channel")
_BETWEEN_SECONDS = (0.05, 0.2)
_BETWEEN_PAUSE_SECONDS = (0.025, 0.06)
_ENOUGH_DB = 60  # a passage that comes back better counts as this


def _synthetic(kind: str, frames: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    t = np.arange(frames) / rate
    if kind == "hum":
        return np.sin(2 * np.pi * 50 * t)
    if kind == "thump":
        return np.sin(2 * np.pi * 100 * t[: rate // 25]) * np.hanning(rate // 25)
    since = t % rng.uniform(0.15, 0.4)
    return np.exp(-since / rng.uniform(0.001, 0.004)) * np.sin(2 * np.pi * rng.uniform(500, 3000) * since)


def _neighbour(others: Sequence[Clip], clip: Clip, rng: np.random.Generator) -> tuple[str, np.ndarray]:
    """A name and a sound with a peak of 1, at the clip's rate and no longer than it."""
    frames = len(clip.audio)
    if rng.random() < 0.5:
        name = str(rng.choice(["hum", "thump", "knocks"]))
        sound = _synthetic(name, frames, clip.sample_rate, rng)
    else:
        name, audio, rate = others[int(rng.integers(len(others)))]
        sound = resample_poly(audio[: 2 * rate, 0], clip.sample_rate, rate)[:frames]
    return name, sound / np.abs(sound).max()


def _scene(passage: np.ndarray, other: np.ndarray, place: str, pause: int) -> tuple[np.ndarray, slice]:
    """The (frames, channels) audio, and where the passage lies in its first channel."""
    if place == "other channel":
        return np.column_stack([passage, np.pad(other, (0, len(passage) - len(other)))]), slice(None)
    before = np.empty(0) if place == "after" else np.r_[other, np.zeros(pause)]
    after = np.empty(0) if place == "before" else np.r_[np.zeros(pause), other]
    return np.r_[before, passage, after][:, None], slice(len(before), len(before) + len(passage))


def _loudest(sound: np.ndarray, frames: int) -> np.ndarray:
    energies = np.cumsum(np.r_[0, sound**2])
    start = int(np.argmax(energies[frames:] - energies[:-frames]))
    return sound[start : start + frames] * tukey(frames, 0.1)


def _scenes(given: Namespace) -> Iterator[list[Any]]:
    rng = np.random.default_rng(given.seed)
    clips, others = given.clips, given.others or given.clips
    for _ in range(given.scenes):
        clip = clips[int(rng.integers(len(clips)))].opening(1.5)
        name, other = _neighbour(others, clip, rng)
        level_db = rng.choice([0, 10, 20, 40, 60])
        passage = clip.audio[:, 0] / np.abs(clip.audio).max() * 10 ** (-level_db / 20)
        place = _PLACES[rng.integers(len(_PLACES))]
        pause = round(rng.uniform(0.05, 0.3) * clip.sample_rate)
        if given.between:
            passage = _loudest(passage, round(rng.uniform(*_BETWEEN_SECONDS) * clip.sample_rate))
            place, pause = "on both sides", round(rng.uniform(*_BETWEEN_PAUSE_SECONDS) * clip.sample_rate)
        scores = []
        for gain in (0, 1):
            audio, where = _scene(passage, gain * other, place, pause)
            taken = rdcs.measure(0.8 * audio, clip.sample_rate, config=given.config)
            recovered = rdcs.reconstruct(taken, method=given.method, jobs=1).audio
            scores.append(min(snr_db(0.8 * passage, recovered[where, 0]), _ENOUGH_DB))
        yield [clip.name, f"{name}, {place}", f"-{level_db}", *scores, scores[1] - scores[0]]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--others", type=read_folder, help="a folder of neighbours; default: FOLDER")
    arguments.add_argument("--scenes", type=int, default=40)
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--config")
    arguments.add_argument("--method", default="joint")
    arguments.add_argument("--between", action="store_true", help="a short passage, close between two neighbours")
    rows = list(_scenes(arguments.parse_args()))
    print_table(["passage", "neighbour", "level (dB)", "among silence", "in the scene", "change"], rows)
    changes = np.array([row[-1] for row in rows])
    print(f"\nMean change {changes.mean():.2f} dB, worst {changes.min():.2f}; {np.sum(changes < -2)} lose over 2 dB.")


if __name__ == "__main__":
    main()
