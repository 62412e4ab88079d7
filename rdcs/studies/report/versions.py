"""Making and scoring every version of an excerpt, by the same verbs and flags as the commands that the page lists."""

import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rdcs.common.errors import UsageError, installed
from rdcs.common.text import flag_words
from rdcs.evaluation.baselines import BASELINES, FAIR, Brief, baseline_keys, suitable
from rdcs.evaluation.converters import TooFewBytes
from rdcs.evaluation.scoring import Judge, Scorers
from rdcs.files.audio_in import open_audio
from rdcs.files.audio_out import as_written, default_subtype
from rdcs.model.measurements import Header, Measurements
from rdcs.model.signals.audio import Sound
from rdcs.recovery.pipeline.decoder import Decoder
from rdcs.running.plugins import Options, Plugged, Plugins
from rdcs.running.processes import Record
from rdcs.running.progress import Progress, accumulating
from rdcs.running.threads import Threads
from rdcs.settings import limits
from rdcs.settings.config import configure
from rdcs.settings.entries import METHODS
from rdcs.settings.options import DEFAULT_RATE, Acquisition, Recovery
from rdcs.studies.report.sound import slowing
from rdcs.verbs.measure import Measuring, acquire
from rdcs.verbs.reconstruct import Recovering, recover

# Noise, bits, impairments and the excerpt hold for every version. The paper's design replaces all other settings.
_SHARED = (
    *("seed", "noise", "noise_seed", "bits", "quantizer", "high_pass", "jitter", "gain_error", "offset", "leak"),
    *("full_scale", "mono", "start", "duration"),
)


@dataclass(frozen=True)
class Call:
    """The config and flags of a command."""

    config: str | None
    flags: Mapping[str, Any]

    def words(self) -> Iterator[str]:
        return flag_words({"config": self.config, **self.flags})


@dataclass(frozen=True)
class Recipe:
    name: str
    stem: str  # of the files that its commands write
    measure: Call
    reconstruct: Call
    plugin: Plugged | None = None

    def commands(self, source: str, suffix: str) -> list[list[str]]:
        npz, wav = (f"{self.stem}{suffix}.{ending}" for ending in ("npz", "reconstructed.wav"))
        plugin = []
        if self.plugin:
            plugin += ["--plugin", Path(self.plugin.plugin.path or self.plugin.plugin.name).name]
            for name, value in self.plugin.options:
                plugin += ["--option", f"{name}={json.dumps(value, ensure_ascii=False)}"]
        return [
            ["rdcs", "measure", source, *self.measure.words(), "-o", npz],
            ["rdcs", "reconstruct", npz, *plugin, *self.reconstruct.words()],
            ["rdcs", "compare", source, wav, "--measurements", npz],
        ]


def _paper(ours: Call, header: Header) -> Call:
    """The paper's design, with as many measurements a second as ours."""
    settings = configure(Acquisition, ours.config, ours.flags)
    usual = vars(Acquisition())
    per_second = header.per_second
    rate = header.rate if per_second > DEFAULT_RATE else min(DEFAULT_RATE, header.sample_rate)
    size = {"ratio": header.ratio} if rate == header.rate else {"budget": round(per_second, 6)}
    shared = {name: value for name, value in vars(settings).items() if name in _SHARED and value != usual[name]}
    return Call("paper", {"rate": None if rate == DEFAULT_RATE else rate, **size, **shared})


def recipes(measure: Call, header: Header, further: Sequence[tuple[str, str]], plugins: Plugins) -> Sequence[Recipe]:
    """The versions for these measurements. Each `further` one is a solver or a method, and its name.

    The settings of a config's method go only to that kind of method.
    """
    named = configure(Recovery, measure.config, {})

    def call(method: str, solver: str | None = None) -> Call:
        is_by_interval = Recovery(method=method).by_interval
        fits = named.method == method or (named.by_interval and is_by_interval)
        if is_by_interval and named.solver != "admm":
            solver = solver or "admm"
        config = measure.config if fits and named != Recovery() else None
        return Call(config, {"method": None if method == named.method else method, "solver": solver})

    made = [
        Recipe("The paper's method", "paper", _paper(measure, header), Call(None, {})),
        Recipe("The default" if measure.config is None else "Embedded", "default", measure, call("embedded")),
        Recipe("Joint", "joint", measure, call("joint")),
    ]
    for number, (kind, name) in enumerate(further, start=1):
        how = call(name) if kind == "method" else call(named.method if named.by_interval else "embedded", name)
        label = name.capitalize() if name in METHODS else name
        made.append(Recipe(label, f"{kind}{number}", measure, how, plugins.function(kind, name)))
    return made


MOST_SECONDS = 120
_HINDSIGHT_DB = 0.5


class Contents(NamedTuple):
    calls: Sequence[Call]  # of `rdcs measure`, which differ only in the number of measurements
    further: Sequence[tuple[str, str]]  # versions: "solver" or "method", and its name
    plugins: Plugins
    scorers: Scorers
    sample_rate: int | None  # of an array that states none
    options: Options | None
    paths: Sequence[str]  # of the files that the call names


class Version(NamedTuple):
    name: str
    audio: np.ndarray  # (channels, frames) in single precision, which halves the memory of a page
    header: Header
    scores: Record
    commands: Sequence[Sequence[str]]
    is_coded: bool  # whether it has the measurements' bit rate
    seconds: float | None = None  # that its recovery took
    estimated_snr_db: float | None = None


def _kept(blocks: Iterable[np.ndarray], audio: np.ndarray) -> Iterator[np.ndarray]:
    """The blocks, which fill `audio` as they pass."""
    start = 0
    for block in blocks:
        audio[:, start : start + block.shape[1]] = block
        start += block.shape[1]
        yield block


