"""The `compare` command."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated

from rdcs.cli import console, flags
from rdcs.cli.batch import run_task
from rdcs.cli.command import FlagsOf, Given
from rdcs.cli.flags import Text, flag
from rdcs.evaluation.baselines import BASELINES, FAIR
from rdcs.evaluation.scores import MOST_DB
from rdcs.evaluation.scoring import Judge, scorers, with_options
from rdcs.files.pictures import check_picture
from rdcs.running.plugins import Plugins, refuse_untaken
from rdcs.running.processes import Record
from rdcs.settings.options import Recovery
from rdcs.settings.schema import HARDWARE
from rdcs.verbs.compare import compare_files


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
    if (in_band := record["event_snr_db"]) is not None and record["event_band_hz"]:
        low, high = (edge / 1000 for edge in record["event_band_hz"])
        rows.insert(1, ("SNR of the events", f"{in_band:6.2f} dB (from {low:.3g} to {high:.3g} kHz)"))
    if record["bits_per_second"] is not None:
        rows.append(("Bit rate", f"{record['bits_per_second'] / 1000:6.2f} kbit/s a channel"))
    return rows


def _baseline_rows(record: Record, labels: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Each baseline's SNR and its scores that have these `labels`, and a verdict on the strongest fair one."""
    baselines = record["baselines"]
    for name, scores in baselines.items():
        parts = ["exact, as it keeps every sample" if scores["snr_db"] == MOST_DB else f"{scores['snr_db']:6.2f} dB"]
        parts += [f"{label} {scores[key]:.4g}" for key, label in labels.items() if scores.get(key) is not None]
        remark = " (chosen in hindsight)" if BASELINES[name].in_hindsight else ""
        remark = " (it aims at the ear, and not at SNR)" if BASELINES[name].is_codec else remark
        yield f"SNR of {BASELINES[name].label}", ", ".join(parts) + remark
    rival = max((name for name in FAIR if name in baselines), key=lambda name: baselines[name]["snr_db"])
    label, lead = BASELINES[rival].label, record["snr_db"] - baselines[rival]["snr_db"]
    margin = "" if baselines[rival]["snr_db"] == MOST_DB else f" by {abs(lead):.2f} dB"
    verdict = f"this estimate wins{margin} over {label}" if lead > 0 else f"{label} wins{margin}"
    yield "Verdict in SNR", "; ".join(filter(None, [verdict, record["downsample_caveat"]]))


def compare(
    reference: Annotated[str, flags.argument("REFERENCE", "The original recording.")],
    estimate: Annotated[str, flags.argument("ESTIMATE", "Its reconstruction; - is standard input.")],
    measurements: Annotated[Text, flag("NPZ", "Also score the baselines: plain converters, and Opus.")] = None,
    plot: Annotated[Text, flag("FILE", "Draw spectrograms and SNR over time: .png, .pdf or .svg.")] = None,
    align: Annotated[
        bool, flags.toggle("--align", "Fit a delay, a drift and a gain; score the overlap.", HARDWARE)
    ] = False,
    perceptual: flags.Perceptual = False,
    score: flags.Scoring = None,
    plugin: flags.Plugins = None,
    sample_rate: flags.ArrayRate = None,
    *,
    given: Annotated[Given, FlagsOf(Recovery, only=("options",))],
    reporting: flags.Reporting,
) -> None:
    """Score a reconstruction: SNR, mean squared error, segmental SNR and log-spectral distance.

    rdcs compare song.wav song.reconstructed.wav --measurements song.npz
    rdcs compare song.wav song.reconstructed.wav --plot song.png
    """
    if plot is not None:
        check_picture(plot)
    plugins = Plugins(plugin or [])
    options = Recovery.layered(given).options
    added_scores = with_options(scorers(score, plugins), options)
    refuse_untaken(options, (scorer.options for scorer in added_scores.values()))
    if plugin and not any(scorer.plugged for scorer in added_scores.values()):
        console.warn("--plugin has no effect without --score; add one, as in --score mine:score")

    judge = Judge(perceptual, added_scores)
    rate = flags.array_rate(sample_rate)

    def show(record: Record) -> None:
        added = [
            (scorer.label, f"{record[key]:6.4g}") for key, scorer in added_scores.items() if record[key] is not None
        ]
        labels = {"event_snr_db": "events", "zimtohrli_mos": "MOS"}
        labels |= {key: scorer.label for key, scorer in added_scores.items()}
        console.say_table([*_rows(record), *added, *(_baseline_rows(record, labels) if record["baselines"] else ())])

    run_task(
        "Comparing",
        partial(compare_files, (reference, estimate), measurements, judge, align, plot, rate),
        reporting,
        reads=[estimate, reference, *filter(None, [measurements]), *plugins.files(options)],
        writes={"plot": plot},
        keys={"reference": reference, "estimate": estimate},
        show=None if reporting.json else show,
    )
    if plot is not None and reporting.talkative:
        console.say(f"Wrote {plot}")
