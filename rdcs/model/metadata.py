"""What a recording says about itself, and how its times and rates are kept true.

An item is a tag of any format, under "tag_" and its name, or a chunk of a WAV file, under "chunk_" and its name. Both
are kept as bytes. Only what `described` shows in words travels: tags, GUANO (Riggs, 2016), Broadcast WAV (EBU Tech
3285) and Wildlife Acoustics' `wamd`.
"""

import re
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

from rdcs.common.text import decoded
from rdcs.settings import limits

Metadata = dict[str, bytes]

CHUNK = "chunk_"
TAG = "tag_"
GUANO = CHUNK + "guan"
_BROADCAST = CHUNK + "bext"
_WILDLIFE = CHUNK + "wamd"
# The places of Broadcast WAV's fields. The time reference counts the samples since midnight.
_MADE, _TIME_REFERENCE, _LOUDNESS, _CODING_HISTORY = slice(320, 338), 338, slice(412, 422), 602
_UMID = slice(348, 412)
_UNSET_LOUDNESS = b"\xff\x7f" * 5
# The fields of `wamd` that hold text or one number, as guano-py numbers them. The others hold sound and programs.
_WAMD_NAMES = {
    **dict(enumerate(("version", "model", "serial", "firmware", "prefix", "timestamp", "first position"))),
    **dict(enumerate(("software", "license", "notes", "automatic species", "manual species"), start=8)),
    **dict(enumerate(("species statistics", "time expansion"), start=14)),
    **dict(enumerate(("microphone", "sensitivity", "position", "inner temperature", "outer temperature"), start=18)),
    **dict(enumerate(("humidity", "light"), start=23)),
}
_WAMD_NUMBERS, _WAMD_START, _WAMD_PADDING = (0, 15), 5, 0xFFFF
_TIMELESS = {TAG + name for name in ("title", "artist", "album", "genre", "copyright", "license", "software")}
_OF_THE_WHOLE = re.compile(r"end$|stop|length|loop|sample|frame|rate|chapter|cue|gain|peak|loud|offset", re.IGNORECASE)
_TIMESTAMP = re.compile(r"(\d{4}-\d\d-\d\d)([T ])(\d\d:\d\d:\d\d(?:\.\d+)?)(Z|[-+]\d\d?(?::?\d\d)?)?")
_AUDIOMOTH_TIME = re.compile(rb"(?<=^Recorded at )\d\d:\d\d:\d\d \d\d/\d\d/\d{4}")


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


def _wamd_fields(value: bytes) -> Iterator[tuple[int, bytes]]:
    """The numbered fields of a `wamd` chunk."""
    position = 0
    while position + 6 <= len(value):
        number, size = struct.unpack_from("<HI", value, position)
        yield number, value[position + 6 : position + 6 + size]
        position += 6 + size


def _wamd(fields: Iterable[tuple[int, bytes]]) -> bytes:
    return b"".join(struct.pack("<HI", number, len(body)) + body for number, body in fields)


def _wildlife(value: bytes, seconds: float) -> bytes:
    """A `wamd` chunk with a later time, in whole seconds."""
    return _wamd(
        (number, _later(body.decode(), round(seconds)).encode() if number == _WAMD_START else body)
        for number, body in _wamd_fields(value)
    )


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


def legible(metadata: Mapping[str, bytes]) -> tuple[Metadata, list[str]]:
    """The items that `described` shows in full, and a warning that names the others."""
    items = {name: value for name, value in metadata.items() if name.startswith(TAG) or name == GUANO}
    labels = []
    if len(chunk := metadata.get(_BROADCAST, b"")) >= _TIME_REFERENCE + 8:
        items[_BROADCAST] = (
            chunk[: _LOUDNESS.stop] + bytes(len(chunk[_LOUDNESS.stop : _CODING_HISTORY])) + chunk[_CODING_HISTORY:]
        )
    if fields := list(_wamd_fields(metadata.get(_WILDLIFE, b""))):
        items[_WILDLIFE] = _wamd(field for field in fields if field[0] in _WAMD_NAMES)
        labels = [f"wamd field {number}" for number, _ in fields if number not in (*_WAMD_NAMES, _WAMD_PADDING)]
    labels += [label(name) for name in metadata if name not in items]
    return items, left_out(labels, "cannot be shown in words")


def _text(value: bytes) -> str:
    return decoded(value.strip(b"\0").replace(b"\0", b" ")).strip()


def _shown_fields(name: str, value: bytes) -> Iterator[tuple[str, str]]:
    if name == GUANO:  # which is UTF-8 by its standard
        for line in value.decode(errors="replace").strip("\0").splitlines():
            key, _, text = line.partition(":")
            yield f"GUANO {key.strip().removeprefix('GUANO|')}", text.strip() if ":" in line else line.strip()
    elif name == _BROADCAST:
        (samples,) = struct.unpack_from("<Q", value, _TIME_REFERENCE)
        made = f"{_text(value[320:330])} {_text(value[330:338])}"
        yield label(name), f"{_text(value[:256])}, made {made}, time reference {samples}"
        yield f"{label(name)} originator", _text(value[256:320])
        yield f"{label(name)} UMID", value[_UMID].rstrip(b"\0").hex()
        if len(loudness := value[_LOUDNESS]) == 10 and any(loudness) and loudness != _UNSET_LOUDNESS:
            yield f"{label(name)} loudness", ", ".join(f"{level / 100:g}" for level in struct.unpack("<5h", loudness))
        yield f"{label(name)} history", _text(value[_CODING_HISTORY:])
    elif name == _WILDLIFE:
        for number, body in _wamd_fields(value):
            is_number = number in _WAMD_NUMBERS and len(body) == 2
            yield f"wamd {_WAMD_NAMES[number]}", str(int.from_bytes(body, "little")) if is_number else _text(body)
    else:
        yield label(name), _text(value)


def described(metadata: Mapping[str, bytes]) -> dict[str, str]:
    """The whole text of each field that travels, and the size of anything else that an earlier release stored."""
    items = legible(metadata)[0]
    texts = {
        label(name): f"{len(value)} bytes, left out of outputs" for name, value in metadata.items() if name not in items
    }
    for name, value in items.items():
        for key, text in _shown_fields(name, value):
            if text:
                texts[key] = f"{texts[key]}; {text}" if key in texts else text
    return texts
