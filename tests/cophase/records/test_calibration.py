"""What a run learned, in its exports and as the start of the next run."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import scipy.io

from cophase import InputError, LocalTestbed, Run, load_run
from cophase.analysis.replay import replay, replay_scenario
from cophase.cli import export
from cophase.records.calibration import learned_in, read_calibration
from cophase.running.inputs import load_setup
from cophase.settings.loading import validate

NAMES = ["007", "=1+1", "1-2", "#é;=x", "a,b"]
LAB = {
    "antennas": NAMES,
    "receivers": 2,
    "room": {},
    "strategy": "closed-loop",
    "calibration_offset_deg": {"=1+1": 120, "a,b": -45},
}


def record_at(path, **settings):
    with LocalTestbed(
        rounds=30, interval=0, nodes_per_process=5, out=path, **LAB | settings
    ) as bed:
        list(bed.run())
    return load_run(path)


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    path = tmp_path_factory.mktemp("record") / "run.sqlite"
    record_at(path)
    return path


def test_the_export_holds_the_true_errors_and_starts_the_next_run(record, tmp_path):
    table = tmp_path / "calibration.csv"
    export.command(record, table, "calibration")
    rows = list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
    assert [float(row["phase_deg"]) for row in rows[:5]] == pytest.approx(
        [0, 120, 0, 0, -45], abs=4
    )
    known = read_calibration(table)
    assert list(known.errors) == NAMES
    assert known.errors == pytest.approx(read_calibration(record).errors, abs=1e-4)
    assert known.scales == pytest.approx({"r0": 1, "r1": 1}, rel=0.1)

    first, second = load_run(record), record_at(tmp_path / "next.sqlite", calibration=table)
    assert second.probe.sum() < first.probe.sum() / 2
    assert second.measured_power[-1] == pytest.approx(first.measured_power[-1], rel=0.02)
    table.unlink()
    assert (
        max(each.weight_difference for each in replay(second, replay_scenario(second, {}))) < 1e-6
    )


def test_exports_mark_probes_and_hold_readings(record, tmp_path):
    run = load_run(record)
    for name in ("r.csv", "r.npz", "r.mat"):
        export.command(record, tmp_path / name)
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text("utf-8-sig").splitlines()))
    assert [row["probe"] == "1" for row in rows] == [each.probe for each in run.rounds]
    assert [float(row["reading_r1"]) for row in rows] == pytest.approx(run.received_power[:, 1])
    assert rows[0]["predicted_power"] == rows[0]["learned_phase_deg_=1+1"] == ""
    assert float(rows[-1]["learned_phase_deg_=1+1"]) == pytest.approx(120, abs=4)
    with np.load(tmp_path / "r.npz") as npz:
        for arrays in (npz, scipy.io.loadmat(tmp_path / "r.mat", squeeze_me=True)):
            for key in ("probe", "readings", "learned_errors", "learned_scales"):
                np.testing.assert_array_equal(arrays[key], getattr(run, key))


def test_a_probes_weights_are_exported_only_on_request(record, tmp_path, monkeypatch):
    run = load_run(record)
    export.command(record, tmp_path / "last.yaml")
    probing_again = Run(run.header, (*run.rounds, replace(run.rounds[0], number=99)))
    monkeypatch.setattr(export, "load_run", lambda _: probing_again)
    export.command(record, tmp_path / "default.yaml")
    export.command(record, tmp_path / "probe.yaml", round_number=99, keep_amplitudes=True)
    last, default, probe = (tmp_path / f"{name}.yaml" for name in ("last", "default", "probe"))
    assert last.read_text() == default.read_text() != probe.read_text()
    monkeypatch.setattr(export, "load_run", lambda _: Run(run.header, run.rounds[:2]))
    with pytest.raises(InputError, match="only probes"):
        export.command(record, tmp_path / "none.yaml")
    with pytest.raises(InputError, match="no learned errors"):
        export.command(record, tmp_path / "none.csv", "calibration")


def test_a_node_that_missed_the_last_round_keeps_its_error(record):
    run = load_run(record)
    errors = run.learned_errors[-1] * 2j
    last = replace(run.rounds[-1], learned_errors=np.array([np.nan, *errors[1:]]))
    found = learned_in(Run(run.header, (*run.rounds, last)))
    assert list(found.errors.values()) == pytest.approx(errors)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("device,gain_db,phase_deg\nantenna 007,-6.0206,90\nreceiver r0,20,0\n", "utf-8"),
        ("Lab 2\n\nDevice;Phase (°);Gain (dB)\nAntenna 007;90;-6,0206\nreceiver r0;;20", "cp1252"),
        (
            "device\tgain_db\tphase_rad\nantenna 007\t-6.0206\t1.5708\nreceiver r0\t20\t0\n",
            "utf-16",
        ),
    ],
)
def test_a_table_that_was_saved_again_means_the_same(text, encoding, tmp_path):
    (tmp_path / "c.csv").write_text(text, encoding)
    task = load_setup(validate(LAB | {"calibration": tmp_path / "c.csv"})).task()
    assert task.known_errors == pytest.approx({"007": 0.5j}, abs=1e-4)
    assert task.known_scales == pytest.approx({"r0": 100})


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        ("antenna 007,0,0", {"strategy": "power-only"}, "no effect with the strategy power-only"),
        ("antenna x,0,0", {}, "calibration is for x, but"),
        ("antenna 007,0,0\nantenna 007,0,1", {}, "line 3 repeats the antenna 007"),
        ("antenna 007,0,0\nantenna 1-2,0,", {}, "line 3 needs a real number"),
        ("antenna 007,900,0", {}, "line 2 has a gain beyond"),
        ("x,0,0", {}, "write `antenna NAME`"),
    ],
)
def test_a_calibration_that_cannot_work_is_refused(rows, settings, message, tmp_path):
    (tmp_path / "c.csv").write_text(f"device,gain_db,phase_deg\n{rows}\n")
    with pytest.raises(InputError, match=message):
        load_setup(validate(LAB | settings | {"calibration": tmp_path / "c.csv"}))


def test_unknown_names_are_reported(record, caplog):
    load_setup(validate(LAB | {"antennas": NAMES[1:], "receivers": 1, "calibration": record}))
    assert "antennas that this run does not name: 007" in caplog.text
    assert "receivers that this run does not name: r1" in caplog.text
