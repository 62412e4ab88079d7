"""rdcs calibrate"""

from typing import Annotated

from rdcs.cli import console, flags
from rdcs.cli.flags import Text, flag
from rdcs.cli.runner import run_task, say_written
from rdcs.common.errors import UsageError
from rdcs.files.atomic import STANDARD_STREAM
from rdcs.files.pictures import check_picture
from rdcs.running.tasks import Record

EXAMPLES = (
    "rdcs calibrate probe.wav probe.npz -o device.npz --plot device.png",
    "rdcs reconstruct take.npz --calibration device.npz",
)


def _rows(record: Record) -> list[tuple[str, str]]:
    leak = "none that shows" if record["leak"] is None else "a time constant of {leak:.3g} intervals"
    lines = {
        "delay": "{delay_chips:+.3f} chips, {delay_seconds:+.6f} s",
        "gain": "{gain:.4g}, with a deviation of {gain_error:.2%} among the branches",
        "offset": "{offset:.2g} of full scale, RMS",
        "leak": leak,
        "unexplained": "{unexplained_db:.1f} dB",
    }
    return [(name, line.format(**record)) for name, line in lines.items()]


def calibrate(
    probe: Annotated[str, flags.argument("PROBE", "A known sound: 4 s or more of white noise.")],
    capture: Annotated[str, flags.argument("NPZ", "What the device read from it.")],
    output: Annotated[str, flags.output_flag("The calibration file to write.")],
    reporting: flags.Reporting,
    plot: Annotated[Text, flag("FILE", "Draw each branch's gain, offset and leak: .png, .pdf or .svg.")] = None,
) -> None:
    """Fit each branch's gain, offset and leak, for `reconstruct --calibration`."""
    from rdcs.jobs.calibrate import calibrate_files

    if output == STANDARD_STREAM:
        raise UsageError("standard output carries the findings; name a file with -o")
    if plot is not None:
        check_picture(plot)
    record = run_task(
        "Calibrating with",
        lambda _: calibrate_files(probe, capture, output, plot),
        reporting,
        reads=[probe, capture],
        writes={"output": output, "plot": plot},
        keys={"probe": probe, "input": capture},
    )
    faults = f"{len(record['dead'])} dead and {len(record['inverted'])} inverted branches"
    say_written([probe, capture], [output, *filter(None, [plot])], faults, reporting)
    if reporting.talkative:
        console.say_table(_rows(record), indent="  ")
