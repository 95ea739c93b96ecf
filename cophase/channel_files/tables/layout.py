"""What each column of a text table is for: gains, labels of the rows, or neither."""

import re
import shlex
from dataclasses import dataclass, field

from cophase.channel_files.meaning.pairing import (
    PARTNERS,
    Pair,
    choice_name,
    find_pairs,
    named_halves,
    pair_doubts,
    refuse_lone_half,
)
from cophase.channel_files.options import Options
from cophase.channel_files.tables.text.cells import is_complex
from cophase.channel_files.tables.text.table import Table
from cophase.channel_files.vocabulary import (
    Half,
    Role,
    family,
    half_of,
    name_both_ends,
    role_of,
    role_of_members,
    words,
)
from cophase.wording import excerpt, listing
from protocol.errors import InputError

_IDENTIFIERS = {"id", "name", "label"}
_COUNTERS = {"", "index", "idx", "row", "no", "nr", "unnamed"}
_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "status", "description"}


@dataclass
class Layout:
    """The columns of a table by purpose. Gains are in either `pairs` or `plain`."""

    pairs: list[Pair] = field(default_factory=list)
    """Gains in two columns each."""
    plain: list[int] = field(default_factory=list)
    """Gains in one column each."""
    names: list[str] | None = None
    """What the gains of one row are called."""
    labels: dict[int, Role | None] = field(default_factory=dict)
    """The columns that say what a row is. None marks names whose role the header does not give."""
    rows_are_antennas: bool = False
    """Whether rows count as antennas if neither the labels nor the column names say."""
    warnings: list[str] = field(default_factory=list)


def find_layout(table: Table, options: Options) -> Layout:
    if table.header is None:
        return _bare_layout(table, options)
    header = table.header
    roles = {
        index: role
        for index, name in enumerate(header)
        if (role := _label_role(table, index, name))
    }
    halves = [
        None if index in roles else _half(table, index, name) for index, name in enumerate(header)
    ]
    wanted = options.variable
    pairs, unpaired = find_pairs(halves)
    named: set[int] = set()
    if wanted is not None and words(wanted) not in [words(pair.stem) for pair in pairs]:
        named = {index for index in named_halves(wanted, header) if halves[index]}
        pairs, unpaired = find_pairs(halves, named)
    whole = _complex_columns(table, halves, roles) if pairs else []
    is_whole_wanted = words(wanted or "") in [words(header[index]) for index in whole]
    is_doubtful = not any(pair.is_certain and not pair.is_loose for pair in pairs)
    if whole and (is_whole_wanted if wanted else is_doubtful):
        layout = _plain_layout(table, header, roles, {}, options)
    elif pairs:
        layout = _paired_layout(header, pairs, unpaired, named, options)
        if whole and not wanted:
            left_out = listing((header[index] for index in whole), len(whole))
            layout.warnings.append(f"complex columns are left out: {left_out}; --variable chooses")
    elif table.header_may_be_prose and not _reads_as_names(header, roles) and not all(halves):
        return _bare_layout(table, options)
    else:
        layout = _plain_layout(table, header, roles, unpaired, options)
    if name_both_ends(layout.names or []):
        raise InputError(
            "the column names run over both antennas and receivers; "
            "write a row for each gain, with columns antenna, receiver and block"
        )
    layout.labels = dict(roles)
    used = {
        *layout.plain,
        *(i for i, half in enumerate(halves) if half and not table.holds_text(i)),
    }
    used |= {index for pair in layout.pairs for index in (pair.first, pair.second)}
    if (
        Role.ANTENNA not in roles.values()
        and (column := _name_column(table, header, used | set(roles))) is not None
    ):
        layout.labels[column] = None
    layout.rows_are_antennas = bool(layout.pairs) or any(
        family(header[index]) in _IDENTIFIERS for index in layout.labels
    )
    if options.axes is None:
        _check_for_scan(table, header, layout)
    return layout


def _check_for_scan(table: Table, header: list[str], layout: Layout) -> None:
    """A direction or a place before the gains may be a receiver's as well as an antenna's."""
    if len(layout.pairs) < 2 or layout.labels or role_of_members(layout.names or []):
        return
    first_gain = min(min(pair.first, pair.second) for pair in layout.pairs)
    varying = [
        name
        for index, name in enumerate(header[:first_gain])
        if len(set(table.column(index))) > 1 and not _is_counter(table, index, name)
    ]
    if varying:
        layout.warnings.append(
            f"each row was read as an antenna, without its {listing(varying, len(varying))}; if "
            "rows are the directions or places of a scan, pass --axes receiver,antenna, and "
            "else --axes antenna,receiver"
        )


