"""What a run learned of its radios: taken from its record, and kept in a small table."""

import csv
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cophase.channel_files.meaning.cleaning import tidy_name
from cophase.channel_files.tables.text.columns import take_columns
from cophase.channel_files.tables.text.table import Table, find_table
from cophase.channel_files.vocabulary import Part, Unit, half_of
from cophase.records.run import Run, load_run
from cophase.user_files.reading import decode, opened
from cophase.user_files.sqlite_files import has_log
from cophase.user_files.writing import spreadsheet_text
from cophase.wording import excerpt, listing
from protocol.errors import InputError

log = logging.getLogger("cophase")
_COLUMNS = ("device", "gain_db", "phase_deg")
_MAX_BYTES = 2**22
# A receiver's scale also holds the unit of relative CSI, so it can be far from 1.
_MAX_GAIN_DB = {"antenna": 59, "receiver": 600}


@dataclass(frozen=True)
class Calibration:
    errors: dict[str, complex]  # by antenna: the factor from what is commanded to what is sent
    scales: dict[str, float]  # by receiver: the factor from predicted power to readings

    def for_names(self, antennas: Sequence[str], receivers: Sequence[str]) -> "Calibration":
        """In the run's own spelling of the names. Those that it lacks are warned of.

        Raises:
            InputError: It has none of these antennas.
        """
        spellings = {tidy_name(name): name for name in antennas}
        errors = {spellings.get(tidy_name(n), n): value for n, value in self.errors.items()}
        spellings = {tidy_name(name): name for name in receivers}
        scales = {spellings.get(tidy_name(n), n): value for n, value in self.scales.items()}
        if errors.keys().isdisjoint(antennas):
            raise InputError(
                f"calibration is for {listing(errors, len(errors), 3)}, but this run's antennas "
                f"are {listing(antennas, len(antennas), 3)}; list their names in `antennas`"
            )
        for kind, given, names in (
            ("antennas", errors, antennas),
            ("receivers", scales, receivers),
        ):
            if unknown := sorted(given.keys() - set(names)):
                shown = listing(unknown, len(unknown))
                log.warning("calibration has %s that this run does not name: %s", kind, shown)
        return Calibration(errors, scales)


def learned_in(run: Run) -> Calibration | None:
    """What the strategy believed when it last delivered, or else in its last probe.

    A node that missed that round keeps its last value. None if no error was learned.
    """
    has_errors = np.isfinite(run.learned_errors).any(axis=1)
    delivered = has_errors & ~run.probe
    rows = np.flatnonzero(delivered if delivered.any() else has_errors)
    if not len(rows):
        return None
    errors, scales = run.learned_errors[rows[-1]].copy(), run.learned_scales[rows[-1]]
    for earlier in run.learned_errors[rows[::-1]]:
        shared = np.isfinite(earlier * errors) & (earlier != 0)
        lacking = np.isfinite(earlier) & ~np.isfinite(errors)
        if lacking.any() and shared.any():
            # Each round has its own choice of the factor that all nodes share.
            old = earlier[shared]
            errors[lacking] = earlier[lacking] * np.vdot(old, errors[shared]) / np.vdot(old, old)
    return Calibration(
        {n: complex(e) for n, e in zip(run.antennas, errors, strict=True) if 0 < abs(e) < np.inf},
        {n: float(s) for n, s in zip(run.receivers, scales, strict=True) if 0 < s < np.inf},
    )


def last_known_in(run: Run) -> Calibration:
    """What a run learned, and for the rest what it started from. It may be empty."""
    errors = {name: complex(*parts) for name, parts in run.header.known_errors.items()}
    scales = run.header.known_scales
    # A search that was cut short is worth less than the calibration that it set out to check.
    learned = learned_in(run.delivering if errors else run)
    if not learned:
        return Calibration(errors, scales)
    shared = [name for name in errors if name in learned.errors]
    old, new = [errors[name] for name in shared], [learned.errors[name] for name in shared]
    if not (overlap := np.vdot(old, new)):
        return learned
    factor = complex(overlap / np.vdot(old, old))  # which all nodes share, and each run chooses
    return Calibration(
        {name: error * factor for name, error in errors.items()} | learned.errors,
        {name: scale / abs(factor) ** 2 for name, scale in scales.items()} | learned.scales,
    )


