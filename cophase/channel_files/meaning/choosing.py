"""Which of a file's named arrays is the channel."""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from cophase.channel_files.limits import shape_text
from cophase.channel_files.meaning.pairing import Pair, find_pairs, pair_doubts, refuse_lone_half
from cophase.channel_files.meaning.variable import Variable, path_of
from cophase.channel_files.options import Options
from cophase.channel_files.vocabulary import Half, half_of, unit_of, words
from cophase.wording import excerpt, listing
from protocol.errors import InputError

_CHANNEL_WORDS = {"h", "channel", "channels", "csi", "cfr", "cir"}
_OTHER_WORDS = {"w", "weight", "weights", "precoder", "steering", "noise", "iq", "samples"}
_OTHER_WORDS |= {"signal", "waveform", "symbols", "pilot", "pilots", "raw", "capture"}
_ENTRY = re.compile(r"[{\[]\d+[}\]]")


@dataclass(frozen=True)
class Candidate:
    """One variable, or a pair of halves, that could be the channel."""

    name: str
    variables: tuple[Variable, ...]
    pair: Pair | None = None
    neighbours: Sequence[str] = ()
    """The names that the positions in `pair` refer to."""

    def __str__(self) -> str:
        return f"{excerpt(self.name, 60)} ({shape_text(self.variables[0].shape)})"

    @property
    def is_entry(self) -> bool:
        return bool(_ENTRY.search(self.variables[0].name))

    @property
    def is_nested(self) -> bool:
        return self.variables[0].is_stacked or self.is_entry


def choose(variables: Sequence[Variable], options: Options) -> tuple[Candidate, list[str]]:
    """The array that --variable names, else the only one that can be the channel; and warnings."""
    wanted = options.variable
    paired = _pairs(variables, wanted)
    complex_arrays = [Candidate(each.name, (each,)) for each in variables if each.is_complex]
    complex_arrays += paired
    real_arrays = [Candidate(each.name, (each,)) for each in variables if each.is_real]
    _offer(complex_arrays, options)
    if wanted is None:
        chosen, warnings = _only_one(variables, complex_arrays, real_arrays)
    else:
        chosen, warnings = _named(wanted, variables, complex_arrays, real_arrays), []
    if chosen.pair:
        warnings += pair_doubts([chosen.pair], chosen.neighbours)
    elif not chosen.variables[0].is_complex:
        half = _half(chosen.variables[0])
        refuse_lone_half(str(chosen), half, is_asked_for=wanted is not None)
    return chosen, warnings


def _offer(candidates: Sequence[Candidate], options: Options) -> None:
    for each in candidates:
        others = [each.neighbours[index] for index in each.pair.passed_over] if each.pair else []
        first = each.variables[0].name if others else each.name
        for name in [first, *others] if first and (others or len(candidates) > 1) else ():
            options.inventory.offer(f"--variable {shlex.quote(name)}", "read that one")
        if each.variables[0].is_stacked:
            options.inventory.offer(
                "--variable 'NAME{1}'", "one entry of a cell or struct array; in JSON, 'NAME[0]'"
            )


def _half(variable: Variable) -> Half | None:
    if not variable.is_real:
        return None
    unit = unit_of(variable.unit)
    half = half_of(variable.leaf) or (half_of(f"{variable.leaf} ({unit})") if unit else None)
    return half and replace(half, unit=unit or half.unit)


def _pairs(variables: Sequence[Variable], wanted: str | None) -> list[Candidate]:
    groups: dict[str, list[Variable]] = defaultdict(list)
    for variable in variables:
        groups[variable.group].append(variable)
    endings = tuple(path_of(name).lower() for name in (wanted or "").split(",") if name)
    candidates = []
    for group, members in groups.items():
        names = [each.name for each in members]
        preferred = {i for i, name in enumerate(names) if path_of(name).lower().endswith(endings)}
        halves, shapes = [_half(each) for each in members], [each.shape for each in members]
        for pair in find_pairs(halves, preferred, shapes)[0]:
            name = f"{group}/{pair.stem}".strip("/")
            if not name or _ENTRY.search(members[pair.first].leaf):
                name = names[pair.first]
            both = members[pair.first], members[pair.second]
            candidates.append(Candidate(name, both, pair, names))
    return candidates


