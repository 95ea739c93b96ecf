"""Waveforms as SigMF recordings."""

import json
import math
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from antenna_node.waveform import DEFAULT_LENGTH, Waveform, check_length
from cophase.user_files.reading import opened, read_text
from cophase.wording import excerpt
from protocol.errors import InputError
from protocol.limits import MAX_WAVEFORM_LENGTH

_MAX_FILE_BYTES = 64 * MAX_WAVEFORM_LENGTH
# Rounding both parts of a sample spreads a constant envelope over at most this many steps.
_ROUNDING_STEPS = math.sqrt(2)
# With a smaller amplitude, in steps, a real change of 10% could pass for rounding.
_LEAST_STEPS = 16
_COUNTS = ("core:num_channels", "core:header_bytes", "core:trailing_bytes")


def choose_waveform(path: Path | None, seed: int = 0, length: int = DEFAULT_LENGTH) -> Waveform:
    """The waveform in the file, or without a file the one that the seed and length give."""
    if path is None:
        return Waveform.from_seed(seed, length)
    if (seed, length) != (0, DEFAULT_LENGTH):
        raise InputError("give a waveform file, or a waveform seed and length, but not both")
    return read_waveform(path)


def read_waveform(path: Path) -> Waveform:
    """From either file of a recording, their common stem, or a .sigmf archive."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # how the library reports a truncated file
            recording = _open_recording(path)
            check_length(recording.sample_count)
            samples = recording.read_samples()
        if samples.ndim != 1 or not np.iscomplexobj(samples):
            raise InputError("a waveform is one channel of complex samples")
        datatype = recording.get_global_field("core:datatype")
        if integers := re.match(r"c[iu](\d+)", datatype):
            return _from_integers(samples, bits=int(integers[1]))
        return Waveform.from_samples(samples)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except Exception as error:  # the library lets its parsers' errors through
        raise InputError(f"{path}: not a readable SigMF recording: {excerpt(error, 120)}") from None


def _from_integers(samples: ArrayLike, bits: int) -> Waveform:
    """Level an envelope that only rounding made uneven. The samples have a full scale of 1."""
    try:
        return Waveform.from_samples(samples)  # an even one is stored, and hashed, as it is
    except InputError as error:
        parts = np.asarray(samples, complex).view(float).reshape(-1, 2) * 2.0 ** (bits - 1)
        # Unlike abs, these operations round alike on every machine, so all get the same hash.
        envelope = np.sqrt((parts**2).sum(axis=1, keepdims=True))
        if np.ptp(envelope) > _ROUNDING_STEPS or envelope.min() < _LEAST_STEPS:
            raise InputError(
                f"{error}; if that is only its rounding to {bits} bits, generate it as cf32_le"
            ) from None
        return Waveform.from_samples((parts / envelope).view(complex))


def _open_recording(path: Path) -> Any:
    from sigmf import sigmffile

    names = sigmffile.get_sigmf_filenames(path)
    if path.is_file() and path not in (names["meta_fn"], names["data_fn"]):
        _check_size(path)
        return sigmffile.fromarchive(path)
    metadata = json.loads(read_text(names["meta_fn"], max_bytes=_MAX_FILE_BYTES))
    _make_counts_whole(metadata)
    data_file = _data_file(metadata, names["data_fn"])
    _check_size(data_file)
    return sigmffile.SigMFFile(metadata, data_file)


def _make_counts_whole(metadata: Any) -> None:
    """Some writers put 1.0 for 1. SigMF's schema allows that, but the library trips over it."""
    for section in (metadata["global"], *metadata.get("captures", ())):
        for key in section.keys() & _COUNTS:
            count = section[key]
            if not isinstance(count, int | float) or count % 1:
                raise InputError(f"{key} must be a whole number, not {excerpt(repr(count))}")
            section[key] = int(count)


def _data_file(metadata: Any, usual: Path) -> Path:
    """The file that `core:dataset` names, or else the usual STEM.sigmf-data."""
    name = metadata["global"].get("core:dataset")
    if not name:
        return usual
    if isinstance(name, str) and not any(separator in name for separator in "/\\"):
        if (named := usual.parent / name).exists() or not usual.exists():
            return named
    elif not usual.exists():
        raise InputError(
            f"core:dataset must name a file beside the metadata, not {excerpt(repr(name), 120)}"
        )
    return usual  # the recording was renamed, and its metadata left as it was


def _check_size(path: Path) -> None:
    with opened(path) as file:
        if file.seek(0, os.SEEK_END) > _MAX_FILE_BYTES:
            raise InputError(
                f"too large for a waveform, which has at most {MAX_WAVEFORM_LENGTH} samples"
            )


def write_recording(
    stem: Path, samples: ArrayLike, description: str, sample_rate_hz: float | None = None
) -> None:
    """Write STEM.sigmf-data and STEM.sigmf-meta."""
    from sigmf import SigMFFile

    data_file = stem.with_name(f"{stem.name}.sigmf-data")
    np.asarray(samples, "<c8").tofile(data_file)
    info: dict[str, object] = {
        "core:datatype": "cf32_le",
        "core:description": description,
        "core:recorder": "cophase",
    }
    if sample_rate_hz:
        info["core:sample_rate"] = sample_rate_hz
    recording = SigMFFile(data_file=data_file, global_info=info)
    recording.add_capture(0)
    recording.validate()
    stem.with_name(f"{stem.name}.sigmf-meta").write_text(recording.dumps(), encoding="utf-8")
