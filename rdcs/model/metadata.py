"""What a recording says about itself, and how its times and rates are kept true.

An item is a chunk of a WAV file, under "chunk_" and its name, or a tag of any format, under "tag_" and its name. Both
are kept as bytes. GUANO (Riggs, 2016), Broadcast WAV (EBU Tech 3285) and an AudioMoth's comment are also understood.
"""

import re
import struct
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

from rdcs.common.quoting import decoded
from rdcs.settings import limits

Metadata = dict[str, bytes]

CHUNK = "chunk_"
TAG = "tag_"
GUANO = CHUNK + "guan"
_BROADCAST = CHUNK + "bext"
_WILDLIFE = CHUNK + "wamd"
# The places of Broadcast WAV's fields. The time reference counts the samples since midnight.
_MADE, _TIME_REFERENCE, _LOUDNESS, _CODING_HISTORY = slice(320, 338), 338, slice(412, 422), 602
_UNSET_LOUDNESS = b"\xff\x7f" * 5
_WAMD_START = 5  # the number of the field in which Wildlife Acoustics' recorders keep their time
_TIMELESS = {TAG + name for name in ("title", "artist", "album", "genre", "copyright", "license", "software")}
_OF_THE_WHOLE = re.compile(r"end$|stop|length|loop|sample|frame|rate|chapter|cue|gain|peak|loud|offset", re.IGNORECASE)
_TIMESTAMP = re.compile(r"(\d{4}-\d\d-\d\d)([T ])(\d\d:\d\d:\d\d(?:\.\d+)?)(Z|[-+]\d\d?(?::?\d\d)?)?")
_AUDIOMOTH_TIME = re.compile(rb"(?<=^Recorded at )\d\d:\d\d:\d\d \d\d/\d\d/\d{4}")
_SHOWN_CHARACTERS = 200


def label(name: str) -> str:
    return {GUANO: "GUANO", _BROADCAST: "Broadcast WAV"}.get(name) or name.partition("_")[2].strip()


def left_out(labels: Sequence[str], cause: str, way: str = "keep the source for it") -> list[str]:
    """A warning that names these items, if there are any."""
    return [f"its {', '.join(labels):.200} metadata {cause}, and was left out; {way}"] if labels else []


def within_limit(metadata: Mapping[str, bytes]) -> tuple[Metadata, list[str]]:
    """As many items as fit into the limit, the smallest first, and a warning about the others."""
    kept: Metadata = {}
    for name in sorted(metadata, key=lambda name: len(metadata[name])):
        if (
            len(kept) < limits.MAX_METADATA_ITEMS
            and sum(map(len, [*kept.values(), metadata[name]])) <= limits.MAX_METADATA_BYTES
        ):
            kept[name] = metadata[name]
    labels = [label(name) for name in metadata if name not in kept]
    return kept, left_out(labels, "is over the limit of 256 kB")


def _field(guano: bytes, key: str) -> re.Match[bytes] | None:
    return re.search(rb"(?m)^([ \t]*%s[ \t]*:[ \t]*)([^\r\n\0]*)" % re.escape(key.encode()), guano)


def time_expansion(metadata: Mapping[str, bytes]) -> float:
    """The factor by which the file is slower than the sound that was recorded."""
    match = _field(metadata.get(GUANO, b""), "TE")
    with suppress(ValueError):
        if match and 1 < float(match[2]) <= 1000:
            return float(match[2])
    return 1


def _later(timestamp: str, seconds: float) -> str:
    """An ISO time so much later, with its zone as it was written. It raises ValueError for any other text."""
    if not seconds:
        return timestamp
    if not (match := _TIMESTAMP.fullmatch(timestamp.strip())):
        raise ValueError(timestamp)
    moved = datetime.fromisoformat(f"{match[1]}T{match[3]}") + timedelta(seconds=seconds)
    return moved.isoformat(match[2]) + (match[4] or "")


class Cut(NamedTuple):
    """How a recording became another: so many `seconds` of it from `start` on, at a new rate."""

    start: float
    seconds: float
    rate: int
    new_rate: int


def _guano(value: bytes, cut: Cut, slower: float, untrue: list[str]) -> bytes:
    revisions: dict[str, Callable[[str], str]] = {
        "Timestamp": lambda old: _later(old, cut.start / slower),
        "Length": lambda _: f"{cut.seconds / slower:.9g}",
        "Samplerate": lambda _: str(round(cut.new_rate * slower)),
    }
    for key, revise in revisions.items():
        if match := _field(value, key):
            try:
                value = value[: match.start(2)] + revise(match[2].decode()).encode() + value[match.end(2) :]
            except (ValueError, OverflowError):
                value = value[: match.start()] + value[match.end() :].removeprefix(b"\r").removeprefix(b"\n")
                untrue.append(f"GUANO {key}")
    return value


