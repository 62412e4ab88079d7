"""rdcs chips and rdcs assemble: the way out to real hardware, and the way back."""

from typing import Annotated

from rdcs.cli import flags, measure
from rdcs.cli.runner import run_task, say_written
from rdcs.cli.settings import CaptureFlags, NotationFlags
from rdcs.settings.capture import Capture, Notation

CHIPS_EXAMPLES = ("rdcs chips song.npz -o chips.npy", "rdcs chips song.npz -o chips.mat")
ASSEMBLE_EXAMPLES = (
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
    """Export the chips as a (channels, M, N) array, or one period of a running sequence as (channels, period)."""
    from rdcs.files.arrays import array_format
    from rdcs.jobs.hardware import export_chips

    array_format(output)
    record = run_task(
        "Exporting",
        lambda _: export_chips(source, output),
        reporting,
        reads=[source],
        writes={"output": output},
        keys={"input": source},
        text=True,
    )
    say_written([source], [output], f"{record['dtype']} {record['shape']}", reporting)


def assemble(
    y: Annotated[str, flags.argument("Y", "Readings, a row an interval: text, .xlsx, .npy, .npz or .mat.")],
    chips: Annotated[str, flags.argument("CHIPS", "A row a branch. For both: FILE:SHEET, FILE:CH1,CH2, FILE:VAR:2-5.")],
    output: Annotated[str, flags.output_flag("The measurement file to write.")],
    given: CaptureFlags,
    written: NotationFlags,
    reporting: flags.Reporting,
) -> None:
    """Build a measurement file from measurements and chips recorded elsewhere."""
    from rdcs.files.tables import split_name
    from rdcs.jobs.hardware import assemble_file

    capture = Capture.layered(vars(given))
    notation = Notation.layered(vars(written))
    record = run_task(
        "Assembling",
        lambda _: assemble_file(y, chips, output, capture, notation),
        reporting,
        reads=[split_name(name)[0] for name in (y, chips)],
        writes={"output": output},
        keys={"input": y},
        subjects=[y, chips],
    )
    say_written([y, chips], [output], measure.summary(record), reporting)
