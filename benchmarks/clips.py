"""Fetch the recordings that clips.toml lists, check them, and cut the clips on which the manual reports."""

import argparse
import hashlib
import sys
import tomllib
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.request import urlopen

import soundfile

SOURCES = Path(__file__).with_name("clips.toml")


def _is_intact(data: bytes, source: dict[str, Any]) -> bool:
    return bool(hashlib.sha256(data).hexdigest() == source["sha256"])


def _fetch(source: dict[str, Any], path: Path) -> None:
    if path.exists() and _is_intact(path.read_bytes(), source):
        return
    try:
        with urlopen(source["url"], timeout=60) as response:
            data = response.read()
    except OSError as error:
        sys.exit(f"{source['url']}: it cannot be fetched ({error}); try again, or save a copy as {path}")
    if not _is_intact(data, source):
        sys.exit(f"{source['url']}: its SHA-256 is not the listed one; try again, or save the right file as {path}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("cache", type=Path, help="the folder for the clips; whole recordings go in its `whole`")
    arguments.add_argument("--sources", type=Path, default=SOURCES)
    given = arguments.parse_args()
    for name, source in tomllib.loads(given.sources.read_text("utf-8")).items():
        whole = given.cache / "whole" / (name + PurePosixPath(source["url"]).suffix)
        _fetch(source, whole)
        audio, sample_rate = soundfile.read(whole)  # a seek in Ogg Vorbis need not be exact
        clip = given.cache / f"{name}.flac"
        soundfile.write(clip, audio[slice(*source["frames"])], sample_rate, f"PCM_{source['bits']}")
        print(f"{clip}: {source['credit']}")


if __name__ == "__main__":
    main()
