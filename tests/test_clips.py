"""The command that fetches the clips of the README's table, on a local source."""

import hashlib
import subprocess
import sys
from pathlib import Path

import soundfile

from tests.support import music, snr

RATE = 8000


def test_the_clips_are_fetched_checked_and_cut():
    soundfile.write("source.flac", sound := music(0.2, RATE), RATE)
    digest = hashlib.sha256(Path("source.flac").read_bytes()).hexdigest()

    def fetch(cache, digest):
        url = Path("source.flac").absolute().as_uri()
        Path("s.toml").write_text(
            f"[a]\ncredit = 'ours'\nurl = '{url}'\nsha256 = '{digest}'\nframes = [100, 900]\nbits = 16"
        )
        script = Path(__file__).parents[1] / "benchmarks" / "clips.py"
        return subprocess.run(
            [sys.executable, "-P", script, cache, "--sources", "s.toml"], capture_output=True, text=True
        )

    assert "SHA-256" in fetch("bad", "0" * 64).stderr and not Path("bad").exists()
    assert fetch("cache", digest).returncode == 0 and snr(sound[100:900], soundfile.read("cache/a.flac")[0]) > 70
    Path("source.flac").unlink()
    assert fetch("cache", digest).returncode == 0 and "cannot be fetched" in fetch("other", digest).stderr
