"""What was stored with format 2 keeps opening. The files `format-2*` are never rewritten."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cophase import LocalTestbed, load_run

RECORD = Path(__file__).with_name("format-2.sqlite")
SCENARIO = RECORD.with_suffix(".toml")
CALIBRATION = RECORD.with_name("format-2-calibration.csv")
# As docs/reference/records.md lists the columns.
JSON_LISTS = {"antennas", "missing", "faults"}
TYPES = {
    **dict.fromkeys(["reported", "applied", "scales_amplitude"], "?"),
    **dict.fromkeys(["csi", "channel", "weights", "radiated"], "<c16"),
    **dict.fromkeys(["believed_channel", "learned_errors"], "<c16"),
    "sessions": "<i8",
}


def query(statement):
    with closing(sqlite3.connect(f"{RECORD.as_uri()}?immutable=1", uri=True)) as database:
        database.row_factory = sqlite3.Row
        return [dict(row) for row in database.execute(statement)]


def test_every_column_of_every_round_arrives():
    rows = query("SELECT * FROM rounds ORDER BY number")
    assert query("PRAGMA user_version") == [{"user_version": 2}] and len(rows) == 20
    run = load_run(RECORD)
    for loaded, row in zip(run.rounds, rows, strict=True):
        assert loaded.weights.shape[1] == row.pop("beams")
        assert len(loaded.csi) == row.pop("receivers")
        row["ended_at"] = row.pop("time")
        assert loaded.time == pytest.approx((loaded.number - 1) * run.settings["time_step"])
        for column, stored in row.items():
            value = getattr(loaded if hasattr(loaded, column) else loaded.measurement, column)
            if column in JSON_LISTS:
                assert list(value) == json.loads(stored), column
            elif isinstance(stored, bytes):
                expected = np.frombuffer(stored, TYPES.get(column, "<f8"))
                assert_allclose(np.ravel(value), expected, rtol=1e-15, err_msg=column)
            elif stored is None:
                assert value is None or np.isnan(value), column
            elif isinstance(stored, float):
                assert value == pytest.approx(stored, rel=1e-9, abs=0), column
            else:
                assert value == stored, column


def test_the_header_arrives():
    run = load_run(RECORD)
    header = {row["key"]: json.loads(row["value"]) for row in query("SELECT * FROM header")}
    assert (run.waveform_hash, run.settings["seed"]) == (
        header.pop("waveform_hash"),
        header.pop("seed"),
    )
    assert {key: getattr(run.header, key) for key in header} == header


@pytest.mark.slow
def test_it_replays_and_reports(cli):
    shutil.copy(RECORD, cli.folder / "run.sqlite")
    assert cli.events("replay", "run.sqlite")[-1]["rounds"] == 20
    assert "4 antennas delivered" in cli.run("report", "run.sqlite").stdout


@pytest.mark.parametrize("calibration", [CALIBRATION, RECORD])
def test_its_scenario_gives_the_same_room_and_its_calibration_still_fits(calibration):
    delivering = load_run(RECORD).rounds[17]
    with LocalTestbed(SCENARIO, calibration=calibration, faults=[]) as bed:
        first = next(each for each in bed.run() if not each.probe)
    assert_allclose(first.channel, delivering.channel, rtol=1e-6)
    assert first.number < 11  # which is when the recorded run had learned enough
    assert first.measured_power == pytest.approx(delivering.measured_power, rel=0.02)
