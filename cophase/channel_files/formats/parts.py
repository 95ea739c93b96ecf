"""Files with several tables, such as the sheets of a workbook: which of them is the channel."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from cophase.channel_files.meaning.halves import Joiner
from cophase.channel_files.meaning.pairing import Pair, find_pairs, pair_doubts, refuse_lone_half
from cophase.channel_files.meaning.variable import path_of
from cophase.channel_files.options import Options
from cophase.channel_files.stored import Stored
from cophase.channel_files.vocabulary import half_of
from cophase.wording import excerpt, listing
from protocol.errors import InputError

Reader = Callable[[Options], Stored]


def read_parts(parts: Mapping[str, Reader], noun: str, options: Options) -> Stored:
    """Read the part that --variable names as `part` or `part/column`, else the only channel.

    Parts called real and imag, or amplitude and phase, are the halves of one.
    """
    readers = dict(parts)
    names = list(parts)
    for pair in find_pairs([half_of(name) for name in names])[0]:
        joined = _pair_reader(pair, names, parts)
        readers = {name: each for name, each in readers.items() if name != names[pair.second]}
        readers[names[pair.first]] = joined
    for name in readers if len(readers) > 1 else ():
        options.inventory.offer(f"--variable {shlex.quote(name)}", f"read that {noun}")
    wanted = options.variable or ""
    for name in sorted(readers, key=len, reverse=True):
        is_part = wanted.lower().startswith(f"{name.lower()}/")
        if name and (is_part or path_of(wanted).lower() == path_of(name).lower()):
            column = wanted[len(name) + 1 :] if is_part else None
            return _read(readers[name], name, noun, replace(options, variable=column))
    return _only_channel(readers, noun, options)


def _read(reader: Reader, name: str, noun: str, options: Options) -> Stored:
    label = f"{noun} {excerpt(name)}"
    try:
        stored = reader(options)
    except InputError as error:
        raise InputError(f"{label}: {error}" if name else str(error)) from None
    if name:
        stored.notes.insert(0, label)
    if not np.iscomplexobj(stored.values):
        refuse_lone_half(label, half_of(name), is_asked_for=options.axes is not None)
    return stored


def _only_channel(readers: Mapping[str, Reader], noun: str, options: Options) -> Stored:
    errors: list[str] = []
    real: list[str] = []
    found: list[str] = []
    stored = None
    for name, reader in readers.items():
        try:
            each = _read(reader, name, noun, options)
        except InputError as error:
            errors.append(str(error))
            continue
        (found if np.iscomplexobj(each.values) else real).append(name)
        if (found or real) == [name]:
            stored = each
    found = found or real
    if len(found) > 1:
        names = listing((name or "an array outside them" for name in found), len(found))
        raise InputError(f"several {noun}s could be the channel: {names}; choose with --variable")
    if stored is None:
        raise InputError("; ".join(errors[:2]) or "found no table of numbers")
    others = [name for name in readers if name and name != found[0]]
    if others and options.variable is None:
        stored.warnings.append(
            f"these {noun}s hold numbers too, and were left out: {listing(others, len(others))}; "
            "--variable chooses"
        )
    return stored


def _pair_reader(pair: Pair, names: list[str], parts: Mapping[str, Reader]) -> Reader:
    both = names[pair.first], names[pair.second]

    def read(options: Options) -> Stored:
        warnings = pair_doubts([pair], names)
        plain = replace(options, degrees=options.degrees and not pair.is_polar)
        first, second = (parts[name](plain) for name in both)
        if np.iscomplexobj(first.values) or np.iscomplexobj(second.values):
            raise InputError(f"it and {excerpt(both[1])} are named as halves, but are not real")
        if first.values.shape != second.values.shape or first.axes != second.axes:
            raise InputError(
                f"it belongs with {excerpt(both[1])}, but their rows or columns differ"
            )
        joiner = Joiner(degrees=options.degrees)
        first.values = joiner.join(pair, first.values, second.values, both)
        first.notes += [f"with {excerpt(both[1])}", *joiner.notes]
        first.warnings += second.warnings + joiner.warnings + warnings
        return first

    return read
