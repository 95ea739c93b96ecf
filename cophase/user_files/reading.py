"""The one place that opens users' files and decodes their text."""

import codecs
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from cophase.wording import excerpt
from protocol.errors import InputError
from protocol.names import printable

FilePath = str | os.PathLike[str]

LEGACY_ENCODING = "cp1252"
# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# Terminal colours, and the zeros that pad a fixed-width text.
_LEFTOVERS = re.compile(r'\x1b\[[\d;]{0,20}m|(?<![\d.\0])\0+(?=[\s,;|"])')
# "surrogateescape" turns each byte that is not UTF-8 into the character 0xDC00 + byte.
_LEGACY_LETTERS = {
    0xDC00 + byte: bytes([byte]).decode(LEGACY_ENCODING, errors="replace")
    for byte in range(128, 256)
}


def read_text(path: FilePath, *, max_bytes: int) -> str:
    """The file's text, with plain line ends and no byte-order mark. Errors name the file."""
    with opened(path) as file:
        return decode(file, max_bytes=max_bytes)[0]


@contextmanager
def opened(path: FilePath) -> Iterator[BinaryIO]:
    """Open a regular file, and put its name before every InputError raised while it is open."""
    name = printable(os.fsdecode(path))
    name = name if len(name) <= 200 else "…" + name[-200:]
    try:
        with _open_regular(Path(os.fsdecode(path))) as file:
            yield file
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file{hint_for_example(name)}") from None
    except OSError as error:
        raise InputError(
            f"{name}: cannot be read: {excerpt(error.strerror or error, 120)}"
        ) from error


def hint_for_example(name: str) -> str:
    """The end of a message, for one of the manual's examples that is missing. Otherwise empty."""
    if not re.match(r"(\.[/\\])?examples[/\\]", name) or os.path.exists(name):  # noqa: PTH110
        return ""
    return "; `cophase examples examples` writes the examples to that folder"


def _open_regular(path: Path) -> BinaryIO:
    try:
        mode = path.stat().st_mode
    except ValueError:
        raise InputError("this is not a valid file name") from None
    if stat.S_ISDIR(mode):
        raise InputError("this is a folder, not a file")
    if not stat.S_ISREG(mode):
        raise InputError("this is a pipe or a device; save the data to a file first")
    return path.open("rb")


def decode(file: BinaryIO, *, max_bytes: int) -> tuple[str, str]:
    """The text and its encoding, which is LEGACY_ENCODING, a guess, if it is not Unicode."""
    size = file.seek(0, os.SEEK_END)
    if size > max_bytes:
        raise InputError(
            f"too large: {size:,} bytes, and the limit for such a text file is {max_bytes:,}"
        )
    file.seek(0)
    data = file.read(size)
    declared = unicode_encoding(data)
    encoding = declared or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if declared:
            raise InputError(
                f"truncated, damaged or not text: byte {error.start} is not valid {declared}"
            ) from None
        # Byte by byte, because a UTF-8 file may have had one line edited in a legacy editor.
        text = data.decode(errors="surrogateescape").translate(_LEGACY_LETTERS)
        encoding = LEGACY_ENCODING
    del data
    # DOS ends a file with Ctrl-Z, and a crash can leave a tail of zeros. Files that were joined
    # have byte-order marks in the middle.
    text = text.rstrip("\x1a\x00").replace("\ufeff", "")
    if "\x1b" in text or "\0" in text:
        text = _LEFTOVERS.sub("", text)
    head = text[:4096]
    if "\0" in text or len(_CONTROL.findall(head)) > len(head) / 50:
        raise InputError("this is binary data or damaged text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding


def unicode_encoding(data: bytes) -> str | None:
    """The encoding that the first bytes show, by a byte-order mark or by the zeros in ASCII."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096].rstrip(b"\0").ljust(4, b"\0")
    # For each of the four places in a group of bytes: is it mostly zero?
    zeros = tuple(head[lane::4].count(0) > len(head[lane::4]) / 2 for lane in range(4))
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return patterns.get(zeros) if len(data) >= 4 else None
