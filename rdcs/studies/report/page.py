"""The work of `report`: filling in page.html, which escapes every text, so that a file's name stays a name."""

import hashlib
import os
from base64 import b64encode
from collections.abc import Iterator, Sequence
from functools import partial
from importlib.resources import files
from math import ceil, floor, log10
from pathlib import Path

import numpy as np
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from rdcs.common import VERSION
from rdcs.common.text import command_line, counted, readable, without_folders
from rdcs.evaluation.baselines import caveat
from rdcs.files.atomic import STANDARD_STREAM, writing
from rdcs.running.processes import Record
from rdcs.running.progress import Progress
from rdcs.running.threads import threads
from rdcs.studies.report import pictures
from rdcs.studies.report.sound import playable
from rdcs.studies.report.versions import Contents, Excerpt, Version, make_versions

_AUDIBLE_SPEEDS = (1, 2, 4)
_ULTRASOUND_SPEEDS = (1, 4, 10, 20, 32)
_COLUMNS = {
    "kilobits_per_second": "kbit/s a channel",
    "snr_db": "SNR (dB)",
    "event_snr_db": "SNR of the events (dB)",
    "estimated_snr_db": "SNR by --check (dB)",
    "segmental_snr_db": "Segmental SNR (dB)",
    "log_spectral_distance_db": "Log-spectral distance (dB)",
    "zimtohrli_mos": "Zimtohrli MOS",
}


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _address(kind: str, data: bytes) -> Markup:
    return Markup(f"data:{kind};base64,{b64encode(data).decode()}")


def _ticks(low: float, high: float, most: int) -> list[tuple[str, str]]:
    """Round values along an axis, each after its place between 0 and 1."""
    power = 10 ** floor(log10((high - low) / most))
    step = next(power * factor for factor in (1, 2, 5, 10) if (high - low) / (power * factor) <= most)
    values = [step * number for number in range(ceil(low / step), ceil(high / step - 0.3))]
    decimals = max(0, -floor(log10(step) + 1e-9))
    return [(f"{(value - low) / (high - low):.4f}", f"{value:.{decimals}f}") for value in values]


def _commands(version: Version, source: str, paths: Sequence[str] = ()) -> Iterator[str]:
    """The lines that make a version, without the folders of these paths."""
    for words in version.commands:
        shown = [without_folders(word, paths) for word in words]
        if source in words and (name := shown[at := words.index(source)]).startswith("-") and name != STANDARD_STREAM:
            shown[at] = f"./{name}"
        yield command_line(shown) + ("  # nearly" if words[0] == "ffmpeg" else "")


def _table(clip: Excerpt) -> tuple[list[str], list[list[str]]]:
    """The headings of the scores, and the cells of each version."""
    rows = []
    for version in clip.versions:
        kilobits = version.header.bits_per_second / 1000 if version.is_coded else None
        further = {"estimated_snr_db": version.estimated_snr_db, "kilobits_per_second": kilobits}
        rows.append(version.scores | further | {"recovery_seconds": version.seconds})
    columns = {key: name for key, name in _COLUMNS.items() if any(row[key] is not None for row in rows)}
    columns |= {key: key for key in clip.judge.scorers} | {"recovery_seconds": "Recovery (s)"}

    def cell(row: Record, key: str) -> str:
        return "–" if row[key] is None else format(row[key], ".4g" if key in clip.judge.scorers else ".2f")

    return list(columns.values()), [[cell(row, key) for key in columns] for row in rows]


def render(clip: Excerpt, paths: Sequence[str]) -> Iterator[str]:
    """The page in pieces. It shows no folder of these paths."""
    sound = clip.original
    audio = [sound.whole(np.float32), *(version.audio for version in clip.versions)]
    played = playable(audio, sound.sample_rate, sound.layout)
    levels = [(pictures.levels(version), pictures.levels(version - audio[0])) for version in audio]
    top = 5 * ceil(max(levels[0][0].max(), -200) / 5)
    script = _asset("page.js")
    seconds = audio[0].shape[1] / sound.sample_rate
    paper, ours, *_ = clip.versions
    headings, cells = _table(clip)

    def as_text(value: object) -> object:
        return value if isinstance(value, Markup) else without_folders(readable(str(value)), paths)

    environment = Environment(autoescape=True, finalize=as_text, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(_asset("page.html")).generate(
        clip=clip,
        title="standard input" if clip.source == STANDARD_STREAM else Path(clip.source).name,
        channels=counted(sound.channels, "channel"),
        seconds=seconds,
        played=played,
        speeds=sorted({played.slowed, *(_ULTRASOUND_SPEEDS if played.slowed > 1 else _AUDIBLE_SPEEDS)}),
        times=_ticks(clip.start, clip.start + seconds, 6),
        frequencies=_ticks(0, sound.sample_rate / 2000, 5),
        pictures=pictures,
        top=top,
        sounds=[_address("audio/flac", flac) for flac in played.sounds],
        images=[[_address("image/png", pictures.png(level, top)) for level in pair] for pair in levels],
        paper=paper,
        ours=ours,
        names=" ".join(version.name for version in clip.versions),
        headings=headings,
        cells=cells,
        caveat=caveat(ours.header),
        commands=partial(_commands, source=clip.source, paths=paths),
        version=VERSION,
        style=Markup(_asset("page.css")),
        script=Markup(script),
        script_hash=Markup(b64encode(hashlib.sha256(script.encode()).digest()).decode()),
    )


def report_file(source: str, output: str, jobs: int, progress: Progress | None, contents: Contents) -> Record:
    with threads(jobs) as pool:
        clip = make_versions(source, contents, pool, progress)
        with writing(output) as file:
            paths = [form for path in (source, *contents.paths) for form in (path, os.path.abspath(path))]
            size = sum(file.write(part.encode()) for part in render(clip, paths))
    versions = [
        {
            "name": version.name,
            "measurements_per_second": version.header.per_second,
            **version.scores,
            "estimated_snr_db": version.estimated_snr_db,
            "recovery_seconds": version.seconds,
            "commands": list(_commands(version, source)),
        }
        for version in clip.versions
    ]
    record = {"start": clip.start, "seconds": clip.versions[1].header.seconds, "bytes": size, "versions": versions}
    return record | {"chosen": clip.chosen, "warnings": clip.warnings} | clip.failure
