"""Bytes against calls: how many of a bat detector's calls it finds again after each way of storing some recordings.

The detector is BatDetect2 (Mac Aodha and others, 2022), whose licence is non-commercial. Install it in an environment
of its own, and name that environment's Python. Its calls are a model's labels.
"""

import json
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.common import RDCS, Clip, parser, print_table, snr_db
from rdcs.evaluation.converters import through_opus

DESIGNS = (
    "--config wildlife --bits 8 | --config wildlife",
    "--config recorder | --config recorder --no-background",
    "--config recorder | --config recorder",
)
_SURE = 0.5
_LIKELY = 0.3
_NEAR_SECONDS = 0.01
_DETECT = """
import json, sys
from batdetect2 import api
config = api.get_config(detection_threshold=0.2)
results = [api.process_file(path, config=config)["pred_dict"]["annotation"] for path in sys.argv[1:]]
print(json.dumps([[(call["start_time"], call["det_prob"]) for call in calls] for calls in results]))
"""


def _calls(python: str, paths: Sequence[Path]) -> list[np.ndarray]:
    """The start and the probability of each call in each file."""
    printed = subprocess.run([python, "-c", _DETECT, *paths], capture_output=True, check=True).stdout
    return [np.reshape(calls, (-1, 2)) for calls in json.loads(printed.splitlines()[-1])]


def _matched(calls: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each sure call has a likely one near it among the others."""
    distances = np.abs(calls[calls[:, 1] >= _SURE, :1] - others[others[:, 1] >= _LIKELY, 0])
    return np.asarray((distances <= _NEAR_SECONDS).any(axis=1))


def _rows(clips: Sequence[Clip], python: str, designs: Sequence[str], opus: Sequence[float]) -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as scratch:
        sources = [Path(scratch, f"{number}.wav") for number in range(len(clips))]
        outputs = [source.with_suffix(".reconstructed.wav") for source in sources]
        for clip, source in zip(clips, sources, strict=True):
            soundfile.write(source, clip.audio, clip.sample_rate, "PCM_16")
        true_calls = _calls(python, sources)

        def row(name: str, size: float) -> list[object]:
            pairs = list(zip(true_calls, _calls(python, outputs), strict=True))
            again = sum(int(_matched(true, heard).sum()) for true, heard in pairs)
            false = sum(int((~_matched(heard, true)).sum()) for true, heard in pairs)
            sounds = (soundfile.read(output, always_2d=True)[0] for output in outputs)
            snr = np.mean([snr_db(clip.audio, sound) for clip, sound in zip(clips, sounds, strict=True)])
            return [name, round(size / 1000), again, false, float(snr)]

        sure = sum(int(np.sum(calls[:, 1] >= _SURE)) for calls in true_calls)
        yield ["16-bit WAV", round(sum(source.stat().st_size for source in sources) / 1000), sure, 0, ""]
        for design in designs:
            measuring, recovering = (flags.split() for flags in design.split("|"))
            measured = [source.with_suffix(".npz") for source in sources]
            subprocess.run([*RDCS, "measure", *sources, *measuring, "--force"], capture_output=True, check=True)
            subprocess.run([*RDCS, "reconstruct", *measured, *recovering, "--force"], capture_output=True, check=True)
            yield row(f"`{design.replace('|', '/')}`", sum(path.stat().st_size for path in measured))
        for bits in opus:
            for clip, output in zip(clips, outputs, strict=True):
                decoded = np.hstack(list(through_opus([clip.audio.T], clip.sample_rate, bits * clip.sample_rate)))
                soundfile.write(output, decoded.T, clip.sample_rate, "PCM_16")
            yield row(f"Opus at up to {bits} bits a sample", bits * sum(clip.audio.size for clip in clips) / 8)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("python", help="the Python of an environment that has batdetect2")
    arguments.add_argument("--designs", nargs="*", default=DESIGNS, help="flags of measure, a |, and of reconstruct")
    arguments.add_argument("--opus", nargs="*", type=float, default=[0.5, 1], help="bits a sample")
    given = arguments.parse_args()
    heading = ["stored as", "kB", "calls found again", "false calls", "mean SNR (dB)"]
    print_table(heading, _rows(given.clips, given.python, given.designs, given.opus))


if __name__ == "__main__":
    main()
