"""The `chips` and `assemble` commands, which export chips to real hardware and import its readings."""

from typing import Annotated

from rdcs.cli import flags, measure
from rdcs.cli.flags import Text
from rdcs.cli.runner import run_task, say_written
from rdcs.cli.settings import FlagsOf, Given
from rdcs.common.errors import UsageError
from rdcs.running.tasks import Record
from rdcs.settings.capture import Capture, Notation

CHIPS_EXAMPLES = ("rdcs chips song.npz -o chips.npy", "rdcs chips song.npz -o chips.mat")
ASSEMBLE_EXAMPLES = (
    "rdcs assemble y.npy phi.npy --rate 8k --point-samples",
    "rdcs assemble take.wav --missing 0",
    "rdcs assemble take.wav --full-scale auto --gap 1.20-1.21",
    "rdcs assemble values.csv --at positions.csv --rate 44100 --frames 100000",
    "rdcs assemble y.csv chips.csv --rate 24k -o recorded.npz",
    "rdcs assemble y.csv sequence.csv --chips-per-reading 2 --rate 24k -o recorded.npz",
    "rdcs assemble ila.csv:4 chips.csv --radix 16 --signed-bits 12 --rate 24k -o recorded.npz",
    "rdcs assemble run.mat:codes run.mat:bits --bipolar --zero 2048 --scale 1/64 --rate 24k -o run.npz",
)


def chips(
    source: Annotated[str, flags.argument("NPZ", "A measurement file.")],
    output: Annotated[
        str, flags.output_flag(".npy, .csv or .mat; .pwl for SPICE, as long as the recording; - prints CSV.")
    ],
    reporting: flags.Reporting,
) -> None:
    """Export the chips: a (channels, M, N) matrix, one period of a free-running sequence, or the samples' positions."""
    from rdcs.files.arrays import array_format
    from rdcs.jobs.hardware import export_chips

    array_format(output)
    record = run_task(
        "Exporting",
        lambda _: export_chips(source, output, reporting.force),
        reporting,
        reads=[source],
        writes={"output": output},
        keys={"input": source},
        text=True,
    )
    say_written([source], record["outputs"], f"{record['dtype']} {record['shape']}", reporting)


def assemble(
    y: Annotated[str, flags.argument("Y", "Readings or samples: text, .xlsx, .npy, .npz, .mat, or audio.")],
    chips: Annotated[
        Text, flags.argument("[CHIPS]", "A row for each branch. For any table: FILE:SHEET, FILE:CH1,CH2, FILE:VAR:2-5.")
    ] = None,
    at: Annotated[
        Text,
        flags.flag("TABLE", "In place of CHIPS: Y holds single samples, at these indices or where this mask is true."),
    ] = None,
    output: Annotated[
        Text, flags.output_flag("The measurement file to write. Default: Y's name, ending in .npz.")
    ] = None,
    *,
    given: Annotated[Given, FlagsOf(Capture)],
    written: Annotated[Given, FlagsOf(Notation)],
    metadata: flags.KeepsMetadata = True,
    reporting: flags.Reporting,
) -> None:
    """Build a measurement file from readings and chips, from samples and positions, or from a damaged recording."""
    from rdcs.capture.recording import check_settings
    from rdcs.files.tables import split_name
    from rdcs.jobs.hardware import assemble_file, assemble_recording, assemble_samples, audio_rate
    from rdcs.jobs.plan import name_outputs

    second = chips or at
    if (chips and at) or not (second or given["missing"] or given["full_scale"] or given["gap"]):
        raise UsageError(
            "give either a table of CHIPS, or --at with a table of the samples' positions, "
            "or for a damaged recording --missing, --gap or --full-scale"
        )
    stated_rate = None if chips else audio_rate(y)
    if not (rate := given["rate"] or stated_rate):
        raise UsageError("the option --rate is missing, and a table does not say its rate; add it")
    capture = Capture.layered(given, {"rate": rate})
    notation = Notation.layered(written)
    if not chips:
        check_settings(capture)
    inputs = [y, second] if second else [y]
    (target,) = name_outputs([split_name(y)[0]], output, None, ".npz")

    def task(_: object) -> Record:
        if not second or stated_rate:
            return assemble_recording(y, at, target, capture, notation, metadata)
        return (assemble_samples if at else assemble_file)(y, second, target, capture, notation)

    record = run_task(
        "Assembling",
        task,
        reporting,
        reads=[split_name(name)[0] for name in inputs],
        writes={"output": target},
        keys={"input": y},
        subjects=inputs,
    )
    say_written(inputs, [target], measure.summary(record), reporting)
