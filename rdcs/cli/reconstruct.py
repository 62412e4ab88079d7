"""The `reconstruct` command."""

from functools import partial
from typing import Annotated

from rdcs.cli import flags
from rdcs.cli.batch import FileBatch
from rdcs.cli.flags import Text, flag
from rdcs.cli.measure import clipping
from rdcs.cli.settings import FlagsOf, Given
from rdcs.common.quoting import counted
from rdcs.jobs.folders import MEASUREMENTS
from rdcs.running.tasks import Record
from rdcs.settings.config import configure
from rdcs.settings.options import BASES, Recovery
from rdcs.settings.schema import HARDWARE, OUTPUT

EXAMPLES = (
    "rdcs reconstruct song.npz",
    "rdcs reconstruct *.npz --method joint --out-dir audio",
    "rdcs reconstruct y.npz --method filter --tol 1e-6 -o x.npy",
    "rdcs reconstruct song.npz -o - | ffmpeg -i - song.opus",
)
_HINT = "This is the paper's method, which plain downsampling usually beats; --method joint is some 3 dB better."


def _summary(record: Record) -> str:
    phrases = {"estimated_noise": ", noise estimated at {:.2g}", "estimated_snr_db": ", SNR estimated at {:.1f} dB"}
    return (
        f"{record['seconds']:.2f} s, {counted(record['channels'], 'channel')}, {record['sample_rate']} Hz "
        f"{record['subtype']}, {record['method']} method, degree {record['degree']}{clipping(record)}"
        + (", with a synthetic background" if record["background"] else "")
        + "".join(words.format(record[key]) for key, words in phrases.items() if record[key] is not None)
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
    """Recover the audio: song.npz -> song.reconstructed.wav."""
    settings = configure(Recovery, config, given)
    batch = FileBatch(
        inputs,
        batching,
        MEASUREMENTS,
        ".reconstructed.wav",
        {} if spline is None else {"spline": spline},
        [path for path in (calibration, settings.basis) if path and path not in BASES],
        settings.warnings_about(given),
        None if given["method"] or config else _HINT,
    )
    from rdcs.files.calibrations import load_calibration
    from rdcs.jobs.inputs import with_atoms
    from rdcs.jobs.plugins import Plugins, refuse_untaken
    from rdcs.jobs.reconstruct import check_output_form, reconstruct_file

    check_output_form(batch.outputs[0], settings)
    settings.require_extras()
    device = None if calibration is None else load_calibration(calibration)
    serving = Plugins(plugin or []).serving(settings)
    refuse_untaken(settings.options, [serving.options] if serving else [])
    if plugin and not serving:
        batch.warnings = [*batch.warnings, "--plugin has no effect without a --solver or a --method of its own"]
    batch.run(
        "Reconstructing",
        partial(
            reconstruct_file,
            settings=with_atoms(settings),
            plugin=serving,
            calibration=device,
            check=check,
            keeps_metadata=metadata,
            unconfigured=None if config else given,
        ),
        _summary,
    )
