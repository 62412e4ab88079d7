"""Filling in page.html. Every text goes in through `_text`, so a file's name stays a name."""

import hashlib
import html
from base64 import b64encode
from collections.abc import Iterator
from importlib.resources import files
from math import ceil, floor, log10
from pathlib import Path
from string import Template

from rdcs import __version__
from rdcs.common.quoting import counted, readable
from rdcs.jobs.baselines import caveat, cutoff_hz
from rdcs.report import pictures
from rdcs.report.sound import flac, playable
from rdcs.report.versions import Excerpt, Version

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


def _text(value: str) -> str:
    return html.escape(readable(value))


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _address(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{b64encode(data).decode()}"


def _ticks(low: float, high: float, most: int, unit: str) -> str:
    """The markup of an axis: round values, each with its place between 0 and 1."""
    power = 10 ** floor(log10((high - low) / most))
    step = next(power * factor for factor in (1, 2, 5, 10) if (high - low) / (power * factor) <= most)
    values = [step * number for number in range(ceil(low / step), ceil(high / step - 0.3))]
    decimals = max(0, -floor(log10(step) + 1e-9))
    marks = (((value - low) / (high - low), f"{value:.{decimals}f}{unit}") for value in values)
    return "".join(f'<span style="--at:{place:.4f}">{label}</span>' for place, label in marks)


def _speeds(slowed: int) -> str:
    """The markup of the choice of speeds, each as the factor by which it is slower than the recording."""
    factors = sorted({slowed, *(_ULTRASOUND_SPEEDS if slowed > 1 else _AUDIBLE_SPEEDS)})
    names = {factor: f"1/{factor} speed" for factor in factors} | {1: "Full speed"}
    chosen = {slowed: " selected"}
    return "".join(f'<option value="{factor}"{chosen.get(factor, "")}>{names[factor]}</option>' for factor in factors)


def _per_second(version: Version) -> str:
    return f"{2 * cutoff_hz(version.header):,.0f}" if version.header else ""


def _cards(clip: Excerpt, sounds: list[str], images: list[list[str]], top_hz: float) -> Iterator[str]:
    card = Template(_asset("version.html"))
    for number, (version, sound, (image, error)) in enumerate(zip(clip.versions, sounds, images, strict=True)):
        cutoff = cutoff_hz(version.header or clip.header)
        yield card.substitute(
            number=number,
            checked=" checked" if not number else "",
            name=_text(version.name),
            detail=f"{version.scores['snr_db']:.1f} dB · {_per_second(version)}/s" if version.scores else "as recorded",
            cutoff=f"{min(cutoff / top_hz, 1):.4f}",
            cutoff_text=f"{cutoff / 1000:.3g} kHz",
            sound=sound,
            image=image,
            error=error,
        )


def _cells(version: Version) -> dict[str, float | None]:
    assert version.header and version.scores
    kilobits = version.header.bits_per_second / 1000 if version.is_coded else None
    return {"estimated_snr_db": version.estimated_snr_db, "kilobits_per_second": kilobits} | version.scores


def _table(clip: Excerpt) -> str:
    """The table of scores. Each cell carries its heading, which a phone shows beside it."""
    scored = [(version, _cells(version)) for version in clip.versions if version.scores]
    columns = {key: name for key, name in _COLUMNS.items() if any(scores[key] is not None for _, scores in scored)}
    columns |= {key: _text(key) for key in clip.scorers}
    heading = ["Measurements a second", *columns.values(), "Recovery (s)"]
    lines = [
        "<thead><tr>"
        + "".join(f'<th scope="col">{name}</th>' for name in ["Version", *heading])
        + "</tr></thead><tbody>"
    ]
    for version, scores in scored:
        values = [
            ("–" if scores[key] is None else f"{scores[key]:{'.2f' if key in _COLUMNS else '.4g'}}") for key in columns
        ]
        seconds = "–" if version.seconds is None else f"{version.seconds:.2f}"
        cells = zip(heading, (_per_second(version), *values, seconds), strict=True)
        row = "".join(f'<th class="label" aria-hidden="true">{name}</th><td>{cell}</td>' for name, cell in cells)
        lines.append(f'<tr><th scope="row">{_text(version.name)}</th>{row}</tr>')
    return "\n".join([*lines, "</tbody>"])


def _designs(clip: Excerpt) -> str:
    """A phrase that says how the paper's measurements differ from those of the other versions."""
    paper = clip.versions[1].header
    ours = clip.header
    assert paper
    families = {
        "wht": "plain Walsh patterns too",
        "scrambled": "Walsh patterns with scrambled signs, which spread a tone over many sums, so that few are missed",
    }
    rate = f", at {ours.rate / 1000:g} kHz and not {paper.rate / 1000:g}" if ours.rate != paper.rate else ""
    return _text(families.get(ours.chips, f"{ours.chips} patterns") + rate)


def _commands(clip: Excerpt) -> Iterator[str]:
    for version in clip.versions[1:]:
        lines = "\n".join(map(_text, version.commands))
        yield f"<h3>{_text(version.name)}, {_per_second(version)} a second</h3>"
        yield f'<pre tabindex="0"><code>{lines}</code></pre>'


def _remarks(clip: Excerpt, changes: list[str]) -> Iterator[str]:
    scores = clip.versions[1].scores
    if scores and scores["event_band_hz"]:
        low, high = (edge / 1000 for edge in scores["event_band_hz"])
        yield f"Slow sound has most of the energy, so the events also have an SNR, from {low:.3g} to {high:.3g} kHz."
    if scores and scores["zimtohrli_mos"] is not None:
        yield "Zimtohrli MOS, from 1 to 5, is a model's estimate of listeners' opinion. It is not a listening test."
    if any(version.estimated_snr_db is not None for version in clip.versions):
        yield (
            f"SNR by --check is estimated from the measurements alone, with no original. It counts nothing above "
            f"{clip.header.rate / 2000:.3g} kHz, and is left out where a design cannot see its error."
        )
    if any(version.name.startswith("Best") for version in clip.versions):
        yield "A version that is called the best has as many samples as plain downsampling, and is chosen in hindsight."
    if impairments := caveat(clip.header):
        yield f"Plain downsampling is ideal here: {impairments}."
    if changes:
        yield f"For listening only, {' and '.join(changes)}."
    yield from (f"Warning: {warning}." for warning in clip.warnings)


def render(clip: Excerpt) -> str:
    played = playable([version.audio for version in clip.versions], clip.sample_rate, clip.layout)
    drawn = [version.audio for version in clip.versions]
    levels = [(pictures.levels(audio), pictures.levels(audio - drawn[0])) for audio in drawn]
    top = 5 * ceil(max(levels[0][0].max(), -200) / 5)
    images = [[_address("image/png", pictures.png(level, top)) for level in pair] for pair in levels]
    sounds = [_address("audio/flac", flac(audio, played.sample_rate)) for audio in played.audio]
    script = _asset("page.js")
    seconds = clip.original.shape[1] / clip.sample_rate
    top_hz = clip.sample_rate / 2
    return Template(_asset("page.html")).substitute(
        title=_text("standard input" if clip.source == "-" else Path(clip.source).name),
        facts=f"{seconds:.3g} s from {int(clip.start // 60)}:{clip.start % 60:04.1f} · "
        f"{counted(len(clip.original), 'channel')} · {clip.sample_rate / 1000:g} kHz"
        + f'<span id="pace">{f" · played {played.slowed} times slower" if played.slowed > 1 else ""}</span>',
        slowed=played.slowed,
        speeds=_speeds(played.slowed),
        sample_rate=played.sample_rate,
        start=clip.start,
        seconds=seconds,
        times=_ticks(clip.start, clip.start + seconds, 6, " s"),
        frequencies=_ticks(0, top_hz / 1000, 5, " kHz"),
        colours=", ".join(pictures.COLOURS),
        lowest=top - pictures.RANGE_DB,
        highest=top,
        versions="\n".join(_cards(clip, sounds, images, top_hz)),
        table=_table(clip),
        remarks="".join(f"<p>{_text(remark)}</p>" for remark in _remarks(clip, played.changes)),
        per_second=" or ".join(
            dict.fromkeys(
                _per_second(version) for version in clip.versions if version.seconds is None and version.header
            )
        ),
        samples=f"{clip.sample_rate:,}",
        reach=f"{clip.header.rate / 2000:.3g}",
        ours=_text(clip.versions[2].name),
        designs=_designs(clip),
        commands="\n".join(_commands(clip)),
        version=__version__,
        style=_asset("page.css"),
        script=script,
        script_hash=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
