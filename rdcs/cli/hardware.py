"""rdcs chips and rdcs assemble: the way out to real hardware, and the way back."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any

import typer

from rdcs.cli import console, flags, measure
from rdcs.cli.batch import announce, refuse_terminal
from rdcs.cli.flags import Text, flag
from rdcs.files.atomic import STANDARD_STREAM, check_output
from rdcs.jobs.plan import refuse_collisions
from rdcs.jobs.workers import Record, Task, attempt

CHIPS_EXAMPLES = flags.examples("rdcs chips song.npz -o chips.npy", "rdcs chips song.npz -o chips.mat")
ASSEMBLE_EXAMPLES = flags.examples("rdcs assemble y.csv chips.csv --rate 24k -o recorded.npz")


def _run(inputs: Sequence[str], given: Mapping[str, Any], task: Task, summary: Callable[[Record], str]) -> None:
    """Run a task that makes one output from `inputs`."""
    output, piping = given["output"], given["output"] == STANDARD_STREAM
    refuse_collisions(inputs, [(inputs[0], output), *([("--json", STANDARD_STREAM)] if given["json"] else [])])

    def checked() -> Record:
        check_output(output, given["force"])
        return task()

    record = attempt(checked)
    if not announce(inputs[0], {"output": output, **record}, given["json"]):
        raise typer.Exit(1)
    if not (given["quiet"] or given["json"]):
        console.say(f"{', '.join(inputs)} -> {output}: {summary(record)}", aside=piping)


def chips(
    context: typer.Context,
    source: Annotated[str, flags.argument("NPZ", "A measurement file.")],
    output: Annotated[str, flag("FILE", ".npy, .csv or .mat; - prints CSV.", "--output", "-o", panel=flags.FILES)],
    force: flags.Force = False,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Export the chips as a (channels, M, N) array."""
    from rdcs.files.arrays import array_format
    from rdcs.jobs.hardware import export_chips

    array_format(output)
    task = partial(export_chips, source, output)
    _run([source], context.params, task, lambda record: f"{record['dtype']} {record['shape']}")


def assemble(
    context: typer.Context,
    y: Annotated[str, flags.argument("Y", "(intervals, M) or (intervals, channels, M): .npy, .csv or .mat.")],
    chips: Annotated[str, flags.argument("CHIPS", "(M, N) or (channels, M, N).")],
    rate: Annotated[str, flag("HZ", "The chipping rate.")],
    output: Annotated[str, flag("FILE", "The measurement file to write.", "--output", "-o", panel=flags.FILES)],
    sample_rate: Annotated[Text, flag("HZ", "Of the audio to be reconstructed. Default: the rate.")] = None,
    frames: Annotated[Text, flag("INT", "Of that audio. Default: all that the intervals cover.")] = None,
    kernel_degree: Annotated[Text, flag("0..3", "Degree of the sampling kernel. Default: 0, the box.")] = None,
    noise: Annotated[Text, flag("FRACTION", "Noise in the measurements, relative to their deviation.")] = None,
    force: flags.Force = False,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Build a measurement file from measurements and chips recorded elsewhere."""
    from rdcs.jobs.hardware import assemble_file
    from rdcs.model.measurements import Header

    refuse_terminal(output)
    names = ("rate", "sample_rate", "frames", "kernel_degree", "noise")
    settings = Header.parse_each({name: context.params[name] for name in names if context.params[name] is not None})
    _run([y, chips], context.params, partial(assemble_file, y, chips, output, settings), measure.summary)
