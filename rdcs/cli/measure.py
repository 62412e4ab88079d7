"""The `measure` command."""

from functools import partial
from typing import Annotated

from rdcs.cli import flags
from rdcs.cli.batch import FileBatch
from rdcs.cli.settings import FlagsOf, Given
from rdcs.common.quoting import counted
from rdcs.jobs.folders import SOUND
from rdcs.running.tasks import Record
from rdcs.settings.config import configure, shipped_name
from rdcs.settings.options import Acquisition

EXAMPLES = ("rdcs measure song.wav", "rdcs measure card/ --config recorder --out-dir measured")


def clipping(record: Record) -> str:
    return f", {counted(record['clipped_readings'], 'reading')} clipped" if record["clipped_readings"] else ""


def summary(record: Record) -> str:
    parts = [f"{record['seconds']:.2f} s", counted(record["channels"], "channel")]
    if record["chips"] == "recording":
        parts.append(f"plain samples at {record['rate']} Hz{clipping(record)}")
    else:
        parts.append(f"{record['chips']} chips at {record['rate']} Hz, ratio {record['ratio']:.3g}")
        parts.append(f"{record['measurements_per_second']:g} measurements/s a channel{clipping(record)}")
    phrases = {"lost": "{lost} missing", "mixers": "{mixers} mixers", "phase": "from chip {phase}"}
    parts += [words.format(**record) for key, words in phrases.items() if record[key]]
    if record["bits"]:
        parts.append(f"{record['bits_per_second'] / 1000:.4g} kbit/s a channel")
    return ", ".join(parts)


def measure(
    inputs: Annotated[list[str], flags.files("AUDIO...", "Recordings, or folders of them; - is standard input.")],
    given: Annotated[Given, FlagsOf(Acquisition)],
    batching: flags.Batching,
    config: flags.Config = None,
    sample_rate: flags.ArrayRate = None,
    metadata: flags.KeepsMetadata = True,
) -> None:
    """Simulate a bank of random demodulators: song.wav -> song.npz."""
    settings = configure(Acquisition, config, given)
    from rdcs.jobs.inputs import read_user_chips
    from rdcs.jobs.measure import measure_file

    chips, table_warnings = read_user_chips(settings)
    warnings = settings.warnings_about(given) + table_warnings
    batch = FileBatch(
        inputs, batching, SOUND, ".npz", also_read=[*filter(None, [settings.chips_from])], warnings=warnings
    )
    work = partial(
        measure_file,
        settings=settings,
        chips=chips,
        config=shipped_name(config),
        sample_rate=flags.array_rate(sample_rate),
        keeps_metadata=metadata,
    )
    batch.run("Measuring", work, summary)
