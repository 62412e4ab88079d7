"""The `compare` command."""

from functools import partial
from typing import Annotated

from rdcs.cli import console, flags
from rdcs.cli.flags import Text, flag
from rdcs.cli.runner import run_task
from rdcs.files.pictures import check_picture
from rdcs.running.tasks import Record
from rdcs.settings.schema import HARDWARE

EXAMPLES = (
    "rdcs compare song.wav song.reconstructed.wav --measurements song.npz",
    "rdcs compare song.wav song.reconstructed.wav --plot song.png",
)


def _rows(record: Record) -> list[tuple[str, str]]:
    rows = [
        ("SNR", f"{record['snr_db']:6.2f} dB"),
        ("Mean squared error", f"{record['mse']:.3g}"),
        ("Segmental SNR", f"{record['segmental_snr_db']:6.2f} dB"),
        ("Log-spectral distance", f"{record['log_spectral_distance_db']:6.2f} dB"),
    ]
    if record["gain_db"] is not None:
        rows.append(("Delay", f"{1000 * record['delay_seconds']:6.4f} ms"))
        rows.append(("Drift", f"{record['drift_ppm']:6.2f} ppm"))
        rows.append(("Gain", f"{record['gain_db']:6.2f} dB" + (", inverted" if record["inverted"] else "")))
        rows.append(("Overlap", f"{record['overlap_seconds']:6.2f} s, {record['overlap']:.0%} of the reference"))
        rows.append(("Correlation", f"{record['correlation']:6.3f}"))
    if (opinion := record["zimtohrli_mos"]) is not None:
        rows.append(("Zimtohrli MOS", f"{opinion:6.2f} of 5 (a model's estimate, not a listening test)"))
    if (plain := record["downsample_snr_db"]) is not None:
        lead = record["snr_db"] - plain
        winner = "this estimate" if lead > 0 else "downsampling"
        caveat = f"; {record['downsample_caveat']}" if record["downsample_caveat"] else ""
        rows.append(("SNR of plain downsampling", f"{plain:6.2f} dB ({winner} wins by {abs(lead):.2f} dB){caveat}"))
        rows.append(
            ("SNR of the best single band", f"{record['bandpass_snr_db']:6.2f} dB (as wide, and chosen in hindsight)")
        )
    if record["bits_per_second"] is not None:
        rows.append(("Bit rate", f"{record['bits_per_second'] / 1000:6.2f} kbit/s a channel"))
    if (codec := record["codec_snr_db"]) is not None:
        rows.append(("SNR of Opus at that bit rate", f"{codec:6.2f} dB (it aims at the ear, and not at SNR)"))
    return rows


def compare(
    reference: Annotated[str, flags.argument("REFERENCE", "The original recording.")],
    estimate: Annotated[str, flags.argument("ESTIMATE", "Its reconstruction; - is standard input.")],
    measurements: Annotated[Text, flag("NPZ", "Also score the baselines: plain downsampling, and Opus.")] = None,
    plot: Annotated[Text, flag("FILE", "Draw spectrograms and SNR over time: .png, .pdf or .svg.")] = None,
    align: Annotated[
        bool, flags.toggle("--align", "Fit a delay, a drift and a gain; score the overlap.", HARDWARE)
    ] = False,
    perceptual: flags.Perceptual = False,
    score: flags.Scoring = None,
    plugin: flags.Plugins = None,
    sample_rate: flags.ArrayRate = None,
    *,
    reporting: flags.Reporting,
) -> None:
    """Score a reconstruction: SNR, mean squared error, segmental SNR and log-spectral distance."""
    from rdcs.jobs.compare import compare_files
    from rdcs.jobs.plugins import Plugins
    from rdcs.jobs.scoring import scorers

    if plot is not None:
        check_picture(plot)
    added_scores = scorers(score, Plugins(plugin or []))
    if plugin and not any(scorer.plugged for scorer in added_scores.values()):
        console.warn("--plugin has no effect without --score; add one, as in --score mine:score")

    def show(record: Record) -> None:
        added = [
            (scorer.label, f"{record[key]:6.4g}") for key, scorer in added_scores.items() if record[key] is not None
        ]
        console.say_table(_rows(record) + added)

    run_task(
        "Comparing",
        partial(
            compare_files,
            reference,
            estimate,
            measurements,
            plot,
            perceptual,
            align,
            added_scores,
            flags.array_rate(sample_rate),
        ),
        reporting,
        reads=[name for name in (estimate, reference, measurements) if name is not None],
        writes={"plot": plot},
        keys={"reference": reference, "estimate": estimate},
        show=None if reporting.json else show,
    )
    if plot is not None and reporting.talkative:
        console.say(f"Wrote {plot}")
