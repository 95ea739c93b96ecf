"""Octave's own formats: text or binary, and either one after `save -zip`."""

import gzip
import io
import re
import zlib
from typing import BinaryIO

from cophase.channel_files.formats.nested import read_nested
from cophase.channel_files.formats.octave_binary import binary_values
from cophase.channel_files.formats.octave_text import text_values
from cophase.channel_files.limits import MAX_TEXT_BYTES
from cophase.channel_files.options import Options
from cophase.channel_files.stored import Stored
from protocol.errors import InputError

_GZIP = b"\x1f\x8b"
_START = re.compile(
    rb"Octave-1-[LB]|(?:\xef\xbb\xbf)?# Created by Octave|(?:#.*\n)?# name: .*\n# type: "
)


def is_octave(head: bytes) -> bool:
    if head.startswith(_GZIP):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, 1024)
        except zlib.error:
            return False
    return bool(_START.match(head))


def read_octave(file: BinaryIO, options: Options) -> Stored:
    is_zipped = file.read(2) == _GZIP
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    if is_zipped:
        size = _unpacked_size(file)
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"too large: the limit for Octave's own formats is {MAX_TEXT_BYTES:,} bytes, "
            "unpacked; use save -v7"
        )
    file.seek(0)
    data = gzip.GzipFile(fileobj=file).read() if is_zipped else file.read()
    values = binary_values(data) if data.startswith(b"Octave") else text_values(data)
    return read_nested(values, options)


def _unpacked_size(file: BinaryIO) -> int:
    """Counted as far as the limit, because the size that gzip stores can be wrong."""
    stream, size = gzip.GzipFile(fileobj=file), 0
    while size <= MAX_TEXT_BYTES and (chunk := stream.read(2**20)):
        size += len(chunk)
    return size
