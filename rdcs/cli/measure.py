"""The `measure` command."""

from functools import partial
from typing import Annotated

from rdcs.cli import flags
from rdcs.cli.batch import FileBatch, measured
from rdcs.cli.command import FlagsOf, Given
from rdcs.files.names import SOUND
from rdcs.settings.config import config_files
from rdcs.settings.options import Acquisition
from rdcs.verbs.measure import Measuring, measure_file


def measure(
    inputs: Annotated[list[str], flags.files("AUDIO...", "Recordings, or folders of them; - is standard input.")],
    given: Annotated[Given, FlagsOf(Acquisition)],
    batching: flags.Batching,
    config: flags.Config = None,
    sample_rate: flags.ArrayRate = None,
    metadata: flags.KeepsMetadata = True,
) -> None:
    """Simulate a bank of random demodulators: song.wav -> song.npz.

    rdcs measure song.wav
    rdcs measure card/ --config recorder --out-dir measured
    """
    call = Measuring.of(config, given)
    also_read = [*config_files(config), *filter(None, [call.settings.chips_from])]
    batch = FileBatch(inputs, batching, SOUND, ".npz", also_read=also_read, warnings=call.warnings)
    work = partial(measure_file, call=call, sample_rate=flags.array_rate(sample_rate), keeps_metadata=metadata)
    batch.run("Measuring", work, measured)