def _broadcast(value: bytes, cut: Cut, untrue: list[str]) -> bytes:
    chunk = bytearray(value)
    (samples,) = struct.unpack_from("<Q", chunk, _TIME_REFERENCE)
    samples = (samples + round(cut.start * cut.rate)) % (86400 * cut.rate)
    struct.pack_into("<Q", chunk, _TIME_REFERENCE, samples * cut.new_rate // cut.rate)
    with suppress(ValueError):  # where it states no date
        made = datetime.strptime(re.sub(r"\D", "", chunk[_MADE].decode()), "%Y%m%d%H%M%S")
        made += timedelta(seconds=int(cut.start))
        chunk[_MADE] = made.strftime("%Y-%m-%d%H:%M:%S").encode()
    if any(chunk[_LOUDNESS]) and chunk[_LOUDNESS] != _UNSET_LOUDNESS:
        chunk[_LOUDNESS] = _UNSET_LOUDNESS
        untrue.append("Broadcast WAV loudness")
    return bytes(chunk)


def _wildlife(value: bytes, seconds: float) -> bytes:
    """A `wamd` chunk, which is a list of numbered fields, with a later time."""
    position = 0
    while position + 6 <= len(value):
        number, size = struct.unpack_from("<HI", value, position)
        start, position = position + 6, position + 6 + size
        if number == _WAMD_START:  # in whole seconds, it keeps its length
            value = value[:start] + _later(value[start:position].decode(), round(seconds)).encode() + value[position:]
    return value


def _tag(name: str, value: bytes, seconds: float) -> bytes:
    """A tag so much later. It raises ValueError for one that speaks of the whole, or has a time of an unknown form."""
    if name in _TIMELESS:
        return value
    if _OF_THE_WHOLE.search(name):
        raise ValueError(name)
    if match := _AUDIOMOTH_TIME.search(value):
        form = "%H:%M:%S %d/%m/%Y"
        moved = datetime.strptime(match[0].decode(), form) + timedelta(seconds=round(seconds))
        return value.replace(match[0], moved.strftime(form).encode(), 1)
    return _later(value.decode(), seconds).encode() if seconds and re.search(rb"\d:\d\d", value) else value


def retimed(metadata: Mapping[str, bytes], cut: Cut) -> tuple[Metadata, list[str]]:
    """The metadata of an excerpt, or at a new rate. What cannot be corrected is left out, and named in a warning."""
    slower = time_expansion(metadata)
    items: Metadata = {}
    untrue: list[str] = []
    for name, value in metadata.items():
        with suppress(ValueError, OverflowError, struct.error):
            if name == GUANO:
                items[name] = _guano(value, cut, slower, untrue)
            elif name == _BROADCAST:
                items[name] = _broadcast(value, cut, untrue)
            elif name == _WILDLIFE:
                items[name] = _wildlife(value, cut.start / slower)
            elif name.startswith(TAG):
                items[name] = _tag(name, value, cut.start / slower)
        if name not in items:
            untrue.append(label(name))
    return items, left_out(untrue, "may count the source's frames or time", "keep the length and the rate to keep it")


def marked(metadata: Mapping[str, bytes], remark: str) -> Metadata:
    """The metadata with a remark on how rdcs made the sound, in each place where its readers would look."""
    items = dict(metadata)
    line = remark.encode()
    items[TAG + "software"] = b"; ".join(filter(None, [line, items.get(TAG + "software")]))
    if GUANO in items:
        earlier = re.sub(rb"(?m)^RDCS\|Recovered:.*\n?", b"", items[GUANO].rstrip(b"\0 \r\n"))
        items[GUANO] = earlier.rstrip() + b"\nRDCS|Recovered: " + line + b"\n"
    if _BROADCAST in items:
        chunk = items[_BROADCAST].ljust(_CODING_HISTORY, b"\0")
        items[_BROADCAST] = chunk[:_CODING_HISTORY] + chunk[_CODING_HISTORY:].rstrip(b"\0") + b"T=" + line + b"\r\n"
    return items


def _text(value: bytes) -> str:
    return decoded(value.rstrip(b"\0")).strip()[:_SHOWN_CHARACTERS]


def described(metadata: Mapping[str, bytes]) -> dict[str, str]:
    """A short text for each field that can be read, and the size of anything else."""
    texts: dict[str, str] = {}
    for name, value in metadata.items():
        if name == GUANO:
            fields = (line.partition(b":") for line in value.splitlines())
            texts |= {f"GUANO {_text(key).removeprefix('GUANO|')}": _text(text) for key, colon, text in fields if colon}
        elif name == _BROADCAST and len(value) >= _TIME_REFERENCE + 8:
            (samples,) = struct.unpack_from("<Q", value, _TIME_REFERENCE)
            made = f"{_text(value[320:330])} {_text(value[330:338])}"
            texts[label(name)] = f"{_text(value[:256])}, made {made}, time reference {samples}"
        else:
            texts[label(name)] = _text(value) if name.startswith(TAG) else f"{len(value)} bytes"
    return texts
