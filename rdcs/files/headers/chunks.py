"""What the containers made of chunks share: finding where the samples really are."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import BinaryIO, Literal

from rdcs.files.headers.mended import CUT_SHORT, UNFINISHED, Mended, ends_at
from rdcs.files.inputs import read_at, size_of

_MOST_CHUNKS = 1000
_MOST_HEAD_BYTES = 1 << 24
_MOST_BODY_BYTES = 2048  # kept of a chunk that describes the samples
_TAIL_BYTES = 1 << 16
_TRAILERS = re.compile(rb"LIST|list|[iI][dD]3 |cue |iXML|bext|ANNO|COMT|NAME|AUTH|\(c\) ")


@dataclass(frozen=True)
class Syntax:
    """How a container writes its chunks."""

    order: Literal["little", "big"]
    audio: bytes  # the name of the chunk with the samples
    first: int = 12
    name_bytes: int = 4
    size_bytes: int = 4
    align: int = 2
    counted: int = 0  # bytes of a chunk's own header that its size includes
    preamble: int = 0  # bytes in the audio chunk before the samples
    enclosed: bool = True  # whether the file begins with its own size

    @property
    def header_bytes(self) -> int:
        return self.name_bytes + self.size_bytes

    def encode(self, size: int) -> bytes:
        return min(size + self.counted, 256**self.size_bytes - 1).to_bytes(self.size_bytes, self.order)


def _is_placeholder(size: int) -> bool:
    """Whether this is what a program writes into a pipe, where it cannot go back: nearly the most that fits."""
    return size >= 2**62 or any(0 <= top - size <= 0x2000 for top in (0x7F000008, 2**31, 2**32))


class Chunked:
    """A file of chunks. `body` is where the body of its audio chunk begins, or 0 if it has none."""

    def __init__(self, file: BinaryIO, start: int, syntax: Syntax) -> None:
        self._file = file
        self._start = start
        self._syntax = syntax
        self.bodies: dict[bytes, bytes] = {}
        self.body = self.declared = 0
        self.outer = int.from_bytes(read_at(file, start + syntax.name_bytes, syntax.size_bytes), syntax.order)
        self.places: list[tuple[bytes, int, int]] = []  # the name, start and size of each other chunk
        for name, body, size in self._chunks(start + syntax.first):
            if name == syntax.audio and not self.body:
                self.body = body
                self.declared = size
            elif body + size <= size_of(file):
                self.places.append((name, body, size))
                self.bodies.setdefault(name, read_at(file, body, min(size, _MOST_BODY_BYTES)))

    def _chunks(self, position: int) -> Iterator[tuple[bytes, int, int]]:
        """The name, start and declared size of each chunk's body."""
        syntax = self._syntax
        for _ in range(_MOST_CHUNKS):
            header = read_at(self._file, min(position, size_of(self._file)), syntax.header_bytes)
            if len(header) < syntax.header_bytes:
                return
            size = max(int.from_bytes(header[syntax.name_bytes :], syntax.order) - syntax.counted, 0)
            position += syntax.header_bytes
            yield header[:4], position, size
            position += size + -size % syntax.align

    def _only_metadata(self, end: int) -> bool:
        """Whether what follows `end` is padding, a chunk or a tag, and so not more audio."""
        syntax = self._syntax
        limit = size_of(self._file) + 1
        if syntax.enclosed and not _is_placeholder(self.outer):  # the file may be cut short within that chunk
            limit = max(limit, self._start + syntax.header_bytes - syntax.counted + self.outer)
        for position in range(end, end + syntax.align):  # writers differ about padding
            if ends_at(self._file, position, syntax.header_bytes if position == end else 0):
                return True
            for name, body, size in islice(self._chunks(position), 1):
                if _TRAILERS.match(name) or (re.fullmatch(rb"[ -~\xa9][ -~]{3}", name) and body + size <= limit):
                    return True
        return False

    def _before_trailers(self) -> int:
        """Where audio of unknown length ends: at the first of any chunks that lead exactly to the file's end."""
        end = size_of(self._file)
        first = max(self.body, end - _TAIL_BYTES)
        for match in _TRAILERS.finditer(read_at(self._file, first, _TAIL_BYTES)):
            chunks = self._chunks(first + match.start())
            if any(size and 0 <= end - body - size < self._syntax.align for _, body, size in chunks):
                return first + match.start()
        return end

    def samples(self) -> tuple[int, int, str | None]:
        """Where the audio chunk's true body starts and stops, and a warning if the header is wrong about it."""
        file = self._file
        syntax = self._syntax
        end = size_of(self._file)
        opening = read_at(file, self._start, syntax.first)
        length = self.body + syntax.preamble - self._start
        if read_at(file, self._start + length, syntax.first)[:4] == opening[:4]:
            # Into a pipe, sox writes the header again wherever it would have gone back to correct it.
            stops = (stop for stop in range(end - length, end - length - 8, -1) if stop >= self.body + length)
            last = next((stop for stop in stops if read_at(file, stop, 4) == opening[:4]), None)
            return self.body + length, last or end, None if last else CUT_SHORT
        if self.declared <= end - self.body and self._only_metadata(self.body + self.declared):
            return self.body, self.body + self.declared, None
        unwritten = not self.outer and opening.startswith((b"RF64", b"FORM")) and self.declared <= syntax.preamble
        if unwritten or _is_placeholder(self.declared):
            return self.body, self._before_trailers(), None
        if self.declared > end - self.body:
            return self.body, end, CUT_SHORT
        return self.body, self._before_trailers(), UNFINISHED

    def mended(self) -> Mended:
        """The file as it is if its sizes are right, and else with a header that gives the true ones."""
        if not self.body:
            return Mended(start=self._start)
        syntax = self._syntax
        start, stop, warning = self.samples()
        right = (start, stop) == (self.body, self.body + self.declared)
        if right and (self.outer >= self.declared or not syntax.enclosed):  # what follows may describe the samples
            return Mended(start=self._start, stop=stop if syntax.counted else None)  # libsndfile reads W64 to its end
        if self.body - self._start > _MOST_HEAD_BYTES:
            return Mended(start=self._start, warning=warning)
        head = bytearray(read_at(self._file, self._start, self.body - self._start))
        if syntax.enclosed:
            head[syntax.name_bytes : syntax.header_bytes] = syntax.encode(
                len(head) - syntax.header_bytes + stop - start
            )
        head[-syntax.size_bytes :] = syntax.encode(stop - start)
        return Mended(bytes(head), start, stop, warning)
