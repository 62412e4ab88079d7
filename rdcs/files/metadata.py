"""Metadata in audio files: the chunks of WAV, and the tags of any format."""

import re
import struct
from collections.abc import Iterator, Mapping
from typing import BinaryIO

from rdcs.common.quoting import decoded
from rdcs.files.headers import after_tags
from rdcs.files.headers.riff import chunks_of
from rdcs.files.inputs import read_at
from rdcs.files.tags import PICTURE, read_tags
from rdcs.model.metadata import CHUNK, GUANO, TAG, Metadata, label, left_out, within_limit
from rdcs.settings import limits

# The tags that libsndfile knows in every format, with their names in a WAV file's INFO list.
INFO_NAMES = {
    "title": b"INAM",
    "artist": b"IART",
    "comment": b"ICMT",
    "date": b"ICRD",
    "copyright": b"ICOP",
    "software": b"ISFT",
    "album": b"IPRD",
    "tracknumber": b"ITRK",
    "genre": b"IGNR",
}
_TAGS = {code: name for name, code in INFO_NAMES.items()}
_SYNONYMS = {"description": "comment", "track": "tracknumber", "creation_time": "date", "year": "date"}
# These describe the container, the encoder or the exact samples, and not the recording.
_STRUCTURAL = re.compile(rb"fmt |data|fact|ds64|junk|pad |fllr|peak|levl|md5 |elm1|minf|ovwf", re.IGNORECASE)
_TECHNICAL = re.compile(
    r"encode(r.*|d_by)|major_brand|minor_version|compatible_brands|handler_name|vendor_id|language|duration|waveformat.*|itun.*"
)
# No output could keep these true: HARP's byte offsets, and the two halves of ADM's description of the tracks.
_NEVER_CARRIED = (TAG + PICTURE, *(CHUNK + name for name in ("harp", "chna", "axml")))
SOFTWARE = TAG + "software"


def _info_tags(body: bytes) -> Iterator[tuple[str, bytes]]:
    position = 4
    while position + 8 <= len(body):
        code, size = struct.unpack_from("<4sI", body, position)
        if re.fullmatch(rb"[A-Z0-9]{4}", code):
            yield TAG + _TAGS.get(code, code.decode()), body[position + 8 : position + 8 + size].rstrip(b"\0")
        position += 8 + size + size % 2


def read_metadata(file: BinaryIO, tags: Mapping[str, str]) -> tuple[Metadata, list[str]]:
    """All that a file says about its recording, and warnings. Its decoder's `tags` serve if tinytag reads none."""
    start = after_tags(file)
    items: Metadata = {}
    is_wav = read_at(file, start + 8, 4) == b"WAVE"  # whose INFO list is kept byte for byte, below
    for name, value in ((None if is_wav else read_tags(file)) or tags).items():
        name = re.sub(r"[^\w .-]", "_", _SYNONYMS.get(name.lower(), name.lower()), flags=re.ASCII)[:60]
        if not _TECHNICAL.fullmatch(name):
            items[GUANO if name == "guano" else TAG + name] = value.encode("utf-8", "replace")
    for code, body in chunks_of(file, start, limits.MAX_METADATA_BYTES + 1):
        if code == b"LIST" and body.startswith(b"INFO"):
            items.update(_info_tags(body))
        elif re.fullmatch(rb"[\w ]{4}", code) and not _STRUCTURAL.fullmatch(code):
            items.setdefault(CHUNK + code.decode(), body)
    if re.match(rb"Lavf|libsndfile", items.get(SOFTWARE, b"")):
        del items[SOFTWARE]
    never = [label(name) for name in _NEVER_CARRIED if items.pop(name, None) is not None]
    kept, warnings = within_limit({name: value for name, value in items.items() if value})
    return kept, left_out(never, "could not stay true") + warnings


def _chunk(code: bytes, body: bytes) -> bytes:
    return code + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def _wav_code(name: str) -> bytes | None:
    """The name under which a WAV file holds this item, as a chunk or in its INFO list."""
    rest = name.partition("_")[2]
    if name.startswith(TAG):
        return INFO_NAMES.get(rest) or (rest.encode() if re.fullmatch(r"[A-Z0-9]{4}", rest) else None)
    is_plain = re.fullmatch(r"[\w ]{4}", rest, re.ASCII) and not _STRUCTURAL.fullmatch(rest.encode())
    return rest.encode() if is_plain else None


def wav_chunks(metadata: Mapping[str, bytes]) -> bytes:
    """The items that a WAV file can hold, as its chunks."""
    chunks = b""
    info = b""
    for name, value in metadata.items():
        if (code := _wav_code(name)) is None:
            continue
        if name.startswith(TAG):
            info += _chunk(code, value + b"\0")
        else:  # GUANO asks for an even length
            chunks += _chunk(code, value + b" " if name == GUANO and len(value) % 2 else value)
    return chunks + (_chunk(b"LIST", b"INFO" + info) if info else b"")


def library_tags(metadata: Mapping[str, bytes], container: str) -> dict[str, str]:
    """The items that libsndfile can write into a file of this kind, by its names for them."""
    names = {"FLAC": (*INFO_NAMES, "license"), "OGG": (*INFO_NAMES, "license"), "MP3": INFO_NAMES}.get(container, ())
    tags = {name: decoded(metadata[TAG + name]).replace("\0", " ") for name in names if TAG + name in metadata}
    if container == "MP3":  # which has no place for these two, so the mark of a recovery joins the comment
        tags.pop("copyright", None)
        if "software" in tags:
            tags["comment"] = "; ".join(filter(None, [tags.pop("software"), tags.get("comment")]))
    return tags


def unheld(metadata: Mapping[str, bytes], container: str) -> list[str]:
    """A warning about the items that a file of this kind cannot hold. Every kind of audio file holds the software."""
    if container in ("WAV", "RF64"):
        names = [name for name in metadata if not _wav_code(name)]
    else:
        held = [*library_tags(metadata, container), *["software"] * (container in ("MP3", "AIFF", "CAF", "W64"))]
        names = [name for name in metadata if name.removeprefix(TAG) not in held]
    way = "write a .wav" if any(map(_wav_code, names)) else "`rdcs info` shows it"
    listed = ", ".join(f"mark {decoded(metadata[name])!r}" if name == SOFTWARE else label(name) for name in names)
    return [f"{container} cannot hold its {listed:.200} metadata, which was left out; {way}"] if names else []
