"""Making and scoring every version of an excerpt."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rdcs.acquisition.demodulator import Demodulators
from rdcs.common import extras
from rdcs.common.errors import UsageError
from rdcs.common.quoting import command_line
from rdcs.common.streams import Threads
from rdcs.evaluation.baseline import Downsampling, cutoff_hz
from rdcs.evaluation.scores import Comparison, Scores
from rdcs.files.audio_in import open_audio
from rdcs.files.audio_out import as_written, default_subtype
from rdcs.jobs.plugins import Plugin, user_solver
from rdcs.model.audio import excerpt, mix_down
from rdcs.model.measurements import Header, Measurements
from rdcs.model.speakers import Layout
from rdcs.recovery.pipeline import Decoder
from rdcs.report.recipes import Call, Recipe, recipes
from rdcs.running.progress import Progress, accumulating
from rdcs.settings.config import configure
from rdcs.settings.options import Acquisition

MOST_SECONDS = 120


class Version(NamedTuple):
    name: str
    audio: np.ndarray  # (channels, frames)
    header: Header | None = None  # None for the original, as are the rest
    scores: Scores | None = None
    seconds: float | None = None  # that its recovery took
    commands: Sequence[str] = ()


@dataclass
class Excerpt:
    """The stretch of a recording that is listened to, and its versions; the original is the first."""

    source: str
    sample_rate: int
    subtype: str
    layout: Layout
    start: float
    versions: list[Version]
    warnings: list[str] = field(default_factory=list)

    @property
    def original(self) -> np.ndarray:
        return self.versions[0].audio

    @property
    def header(self) -> Header:
        """That of the default version in the first set."""
        return [version.header for version in self.versions if version.header][1]

    def score(self, audio: np.ndarray, header: Header) -> Scores:
        comparison = Comparison(self.sample_rate, len(audio), header, extras.installed("zimtohrli"))
        return comparison.run([self.original], [audio])


def read_excerpt(source: str, settings: Acquisition) -> Excerpt:
    with open_audio(source) as reader:
        audio = np.hstack(list(excerpt(reader.blocks(), reader.sample_rate, settings.start, settings.duration)))
    audio, layout = (mix_down(audio), Layout()) if settings.mono else (audio, reader.layout)
    original = [Version("Original", audio)]
    return Excerpt(source, reader.sample_rate, reader.subtype, layout, settings.start or 0, original, reader.warnings)


def _recovered(clip: Excerpt, recipe: Recipe, taken: Measurements, pool: Threads, suffix: str) -> Version:
    settings, started = recipe.recovery, time.perf_counter()
    if settings.sample_rate or settings.derivative:
        raise UsageError("a report scores the audio as it came; remove sample_rate and derivative from the config")
    decoder = Decoder(taken, settings, user_solver(recipe.plugin, settings.solver))
    audio = np.hstack(list(decoder.audio(decoder.coefficients(pool))))
    seconds = time.perf_counter() - started
    if warning := decoder.outcome.warning():
        clip.warnings.append(f"{recipe.name}: {warning}")
    scores = clip.score(as_written(audio, settings.subtype or default_subtype("WAV", clip.subtype)), taken.header)
    return Version(recipe.name, audio, taken.header, scores, seconds, recipe.commands(clip.source, suffix))


def _downsampled(clip: Excerpt, header: Header, suffix: str) -> Version:
    low_pass = Downsampling(cutoff_hz(header) / clip.sample_rate)
    audio = low_pass.whole(clip.original)
    cut = ["-ss", f"{clip.start:g}", "-t", f"{header.seconds:g}", "-i", clip.source, *["-ac", "1"] * header.mono]
    rates = (round(2 * cutoff_hz(header)), clip.sample_rate)
    twice = ",".join(f"aresample={rate}:filter_size=512:cutoff=1" for rate in rates)
    command = command_line(["ffmpeg", *cut, "-af", twice, f"downsampled{suffix}.wav"])
    return Version("Plain downsampling", audio, header, clip.score(audio, header), None, [f"{command}  # nearly"])


def make_versions(
    source: str, calls: Sequence[Call], solvers: Mapping[str, Plugin | None], pool: Threads, progress: Progress | None
) -> Excerpt:
    """`calls` are those of `rdcs measure`, which differ only in the number of measurements."""
    clip = read_excerpt(source, configure(Acquisition, calls[0].config, calls[0].flags))
    advance = accumulating(len(calls), progress)
    for number, call in enumerate(calls, start=1):
        suffix, measured = f"-{number}" * (len(calls) > 1), dict[Acquisition, Measurements]()
        for recipe in (own := recipes(call, solvers, clip.sample_rate)):
            if (settings := recipe.acquisition) not in measured:
                demodulators = Demodulators(settings, clip.sample_rate, len(clip.original), clip.subtype)
                measured[settings] = demodulators.collect([clip.original], pool)
            clip.versions.append(_recovered(clip, recipe, measured[settings], pool, suffix))
            advance(1 / (len(own) + 1))
        clip.versions.append(_downsampled(clip, measured[settings].header, suffix))
        advance(1 / (len(own) + 1))
    return clip
