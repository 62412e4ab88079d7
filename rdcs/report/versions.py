"""Making and scoring every version of an excerpt."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rdcs.acquisition.demodulator import Demodulators
from rdcs.common import extras
from rdcs.common.errors import UsageError
from rdcs.common.quoting import command_line
from rdcs.common.streams import Threads
from rdcs.files.audio_in import open_audio
from rdcs.files.audio_out import as_written, default_subtype
from rdcs.files.opus import TooFewBytes
from rdcs.jobs import baselines
from rdcs.jobs.baselines import BASELINES, Source
from rdcs.jobs.inputs import read_user_chips, with_atoms
from rdcs.jobs.plugins import Options, Plugins
from rdcs.jobs.scoring import Judge, Scorers
from rdcs.model.measurements import Header, Measurements
from rdcs.model.signals.audio import mix_down
from rdcs.model.signals.speakers import Layout
from rdcs.recovery.diagnostics.check import estimate_snr
from rdcs.recovery.pipeline.decoder import Decoder
from rdcs.report.recipes import Call, Recipe, recipes
from rdcs.report.sound import slowing
from rdcs.running.progress import Progress, accumulating
from rdcs.running.tasks import Record, afterwards
from rdcs.settings.config import configure
from rdcs.settings.options import Acquisition

MOST_SECONDS = 120
_HINDSIGHT_DB = 0.5
_KEPT = "the page was written"


class Version(NamedTuple):
    name: str
    audio: np.ndarray  # (channels, frames)
    header: Header | None = None  # None for the original, as are the rest
    scores: Record | None = None
    seconds: float | None = None  # that its recovery took
    commands: Sequence[str] = ()
    estimated_snr_db: float | None = None
    is_coded: bool = False  # whether it has the measurements' bit rate


@dataclass
class Excerpt:
    """The stretch of a recording that is listened to, and its versions; the original is the first."""

    source: str
    sample_rate: int
    subtype: str
    layout: Layout
    start: float
    versions: list[Version]
    warnings: list[str]
    scorers: Scorers
    failure: Record = field(default_factory=dict)  # the error of a score or a check, which the page can do without

    def _noting_failure(self, record: Record) -> Record:
        self.failure |= {key: record.pop(key) for key in ("error", "traceback") if key in record}
        return record

    def checked(self, decoder: Decoder, pool: Threads) -> float | None:
        """The estimate of `--check`, unless that doubts it."""
        record = afterwards("--check", _KEPT, lambda: estimate_snr(decoder, pool, decoder.outcome.advance)._asdict())
        return None if self._noting_failure(record).get("warnings") else record.get("snr_db")

    @property
    def original(self) -> np.ndarray:
        return self.versions[0].audio

    @property
    def header(self) -> Header:
        """The header of the default version in the first set."""
        return [version.header for version in self.versions if version.header][1]

    def scored(self, name: str, audio: np.ndarray, header: Header, as_heard: np.ndarray) -> Version:
        perceptual = slowing(self.original, self.sample_rate) == 1 and extras.installed("zimtohrli")
        scores = Judge(self.sample_rate, len(audio), perceptual, self.scorers, _KEPT)([self.original], [as_heard])
        del scores["warnings"]
        return Version(name, audio, header, self._noting_failure(scores))


def read_excerpt(source: str, settings: Acquisition, scorers: Scorers, sample_rate: int | None) -> Excerpt:
    with open_audio(source, sample_rate) as reader:
        audio = np.hstack(list(reader.excerpt(settings.start, settings.duration)))
    audio, layout = (mix_down(audio), Layout()) if settings.mono else (audio, reader.layout)
    original = [Version("Original", audio)]
    return Excerpt(
        source, reader.sample_rate, reader.subtype, layout, settings.start or 0, original, reader.warnings, scorers
    )


def _recovered(clip: Excerpt, recipe: Recipe, taken: Measurements, pool: Threads, suffix: str) -> Version:
    settings = with_atoms(recipe.recovery)
    started = time.perf_counter()
    if settings.sample_rate or settings.derivative:
        raise UsageError("a report scores the audio as it came; remove sample_rate and derivative from the config")
    decoder = Decoder(taken, settings, recipe.plugin.load() if recipe.plugin else None)
    audio = np.hstack(list(decoder.audio(decoder.coefficients(pool))))
    seconds = time.perf_counter() - started
    clip.warnings += [f"{recipe.name}: {warning}" for warning in decoder.warnings]
    subtype = settings.subtype or default_subtype("WAV", clip.subtype)
    if subtype.startswith("PCM") and np.abs(audio).max() >= 1:  # the page plays it unclipped, so it is scored so
        subtype = "FLOAT"
        recipe = replace(
            recipe, reconstruct=Call(recipe.reconstruct.config, {**recipe.reconstruct.flags, "subtype": subtype})
        )
    written = as_written(audio, subtype)
    return clip.scored(recipe.name, audio, taken.header, written)._replace(
        seconds=seconds,
        is_coded=bool(taken.header.bits),
        commands=recipe.commands(clip.source, suffix),
        estimated_snr_db=clip.checked(decoder, pool),
    )


def _baselines(clip: Excerpt, header: Header, suffix: str) -> dict[str, Version]:
    cut = [
        "-ss",
        f"{header.start or 0:.10g}",
        "-t",
        f"{header.seconds:g}",
        "-i",
        clip.source,
        *["-ac", "1"] * header.mono,
    ]
    made = {}
    for name, make in baselines.versions(Source(lambda: [clip.original], clip.sample_rate, len(clip.original), header)):
        with suppress(TooFewBytes):
            blocks, options, ending = make()
            audio = np.hstack(list(blocks))
            label = BASELINES[name].label.removeprefix("the ")
            command = f"{command_line(['ffmpeg', *cut, *options, name + suffix + ending])}  # nearly"
            version = clip.scored(label[0].upper() + label[1:], audio, header, audio)
            made[name] = version._replace(commands=[command], is_coded=BASELINES[name].is_codec)
    return made


def _snr_db(version: Version) -> float:
    assert version.scores
    return float(version.scores["snr_db"])


class Contents(NamedTuple):
    calls: Sequence[Call]  # of `rdcs measure`, which differ only in the number of measurements
    further: Sequence[tuple[str, str]]  # versions: "solver" or "method", and its name
    plugins: Plugins
    scorers: Scorers
    sample_rate: int | None = None  # of an array that states none
    options: Options | None = None


def _measured(clip: Excerpt, settings: Acquisition, pool: Threads) -> tuple[Measurements, list[str]]:
    chips, table_warnings = read_user_chips(settings)
    demodulators = Demodulators(settings, clip.sample_rate, len(clip.original), clip.subtype, chips)
    return demodulators.collect([clip.original], pool), table_warnings + demodulators.warnings


def make_versions(source: str, contents: Contents, pool: Threads, progress: Progress | None) -> Excerpt:
    calls = contents.calls
    settings = configure(Acquisition, calls[0].config, calls[0].flags)
    clip = read_excerpt(source, settings, contents.scorers, contents.sample_rate)
    advance = accumulating(len(calls), progress)
    for number, call in enumerate(calls, start=1):
        first = len(clip.versions)
        suffix = f"-{number}" if len(calls) > 1 else ""
        ours, warnings = _measured(clip, configure(Acquisition, call.config, call.flags), pool)
        clip.warnings += [warning for warning in warnings if warning not in clip.warnings]
        for recipe in (made_by := recipes(call, ours.header, contents.further, contents.plugins)):
            # The user did not choose the paper's design, so advice on it is left out.
            taken = ours if recipe.measure is call else _measured(clip, recipe.acquisition, pool)[0]
            recipe = replace(recipe, plugin=recipe.plugin and recipe.plugin.given(contents.options))
            clip.versions.append(_recovered(clip, recipe, taken, pool, suffix))
            advance(1 / (len(made_by) + 1))
        plain = _baselines(clip, ours.header, suffix)
        fair_db = max(_snr_db(version) for name, version in plain.items() if name in baselines.FAIR)
        for name, version in plain.items():  # one that hindsight hardly helps would sound like a fair one
            if not BASELINES[name].in_hindsight or _snr_db(version) > fair_db + _HINDSIGHT_DB:
                clip.versions.append(version)
        scores = {name: version.scores or {} for name, version in plain.items()}
        for version in clip.versions[first:]:
            (version.scores or {}).update(
                baselines.released_keys(version.header or ours.header, scores), baselines=None
            )
        advance(1 / (len(made_by) + 1))
    return clip
