"""The `info` command."""

from functools import partial
from typing import Annotated

import typer

from rdcs.cli import console, flags
from rdcs.cli.batch import announce, clipping
from rdcs.cli.command import FlagsOf, Given
from rdcs.model.signals.speakers import Layout
from rdcs.running.processes import Record, attempt
from rdcs.settings.options import Recovery
from rdcs.verbs.storing import describe_file

_IMPAIRMENTS = ("jitter", "gain_error", "offset", "leak", "full_scale")


def _rows(record: Record) -> list[tuple[str, str]]:
    layout = Layout(record["channel_mask"], record["ambisonic"])
    prefiltered = "" if record["prefilter"] is None else ", prefiltered for degree {prefilter}"
    excerpt = "" if record["start"] is None else ", from {start:g} s"
    mixers = ", {mixers} mixers" if record["mixers"] else ""
    phase = ", from chip {phase}" if record["phase"] else ""
    register = ", taps {taps}, state {state}" if record["taps"] else ""
    impairments = [f"{name.replace('_', ' ')} {record[name]:g}" for name in _IMPAIRMENTS if record[name]]
    flipping = "" if record["flip_rate"] is None else ", {flip_rate:g} flips/s"
    quantizer = ", matched to the rms" if record["quantizer"] else ""
    lines = {
        "source": "{seconds:.2f} s, {frames} frames at {sample_rate} Hz, {subtype}, {hold} hold" + excerpt,
        "channels": "{channels}" + (", mixed to mono" if record["mono"] else f", {layout}" if layout.stated else ""),
        "rate": "{rate} Hz",
        "intervals": "{intervals} of {interval} chips",
        "branches": "{branches}: ratio {ratio:.4g}, {measurements_per_second:g} measurements/s a channel",
        "chips": "{chips}, seed {seed}" + mixers + phase + flipping + register + prefiltered,
        "kernel": "none: point samples" if record["point_samples"] else "degree {kernel_degree}",
        "noise": "{noise:g}",
        "bits": ("{bits}" if record["bits"] else "not quantized") + quantizer,
        "bit rate": "{bits_per_second:.0f} bit/s a channel",
        "impairments": ", ".join(impairments) + clipping(record) or "none",
        "format": "{format_version}",
    }
    optional = {"high_pass": "{high_pass:g} Hz", "lost": "{lost} readings", "config": "{config}"}
    lines |= {name.replace("_", "-"): line for name, line in optional.items() if record[name]}
    if "rank" in record:
        blind = ", leaving out {zero_columns} columns of zeros" if record["zero_columns"] else ""
        lines["rank"] = "{rank}"
        lines["condition number"] = "{condition_number:.4g}" if record["condition_number"] else "infinite"
        lines["coherence"] = "{coherence:.4f} with the {basis} basis" + blind + "; the Welch bound is {welch_bound:.4f}"
    rows = [(name, line.format(**record)) for name, line in lines.items()]
    if record["recovery"]:
        rows.append(("recovery", ", ".join(f"{name} {value}".lower() for name, value in record["recovery"].items())))
    rows += record["metadata"].items()
    return [(_printable(name), _printable(text)) for name, text in rows]


def _printable(text: str) -> str:
    """A file's text with its control characters spelled out, so that it cannot drive the terminal."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def info(
    inputs: Annotated[list[str], flags.files("NPZ...", "Measurement files; - is standard input.")],
    matrix: Annotated[
        bool, flags.toggle("--matrix", "Add the matrix's rank, condition number and coherence.", "Settings")
    ] = False,
    *,
    given: Annotated[Given, FlagsOf(Recovery, only=("basis", "wavelet"))],
    json: flags.Json = False,
    quiet: Annotated[bool, flags.toggle("--quiet -q", "Only check them.")] = False,
) -> None:
    """Check measurement files, and show how they were taken.

    rdcs info song.npz
    rdcs info song.npz --matrix
    rdcs info *.npz --json
    """
    failed = False
    for name in inputs:
        record = attempt(partial(describe_file, name, Recovery.layered(given) if matrix else None))
        if not announce([name], {"input": name, **record}, json):
            failed = True
        elif not (json or quiet):
            console.say(name)
            console.say_table(_rows(record), indent="  ")
    raise typer.Exit(int(failed))
