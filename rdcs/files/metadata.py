"""Metadata in audio files: the chunks of WAV, and the tags of any format."""

import re
import struct
from collections.abc import Iterator, Mapping
from typing import BinaryIO

from rdcs.common.text import decoded
from rdcs.files.headers import after_tags
from rdcs.files.headers.riff import chunks_of
from rdcs.files.inputs import read_at
from rdcs.files.tags import PICTURE, read_tags
from rdcs.model.metadata import CHUNK, GUANO, TAG, Metadata, label, left_out, legible, within_limit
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
_STRUCTURAL = re.compile(rb"fmt |data|fact|ds64|junk|pad |fllr|peak|levl|md5 |elm1|minf|ovwf|id3 ", re.IGNORECASE)
_TECHNICAL = re.compile(
    r"encode(r.*|d_by)|major_brand|minor_version|compatible_brands|handler_name|vendor_id|language|duration|waveformat.*|itun.*"
)
# No output could keep a picture, and XMP is an editor's record of its own files.
_NEVER_CARRIED = (TAG + PICTURE, TAG + "xmp")
_ID3_FRAMES = {"title": b"TIT2", "artist": b"TPE1", "album": b"TALB", "date": b"TDRC", "tracknumber": b"TRCK"}
_ID3_FRAMES |= {"genre": b"TCON", "copyright": b"TCOP", "comment": b"COMM"}
SOFTWARE = TAG + "software"


def _info_tags(body: bytes) -> Iterator[tuple[str, bytes]]:
    position = 4
    while position + 8 <= len(body):
        code, size = struct.unpack_from("<4sI", body, position)
        if re.fullmatch(rb"[A-Z0-9]{4}", code):
            yield TAG + _TAGS.get(code, code.decode()), body[position + 8 : position + 8 + size].rstrip(b"\0")
        position += 8 + size + size % 2


def _tags(file: BinaryIO, decoders_tags: Mapping[str, str], uses_library: bool) -> Metadata:
    """The tags as UTF-8. The decoder's serve where tinytag reads none, or only numbers them, as it does QuickTime's."""
    tags = (read_tags(file) if uses_library else None) or {}
    named = {name: text for name, text in tags.items() if name.isprintable()}
    if len(named) < len(tags) or not tags:
        named = {**decoders_tags, **named}
    items: Metadata = {}
    for name, text in named.items():
        name = name.lower().lstrip("_")
        name = re.sub(r"[^\w .-]", "_", _SYNONYMS.get(name, name))[:60]
        if not _TECHNICAL.fullmatch(name):
            key, value = GUANO if name == "guano" else TAG + name, text.encode("utf-8", "replace")
            items[key] = value if items.get(key, value) == value else items[key] + b"; " + value
    return items


def read_metadata(file: BinaryIO, decoders_tags: Mapping[str, str]) -> tuple[Metadata, list[str]]:
    """All that a file says about its recording and that can travel, and warnings."""
    start = after_tags(file)
    chunks = list(chunks_of(file, start, limits.MAX_METADATA_BYTES + 1))
    has_id3 = start > 0 or any(code.lower() == b"id3 " for code, _ in chunks)
    items = _tags(file, decoders_tags, has_id3 or read_at(file, start + 8, 4) != b"WAVE")
    for code, body in chunks:
        if code == b"LIST" and body.startswith(b"INFO"):  # which states no encoding, and so is kept byte for byte
            items.update(_info_tags(body))
        elif not _STRUCTURAL.fullmatch(code):
            items.setdefault(CHUNK + (body[:4] if code == b"LIST" else code).decode("latin-1"), body)
    if re.match(rb"Lavf|libsndfile", items.get(SOFTWARE, b"")):
        del items[SOFTWARE]
    never = [label(name) for name in _NEVER_CARRIED if items.pop(name, None) is not None]
    shown, about_unseen = legible({name: value for name, value in items.items() if value})
    kept, about_size = within_limit(shown)
    return kept, left_out(never, "could not stay true") + about_unseen + about_size


def _chunk(code: bytes, body: bytes) -> bytes:
    return code + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def _wav_code(name: str) -> bytes | None:
    """The name under which a WAV file holds this item, as a chunk or in its INFO list."""
    rest = name.partition("_")[2]
    if name.startswith(TAG):
        return INFO_NAMES.get(rest) or (rest.encode() if re.fullmatch(r"[A-Z0-9]{4}", rest) else None)
    return rest.encode()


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
    """The items that a compressed file of this kind can hold, by libsndfile's names for them."""
    names = {"FLAC": (*INFO_NAMES, "license"), "OGG": (*INFO_NAMES, "license"), "MP3": INFO_NAMES}.get(container, ())
    tags = {name: decoded(metadata[TAG + name]).replace("\0", " ") for name in names if TAG + name in metadata}
    if container == "MP3":  # whose readers show no software, so the mark of a recovery joins the comment
        tags["comment"] = "; ".join(filter(None, [tags.pop("software", None), tags.get("comment")]))
    return {name: text for name, text in tags.items() if text}


def id3_tag(tags: Mapping[str, str]) -> bytes:
    """An ID3v2.4 tag in UTF-8. libsndfile would write those bytes as Latin-1."""

    def size(body: bytes) -> bytes:
        return bytes(len(body) >> shift & 0x7F for shift in (21, 14, 7, 0))

    frames = b""
    for name, text in tags.items():
        body = (b"\3XXX\0" if name == "comment" else b"\3") + text.encode()  # a comment has a language and a heading
        frames += _ID3_FRAMES[name] + size(body) + bytes(2) + body
    return b"ID3\4\0\0" + size(frames) + frames


def unheld(metadata: Mapping[str, bytes], container: str) -> list[str]:
    """A warning about the items that a file of this kind cannot hold. Every kind of audio file holds the software."""
    if container in ("WAV", "RF64"):
        names = [name for name in metadata if not _wav_code(name)]
    else:
        held = {*library_tags(metadata, container)}
        if not container.startswith("."):  # as an array's does
            held.add("software")
        names = [name for name in metadata if name.removeprefix(TAG) not in held]
    way = "write a .wav" if any(map(_wav_code, names)) else "`rdcs info` shows it"
    listed = ", ".join(f"mark {decoded(metadata[name])!r}" if name == SOFTWARE else label(name) for name in names)
    return [f"{container} cannot hold its {listed:.200} metadata, which was left out; {way}"] if names else []
