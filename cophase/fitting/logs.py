"""A log of patterns and readings, from a text table or from a run's record."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from cophase.channel_files.tables.text.columns import take_columns
from cophase.channel_files.tables.text.table import Table, find_table
from cophase.channel_files.vocabulary import Unit, half_of, unit_of
from cophase.equipment_files.power_units import has_power_unit, in_watts
from cophase.fitting.layout import SWITCH_WORDS, Layout, has_word
from cophase.records.run import load_run
from cophase.user_files.reading import decode, opened
from cophase.wording import counted, excerpt, listing
from protocol.arrays import BoolArray, ComplexArray, FloatArray
from protocol.errors import InputError

_MAX_BYTES = 2**24
_PHASE_UNITS: dict[Unit | None, str] = {Unit.DEGREES: "deg", Unit.RADIANS: "rad"}
_STATES = {"1": 1, "1.0": 1, "on": 1, "true": 1, "0": 0, "0.0": 0, "off": 0, "false": 0}
# More than any meter reads. SCPI instruments write 9.91e37 when they have no value.
_MOST_WATTS = 1e6
# Random phases spread a reading by over 5 dB. A power that keeps within the first deviation, while
# another passes the second, is a supply's or a generator's, and would outweigh the real readings.
_STEADY_DB, _VARYING_DB = 0.1, 1.0


@dataclass(frozen=True, eq=False)
class Log:
    weights: ComplexArray  # T×N
    readings: FloatArray  # T×K watts, with NaN for none
    antennas: Sequence[str]
    receivers: Sequence[str]
    phase_unit: str
    notes: list[str]  # how it was read, and what was left out
    has_amplitudes_in_db: bool = False


def read_log(path: Path, phase_unit: str | None, reading_unit: str | None, bits: int | None) -> Log:
    """The units are for columns that name none, and `bits` is the size of shifter codes."""
    with opened(path) as file, np.errstate(all="ignore"):
        head = file.read(16)
        if head.startswith(b"PK\x03\x04"):
            raise InputError("this is a workbook or an archive; save the log as CSV")
        if not head.startswith(b"SQLite format 3"):
            table = find_table(decode(file, max_bytes=_MAX_BYTES)[0])
            return _Table(table, reading_unit is not None).log(phase_unit, reading_unit, bits)
    run = load_run(path)
    if not np.isfinite(run.readings).any():
        raise InputError(f"{path}: this run has no readings")
    weights = run.weights * run.applied[..., None]
    has_strays = np.array([each.may_have_strays for each in run.rounds], bool)
    kept = ~has_strays & ~weights[..., 1:].any(axis=(1, 2))
    note = f"left out {counted(int((~kept).sum()), 'round')} with several beams or unknown senders"
    readings = np.maximum(run.readings[kept], 0)
    return Log(weights[kept, :, 0], readings, run.antennas, run.receivers, "deg", [note])


def looks_like_log(path: Path) -> bool:
    """Whether this is a table with a phase for each antenna, and fewer readings than phases."""
    try:
        with opened(path) as file:
            layout = Layout(find_table(decode(file, max_bytes=_MAX_BYTES)[0]).header)
    except InputError:
        return False
    return len(layout.readings) < len(layout.phases)


class _Table:
    def __init__(self, table: Table, has_reading_unit: bool) -> None:
        layout = self._layout = Layout(table.header, has_reading_unit)
        switches = [i for i in layout.amplitudes if has_word(layout.header[i], SWITCH_WORDS)]
        numeric = sorted({*layout.phases, *layout.amplitudes, *layout.readings} - set(switches))
        read = self._read = take_columns(table, numeric, switches)
        if np.iscomplexobj(read.numbers):
            raise InputError("the table holds complex numbers, and a log has phases and powers")
        self._values = dict(zip(numeric, read.numbers.T, strict=True))
        for index, labels in read.labels.items():
            states = [_STATES.get(label.lower(), np.nan) for label in labels.values]
            self._values[index] = np.array(states, float)[labels.codes]

    def log(self, phase_unit: str | None, reading_unit: str | None, bits: int | None) -> Log:
        layout, header = self._layout, self._layout.header
        receivers = [header[index] for index in layout.readings]
        if any(len(set(names)) < len(names) for names in (layout.antennas, receivers)):
            raise InputError("two columns of phases or of readings have the same name; rename one")
        units = {index: _phase_unit(header[index], phase_unit) for index in layout.phases}
        weights = np.exp(1j * np.column_stack([self._radians(i, units[i], bits) for i in units]))
        for index, antenna in layout.amplitudes.items():
            amplitudes = self._amplitudes(index)  # An antenna that is off needs no phase.
            weights[:, antenna] = np.where(amplitudes, amplitudes * weights[:, antenna], 0)
        readings = np.column_stack([self._watts(i, reading_unit) for i in layout.readings])
        unit, notes = units[layout.phases[0]], self._read.warnings
        is_steady = _are_steady(readings)
        readings, receivers = readings[:, ~is_steady], list(compress(receivers, ~is_steady))
        kinds = {
            "amplitudes in": list(layout.amplitudes),
            "readings in": list(compress(layout.readings, ~is_steady)),
            "left out": layout.others,
            "left out, for not changing with the phases,": list(
                compress(layout.readings, is_steady)
            ),
        }
        for kind, found in kinds.items():
            if found:
                notes.append(f"{kind} {listing((header[i] for i in found), len(found), 4)}")
        kept = np.isfinite(weights).all(axis=1)
        if count := int((~kept).sum()):
            notes.append(f"left out line {listing(self._read.lines[~kept], count)}, for no phase")
        in_db = any(unit_of(header[index]) == Unit.DB for index in layout.amplitudes)
        return Log(weights[kept], readings[kept], layout.antennas, receivers, unit, notes, in_db)

    def _radians(self, index: int, unit: str, bits: int | None) -> FloatArray:
        values, turn = self._values[index], full_turn(unit, bits)
        if unit == "code":
            is_wrong = (values < 0) | (values >= turn) | (values % 1 > 0)
            self._refuse(index, is_wrong, f"a code is a whole number from 0 to {turn - 1}")
        return np.asarray(2 * np.pi * values / turn)

    def _amplitudes(self, index: int) -> FloatArray:
        values = self._values[index]
        values = 10 ** (values / 20) if unit_of(self._layout.header[index]) == Unit.DB else values
        problem = "write on or off, or an amplitude that is not negative or has dB in its name"
        self._refuse(index, ~np.isfinite(values) | (values < 0), problem)
        return np.asarray(values)

    def _watts(self, index: int, given: str | None) -> FloatArray:
        name = self._layout.header[index]
        if not (unit := name if has_power_unit(name) else given):
            raise InputError(f"'{excerpt(name)}' has no unit of power; pass --reading-unit")
        watts = in_watts(self._values[index], unit)
        problem = "no meter reads this; check the unit, and leave a cell empty for no reading"
        self._refuse(index, (watts < 0) | (watts > _MOST_WATTS), problem)
        return watts

    def _refuse(self, index: int, is_wrong: BoolArray, problem: str) -> None:
        if is_wrong.any():
            line, name = self._read.lines[is_wrong.argmax()], self._layout.header[index]
            raise InputError(f"line {line}, column {excerpt(name)}: {problem}")


def _are_steady(readings: FloatArray) -> BoolArray:
    """Which of the T×K powers stay the same, if any other varies."""
    spreads = np.ma.masked_invalid(10 * np.log10(readings)).std(axis=0).filled(np.nan)
    has_several = np.isfinite(readings).sum(axis=0) > 1
    return np.asarray(has_several & (spreads < _STEADY_DB) & (spreads > _VARYING_DB).any())


def _phase_unit(name: str, given: str | None) -> str:
    own = _PHASE_UNITS.get(half.unit if (half := half_of(name)) else None)
    if unit := own or ("code" if has_word(name, {"code"}) else given):
        return unit
    raise InputError(f"'{excerpt(name)}' has no unit; pass --phase-unit deg, rad or code")


def full_turn(unit: str, bits: int | None) -> float:
    if unit == "code" and not bits:
        raise InputError("the phases are shifter codes; pass their size, as in --phase-bits 6")
    return {"deg": 360, "rad": 2 * np.pi, "code": 1 << (bits or 0)}[unit]
