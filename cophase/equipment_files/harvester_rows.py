"""Which rows of a harvester table make one rectifier's curve, and advice if that is unclear."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from cophase.channel_files.vocabulary import words
from cophase.equipment_files.power_units import has_power_unit, is_voltage
from cophase.wording import excerpt, listing
from protocol.arrays import BoolArray, FloatArray
from protocol.errors import InputError

_FREQUENCY = re.compile(r"freq|hz(?![a-z])", re.IGNORECASE)
_LOAD = re.compile(r"load|resist|ohm|Ω|current|eff|\br_?l?\b", re.IGNORECASE)
_MOST_VALUES_LISTED = 24
# Advice tries every choice of a few of the columns, so their number is bounded.
_MOST_STEPS_TRIED, _MOST_STEPS_ADVISED = 6, 3


@dataclass(frozen=True)
class Labels:
    """A column's distinct values as TOML writes them, and each row's index into them."""

    name: str
    values: list[str]
    codes: NDArray[np.int64]

    @classmethod
    def of(cls, name: str, cells: Sequence[str]) -> "Labels":
        spelled = {cell: _as_toml(cell) for cell in set(cells)}
        seen: dict[str, int] = {}
        codes = [seen.setdefault(spelled[cell], len(seen)) for cell in cells]
        return cls(name, list(seen), np.array(codes, np.int64))

    @property
    def changes_in_steps(self) -> bool:
        return 1 < len(self.values) <= len(self.codes) / 2

    @property
    def choices(self) -> str:
        return listing(self.values, len(self.values), _MOST_VALUES_LISTED)


def position(setting: str, name: str, header: list[str]) -> int:
    """Of the column that a setting names."""
    among = range(len(header))
    exact = [index for index in among if header[index] == name]
    found = exact or [index for index in among if words(header[index]) == words(name)]
    if len(found) != 1:
        known = listing(header, len(header), _MOST_VALUES_LISTED)
        raise InputError(
            f"harvester.{setting}: {'several columns are' if found else 'no column is'} called "
            f"'{excerpt(name)}'; found {known if any(header) else 'no header'}"
        )
    return found[0]


def rows_where(wanted: Mapping[int, object], header: list[str], rows: list[list[str]]) -> BoolArray:
    """The rows that have the wanted value in each of these columns."""
    kept = np.arange(len(rows))
    for index, value in wanted.items():
        labels = Labels.of(header[index], [rows[row][index] for row in kept])
        spelled = _as_toml(str(value))
        if spelled not in labels.values:
            raise InputError(
                f"harvester.where: no {'such ' * (len(kept) < len(rows))}row has "
                f"{excerpt(spelled)} in the column '{excerpt(labels.name)}'; "
                f"choose from {labels.choices}"
            )
        kept = kept[labels.codes == labels.values.index(spelled)]
    if len(kept) < 2:
        raise InputError("harvester.where keeps one row, and a curve needs two or more")
    return np.isin(np.arange(len(rows)), kept)


def check_one_rectifier(
    rf: FloatArray,
    lines: NDArray[np.int64],
    used: list[str],
    others: list[Labels],
    *,
    is_certain: bool,
) -> list[str]:
    """Raises InputError if the rows are several curves, and returns warnings if they may be.

    `used` holds the names of the two or three columns that were read, and `others` the rest.
    Unless that choice `is_certain`, a doubt is an error.
    """
    steps = [each for each in others if each.changes_in_steps and each.name]
    steps.sort(key=lambda each: (not _FREQUENCY.search(each.name), len(each.values)))
    has_voltages = len(used) == 3
    order = np.argsort(rf, kind="stable")
    if not has_voltages and (is_repeat := np.diff(rf[order]) == 0).any():
        remedies = _remedies_for_repeats(rf, used, steps[:_MOST_STEPS_TRIED], others)
        line = lines[order][1:][is_repeat.argmax()]
        raise InputError(f"line {line}: the same RF power appears twice{remedies}")
    for each in steps:
        is_frequency = bool(_FREQUENCY.search(each.name))
        follows_voltage = _LOAD.search(each.name) or is_voltage(each.name)
        if has_voltages and not is_frequency and (follows_voltage or has_power_unit(each.name)):
            continue
        doubt = (
            f"the column '{excerpt(each.name)}' changes in steps, so the table may hold several "
            f"curves; {_where_advice([each], 0)}"
        )
        are_mixed = _all_span_the_powers(each.codes[order])
        if (is_frequency or are_mixed) and not is_certain:
            raise InputError(f"{doubt}, or confirm that it is one with {columns_advice(used)}")
        if is_frequency and has_voltages:
            raise InputError(doubt)
        if are_mixed:
            return [doubt]
    return []


def columns_advice(names: list[str]) -> str:
    return f"harvester.columns = [{', '.join(map(_quoted, names))}]"


def _remedies_for_repeats(
    rf: FloatArray, used: list[str], steps: list[Labels], others: list[Labels]
) -> str:
    remedies: list[str] = []
    for count in range(1, _MOST_STEPS_ADVISED + 1):
        for chosen in combinations(steps, count):
            is_whole = _in_a_whole_curve(rf, chosen)
            if not remedies and is_whole.mean() >= 0.5:
                remedies.append(_where_advice(chosen, int(is_whole.argmax()), is_whole))
    voltages = [each for each in others if is_voltage(each.name) and len(each.values) > 1]
    if voltages and not any(_FREQUENCY.search(each.name) for each in steps):
        measured = max(voltages, key=lambda each: len(each.values))  # rather than its target
        remedies.append(f"add the storage voltage with {columns_advice([*used, measured.name])}")
    if not remedies:
        return "; keep one row for each RF power"
    return f", so the table holds several curves; {', or '.join(remedies)}"


def _in_a_whole_curve(rf: FloatArray, chosen: Sequence[Labels]) -> BoolArray:
    """For each row, whether those with its values are two or more, and repeat no RF power."""
    group = np.zeros(len(rf), np.int64)
    for each in chosen:
        group = np.unique(group * len(each.values) + each.codes, return_inverse=True)[1]
    rows = np.bincount(group)
    powers = np.bincount(np.unique(group + 1j * rf).real.astype(int))
    return np.asarray(((rows == powers) & (rows > 1))[group])


def _all_span_the_powers(codes: NDArray[np.int64]) -> bool:
    """Whether each value's rows reach over half of the table, which is in the order of power."""
    first = np.unique(codes, return_index=True)[1]
    last = len(codes) - 1 - np.unique(codes[::-1], return_index=True)[1]
    return bool((last - first >= len(codes) / 2).all())


def _where_advice(chosen: Sequence[Labels], row: int, among: BoolArray | None = None) -> str:
    """With the values of one row as the example, and those of the rows `among` to choose from."""
    pairs, choices = [], []
    for each in chosen:
        key = each.name if re.fullmatch(r"[A-Za-z0-9_]{1,80}", each.name) else _quoted(each.name)
        pairs.append(f"{key} = {excerpt(each.values[each.codes[row]], 80)}")
        codes = np.unique(each.codes if among is None else each.codes[among])
        values = listing((each.values[code] for code in codes), len(codes), _MOST_VALUES_LISTED)
        choices.append(f"{key} may be {values}")
    return f"keep one with harvester.where = {{ {', '.join(pairs)} }} ({'; '.join(choices)})"


def _as_toml(cell: str) -> str:
    """The same for all spellings of a number, such as 875, 875.0 and 875,0."""
    try:
        return f"{float(cell.replace(',', '.').replace('−', '-')) + 0:.15g}"
    except ValueError:
        return json.dumps(cell.strip(), ensure_ascii=False)


def _quoted(name: str) -> str:
    return json.dumps(excerpt(name, 80), ensure_ascii=False)