def calibration_of(run: Run) -> Calibration:
    """`learned_in`, with an InputError in place of None."""
    if calibration := learned_in(run):
        return calibration
    raise InputError(
        "the record holds no learned errors; they come from `--strategy closed-loop`, "
        "once it has converged"
    )


def write_calibration(run: Run, path: Path) -> None:
    calibration = calibration_of(run)
    # After its kind, no spreadsheet takes a name for a number, a date or a formula.
    rows = [
        (f"antenna {name}", 20 * np.log10(abs(error)), np.degrees(np.angle(error)))
        for name, error in calibration.errors.items()
    ]
    rows += [
        (f"receiver {name}", 10 * np.log10(scale), 0) for name, scale in calibration.scales.items()
    ]
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(_COLUMNS)
        for device, gain, phase in rows:
            # A spreadsheet in a decimal-comma locale splits at semicolons.
            safe = ";".join(map(spreadsheet_text, device.split(";")))
            writer.writerow([safe, f"{gain:z.4f}", f"{phase:z.4f}"])


def read_calibration(path: Path) -> Calibration:
    """From a table as `write_calibration` makes it, or from a record. Errors name the file."""
    if not has_log(path):  # a live record must not be opened as a plain file
        with opened(path) as file:
            if not file.read(16).startswith(b"SQLite format 3"):
                return _from_table(find_table(decode(file, max_bytes=_MAX_BYTES)[0]))
    run = load_run(path)
    try:
        return calibration_of(run)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_table(table: Table) -> Calibration:
    device, gain, phase, phase_unit = _find_columns(table)
    columns = take_columns(table, [gain, phase], [device])
    for warning in columns.warnings:
        log.warning("calibration: %s", warning)
    labels, found = columns.labels[device], Calibration({}, {})
    for line, code, numbers in zip(columns.lines, labels.codes, columns.numbers, strict=True):
        kind, name = _kind_and_name(labels.values[code], line)
        gain_db, angle = numbers[0], numbers[1] if kind == "antenna" else 0
        if not np.isfinite([gain_db, angle]).all() or np.iscomplex(numbers).any():
            raise InputError(f"line {line} needs a real number for the gain and for the phase")
        if abs(gain_db) > _MAX_GAIN_DB[kind]:
            raise InputError(f"line {line} has a gain beyond ±{_MAX_GAIN_DB[kind]} dB")
        if name in (found.errors if kind == "antenna" else found.scales):
            raise InputError(f"line {line} repeats the {kind} {excerpt(name)}")
        if kind == "antenna":
            radians = angle.real if phase_unit == Unit.RADIANS else np.radians(angle.real)
            found.errors[name] = complex(10 ** (gain_db.real / 20) * np.exp(1j * radians))
        else:
            found.scales[name] = float(10 ** (gain_db.real / 10))
    if not found.errors:
        raise InputError("the table has no row for an antenna")
    return found


def _find_columns(table: Table) -> tuple[int, int, int, Unit | None]:
    """The columns of the device, the gain and the phase, and the unit of the last."""
    header = table.header or []
    halves = {index: half for index, name in enumerate(header) if (half := half_of(name))}
    devices = [index for index, name in enumerate(header) if name.strip().lower() == "device"]
    gains = [i for i, half in halves.items() if (half.part, half.unit) == (Part.AMPLITUDE, Unit.DB)]
    phases = [i for i, half in halves.items() if half.unit in (Unit.DEGREES, Unit.RADIANS)]
    if not len(devices) == len(gains) == len(phases) == 1:
        raise InputError(
            f"a calibration needs a header with the columns {', '.join(_COLUMNS)}, once each; "
            "make one with `cophase export RECORD --format calibration`"
        )
    return devices[0], gains[0], phases[0], halves[phases[0]].unit


def _kind_and_name(cell: str, line: int) -> tuple[str, str]:
    kind, _, name = tidy_name(cell).partition(" ")
    if kind.lower() not in _MAX_GAIN_DB or not name:
        raise InputError(
            f"line {line} has the device '{excerpt(cell)}'; write `antenna NAME` or `receiver NAME`"
        )
    first, *others = name.split(";")
    unescaped = [piece[1:] if spreadsheet_text(piece[1:]) == piece else piece for piece in others]
    return kind.lower(), ";".join([first, *unescaped])
