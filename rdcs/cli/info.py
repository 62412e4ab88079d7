"""The `info` command."""

from functools import partial
from typing import Annotated

import typer

from rdcs.cli import console, flags
from rdcs.cli.measure import clipping
from rdcs.cli.runner import announce
from rdcs.model.signals.speakers import Layout
from rdcs.running.tasks import Record, attempt

EXAMPLES = ("rdcs info song.npz", "rdcs info *.npz --json")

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
    lines = {
        "source": "{seconds:.2f} s, {frames} frames at {sample_rate} Hz, {subtype}, {hold} hold" + excerpt,
        "channels": "{channels}" + (", mixed to mono" if record["mono"] else f", {layout}" if layout.stated else ""),
        "rate": "{rate} Hz",
        "intervals": "{intervals} of {interval} chips",
        "branches": "{branches}: ratio {ratio:.4g}, {measurements_per_second:g} measurements/s a channel",
        "chips": "{chips}, seed {seed}" + mixers + phase + flipping + register + prefiltered,
        "kernel": "none: point samples" if record["point_samples"] else "degree {kernel_degree}",
        "noise": "{noise:g}",
        "bits": "{bits}" if record["bits"] else "not quantized",
        "impairments": ", ".join(impairments) + clipping(record) or "none",
        "format": "{format_version}",
    }
    return [(name, line.format(**record)) for name, line in lines.items()]


def info(
    inputs: Annotated[list[str], flags.files("NPZ...", "Measurement files; - is standard input.")],
    json: flags.Json = False,
    quiet: Annotated[bool, flags.toggle("--quiet -q", "Only check them.")] = False,
) -> None:
    """Check measurement files, and show how they were taken."""
    from rdcs.jobs.describe import describe_file

    failed = False
    for name in inputs:
        record = attempt(partial(describe_file, name))
        if not announce([name], {"input": name, **record}, json):
            failed = True
        elif not (json or quiet):
            console.say(name)
            console.say_table(_rows(record), indent="  ")
    raise typer.Exit(int(failed))