def _label_role(table: Table, index: int, name: str) -> Role | None:
    role = role_of(name)
    # A column called `tx` that holds complex numbers is gains, not labels.
    if role in (None, Role.COMPLEX) or not table.column(index) or _holds_complex(table, index):
        return None
    is_file_name = table.holds_text(index) and re.search(r"[/\\.]", table.column(index)[0])
    return None if role == Role.PATH and is_file_name else role


def _holds_complex(table: Table, index: int) -> bool:
    return not table.holds_text(index) and any(map(is_complex, table.column(index)))


def _complex_columns(table: Table, halves: list[Half | None], roles: dict[int, Role]) -> list[int]:
    free = (index for index, half in enumerate(halves) if not half and index not in roles)
    return [index for index in free if _holds_complex(table, index)]


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _half(table: Table, index: int, name: str) -> Half | None:
    half = half_of(name)
    return None if half and not half.is_certain and _holds_complex(table, index) else half


def _reads_as_names(header: list[str], roles: dict[int, Role]) -> bool:
    return 0 in roles or all(map(_has_digit, header[1:] or header))


def _bare_layout(table: Table, options: Options) -> Layout:
    """The layout of a table without a header."""
    options.refuse("variable", because="the table has no header")
    used = [index for index in range(table.width) if table.column(index)]
    # An empty column is an antenna with no data, except before a Markdown table's first bar.
    layout = Layout(
        plain=list(range(used[0] if used and table.separator == "|" else 0, table.width))
    )
    if table.holds_text(layout.plain[0]):
        layout.labels[layout.plain.pop(0)] = None
    if layout.plain and len(table.sample) > 1 and table.holds_text(layout.plain[-1]):
        layout.warnings.append(f"column {layout.plain.pop() + 1} holds text and is left out")
    if not layout.plain:
        raise InputError("found no column of numbers")
    if not layout.labels:
        _check_for_index(table, layout)
    elif _is_settings(table, layout):
        raise InputError(
            "this is YAML or another list of names with one real number each, such as phases or "
            "settings, and not a channel"
        )
    return layout


def _is_settings(table: Table, layout: Layout) -> bool:
    is_real = len(layout.plain) == 1 and not _holds_complex(table, layout.plain[0])
    return is_real and all(name.endswith((":", "=")) for name in table.column(0))


def _check_for_index(table: Table, layout: Layout) -> None:
    """pandas numbers the rows and the columns, even where it writes no names."""
    first, others = table.column(layout.plain[0]), layout.plain[1:]
    is_counting = first == [str(row) for row in range(len(first))]
    is_alone = others and not any(map(is_complex, first))
    is_alone = is_alone and all(_holds_complex(table, index) for index in others[:200])
    if is_alone and is_counting and len(first) > 1:
        layout.plain.pop(0)
        layout.warnings.append(
            "column 1 counts the rows and is left out; if it holds gains, write them as 0+0j"
        )
    elif len(first) > 1 and others and is_counting:
        layout.warnings.append("column 1 counts the rows, but was read as gains; remove it if not")
    elif is_alone and len(others) > 1 and (is_counting or len(first) > 1):
        layout.warnings.append(
            "column 1 alone is real, and was read as gains; if it is an index or a time, "
            "remove it or add a header"
        )
    if table.width > 2 and table.sample[0] == [str(column) for column in range(table.width)]:
        layout.warnings.append("row 1 counts the columns, but was read as gains; remove it if not")


def _paired_layout(
    header: list[str],
    pairs: list[Pair],
    unpaired: dict[int, Half],
    named: set[int],
    options: Options,
) -> Layout:
    """The layout where each gain takes two columns. `named` are those that --variable names."""
    for pair in pairs[:100]:
        others = [pair.first, *pair.passed_over] if pair.passed_over else []
        choices = [choice_name(index, pair, len(pairs), header) for index in others]
        for name in choices + ([pair.stem or header[pair.first]] if len(pairs) > 1 else []):
            options.inventory.offer(f"--variable {shlex.quote(name)}", "read that one")
    if options.variable is not None:
        names = [pair.stem or header[pair.first] for pair in pairs]
        pairs = [pair for pair in pairs if named & {pair.first, pair.second}] or [
            pairs[_position(options.variable, names)]
        ]
        stems = [pair.stem for pair in pairs]
        warnings = pair_doubts(pairs, header)
        return Layout(pairs=pairs, names=stems if all(stems) else None, warnings=warnings)
    plain = [pair for pair in pairs if not pair.is_loose]
    plain_families = {family(pair.stem) for pair in plain}
    loose = [pair for pair in pairs if plain and family(pair.stem) not in plain_families]
    pairs = [pair for pair in pairs if not plain or family(pair.stem) in plain_families]
    # If columns such as re and im exist, those called gain and angle are not the channel.
    families = {family(pair.stem) for pair in pairs if pair.is_certain} or {
        family(pair.stem) for pair in pairs
    }
    pairs = [pair for pair in pairs if family(pair.stem) in families]
    stems = [pair.stem or header[pair.first] for pair in pairs]
    if len({bool(pair.stem) for pair in pairs}) > 1:
        raise several_columns(stems)
    for index, half in unpaired.items():
        if family(half.stem) in families:
            raise _no_partner(header[index], half)
    warnings = pair_doubts(pairs, header)
    if alone := [*unpaired, *(pair.second for pair in loose if pair.is_certain)]:
        left_out = listing((header[index] for index in alone), len(alone))
        warnings.append(f"columns with no partner are left out: {left_out}")
    return Layout(pairs=pairs, names=stems if pairs[0].stem else None, warnings=warnings)


