"""A hash of what each of many commands writes. A change that only moves or renames code leaves this table as it was."""

import hashlib
import io
import json
import tempfile
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from rdcs.cli.app import run
from rdcs.model.chips.design import DRAWN_FAMILIES
from rdcs.settings.config import shipped
from rdcs.settings.entries import METHODS, SOLVERS

_MEASURE = "measure song.flac --duration 0.2 --interval 128 -o m.npz"
_IMPAIRED = "--noise 0.02 --jitter 2% --gain-error 2% --leak 9 --bits 10 --full-scale 9 --kernel-degree 2"
CALLS = [
    *(call for chips in DRAWN_FAMILIES for call in (f"{_MEASURE} --chips {chips}", "reconstruct m.npz -o x.wav")),
    f"{_MEASURE} {_IMPAIRED}",
    "reconstruct m.npz --method joint --check -o x.npy",
    _MEASURE,
    *(f"reconstruct m.npz --method {method} -o x.wav" for method in METHODS),
    *(f"reconstruct m.npz --solver {solver} -o x.wav" for solver in SOLVERS),
    "compare song.flac x.wav --measurements m.npz --align",
    "chips m.npz -o chips.csv",
    "assemble m.npz:y chips.csv --rate 24k -o a.npz",
    "probe --duration 1 -o probe.wav",
    "measure probe.wav --chips lfsr --gain-error 5% --leak 2 --interval 64 -o p.npz",
    "calibrate probe.wav p.npz -o device.npz",
    "reconstruct p.npz --calibration device.npz -o x.wav",
]


def _digest(call: str) -> str:
    """Of the JSON line and the output. An npz counts by its arrays, since a zip file holds the time."""
    words = call.split()
    with redirect_stdout(io.StringIO()) as printed:
        run([*words, "--json", "--force"])
    digest = hashlib.sha256(json.dumps(json.loads(printed.getvalue()) | {"warnings": None}).encode())
    if "-o" in words and (output := Path(words[words.index("-o") + 1])).suffix == ".npz":
        with np.load(output) as arrays:
            digest.update(b"".join(arrays[name].tobytes() for name in sorted(arrays)))
    elif "-o" in words:
        digest.update(output.read_bytes())
    return digest.hexdigest()[:16]


def _rows() -> Iterator[list[str]]:
    sample = (shipped("samples") / "ensemble.flac").read_bytes()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        Path("song.flac").write_bytes(sample)
        yield from ([_digest(call), call] for call in CALLS)


if __name__ == "__main__":
    print_table(["digest", "rdcs"], _rows())
