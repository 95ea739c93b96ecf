"""Tables of S-parameters, as HFSS, CST, network analysers and scikit-rf export them.

Each parameter is a curve over frequency. Curves stand side by side, or one after another with a
header each. A gain is S[receiver port, antenna port].
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cophase.channel_files.limits import check_shape, check_variable_count
from cophase.channel_files.meaning.halves import Joiner
from cophase.channel_files.meaning.pairing import find_pairs, pair_doubts, refuse_lone_half
from cophase.channel_files.meaning.ports import chosen_ports, frequency_point
from cophase.channel_files.options import Options
from cophase.channel_files.stored import Axis, RawArray, Stored
from cophase.channel_files.tables.text.cells import is_complex
from cophase.channel_files.tables.text.columns import take_columns
from cophase.channel_files.tables.text.table import Table, find_table
from cophase.channel_files.vocabulary import Half, Role, Unit, axis_words, half_of, role_of, words
from cophase.wording import excerpt, listing
from protocol.arrays import FloatArray
from protocol.errors import InputError

_S = r"(?<![a-z0-9])s"
_PORT = r" ?([^\s,()\[\]]{1,64}) ?"
_NUMBERS = r"(?:(\d{1,4})(?:\(1\))?[,_](\d{1,4})(?:\(1\))?|([1-9])([1-9]))(?!\d)"
# S(4,1) and St(Rx,Tx); S41, S4,1 and S4_1; and scikit-rf's "s_db 41".
_NAME = re.compile(rf"{_S}t?[(\[]{_PORT},{_PORT}[)\]]|{_S}(?:_([a-z]+) |_)?{_NUMBERS}", re.I)
_HEADER_LINE = re.compile(r"^.{0,20}freq.*", re.IGNORECASE | re.MULTILINE)
_MARKERS = re.compile(r"^(?:BEGIN|END)\b.*", re.MULTILINE)  # around Keysight's data
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_HEAD = 2**16

Ports = tuple[str, str]  # the receiving and the transmitting one


@dataclass(frozen=True)
class _Curve:
    frequencies: FloatArray
    """NaN if the table has none."""
    values: RawArray


def read_s_parameters(text: str, separator: str | None, options: Options) -> Stored | None:
    """None if this is another table, whose columns may still be called S21."""
    if not _NAME.search(text, 0, _HEAD):
        return None
    tables = list(_tables(_MARKERS.sub("", text), separator))
    if not _is_network([table for _, table in tables], options):
        return None
    options.refuse("axes", "variable", because="the ports choose among S-parameters")
    joiner, warnings = Joiner(degrees=options.degrees), []
    curves: dict[Ports, list[_Curve]] = defaultdict(list)
    for line, table in tables:
        try:
            found, doubts = _curves(table, joiner)
        except InputError as error:
            raise _placed(error, line) from None
        warnings += doubts
        for ports, curve in found:
            curves[ports].append(curve)
    if not any("phase" in note for note in joiner.notes):
        options.refuse("degrees", because="the table has no amplitude and phase columns")
    stored = _matrix(curves, options)
    stored.notes += joiner.notes
    stored.warnings += joiner.warnings + warnings[:3]
    return stored


def _placed(error: InputError, line: int) -> InputError:
    return error if line == 1 else InputError(f"counting lines from line {line}: {error}")


def _tables(text: str, separator: str | None) -> Iterator[tuple[int, Table]]:
    """Each curve or set of curves, and the line where it starts."""
    starts = []
    for match in _HEADER_LINE.finditer(text):
        if _NAME.search(match[0]):
            starts.append(match.start())
            check_variable_count(len(starts))
    sections, line, waiting = [], 1, ""
    for start, end in zip([0, *starts[1:]], [*starts[1:], len(text)], strict=True):
        # A title can name the frequency and a parameter too, but has no data below it.
        waiting += text[start:end]
        if end == len(text) or re.search(r'^[ \t"]*[-+.\d]', text[start:end], re.MULTILINE):
            sections.append((line, waiting))
            line, waiting = line + waiting.count("\n"), ""
    for line, section in sections:
        try:
            yield line, find_table(section, separator)
        except InputError as error:
            raise _placed(error, line) from None


def _ports_of(name: str) -> Ports | None:
    match = _NAME.search(name[:200])
    if not match:
        return None
    first, second = (text for text in match.group(1, 2, 4, 5, 6, 7) if text)
    return None if 0 in (_number(first), _number(second)) else (first, second)


def _number(port: str) -> int | None:
    match = re.fullmatch(r"\D*(\d{1,4})(?::1|_T1)?", port)
    return int(match[1]) if match else None


def _frequency_column(header: list[str]) -> int | None:
    names = ({"frequency"}, {"f"}, {"stimulu"})
    return next((index for index, name in enumerate(header) if axis_words(name) in names), None)


def _is_network(tables: list[Table], options: Options) -> bool:
    headers = [table.header or [] for table in tables]
    found = {ports for header in headers for name in header if (ports := _ports_of(name))}
    if not found:
        return False
    if options.antenna_ports or options.receiver_ports or options.frequency_hz is not None:
        return True
    if len(tables) > 1:
        return len(found) > 1
    table, header = tables[0], headers[0]
    has_row_names = table.holds_text(0) and not role_of(header[0])
    if has_row_names or {Role.ANTENNA, Role.RECEIVER} & set(map(role_of, header)):
        return False
    if options.axes or options.variable:
        return False
    # A sweep of the paths to one port is a row of antennas at each frequency.
    has_reflection = any(first == second for first, second in found)
    is_one_row = len({first for first, _ in found}) == 1 and not has_reflection
    if _frequency_column(header) is not None:
        return not is_one_row
    # Without frequencies, each row of S21 and S31 is another antenna on port 1.
    is_one_column = len({second for _, second in found}) == 1 and not has_reflection
    return len(found) > 1 and not is_one_column


def _half(name: str) -> Half | None:
    """The half of a parameter, however the rest of its name is spelled."""
    ports, match = _ports_of(name), _NAME.search(name[:200])
    if not ports or not match:
        return half_of(name)
    rest = f"{name[: match.start()]} {match[3] or ''} {name[match.end() :]}"
    half = half_of(rest)
    if half and half.unit is None and "log" in words(rest):
        half = replace(half, unit=Unit.DB)
    return half and replace(half, stem=f"S({ports[0]} from {ports[1]})")


def _curves(table: Table, joiner: Joiner) -> tuple[list[tuple[Ports, _Curve]], list[str]]:
    header = table.header or []
    ports = {index: found for index, name in enumerate(header) if (found := _ports_of(name))}
    halves = [_half(name) for name in header]
    pairs = [pair for pair in find_pairs(halves)[0] if pair.first in ports]
    warnings = pair_doubts(pairs, header)
    whole = [index for index in ports if any(map(is_complex, table.column(index)))]
    read = {ports[index] for index in [*whole, *(pair.first for pair in pairs)]}
    for index in (index for index in ports if ports[index] not in read):
        refuse_lone_half(f"the column {excerpt(header[index])}", halves[index], is_asked_for=False)
        raise InputError(f"the column {excerpt(header[index])} is real, so it has no phases")
    frequency = _frequency_column(header)
    numeric = [*whole, *(index for pair in pairs for index in (pair.first, pair.second))]
    if not numeric:
        raise InputError("found no column of S-parameters")
    columns = take_columns(table, numeric + ([] if frequency is None else [frequency]), [])
    by_index = dict(zip(numeric, columns.numbers.T, strict=False))
    frequencies = np.full(len(columns.lines), np.nan)
    if frequency is not None:
        frequencies = _in_hertz(columns.numbers[:, -1].real, header[frequency])
    curves = [(ports[index], _Curve(frequencies, by_index[index])) for index in whole]
    for pair in pairs:
        names = header[pair.first], header[pair.second]
        values = joiner.join(pair, by_index[pair.first].real, by_index[pair.second].real, names)
        curves.append((ports[pair.first], _Curve(frequencies, values)))
    return curves, warnings + columns.warnings


def _in_hertz(values: FloatArray, name: str) -> FloatArray:
    if not np.isfinite(values).all():
        raise InputError(f"the column {excerpt(name)} has an empty or infinite cell")
    unit = re.search(r"[kmgt]?hz", name.lower())
    if not unit and values.max() < 1e5:
        raise InputError(f"the column {excerpt(name)} has no unit; add Hz, MHz or GHz to its name")
    return values * _HERTZ[unit[0] if unit else "hz"]


def _numbered(names: list[str]) -> tuple[dict[int, str], str]:
    """Ports by number, and a legend if their names do not give the numbers."""
    by_number = {number: name for name in names if (number := _number(name))}
    if len(by_number) == len(names):
        return by_number, ""
    by_number = dict(enumerate(names, 1))
    legend = listing((f"{number} is {name}" for number, name in by_number.items()), len(names))
    return by_number, f" ({legend})"


def _matrix(curves: dict[Ports, list[_Curve]], options: Options) -> Stored:
    names, legend = _numbered(list(dict.fromkeys(name for ports in curves for name in ports)))
    sweeps = {id(each.frequencies): each.frequencies for found in curves.values() for each in found}
    frequencies = np.unique(np.concatenate(list(sweeps.values())))
    frequencies = frequencies[np.isfinite(frequencies)]
    antennas, receivers = chosen_ports(options, names, frequencies, legend)
    note, frequency = f"S-parameters of {len(names)} ports{legend}", None
    warnings: list[str] = []
    if len(frequencies):
        point, warnings = frequency_point(frequencies, options.frequency_hz)
        frequency = float(frequencies[point])
        note += f" at {frequency:.12g} Hz"
    else:
        options.refuse("frequency_hz", because="the table has no column of frequencies")
    entries = [
        _entry(curves, (names[receiver], names[antenna]), frequency)
        for receiver in receivers
        for antenna in antennas
    ]
    if len({len(entry) for entry in entries}) > 1:
        raise InputError("the chosen S-parameters do not all have as many values at this frequency")
    check_shape((len(entries), len(entries[0])))
    values = np.array(entries).T.reshape(-1, len(receivers), len(antennas))
    if len(values) > 1 and not options.select:
        warnings.append(
            f"each parameter has {len(values):,} values here, as in a sweep of another quantity, "
            "and they were read as blocks; --select block=INDEX takes one"
        )
    return Stored(
        values, [Axis(Role.BLOCK), Axis(Role.RECEIVER), Axis(Role.ANTENNA)], [note], warnings
    )


def _entry(curves: dict[Ports, list[_Curve]], ports: Ports, frequency: float | None) -> RawArray:
    """A parameter's values at one frequency."""
    if ports not in curves:
        held = listing((f"S({first},{second})" for first, second in curves), len(curves))
        raise InputError(
            f"the file lacks S({excerpt(ports[0])},{excerpt(ports[1])}), from an antenna's port to "
            f"a receiver's; it has {held}"
        )
    return np.concatenate(
        [
            each.values if frequency is None else each.values[each.frequencies == frequency]
            for each in curves[ports]
        ]
    )
