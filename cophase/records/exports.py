"""A recorded run in the formats of other tools."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from cophase.records.round import FIGURES, Round
from cophase.records.run import Run
from cophase.user_files.waveforms import write_recording
from cophase.user_files.writing import spreadsheet_text

STORED_WAVEFORM = "waveform"
_ROUND_COLUMNS = (*FIGURES, "collect_s", "solve_s", "apply_s")
_ARRAYS = (
    "weights",
    "applied",
    "csi",
    "predicted_power",
    "measured_power",
    "received_power",
    "upper_bound",
    "relative",
    "probe",
    "readings",
    "learned_errors",
    "learned_scales",
    "held_power",
    "duty",
    "energy",
    "channel",
    "value",
    "measured_value",
    "gain_db",
    "independent_power",
    "dc_power",
    "latency_s",
    "missed_window",
    "time",
    "voltage",
    "awake",
    "wake_time",
    "uptime",
)


def write_rounds_csv(run: Run, path: Path) -> None:
    # The byte-order mark makes Excel read names as UTF-8.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        receivers = [f"power_{name}" for name in run.receivers]
        later = _learning_columns(run) | _time_columns(run) | _gain_columns(run)
        later |= _device_columns(run)
        writer.writerow(
            [
                "round",
                "status",
                "nodes",
                *_ROUND_COLUMNS,
                "unit",
                *receivers,
                "missing",
                "faults",
                "reason",
                *later,
            ]
        )
        rows = zip(run.rounds, run.received_power.tolist(), *later.values(), strict=True)
        for chosen, powers, *last in rows:
            figures = [getattr(chosen, column) for column in _ROUND_COLUMNS]
            texts = map(_one_cell, (chosen.missing, chosen.faults, [chosen.reason]))
            unit = "relative" if run.relative else "W"
            first = [chosen.number, chosen.status, len(chosen.nodes)]
            writer.writerow(map(_blank_if_nan, [*first, *figures, unit, *powers, *texts, *last]))


def _learning_columns(run: Run) -> dict[str, list[Any]]:
    """By title. Only a run that learned errors has columns for them."""
    columns = {
        "probe": run.probe.astype(int).tolist(),
        "note": [_one_cell([each.note]) for each in run.rounds],
    }
    tables = [("reading", run.receivers, run.readings)]
    if np.isfinite(errors := run.learned_errors).any():
        with np.errstate(divide="ignore"):
            tables += [
                ("learned_gain_db", run.antennas, 20 * np.log10(np.abs(errors))),
                ("learned_phase_deg", run.antennas, np.degrees(np.angle(errors))),
                ("learned_scale", run.receivers, run.learned_scales),
            ]
    for prefix, names, table in tables:
        for name, values in zip(names, table.T.tolist(), strict=True):
            columns[_one_cell([f"{prefix}_{name}"])] = values
    return columns


def _time_columns(run: Run) -> dict[str, list[Any]]:
    columns = {"held_power": run.held_power, "duty": run.duty, "energy": run.energy.sum(axis=1)}
    for name, joules in zip(run.receivers, run.energy.T, strict=True):
        columns[_one_cell([f"energy_{name}"])] = joules
    return {title: values.tolist() for title, values in columns.items()}


def _gain_columns(run: Run) -> dict[str, list[Any]]:
    columns = {
        "gain_db": np.where(np.isfinite(run.gain_db), run.gain_db, np.nan),
        "independent_power": run.independent_power,
        "dc_power": run.dc_power.sum(axis=1),
        "missed_window": run.missed_window.astype(int),
        "time": run.time,
    }
    return {title: values.tolist() for title, values in columns.items()}


def _device_columns(run: Run) -> dict[str, list[Any]]:
    tables = {"voltage": run.voltage, "awake": run.awake.astype(int)}
    return {
        _one_cell([f"{figure}_{run.receivers[row]}"]): table[:, row].tolist()
        for figure, table in tables.items()
        for row in np.flatnonzero(run.header.is_device)
    }


def _blank_if_nan(cell: object) -> object:
    return "" if isinstance(cell, float) and math.isnan(cell) else cell


def write_npz(run: Run, path: Path) -> None:
    with path.open("wb") as file:
        np.savez(file, **_arrays(run), antennas=run.antennas, receivers=run.receivers)


def write_mat(run: Run, path: Path) -> None:
    from scipy.io import savemat

    # Arrays of objects become cell arrays, whose texts MATLAB does not pad.
    names = {
        "antennas": np.array(run.antennas, object),
        "receivers": np.array(run.receivers, object),
    }
    savemat(path, _arrays(run) | names, appendmat=False, oned_as="column")


def sigmf_stems(chosen: Round, folder: Path) -> list[Path]:
    """The stored waveform's, then each antenna's. Escaping keeps each name inside the folder."""
    escaped = [quote(name, safe="").replace(".", "%2E") for name in chosen.antennas]
    # An antenna that is named like the stored waveform gets its first letter escaped too.
    stems = [f"%77{stem[1:]}" if stem == STORED_WAVEFORM else stem for stem in escaped]
    return [folder / stem for stem in (STORED_WAVEFORM, *stems)]


def write_sigmf(run: Run, chosen: Round, folder: Path, sample_rate_hz: float | None) -> None:
    waveform = run.header.waveform
    stored, *stems = sigmf_stems(chosen, folder)
    write_recording(
        stored,
        np.frombuffer(waveform.stored, "<c8"),
        "The waveform that all nodes store",
        sample_rate_hz,
    )
    for stem, name, weights in zip(stems, chosen.antennas, chosen.applied_weights, strict=True):
        description = f"What {name} sent in round {chosen.number}, in square roots of watts"
        write_recording(stem, waveform.scaled(weights), description, sample_rate_hz)


def _arrays(run: Run) -> dict[str, Any]:
    return {"round": run.numbers, **{name: getattr(run, name) for name in _ARRAYS}}


def _one_cell(texts: Sequence[str]) -> str:
    # A spreadsheet in a decimal-comma locale splits at semicolons, so each piece must be safe.
    return ";".join(map(spreadsheet_text, " | ".join(texts).split(";")))
