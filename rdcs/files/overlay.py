"""The file object that a decoder or an encoder is given."""

import os
from typing import Any, BinaryIO


class Overlay:
    """A view of a file in which `head` stands in for the first `start` bytes, and which ends at `stop`.

    Libraries call these methods from C, where an exception would be printed and lost.
    So a failure is kept for `check` to raise. `claimed_size` makes the view look longer than it is.
    """

    def __init__(
        self, file: BinaryIO, head: bytes = b"", start: int = 0, stop: int | None = None, claimed_size: int = 0
    ) -> None:
        self._file = file
        self._head = head
        self._shift = start - len(head)
        self._claimed = claimed_size
        self._position = 0
        self._size = (file.seek(0, os.SEEK_END) if stop is None else stop) - self._shift
        self._error: OSError | None = None

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: max(self._size, self._claimed)}
        self._position = min(max(origins[whence] + offset, 0), 2**62)
        return self._position

    def read(self, count: int) -> bytes:
        data = self._head[self._position : self._position + count]
        if len(data) < count and self._position < self._size:
            try:
                self._file.seek(self._position + len(data) + self._shift)
                data += self._file.read(max(min(count, self._size - self._position) - len(data), 0))
            except OSError as error:
                self._error = error
        elif self._claimed - count <= self._position < self._claimed:  # a look for a tag at the claimed end
            data = bytes(self._claimed - self._position)
        self._position += len(data)
        return data

    def write(self, data: Any) -> int:
        try:
            self._file.seek(self._position + self._shift)
            self._file.write(data)
        except OSError as error:
            self._error = error
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)