@dataclass
class Excerpt:
    """The stretch of a recording that is listened to, and its versions."""

    source: str
    start: float
    sound: Sound  # as it was recorded
    original: Sound  # as it is measured, which may be a mix
    judge: Judge
    versions: list[Version] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    chosen: list[str] = field(default_factory=list)
    failure: Record = field(default_factory=dict)  # the error of a score or a check, which the page can do without

    def _noting_failure(self, record: Record) -> Record:
        self.failure |= {key: record.pop(key) for key in ("error", "traceback") if key in record}
        return record

    def _scores(self, blocks: Iterable[np.ndarray]) -> Record:
        scores = self._noting_failure(self.judge(self.original, blocks))
        self.judge = self.judge.knowing(scores)
        del scores["warnings"]
        return scores

    def measured(self, call: Call, pool: Threads) -> tuple[Measurements, Record]:
        whole = Measuring.of(call.config, call.flags)
        cut = replace(whole, settings=replace(whole.settings, start=None, duration=None))  # as the sound is already
        return acquire(self.sound, cut, pool, Measurements.collected)

    def recovered(self, recipe: Recipe, taken: Measurements, pool: Threads, suffix: str) -> Version:
        def timed(decoder: Decoder, samples: Iterable[np.ndarray]) -> tuple[list[np.ndarray], float]:
            return [*decoder.audio(samples)], time.perf_counter() - started

        call = recipe.reconstruct
        settings, _ = Recovering.of(call.config, call.flags).settings_for(taken.header)
        if settings.sample_rate or settings.derivative:
            raise UsageError("a report scores the audio as it came; remove sample_rate and derivative from the config")
        user = recipe.plugin.load() if recipe.plugin else None
        started = time.perf_counter()
        (blocks, seconds), record = recover(taken, settings, pool, timed, user, check=True)
        self.warnings += [f"{recipe.name}: {warning}" for warning in self._noting_failure(record)["warnings"]]
        subtype = settings.subtype or default_subtype("WAV", self.sound.subtype)
        if subtype.startswith("PCM") and max(np.abs(block).max(initial=0) for block in blocks) >= 1:
            subtype = "FLOAT"  # as the page plays it
            recipe = replace(recipe, reconstruct=Call(call.config, {**call.flags, "subtype": subtype}))
        audio = np.empty((self.original.channels, self.original.frames or 0), np.float32)
        scores = self._scores(_kept((as_written(blocks.pop(0), subtype) for _ in range(len(blocks))), audio))
        estimate = None if record.get("check_warnings") else record["estimated_snr_db"]
        commands = recipe.commands(self.source, suffix)
        return Version(recipe.name, audio, taken.header, scores, commands, bool(taken.header.bits), seconds, estimate)

    def baselines(self, header: Header, suffix: str) -> dict[str, Version]:
        cut = ["-ss", f"{self.start:.10g}", "-t", f"{header.seconds:g}", "-i", self.source]
        if header.mono:
            cut += ["-ac", "1"]
        made = {}
        brief = Brief(self.original, header, header.per_second)
        for name, baseline in suitable(brief):
            with suppress(TooFewBytes):
                blocks, options, ending = baseline.make(brief)
                audio = np.empty((self.original.channels, self.original.frames or 0), np.float32)
                scores = self._scores(_kept(blocks, audio))
                label = baseline.label.removeprefix("the ")
                commands = [["ffmpeg", *cut, *options, name + suffix + ending]]
                made[name] = Version(label[0].upper() + label[1:], audio, header, scores, commands, baseline.is_codec)
        return made


def _excerpt(source: str, contents: Contents) -> Excerpt:
    call = contents.calls[0]
    settings = Measuring.of(call.config, call.flags).settings
    with open_audio(source, contents.sample_rate) as whole:
        sound = replace(whole.held(settings.start, settings.duration), metadata=dict)
    original = sound.mixed().held() if settings.mono else sound
    is_heard = sound.sample_rate >= limits.MIN_HEARD_RATE and slowing(original.whole(), sound.sample_rate) == 1
    judge = Judge(is_heard and installed("zimtohrli"), contents.scorers, "the page was written")
    return Excerpt(source, settings.start or 0, sound, original, judge)


def make_versions(source: str, contents: Contents, pool: Threads, progress: Progress | None) -> Excerpt:
    clip = _excerpt(source, contents)
    advance = accumulating(len(contents.calls), progress)
    for number, call in enumerate(contents.calls, start=1):
        suffix = f"-{number}" if len(contents.calls) > 1 else ""
        ours, record = clip.measured(call, pool)
        clip.warnings += [warning for warning in record["warnings"] if warning not in clip.warnings]
        clip.chosen += [choice for choice in record["chosen"] if choice not in clip.chosen]
        versions = []
        for recipe in (made_by := recipes(call, ours.header, contents.further, contents.plugins)):
            # The user did not choose the paper's design, so advice on it is left out.
            taken = ours if recipe.measure is call else clip.measured(recipe.measure, pool)[0]
            recipe = replace(recipe, plugin=recipe.plugin and recipe.plugin.given(contents.options))
            versions.append(clip.recovered(recipe, taken, pool, suffix))
            advance(1 / (len(made_by) + 1))
        plain = clip.baselines(ours.header, suffix)
        scores = {name: version.scores for name, version in plain.items()}
        fair_db = max(scores[name]["snr_db"] for name in FAIR if name in scores)
        for name, version in plain.items():  # one that hindsight hardly helps would sound like a fair one
            if not BASELINES[name].in_hindsight or scores[name]["snr_db"] > fair_db + _HINDSIGHT_DB:
                versions.append(version)
        for version in versions:
            version.scores.update(baseline_keys(version.header, scores), baselines=None)
        clip.versions += versions
        advance(1 / (len(made_by) + 1))
    return clip
