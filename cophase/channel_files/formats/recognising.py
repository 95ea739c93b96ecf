"""Which format a file has, judged by its content, and the reader for it."""

import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

from cophase.channel_files.formats.json_files import is_json, read_json
from cophase.channel_files.formats.matlab import read_matlab
from cophase.channel_files.formats.netcdf import read_netcdf3
from cophase.channel_files.formats.numpy_files import read_npy, read_npz
from cophase.channel_files.formats.octave import is_octave, read_octave
from cophase.channel_files.formats.touchstone import is_touchstone, read_touchstone
from cophase.channel_files.formats.workbook import is_workbook, read_workbook
from cophase.channel_files.limits import MAX_TEXT_BYTES
from cophase.channel_files.meaning.cleaning import code_page_doubts
from cophase.channel_files.options import Options
from cophase.channel_files.stored import Stored
from cophase.channel_files.tables.reading import read_table
from cophase.user_files.reading import decode
from cophase.wording import excerpt
from protocol.errors import InputError

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, *(2**power for power in range(9, 21)))
_BINARY_SUFFIXES = {".npy", ".npz", ".mat", ".h5", ".hdf5", ".nc"}
_YAML = re.compile(r"^\S{1,80}:\n(?: {0,8}- | {1,8})\w{1,80}: ", re.MULTILINE)
_UNSUPPORTED = {
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded; save the array with numpy.save",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": (
        "a compressed archive; unpack it first"
    ),
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office file; save the table as .xlsx or CSV",
    rb"CDF\x05": "NetCDF in the CDF-5 variant; convert it with nccopy -k nc4",
    rb"PAR1": "a Parquet file; save the table as CSV",
    rb"SQLite format 3": "an SQLite database, such as a run record, and not a channel file",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|GIF8[79]a": "a document or an image, not a channel file",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the real file with git lfs pull",
    rb"\s*<[?!a-zA-Z](?!A>)": "HTML or XML, not a channel file",
}


def read_stored(file: BinaryIO, suffix: str, options: Options) -> Stored:
    """What the file holds. The name of its format goes to the options' inventory."""
    head = file.read(1024)
    if not head:
        raise InputError("the file is empty")
    if binary := _binary_format(file, head):
        options.inventory.format, read = binary
        file.seek(0)
        with _damage_reported(options.inventory.format):
            return read(file, options)
    for pattern, what in _UNSUPPORTED.items():
        if re.match(pattern, head):
            raise InputError(f"this is {what}")
    try:
        return _read_text(file, suffix, options)
    except InputError as error:
        if suffix.lower() not in _BINARY_SUFFIXES:
            raise
        raise InputError(
            f"damaged, or not a {suffix} file of a known version; read as a table: {error}"
        ) from None


def _binary_format(
    file: BinaryIO, head: bytes
) -> tuple[str, Callable[[BinaryIO, Options], Stored]] | None:
    signatures = {
        rb"\x93NUMPY": ("NumPy .npy", read_npy),
        rb"PK\x03\x04|PK\x05\x06": ("NumPy .npz", _read_zip),
        rb"CDF[\x01\x02]": ("NetCDF 3", read_netcdf3),
        rb"MATLAB 7\.3 MAT": ("MATLAB v7.3", _read_hdf5),
        rb"MATLAB 5\.0 MAT|.{124}(\x00\x01IM|\x01\x00MI)": ("MATLAB v5", read_matlab),
    }
    for pattern, name_and_reader in signatures.items():
        if re.match(pattern, head, re.DOTALL):
            return name_and_reader
    if is_octave(head):
        return "Octave", read_octave
    for offset in _HDF5_OFFSETS:
        file.seek(offset)
        if file.read(8) == _HDF5_SIGNATURE:
            return "HDF5", _read_hdf5
    return None


def _read_hdf5(file: BinaryIO, options: Options) -> Stored:
    from cophase.channel_files.formats.hdf5 import read_hdf5  # h5py is slow to import

    return read_hdf5(file, options)


def _read_zip(file: BinaryIO, options: Options) -> Stored:
    with zipfile.ZipFile(file) as archive:
        is_excel = is_workbook(archive)
    if not is_excel:
        return read_npz(file, options)
    options.inventory.format = "Excel workbook"
    with _damage_reported("Excel"):
        return read_workbook(file, options)


def _read_text(file: BinaryIO, suffix: str, options: Options) -> Stored:
    text, encoding = decode(file, max_bytes=MAX_TEXT_BYTES)
    if is_json(text):
        options.inventory.format = "JSON file"
        with _damage_reported("JSON"):
            return read_json(text, options)
    if is_touchstone(text, suffix):
        options.inventory.format = "Touchstone"
        with _damage_reported("Touchstone"):
            return read_touchstone(text, suffix, options)
    options.inventory.format = "text table"
    try:
        stored = read_table(text, options)
    except InputError:
        if _YAML.search(text, 0, 4096):
            raise InputError("this is YAML, such as settings or weights, not a channel") from None
        raise
    names = (name for axis in stored.axes for name in axis.names or ())
    stored.warnings += code_page_doubts(encoding, names)
    return stored


@contextmanager
def _damage_reported(name: str) -> Iterator[None]:
    """Report any error as a damaged file, for which the libraries raise every class of error."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = excerpt(error, 120) if isinstance(error, ValueError | OSError) else ""
        message = f"truncated or damaged {name} file"
        raise InputError(f"{message}: {detail}" if detail else message) from error
