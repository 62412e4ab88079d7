"""rdcs reconstruct"""

from functools import partial
from typing import Annotated

import typer

from rdcs.cli import flags
from rdcs.cli.batch import Batch
from rdcs.cli.console import counted
from rdcs.cli.flags import Text, flag
from rdcs.jobs.workers import Record
from rdcs.settings.options import Recovery

EXAMPLES = flags.examples(
    "rdcs reconstruct song.npz",
    "rdcs reconstruct *.npz --method joint --out-dir audio",
    "rdcs reconstruct song.npz -o - | ffmpeg -i - song.opus",
)
_AUDIO = "Output"


def _summary(record: Record) -> str:
    return (
        f"{record['seconds']:.2f} s, {counted(record['channels'], 'channel')}, {record['sample_rate']} Hz "
        f"{record['subtype']}, {record['method']} method, degree {record['degree']}"
    )


def reconstruct(
    context: typer.Context,
    inputs: Annotated[list[str], flags.argument("NPZ...", "Measurement files; - is standard input.")],
    method: Annotated[Text, flag("NAME", "The paper's embedded (default) or filter; joint has the best SNR.")] = None,
    degree: Annotated[Text, flag("0..3", "Degree of the generator. Default: 3.")] = None,
    basis: Annotated[Text, flag("NAME", "dct (default), dft, wavelet or identity. Not used by joint.")] = None,
    wavelet: Annotated[Text, flag("NAME", "The orthogonal wavelet of --basis wavelet. Default: sym8.")] = None,
    filter_form: Annotated[Text, flag("iir|fir", "Form of the correction filter. Default: iir.")] = None,
    solver: Annotated[Text, flag("NAME", "admm (default) or spgl1. Not used by joint.")] = None,
    kappa: Annotated[Text, flag("FRACTION", "Residual bound over ||y||. Default: from the noise and bits.")] = None,
    tol: Annotated[
        Text, flag("FRACTION", "Stopping tolerance. Default: 0.004 (admm); 1e-5 for exact recovery.")
    ] = None,
    max_iter: Annotated[Text, flag("INT", "Iterations before the solver gives up. Default: 2000 (admm).")] = None,
    sample_rate: Annotated[Text, flag("HZ", "Default: the source's.", panel=_AUDIO)] = None,
    subtype: Annotated[Text, flag("NAME", "PCM_16, PCM_24, FLOAT... Default: the source's.", panel=_AUDIO)] = None,
    derivative: Annotated[Text, flag("D", "Write the model's D-th derivative, per second.", panel=_AUDIO)] = None,
    raw: Annotated[bool | None, flags.toggle("--raw/--no-raw", "Sample the model with no low-pass.", _AUDIO)] = None,
    spline: Annotated[Text, flag("FILE.npz", "Also write t, c, k for scipy's BSpline.", panel=_AUDIO)] = None,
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
    """Recover the audio: song.npz -> song.reconstructed.wav."""
    settings = flags.settings_from(Recovery, context.params)
    batch = Batch(context.params, ".reconstructed.wav", {} if spline is None else {"spline": spline})
    from rdcs.files.audio_out import output_format
    from rdcs.jobs.reconstruct import reconstruct_file

    output_format(batch.outputs[0], settings.subtype)
    batch.run("Reconstructing", partial(reconstruct_file, settings=settings), _summary)