def _only_one(
    variables: Sequence[Variable], complex_arrays: list[Candidate], real_arrays: list[Candidate]
) -> tuple[Candidate, list[str]]:
    """The only complex array, else the only real one. Scalars come last."""
    coordinates = {dimension for variable in variables for dimension in variable.dimensions}
    real_arrays = [each for each in real_arrays if each.variables[0].leaf not in coordinates]
    plain = [each for each in complex_arrays if not (each.pair and each.pair.is_loose)]
    found = (
        _arrays(plain)
        or _arrays(complex_arrays)
        or _arrays(real_arrays)
        or complex_arrays
        or real_arrays
    )
    unread = [f"{each.name} ({each.why_unread})" for each in variables if each.why_unread]
    skipped = f"these cannot be read: {listing(unread, len(unread), 4)}"
    if not found:
        held = listing((variable.name for variable in variables if variable.name), len(variables))
        among = f" among {held}" if held else ""
        raise InputError(f"found no array of numbers{among}" + (f"; {skipped}" if unread else ""))
    warnings = [f"{skipped}; if one holds the channel, save it as a plain array"] if unread else []
    outside = [each for each in found if not each.is_nested]
    if len(found) > 1 and len(outside) == 1 and _CHANNEL_WORDS & set(words(outside[0].name)):
        inside = listing((each for each in found if each.is_nested), len(found) - 1, 4)
        return outside[0], [*warnings, f"{outside[0]} was read, not {inside}; --variable chooses"]
    if len(found) > 1 and not complex_arrays and not _arrays(found):
        raise InputError(
            f"found only single real numbers, which are not a channel: {listing(found, len(found))}"
        )
    if len(found) > 1:
        raise InputError(
            f"several variables could be the channel: {listing(found, len(found))}; "
            "choose with --variable"
        )
    return found[0], warnings + _name_doubts(found[0])


def _arrays(candidates: list[Candidate]) -> list[Candidate]:
    return [each for each in candidates if each.variables[0].size > 1]


def _name_doubts(chosen: Candidate) -> list[str]:
    name = set(words(chosen.name.rpartition("/")[2]))
    if chosen.is_entry:
        doubt = "is one of several entries that differ in size or kind, and only it was read"
    elif name & _OTHER_WORDS and not name & _CHANNEL_WORDS:
        doubt = "has the name of weights or raw samples, not of a channel"
    else:
        return []
    return [f"{chosen} {doubt}; if it is the channel, name it with --variable"]


def _named(
    wanted: str,
    variables: Sequence[Variable],
    complex_arrays: list[Candidate],
    real_arrays: list[Candidate],
) -> Candidate:
    """The array called `wanted`, else one whose name ends that way in any case, or lies in it."""
    path, first_half = path_of(wanted), path_of(wanted.partition(",")[0])
    tests: list[Callable[[str], bool]] = [
        lambda name: path_of(name) == path,
        lambda name: path_of(name).lower().endswith(path.lower()),
        lambda name: path_of(name).startswith(f"{path}/"),
        lambda name: path_of(name).lower().endswith(first_half.lower()),
    ]
    for matches in tests:
        # The name of one half stands for its pair.
        found = (
            [each for each in complex_arrays if not each.pair and matches(each.name)]
            or [
                each
                for each in complex_arrays
                if matches(each.name) or any(matches(half.name) for half in each.variables)
            ]
            or [each for each in real_arrays if matches(each.name)]
        )
        if len(found) > 1:
            raise InputError(
                f"--variable {excerpt(wanted)} fits {listing(found, len(found))}; "
                "give the whole name"
            )
        if found:
            return found[0]
    known = complex_arrays + [each for each in real_arrays if not each.variables[0].is_complex]
    reasons = [each.summary for each in variables if each.why_unread and tests[1](each.name)]
    raise InputError(
        f"--variable: no array of numbers is called '{excerpt(wanted)}'; "
        + (f"it is {reasons[0]}" if reasons else f"found {listing(known, len(known)) or 'none'}")
    )
