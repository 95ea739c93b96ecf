"""HDF5, with the conventions of NetCDF 4, MATLAB and Octave. No other file is opened."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import h5py
import numpy as np

from cophase.channel_files.formats.hdf5_heaps import HeapCheckedFile
from cophase.channel_files.formats.hdf5_nested import NestedReader, is_octave, member, read_dataset
from cophase.channel_files.formats.nested import Flattener
from cophase.channel_files.formats.netcdf import ATTRIBUTES, netcdf_variable
from cophase.channel_files.limits import check_variable_count
from cophase.channel_files.meaning.chosen_array import read_variables
from cophase.channel_files.meaning.variable import TEXT, Variable, as_text, not_numbers, path_of
from cophase.channel_files.options import Options
from cophase.channel_files.stored import Stored
from cophase.channel_files.vocabulary import Role, role_of

_STORED_ORDER = (
    "--axes was taken in the order that HDF5 stores, which is the reverse of Octave's; "
    "to count the axes as Octave shows them, also pass --variable with the name in Octave"
)


def read_hdf5(file: BinaryIO, options: Options) -> Stored:
    is_matlab = file.read(6) == b"MATLAB"
    flattener, nested = Flattener(options.variable), NestedReader()
    notes, warnings = [], []
    with h5py.File(HeapCheckedFile(file), "r") as root:
        is_netcdf = "_NCProperties" in root.attrs
        variables: list[Variable] = []
        for name, item, is_nested in _walk(root, options.variable):
            if item is None:
                variables += flattener.variables(name, not_numbers("a link to another file"))
            elif is_nested and is_octave(item) and _wants_stored_order(item, options):
                variables.append(_variable(f"{name}/value", member(item, "value"), is_netcdf))
                warnings = [_STORED_ORDER]
            elif is_nested and is_octave(item):
                variables += flattener.variables(name, nested.octave(item))
                notes = ["from Octave, with axes as it shows them (--axes then needs --variable)"]
            elif is_nested:
                variables += flattener.variables(name, nested.matlab(item))
            else:
                if not is_matlab:
                    variables += _name_attributes(name, item)
                if _holds_data(item):
                    variables.append(_variable(name, item, is_netcdf))
            check_variable_count(len(variables))
        stored = read_variables(variables, options)
    stored.warnings += warnings
    stored.blocks_often_last = is_matlab or bool(notes)
    stored.notes[:0] = ["NetCDF 4"] if is_netcdf else notes
    return stored


def _wants_stored_order(item: h5py.Group, options: Options) -> bool:
    """Released programs pass --axes alone for such a file, and mean the order in HDF5."""
    is_array = isinstance(member(item, "value"), h5py.Dataset)
    return is_array and bool(options.axes) and not options.variable


def _holds_data(item: Any) -> bool:
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return False
    return not as_text(item.attrs.get("NAME", "")).startswith("This is a netCDF dimension")


def _walk(root: h5py.File, wanted: str | None) -> Iterator[tuple[str, Any, bool]]:
    """Every group and dataset once, and whether it is a whole variable of MATLAB or Octave.

    Links are not followed. One to another file comes as None.
    """
    seen, pending = {root.id}, [("", root)]
    while pending:
        path, item = pending.pop(0)
        is_nested = bool(path) and ("MATLAB_class" in item.attrs or is_octave(item))
        # Octave's dataset, asked for by its name in HDF5, is read as any other dataset.
        if is_nested and path_of(wanted or "") == path_of(f"{path}/value") and is_octave(item):
            is_nested = isinstance(member(item, "value"), h5py.Group)
        yield path, item, is_nested
        for key in item if isinstance(item, h5py.Group) and not is_nested else ():
            name = f"{path}/{as_text(key).removeprefix('_nc4_non_coord_')}".lstrip("/")
            link = item.get(key, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                yield name, None, False
            # MATLAB keeps the contents of cells and objects in these two groups.
            if key in ("#refs#", "#subsystem#") or not isinstance(link, h5py.HardLink):
                continue
            child = item[key]
            if child.id not in seen:
                seen.add(child.id)
                check_variable_count(len(seen))
                pending.append((name, child))


def _variable(name: str, dataset: h5py.Dataset, is_netcdf: bool) -> Variable:
    is_text = dataset.dtype.kind == "O" and h5py.check_string_dtype(dataset.dtype)
    dtype = TEXT if is_text else dataset.dtype
    raw = Variable(name, dataset.shape, dtype, partial(read_dataset, dataset), _dimensions(dataset))
    attributes = {key: dataset.attrs[key] for key in ATTRIBUTES if key in dataset.attrs}
    return netcdf_variable(raw, attributes, default_fill=is_netcdf)


def _dimensions(dataset: h5py.Dataset) -> tuple[str, ...]:
    """The names of the axes, from an attribute or else from the attached dimension scales."""
    for key in ("DIMENSION_LABELS", "dims", "axes", "dimensions"):
        names = [as_text(name) for name in np.ravel(dataset.attrs.get(key, []))]
        names = re.findall(r"\w+", names[0]) if len(names) == 1 else names
        if len(names) == dataset.ndim and any(map(role_of, names)):
            return tuple(names)
    return tuple(
        as_text(dataset.file[scales[0]].name or "").rpartition("/")[2] if len(scales) else ""
        for scales in dataset.attrs.get("DIMENSION_LIST", [])
    )


def _name_attributes(path: str, item: Any) -> Iterator[Variable]:
    """Names kept as an attribute, such as dataset.attrs["antennas"]."""
    group = path if isinstance(item, h5py.Group) else path.rpartition("/")[0]
    for key in item.attrs:
        if role_of(as_text(key)) in (Role.ANTENNA, Role.RECEIVER):
            names = np.asarray(item.attrs[key])
            if names.dtype.kind in "OSU" and names.ndim == 1:
                yield Variable(
                    f"{group}/{key}".lstrip("/"), names.shape, TEXT, partial(np.asarray, names)
                )
