"""A guard for the HDF5 library, which loops for ever on a damaged heap and ignores Ctrl-C.

A global heap holds strings, and starts with GCOL and its size. Each object in it has a 16-byte
header with an index and a size. Index 0 is the free space, whose size includes its header. The
library hangs when its walk over the objects makes no progress.
"""

import io
import struct
from typing import Any, BinaryIO

_SIGNATURE = b"GCOL\x01"
_HEADER_BYTES = 16
_ALIGNMENT = 8  # objects are padded to a multiple of this many bytes


class HeapCheckedFile(io.RawIOBase):
    """A file for h5py that checks each global heap at the moment the library reads it."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        header = self._file.read(_HEADER_BYTES)
        if header.startswith(_SIGNATURE):
            self._check_heap(start + _HEADER_BYTES, start + int.from_bytes(header[8:], "little"))
        self.seek(start)
        return int(self._file.readinto(buffer))  # type: ignore[attr-defined]

    def _check_heap(self, position: int, end: int) -> None:
        while position + _HEADER_BYTES <= end:
            self.seek(position)
            index, size = struct.unpack("<H6xQ", self._file.read(_HEADER_BYTES))
            padding = -size % _ALIGNMENT
            step = size if index == 0 else _HEADER_BYTES + size + padding
            if not _HEADER_BYTES <= step <= end - position:
                raise ValueError("a heap of strings is inconsistent")
            position += step
