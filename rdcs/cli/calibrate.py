"""The `calibrate` and `probe` commands."""

from typing import Annotated

from rdcs.cli import console, flags
from rdcs.cli.batch import run_task, say_written
from rdcs.cli.command import FlagsOf, Given
from rdcs.cli.flags import Text, flag
from rdcs.common.errors import UsageError
from rdcs.files.atomic import STANDARD_STREAM
from rdcs.files.audio_out import output_format
from rdcs.files.pictures import check_picture
from rdcs.running.processes import Record
from rdcs.settings.capture import Probing
from rdcs.verbs.calibrate import calibrate_files, write_probe


def _rows(record: Record) -> list[tuple[str, str]]:
    lines = {  # each with the key without which it does not show
        "delay": ("delay_chips", "{delay_chips:+.3f} chips, {delay_seconds:+.6f} s"),
        "drift": ("drift_ppm", "{drift_ppm:+.2f} ppm"),
        "first chip": ("phase", "{phase}"),
        "AC coupling": ("coupling_hz", "-3 dB at {coupling_hz:.3g} Hz"),
        "low-pass": ("low_pass_hz", "-3 dB at {low_pass_hz:,.0f} Hz"),
        "lost": ("lost", "{lost}"),
        "gain": ("gain", "{gain:.4g}, with a deviation of {gain_error:.2%} among the branches"),
        "offset": ("offset", "{offset:.2g} of full scale, RMS"),
        "leak": ("leak", "a time constant of {leak:.3g} intervals"),
        "reset": ("reset_ns", "{reset_ns:,.0f} ns of each reading"),
        "skew": ("skew_ns", "up to {skew_ns:+,.0f} ns, slow switches included"),
        "feed-through": ("feed_through_db", "up to {feed_through_db:.1f} dB"),
        "unexplained": ("unexplained_db", "{unexplained_db:.1f} dB, in a part that the fit did not see"),
        "worst branch": (
            "worst_branch",
            "{worst_branch[1]} of channel {worst_branch[0]}, at {worst_unexplained_db:.1f} dB",
        ),
    }
    values = record | {
        "lost": ", ".join(f"{low:,.5g} to {high:,.{2 if high < 100 else 5}g} Hz" for low, high in record["lost_hz"])
        or None
    }
    return [
        (name, "none that shows" if values[key] is None else line.format(**values))
        for name, (key, line) in lines.items()
    ]


def calibrate(
    probe: Annotated[str, flags.argument("PROBE", "A known sound: 4 s or more of noise, as from `rdcs probe`.")],
    capture: Annotated[str, flags.argument("NPZ", "What the device read from it.")],
    output: Annotated[str, flags.output_flag("The calibration file to write.")],
    reporting: flags.Reporting,
    plot: Annotated[Text, flag("FILE", "Draw the filters and each branch: .png, .pdf or .svg.")] = None,
    sample_rate: flags.ArrayRate = None,
) -> None:
    """Fit a device's clock, filters and branches, for `reconstruct --calibration`.

    rdcs calibrate probe.wav probe.npz -o device.npz --plot device.png
    rdcs reconstruct take.npz --calibration device.npz
    """
    if output == STANDARD_STREAM:
        raise UsageError("standard output carries the findings; name a file with -o")
    if plot is not None:
        check_picture(plot)
    record = run_task(
        "Calibrating with",
        lambda progress: calibrate_files(probe, capture, output, plot, flags.array_rate(sample_rate), progress),
        reporting,
        reads=[probe, capture],
        writes={"output": output, "plot": plot},
        keys={"probe": probe, "input": capture},
    )
    faults = f"{len(record['dead'])} dead and {len(record['inverted'])} inverted branches"
    say_written([probe, capture], [output, *filter(None, [plot])], faults, reporting)
    if reporting.talkative:
        console.say_table(_rows(record), indent="  ")


def probe(
    output: Annotated[str, flags.output_flag("The audio file to write; - is standard output.")],
    given: Annotated[Given, FlagsOf(Probing)],
    reporting: flags.Reporting,
) -> None:
    """Write noise to play into a device, for `rdcs calibrate`.

    rdcs probe -o probe.wav
    rdcs probe --rate 48k --duration 10 -o probe.wav
    """
    settings = Probing.layered(given)
    output_format(output, "PCM_24")
    record = run_task(
        "Writing", lambda _: write_probe(output, settings), reporting, reads=[], writes={"output": output}, keys={}
    )
    about = f"{record['seconds']:g} s at {record['sample_rate']} Hz, for a rate of {record['rate']} Hz"
    if reporting.talkative:
        console.say(f"{output}: {about}", aside=output == STANDARD_STREAM)
