"""The recordings to fit on, split by group into those that are fitted and those that only validate."""

import csv
import hashlib
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

_VALIDATED_SHARE = 0.2


class Recording(NamedTuple):
    path: Path
    kind: str
    group: str

    def read(self) -> tuple[np.ndarray, int]:
        """The (channels, frames) samples of its first two channels, and their rate."""
        audio, rate = soundfile.read(self.path, always_2d=True)
        return audio.T[:2], rate


def _recordings(folder: Path) -> list[Recording]:
    """`credits.csv` gives each file its kind and group. Without it each file is a group, and all are of one kind."""
    if (folder / "credits.csv").exists():
        with (folder / "credits.csv").open(newline="", encoding="utf-8-sig") as file:
            return [Recording(folder / row["file"], row["kind"], row["group"]) for row in csv.DictReader(file)]
    paths = sorted(path for path in folder.glob("*") if path.suffix.lower() in (".flac", ".wav", ".ogg"))
    return [Recording(path, "audio", path.name) for path in paths]


def split(folder: Path) -> tuple[dict[str, list[Recording]], dict[str, list[Recording]]]:
    """The recordings to fit on and those to validate on, by kind.

    Groups are taken in the order of their names' hashes, and validate while they fit into each kind's share.
    """
    recordings = _recordings(folder)
    room = {kind: _VALIDATED_SHARE * count for kind, count in Counter(own.kind for own in recordings).items()}
    parts: tuple[dict[str, list[Recording]], ...] = (defaultdict(list), defaultdict(list))
    for group in sorted({own.group for own in recordings}, key=lambda name: hashlib.sha256(name.encode()).digest()):
        members = [own for own in recordings if own.group == group]
        validated = all(count <= room[kind] for kind, count in Counter(own.kind for own in members).items())
        for member in members:
            parts[validated][member.kind].append(member)
            room[member.kind] -= validated
    return dict(parts[0]), dict(parts[1])


def synthetic(rng: np.random.Generator, frames: int, rate: int) -> np.ndarray:
    """Partials over little or no noise, at times with clicks or an offset: purer sound than most folders hold."""
    t = np.arange(frames) / rate
    count = int(rng.choice([1, 2, 3, 10, 30]))
    pitches = np.exp(rng.uniform(np.log(0.002), np.log(0.35), count)) * rate
    if rng.random() < 0.5:
        pitches = rng.uniform(0.003, 0.35 / count) * rate * np.arange(1, count + 1)
    since = t - rng.uniform(-2, 0.7) * t[-1] * (rng.random((count, 1)) < 0.8)
    envelopes = np.clip(since / 0.004, 0, 1) * np.exp(
        -np.abs(since) * rng.exponential(rng.choice([0.1, 1.5]), (count, 1))
    )
    wobbled = t + rng.choice([0, 0, 2e-4]) * np.sin(2 * np.pi * 5 * t)
    partials = envelopes * np.sin(2 * np.pi * pitches[:, None] * wobbled + rng.uniform(0, 7, (count, 1)))
    gains = (pitches.min() / pitches) ** rng.uniform(0, 1.5) * rng.uniform(0.2, 1, (rng.integers(1, 3), count))
    audio = gains @ partials + (rng.random() < 0.15) * rng.uniform(0, 2)
    if rng.random() < 0.15:
        audio[:, rng.integers(0, frames, 5)] += 10 ** rng.uniform(0, 2.5)
    return audio + audio.std() * 10 ** rng.uniform(-5.5, -2) * rng.normal(size=audio.shape)
