"""NumPy's .npy and .npz.

Headers are read first, so that nothing huge is allocated and nothing is unpickled.
"""

import math
import os
import zipfile
from functools import partial
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from cophase.channel_files.limits import check_shape, check_variable_count
from cophase.channel_files.meaning.chosen_array import read_variables
from cophase.channel_files.meaning.variable import Variable
from cophase.channel_files.options import Options
from cophase.channel_files.stored import RawArray, Stored
from cophase.wording import excerpt
from protocol.errors import InputError

_LONGEST_HEADER = 2**20
_NO_PICKLES = "holds pickled Python objects, which are never loaded; save a plain numeric array"


def read_npy(file: BinaryIO, options: Options) -> Stored:
    options.refuse("variable", because="a .npy file holds a single array")
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(f"the file {_NO_PICKLES}")
    check_shape(shape)
    end = file.tell() + math.prod(shape) * dtype.itemsize
    size = file.seek(0, os.SEEK_END)
    if size < end:
        raise InputError(f"truncated: the header promises {end:,} bytes, and the file has {size:,}")
    file.seek(0)
    stored = read_variables(
        [Variable("", shape, dtype, partial(npy.read_array, file, allow_pickle=False))], options
    )
    if size > end:
        stored.warnings.append(f"{size - end:,} bytes follow the first array and were not read")
    return stored


def read_npz(file: BinaryIO, options: Options) -> Stored:
    with zipfile.ZipFile(file) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if not members:
            raise InputError(
                "this is a zip archive with no NumPy arrays, or a spreadsheet that is not .xlsx; "
                "unpack it, or save the table as CSV"
            )
        check_variable_count(len(members))
        variables = []
        for member in members:
            with archive.open(member) as stream:
                variables.append(
                    Variable(member[:-4], *_header(stream), partial(_read_member, archive, member))
                )
        pickled = [variable.name for variable in variables if variable.dtype.hasobject]
        if pickled and (len(pickled) == len(variables) or options.variable in pickled):
            raise InputError(f"{excerpt(options.variable or pickled[0])} {_NO_PICKLES}")
        stored = read_variables(variables, options)
        stored.warnings += [
            f"{excerpt(name)} holds pickled Python objects and was not read" for name in pickled[:1]
        ]
        return stored


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    if npy.read_magic(stream) == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(stream)
        return shape, dtype
    # numpy takes the memory for a header before it checks its length.
    if int.from_bytes(stream.read(4), "little") > _LONGEST_HEADER:
        raise ValueError("the header is too long")
    stream.seek(npy.MAGIC_LEN)
    shape, _, dtype = npy.read_array_header_2_0(stream)
    return shape, dtype


def _read_member(archive: zipfile.ZipFile, member: str) -> RawArray:
    with archive.open(member) as stream:
        values: RawArray = npy.read_array(stream, allow_pickle=False)
        # The checksum is only compared at the end of the member.
        if stream.read(1):
            raise ValueError(f"{member} is longer than its header says")
        return values
