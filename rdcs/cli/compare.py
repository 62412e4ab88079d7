"""rdcs compare"""

from typing import Annotated

import typer

from rdcs.cli import console, flags
from rdcs.cli.flags import Text, flag
from rdcs.errors import UsageError, explain
from rdcs.files.atomic import STANDARD_STREAM, check_output
from rdcs.files.pictures import check_picture
from rdcs.jobs.plan import refuse_collisions
from rdcs.jobs.workers import Record

EXAMPLES = flags.examples(
    "rdcs compare song.wav song.reconstructed.wav --measurements song.npz",
    "rdcs compare song.wav song.reconstructed.wav --plot song.png",
)


def _rows(record: Record) -> list[tuple[str, str]]:
    rows = [
        ("SNR", f"{record['snr_db']:6.2f} dB"),
        ("Segmental SNR", f"{record['segmental_snr_db']:6.2f} dB"),
        ("Log-spectral distance", f"{record['log_spectral_distance_db']:6.2f} dB"),
    ]
    if (plain := record["downsample_snr_db"]) is not None:
        lead = record["snr_db"] - plain
        winner = "this estimate" if lead > 0 else "downsampling"
        rows.append(("SNR of plain downsampling", f"{plain:6.2f} dB ({winner} wins by {abs(lead):.2f} dB)"))
    return rows


def compare(
    reference: Annotated[str, flags.argument("REFERENCE", "The original recording.")],
    estimate: Annotated[str, flags.argument("ESTIMATE", "Its reconstruction; - is standard input.")],
    measurements: Annotated[Text, flag("NPZ", "Also score plain downsampling to as many samples a second.")] = None,
    plot: Annotated[Text, flag("FILE", "Draw spectrograms and SNR over time: .png, .pdf or .svg.")] = None,
    force: flags.Force = False,
    json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Score a reconstruction: SNR, segmental SNR and log-spectral distance."""
    inputs = [name for name in (reference, estimate, measurements) if name is not None]
    if inputs.count(STANDARD_STREAM) > 1:
        raise UsageError("standard input can be read only once; name the other file")
    from rdcs.jobs.compare import compare_files

    names = {"reference": reference, "estimate": estimate, "plot": plot}
    try:
        if plot is not None:
            check_picture(plot)
            refuse_collisions(inputs, [("--plot", plot)])
            check_output(plot, force)
        with console.progress_bar(f"Comparing {estimate}", quiet) as progress:
            record = compare_files(reference, estimate, measurements, plot, progress)
    except UsageError:
        raise
    except Exception as error:
        console.fail(explain(error))
        if json:
            console.say_json({**names, "status": "failed", "warnings": [], "error": explain(error)})
        raise typer.Exit(1) from None
    for warning in record["warnings"]:
        console.warn(warning)
    if json:
        console.say_json({**names, "status": "ok", **record})
        return
    console.say_table(_rows(record))
    if plot is not None and not quiet:
        console.say(f"Wrote {plot}")
