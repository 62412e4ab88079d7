"""rdcs measure"""

from functools import partial
from typing import Annotated

import typer

from rdcs.cli import flags
from rdcs.cli.batch import Batch
from rdcs.cli.console import counted
from rdcs.cli.flags import Text, flag
from rdcs.jobs.workers import Record
from rdcs.settings.options import Acquisition

EXAMPLES = flags.examples(
    "rdcs measure song.wav",
    "rdcs measure *.flac --ratio 1/4 --bits 12 --out-dir measured",
    "ffmpeg -i song.m4a -f wav - | rdcs measure - -o song.npz",
)


def summary(record: Record) -> str:
    return (
        f"{record['seconds']:.2f} s, {counted(record['channels'], 'channel')}, {record['chips']} chips at "
        f"{record['rate']} Hz, ratio {record['ratio']:.3g}, "
        f"{record['measurements_per_second']:g} measurements/s a channel"
    )


def measure(
    context: typer.Context,
    inputs: Annotated[list[str], flags.argument("AUDIO...", "Recordings; - is standard input.")],
    rate: Annotated[Text, flag("HZ", "Innovation rate: 24000, 22.05kHz. Default: 24k, or the file's if lower.")] = None,
    ratio: Annotated[Text, flag("M/N", "Measurements per chip: 0.5, 1/2, 50%. Default: 0.5.")] = None,
    branches: Annotated[Text, flag("M", "Demodulators per channel, in place of --ratio.")] = None,
    interval: Annotated[Text, flag("N", "Chips in one integration. Default: 1024.")] = None,
    chips: Annotated[Text, flag("FAMILY", "scrambled (default), wht, bernoulli or serial.")] = None,
    kernel_degree: Annotated[Text, flag("0..3", "Degree of the sampling kernel. Default: 0, the box.")] = None,
    prefilter: Annotated[Text, flag("0..3", "Prefilter the chips for a generator of this degree.")] = None,
    seed: Annotated[Text, flag("INT", "Of the chips and the noise. Default: 0.")] = None,
    noise: Annotated[Text, flag("FRACTION", "White noise, relative to the measurements' deviation.")] = None,
    bits: Annotated[Text, flag("2..24", "Quantize as a converter of so many bits would.")] = None,
    hold: Annotated[Text, flag("sinc|zoh", "The signal between the file's samples. Default: sinc.")] = None,
    mono: Annotated[bool | None, flags.toggle("--mono/--no-mono", "Mix the channels first.", "Settings")] = None,
    output: flags.Output = None,
    out_dir: flags.OutDir = None,
    config: flags.Config = None,
    force: flags.Force = False,
    skip_existing: flags.SkipExisting = False,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Simulate a bank of random demodulators: song.wav -> song.npz."""
    settings = flags.settings_from(Acquisition, context.params)
    batch = Batch(context.params, ".npz")
    from rdcs.jobs.measure import measure_file

    batch.run("Measuring", partial(measure_file, settings=settings), summary)
