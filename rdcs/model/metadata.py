"""What a recording says about itself, and how its times and rates are kept true.

An item is a chunk of a WAV file, under "chunk_" and its name, or a tag of any format, under "tag_" and its name. Both
are kept as bytes. GUANO (Riggs, 2016), Broadcast WAV (EBU Tech 3285) and an AudioMoth's comment are also understood.
"""

import re
import struct
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime, timedelta

from rdcs.settings import limits

Metadata = dict[str, bytes]

CHUNK = "chunk_"
TAG = "tag_"
GUANO = CHUNK + "guan"
_BROADCAST = CHUNK + "bext"
_COMMENT = TAG + "comment"
_TIME_REFERENCE = 338  # where Broadcast WAV counts the samples since midnight
_CODING_HISTORY = 602
# These count frames or state a rate in ways that rdcs does not correct.
_TIMED = [CHUNK + name for name in ("cue ", "smpl", "plst", "LIST", "iXML", "wamd", "acid", "cart")]
_AUDIOMOTH_TIME = re.compile(rb"(?<=^Recorded at )\d\d:\d\d:\d\d \d\d/\d\d/\d{4}")
_SHOWN_CHARACTERS = 200


def label(name: str) -> str:
    return {GUANO: "GUANO", _BROADCAST: "Broadcast WAV"}.get(name) or name.partition("_")[2].strip()


def within_limit(metadata: Mapping[str, bytes]) -> tuple[Metadata, list[str]]:
    """As many items as fit into the limit, the smallest first, and a warning about the others."""
    kept: Metadata = {}
    for name in sorted(metadata, key=lambda name: len(metadata[name])):
        if (
            len(kept) < limits.MAX_METADATA_ITEMS
            and sum(map(len, [*kept.values(), metadata[name]])) <= limits.MAX_METADATA_BYTES
        ):
            kept[name] = metadata[name]
    left_out = ", ".join(label(name) for name in metadata if name not in kept)
    warning = f"its {left_out:.80} metadata is over the limit of 256 kB, and was left out; keep the source for it"
    return kept, [warning] if left_out else []


def _field(guano: bytes, key: str) -> re.Match[bytes] | None:
    return re.search(rb"(?m)^([ \t]*%s[ \t]*:[ \t]*)([^\r\n\0]*)" % re.escape(key.encode()), guano)


def _revised(guano: bytes, key: str, revise: Callable[[str], str]) -> bytes:
    """GUANO with one field revised. A field that is absent or cannot be understood stays as it is."""
    if match := _field(guano, key):
        with suppress(ValueError, OverflowError):
            return guano[: match.start(2)] + revise(match[2].decode().strip()).encode() + guano[match.end(2) :]
    return guano


def time_expansion(metadata: Mapping[str, bytes]) -> float:
    """The factor by which the file is slower than the sound that was recorded."""
    match = _field(metadata.get(GUANO, b""), "TE")
    with suppress(ValueError):
        if match and 1 < float(match[2]) <= 1000:
            return float(match[2])
    return 1


def _later(timestamp: str, seconds: float) -> str:
    return (datetime.fromisoformat(timestamp) + timedelta(seconds=seconds)).isoformat()


def _audiomoth_later(match: re.Match[bytes], seconds: float) -> bytes:
    form = "%H:%M:%S %d/%m/%Y"
    with suppress(ValueError, OverflowError):
        return (datetime.strptime(match[0].decode(), form) + timedelta(seconds=round(seconds))).strftime(form).encode()
    return match[0]


def retimed(
    metadata: Mapping[str, bytes], start: float, seconds: float, rate: int, new_rate: int, is_changed: bool
) -> tuple[Metadata, list[str]]:
    """The metadata of so many `seconds` from `start` on, at a new rate, and a warning about items that became untrue.

    `is_changed` says that this is not the whole recording at its own rate.
    """
    items = dict(metadata)
    if not is_changed:
        return items, []
    slower = time_expansion(items)
    if GUANO in items:
        if start:
            items[GUANO] = _revised(items[GUANO], "Timestamp", lambda old: _later(old, start / slower))
        items[GUANO] = _revised(items[GUANO], "Length", lambda _: f"{seconds / slower:.9g}")
        items[GUANO] = _revised(items[GUANO], "Samplerate", lambda _: str(round(new_rate * slower)))
    if len(items.get(_BROADCAST, b"")) >= _TIME_REFERENCE + 8:
        chunk = bytearray(items[_BROADCAST])
        (samples,) = struct.unpack_from("<Q", chunk, _TIME_REFERENCE)
        struct.pack_into("<Q", chunk, _TIME_REFERENCE, (samples + round(start * rate)) * new_rate // rate % 2**64)
        items[_BROADCAST] = bytes(chunk)
    if _COMMENT in items:
        items[_COMMENT] = _AUDIOMOTH_TIME.sub(lambda match: _audiomoth_later(match, start), items[_COMMENT])
    untrue = ", ".join(label(name) for name in _TIMED if items.pop(name, None) is not None)
    warning = (
        f"its {untrue} metadata counts the source's frames, and was left out; keep the length and the rate to keep it"
    )
    return items, [warning] if untrue else []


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
    return value.rstrip(b"\0").decode("utf-8", "replace").strip()[:_SHOWN_CHARACTERS]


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
