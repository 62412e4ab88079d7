"""Metadata in audio files: the chunks of WAV, and the tags of any format."""

import re
import struct
from collections.abc import Iterator, Mapping
from typing import BinaryIO

from rdcs.files.headers import after_tags, flac
from rdcs.files.headers.riff import chunks_of
from rdcs.files.inputs import read_at
from rdcs.model.metadata import CHUNK, GUANO, TAG, Metadata, label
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
_SYNONYMS = {"description": "comment", "track": "tracknumber", "creation_time": "date"}
# These describe the container, the encoder or the exact samples, and not the recording.
_STRUCTURAL = re.compile(rb"fmt |data|fact|ds64|junk|pad |fllr|peak|levl|md5 |chna|elm1|minf|ovwf", re.IGNORECASE)
_TECHNICAL = re.compile(
    r"encoder|major_brand|minor_version|compatible_brands|handler_name|vendor_id|language|duration|waveformat.*"
    r"|replaygain.*|itunsmpb|metadata_block_picture"
)


def _info_tags(body: bytes) -> Iterator[tuple[str, bytes]]:
    position = 4
    while position + 8 <= len(body):
        code, size = struct.unpack_from("<4sI", body, position)
        if re.fullmatch(rb"[A-Z0-9]{4}", code):
            yield TAG + _TAGS.get(code, code.decode()), body[position + 8 : position + 8 + size].rstrip(b"\0")
        position += 8 + size + size % 2


def read_metadata(file: BinaryIO, tags: Mapping[str, str]) -> Metadata:
    """All that a file says about its recording. `tags` are those that its decoder found."""
    start = after_tags(file)
    magic = read_at(file, start, 4)
    named = {name: value.encode("utf-8", "replace") for name, value in tags.items()}
    named = flac.comments(file, start) if magic == b"fLaC" else named
    items: Metadata = {}
    for name, value in named.items():
        name = _SYNONYMS.get(name.lower(), name.lower())
        if re.fullmatch(r"[\w .-]{1,60}", name, re.ASCII) and not _TECHNICAL.fullmatch(name):
            items[GUANO if name == "guano" else TAG + name] = value
    for code, body in chunks_of(file, start, limits.MAX_METADATA_BYTES + 1):
        if code == b"LIST" and body.startswith(b"INFO"):
            items.update(_info_tags(body))
        elif re.fullmatch(rb"[\w ]{4}", code) and not _STRUCTURAL.fullmatch(code):
            items.setdefault(CHUNK + code.decode(), body)
    if re.match(rb"Lavf|libsndfile", items.get(TAG + "software", b"")):
        del items[TAG + "software"]
    return {name: value for name, value in items.items() if value}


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


def library_tags(metadata: Mapping[str, bytes]) -> dict[str, str]:
    """The items that libsndfile can write into FLAC, Ogg and MP3, by its names for them."""
    known = {name: metadata[TAG + name] for name in (*INFO_NAMES, "license") if TAG + name in metadata}
    return {name: value.decode("utf-8", "replace").replace("\0", " ") for name, value in known.items()}


def unheld(metadata: Mapping[str, bytes], container: str) -> list[str]:
    """A warning about the items that a file of this kind cannot hold."""
    if container in ("WAV", "RF64"):
        names = [name for name in metadata if not _wav_code(name)]
    else:
        held = library_tags(metadata) if container in ("FLAC", "OGG", "MP3") else {}
        names = [name for name in metadata if name.removeprefix(TAG) not in held]
    if not (listed := ", ".join(label(name) for name in names if name != TAG + "software")):
        return []
    way = "write a .wav" if any(map(_wav_code, names)) else "`rdcs info` shows it"
    return [f"{container} cannot hold its {listed:.120} metadata, which was left out; {way}"]
