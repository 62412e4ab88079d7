"""The `reconstruct` command."""

from functools import partial
from typing import Annotated

from rdcs.cli import console, flags
from rdcs.cli.batch import FileBatch, clipping
from rdcs.cli.command import FlagsOf, Given
from rdcs.cli.flags import Text, flag
from rdcs.common.text import counted
from rdcs.files.calibrations import load_calibration
from rdcs.files.names import MEASUREMENTS
from rdcs.running.plugins import Plugins, refuse_untaken
from rdcs.running.processes import Record
from rdcs.settings.config import config_files
from rdcs.settings.options import BASES, Recovery
from rdcs.settings.schema import HARDWARE, OUTPUT
from rdcs.verbs.reconstruct import Recovering, check_output_form, reconstruct_file

_HINT = "Embedded is the paper's method, which plain downsampling usually beats; --method joint is some 3 dB better."


def _summary(record: Record) -> str:
    phrases = {
        "background": ", with a synthetic background",
        "clipped": ", {} samples held at full scale",
        "estimated_noise": ", noise estimated at {:.2g}",
        "estimated_snr_db": ", SNR estimated at {:.1f} dB",
    }
    return (
        f"{record['seconds']:.2f} s, {counted(record['channels'], 'channel')}, {record['sample_rate']} Hz "
        f"{record['subtype']}, {record['method']} method, degree {record['degree']}{clipping(record)}"
        + "".join(words.format(record[key]) for key, words in phrases.items() if record[key])
    )


def reconstruct(
    inputs: Annotated[list[str], flags.files("NPZ...", "Measurement files, or folders of them; - is standard input.")],
    given: Annotated[Given, FlagsOf(Recovery)],
    batching: flags.Batching,
    config: flags.Config = None,
    check: Annotated[
        bool, flags.toggle("--check", "Estimate the SNR from the file alone. Takes twice as long.", "Settings")
    ] = False,
    calibration: Annotated[
        Text, flag("FILE.npz", "Undo the impairments that `rdcs calibrate` found.", panel=HARDWARE)
    ] = None,
    plugin: flags.Plugins = None,
    spline: Annotated[Text, flag("FILE.npz", "Also write t, c, k for scipy's BSpline.", panel=OUTPUT)] = None,
    metadata: flags.KeepsMetadata = True,
) -> None:
    """Recover the audio: song.npz -> song.reconstructed.wav.

    rdcs reconstruct song.npz
    rdcs reconstruct *.npz --method joint --out-dir audio
    rdcs reconstruct y.npz --method filter --tol 1e-6 -o x.npy
    rdcs reconstruct song.npz -o - | ffmpeg -i - song.opus
    """
    call = Recovering.of(config, given)
    stated = call.stated
    stated.require_extras()
    plugins = Plugins(plugin or [])
    serving = plugins.serving(stated)
    refuse_untaken(stated.options, [serving.options] if serving else [])
    idle = ["--plugin has no effect without a --solver or a --method of its own"] if plugin and not serving else []
    also_read = [*config_files(config), *plugins.files(stated.options), *filter(None, [calibration])]
    if stated.basis not in BASES:
        also_read.append(stated.basis)
    extra = {} if spline is None else {"spline": spline}
    batch = FileBatch(inputs, batching, MEASUREMENTS, ".reconstructed.wav", extra, also_read, idle)
    check_output_form(batch.outputs[0], stated)
    device = None if calibration is None else load_calibration(calibration)
    work = partial(
        reconstruct_file, call=call, plugin=serving, calibration=device, check=check, keeps_metadata=metadata
    )
    methods = {record.get("method") for record in batch.run("Reconstructing", work, _summary)}
    if "embedded" in methods and not (given["method"] or config) and batching.talkative:
        console.say(_HINT, aside=batch.is_piping)
