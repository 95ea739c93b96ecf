"""NetCDF 3, and the conventions for missing and packed values that it shares with NetCDF 4."""

import io
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from cophase.channel_files.limits import check_bytes, check_variable_count
from cophase.channel_files.meaning.chosen_array import read_variables
from cophase.channel_files.meaning.variable import Variable, as_text
from cophase.channel_files.options import Options
from cophase.channel_files.stored import RawArray, Stored

ATTRIBUTES = ("_FillValue", "missing_value", "scale_factor", "add_offset", "units", "unit")
# What the library leaves where nothing was written.
_DEFAULT_FILLS = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "i4": -2147483647,
}


def read_netcdf3(file: BinaryIO, options: Options) -> Stored:
    from scipy.io import netcdf_file

    class ReadOnlyFile(netcdf_file):  # type: ignore[misc]
        def flush(self) -> None:
            """SciPy's own would fail on a file that has an attribute called `mode`."""

    check_bytes(file.seek(0, io.SEEK_END), "the file")
    file.seek(0)
    # From memory, a read cannot take more than the file holds, whatever size the header declares.
    with ReadOnlyFile(io.BytesIO(file.read()), mmap=False) as dataset:
        check_variable_count(len(dataset.variables))
        variables = [
            netcdf_variable(
                Variable(
                    name=name,
                    shape=each.data.shape,
                    dtype=each.data.dtype,
                    read=partial(np.asarray, each.data),
                    dimensions=each.dimensions,
                ),
                {key: getattr(each, key) for key in ATTRIBUTES if hasattr(each, key)},
                default_fill=True,
            )
            for name, each in dataset.variables.items()
        ]
    return read_variables(variables, options)


def netcdf_variable(
    raw: Variable, attributes: Mapping[str, Any], *, default_fill: bool
) -> Variable:
    """The variable as its attributes describe it. A character array becomes a list of names."""
    if raw.dtype == "S1" and len(raw.shape) == 2 and raw.size:
        text = np.dtype(f"S{raw.shape[1]}")
        return Variable(
            name=raw.name,
            shape=raw.shape[:1],
            dtype=text,
            read=lambda: np.ascontiguousarray(raw.read()).view(text)[:, 0],
            dimensions=raw.dimensions[:1],
        )
    unit = " ".join(
        as_text(text) for key in ("units", "unit") for text in np.ravel(attributes.get(key, []))
    )
    if raw.dtype.kind not in "iufc":
        return replace(raw, unit=unit)
    return replace(raw, unit=unit, read=partial(_unpacked, raw.read, attributes, default_fill))


def _unpacked(
    read: Callable[[], RawArray], attributes: Mapping[str, Any], default_fill: bool
) -> RawArray:
    """The values with their scale and offset applied, and NaN in place of fill values."""
    values = np.asarray(read())
    fills = [
        fill
        for key in ("_FillValue", "missing_value")
        for fill in np.ravel(attributes.get(key, []))[:8]
    ]
    if default_fill and "_FillValue" not in attributes and values.dtype.str[1:] in _DEFAULT_FILLS:
        fills.append(np.float64(_DEFAULT_FILLS[values.dtype.str[1:]]))
    missing = np.zeros(values.shape, bool)
    for fill in fills:
        if fill.dtype.kind in "iufc":
            missing |= values == (fill.astype(values.dtype) if values.dtype.kind == "f" else fill)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
        values = values * np.float64(scale) + float(np.ravel(attributes.get("add_offset", 0))[0])
    return np.where(missing, np.nan, values) if missing.any() else values
