"""The `chips` and `assemble` commands, which export chips to real hardware and import its readings."""

import os
from contextlib import suppress
from functools import partial
from typing import Annotated

from rdcs.cli import flags
from rdcs.cli.batch import FileBatch, measured, run_task, say_written
from rdcs.cli.command import FlagsOf, Given
from rdcs.cli.flags import Text
from rdcs.common.errors import RdcsError, UsageError
from rdcs.files.arrays import array_format
from rdcs.files.inputs import reading, split_name
from rdcs.files.names import DAMAGED
from rdcs.files.tables import holds_table
from rdcs.settings.capture import Capture, Notation
from rdcs.verbs.assemble import NO_RATE, assemble_file, checked_capture
from rdcs.verbs.chips import export_chips


def chips(
    source: Annotated[str, flags.argument("NPZ", "A measurement file.")],
    output: Annotated[
        str, flags.output_flag(".npy, .csv or .mat; .pwl for SPICE, as long as the recording; - prints CSV.")
    ],
    reporting: flags.Reporting,
) -> None:
    """Export the chips: a (channels, M, N) matrix, one period of a free-running sequence, or the samples' positions.

    rdcs chips song.npz -o chips.npy
    rdcs chips song.npz -o chips.mat
    """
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


def _is_table(name: str) -> bool:
    """Whether a name is that of a table, as far as can be told without using up a pipe."""
    path, picked = split_name(name)
    if picked or not os.path.isfile(path):
        return bool(picked)
    with suppress(RdcsError), reading(path) as file:
        return holds_table(file, path)
    return False


def assemble(
    inputs: Annotated[
        list[str],
        flags.files(
            "Y [CHIPS] | AUDIO...",
            "Tables of readings and of chips (text, .xlsx, .npy, .npz or .mat; "
            "FILE:SHEET, FILE:CH1,CH2, FILE:VAR:2-5), "
            "or damaged recordings, or folders of them; - is standard input.",
        ),
    ],
    at: Annotated[
        Text,
        flags.flag("TABLE", "In place of CHIPS: Y holds single samples, at these indices or where this mask is true."),
    ] = None,
    *,
    given: Annotated[Given, FlagsOf(Capture)],
    written: Annotated[Given, FlagsOf(Notation)],
    metadata: flags.KeepsMetadata = True,
    batching: flags.Batching,
) -> None:
    """Build a measurement file from readings and chips, from samples and positions, or from a damaged recording.

    rdcs assemble y.npy phi.npy --rate 8k --point-samples
    rdcs assemble takes/ --missing 0 --out-dir marked
    rdcs assemble take.wav --full-scale auto --gap 1.20-1.21
    rdcs assemble values.csv --at positions.csv --rate 44100 --frames 100000
    rdcs assemble y.csv chips.csv --rate 24k -o recorded.npz
    rdcs assemble y.csv sequence.csv --chips-per-reading 2 --rate 24k -o recorded.npz
    rdcs assemble ila.csv:4 chips.csv --radix 16 --signed-bits 12 --rate 24k -o recorded.npz
    rdcs assemble run.mat:codes run.mat:bits --bipolar --zero 2048 --scale 1/64 --rate 24k -o run.npz
    """
    is_damaged = any(given[name] is not None for name in ("missing", "full_scale", "gap"))
    has_chips = len(inputs) == 2 and not os.path.isdir(inputs[1]) and (not is_damaged or any(map(_is_table, inputs)))
    chips = inputs.pop() if has_chips else None
    checked_capture(given, has_chips, at is not None)
    if given["rate"] is None and (has_chips or any(map(_is_table, inputs))):
        raise UsageError(NO_RATE)
    batch = FileBatch(inputs, batching, DAMAGED, ".npz", beside=[*filter(None, [chips, at])])
    chips, at = (name and batch.place(name) for name in (chips, at))
    notation = Notation.layered(written)
    work = partial(assemble_file, chips=chips, at=at, flags=given, notation=notation, keeps_metadata=metadata)
    batch.run("Assembling", work, measured)