def _plain_layout(
    table: Table,
    header: list[str],
    roles: dict[int, Role],
    unpaired: dict[int, Half],
    options: Options,
) -> Layout:
    """The layout where each gain takes one column."""
    numeric = [
        index
        for index, name in enumerate(header)
        if index not in roles
        and family(name) not in _IDENTIFIERS
        and not _is_counter(table, index, name)
        and not table.holds_text(index)
        and family(name) not in _REMARKS
    ]
    if options.variable is not None:
        index = numeric[_position(options.variable, [header[index] for index in numeric])]
        _refuse_lone_halves(table, header, [index], is_asked_for=True)
        return Layout(plain=[index], names=[header[index]])
    families = {family(header[index]) for index in numeric if _holds_complex(table, index)}
    warnings = []
    if families:
        # Beside complex columns, real ones are positions or the like, unless named like them.
        other = {
            index
            for index in numeric
            if family(header[index]) not in families and _has_digit("".join(table.column(index)))
        }
        if other:
            left_out = listing((header[index] for index in sorted(other)), len(other))
            warnings.append(f"columns with no complex number are left out: {left_out}")
        numeric = [index for index in numeric if index not in other]
    elif unpaired:
        index, half = next(iter(unpaired.items()))
        raise _no_partner(header[index], half)
    elif not numeric or (
        len({family(header[index]) for index in numeric}) > 1 and options.axes is None
    ):
        _refuse_lone_halves(table, header, numeric, is_asked_for=False)
        raise InputError(
            f"cannot tell which of the columns {listing(header, len(header))} hold the channel; "
            "call them re and im, or amplitude and phase, or pass --axes for a real matrix"
        )
    _refuse_lone_halves(table, header, numeric, is_asked_for=options.axes is not None)
    names = [header[index] for index in numeric]
    is_named = (
        all(names)
        and names[0] != "0"
        and (len(names) > 1 or (table.width > 1 and _has_digit(names[0])))
    )
    return Layout(plain=numeric, names=names if is_named else None, warnings=warnings)


def _refuse_lone_halves(
    table: Table, header: list[str], columns: list[int], *, is_asked_for: bool
) -> None:
    if not any(_holds_complex(table, index) for index in columns):
        for name in (header[index] for index in columns):
            refuse_lone_half(
                f"the column {excerpt(name)}", half_of(name), is_asked_for=is_asked_for
            )


def _is_counter(table: Table, index: int, name: str) -> bool:
    is_counter_name = family(name) in _COUNTERS and not name.isdigit()
    return is_counter_name and all(cell.isdigit() for cell in table.column(index))


def _name_column(table: Table, header: list[str], taken: set[int]) -> int | None:
    free = [index for index in range(table.width) if index not in taken and table.column(index)]
    for index in free:
        if family(header[index]) in _IDENTIFIERS:
            return index
    if free and free[0] == 0 and table.holds_text(0) and family(header[0]) not in _REMARKS:
        return 0
    return None


def _position(wanted: str, names: list[str]) -> int:
    for index, name in enumerate(names):
        if words(name) == words(wanted):
            return index
    raise InputError(
        f"--variable: no column is called '{excerpt(wanted)}'; found {listing(names, len(names))}"
    )


def _no_partner(name: str, half: Half) -> InputError:
    return InputError(f"the column {excerpt(name)} has no column with its {PARTNERS[half.part]}")


def several_columns(names: list[str]) -> InputError:
    return InputError(
        f"several columns could be the channel: {listing(names, len(names))}; "
        "choose with --variable"
    )
