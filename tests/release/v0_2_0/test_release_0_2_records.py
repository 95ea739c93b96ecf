"""Records of format 2 open whole, and can be replayed, exported and reported on."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import scipy.io
import yaml
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import cophase

# README.md in the folder above says how each was made.
RECORDS = ["csi", "geometry", "closed-loop", "power-only", "one-bit", "own", "coordinator"]
FIGURES = """predicted_power measured_power value measured_value upper_bound latency_s held_power
    duty probe missed_window"""
VECTORS = "received_power dc_power readings energy learned_scales learned_errors applied channel"


def query(path, statement):
    with closing(sqlite3.connect(path)) as database:
        database.row_factory = sqlite3.Row
        return [dict(row) for row in database.execute(statement)]


def stored_rounds(path):
    """Each row, decoded as the release's docs/records.md says, without cophase."""
    rows = query(path, "SELECT * FROM rounds ORDER BY number")
    for row in rows:
        for name in ("antennas", "missing", "faults"):
            row[name] = json.loads(row[name])
        k, n, r = row["receivers"], len(row["antennas"]), row["beams"]
        layouts = {
            ("?", n): "reported applied",
            ("<f8", k): "dc_power received_power readings learned_scales energy",
            ("<c16", n): "learned_errors",
            ("<c16", (k, n)): "csi channel believed_channel",
            ("<c16", (n, r)): "weights",
        }
        for (dtype, shape), names in layouts.items():
            for name in names.split():
                if row[name] is not None:
                    row[name] = np.frombuffer(row[name], dtype).reshape(shape)
        if row["measured_power"] is None:  # no air, so users get the believed and the predicted
            believed = row["believed_channel"]
            row["channel"] = row["csi"] if believed is None else believed
            powers = (abs(row["channel"] @ (row["weights"] * row["applied"][:, None])) ** 2).sum(1)
            row["received_power"] = None if row["predicted_power"] is None else powers
        row["power_limits"] = np.frombuffer(row["power_limits"], "<f8")
        row["latency_s"] = row["collect_s"] + row["solve_s"] + row["apply_s"]
    return rows


def stored_arrays(path):
    """The arrays of a whole run, by the names that `load_run` gives them."""
    rows = stored_rounds(path)
    arrays = {name: np.array([row[name] for row in rows], float) for name in FIGURES.split()}
    for name in VECTORS.split():
        size = len(rows[0]["antennas"]) if name == "learned_errors" else rows[0]["receivers"]
        unknown = np.full(size, np.nan)
        arrays[name] = np.array([unknown if row[name] is None else row[name] for row in rows])
    beams = max(row["beams"] for row in rows)
    padded = [np.pad(row["weights"], [(0, 0), (0, beams - row["beams"])]) for row in rows]
    return arrays | {"weights": np.array(padded)}


def assert_same(actual, expected, name):
    assert np.shape(actual) == np.shape(expected), name
    assert_allclose(np.asarray(actual, complex), expected, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("name", RECORDS)
def test_each_round_arrives_whole(folder, name):
    rows = stored_rounds(folder / f"{name}.sqlite")
    rounds = cophase.load_run(folder / f"{name}.sqlite").rounds
    for loaded, row in zip(rounds, rows, strict=True):
        assert isinstance(loaded, cophase.Round)
        for key in (
            *("number", "epoch", "status", "reason", "silenced", "caps_assured", "probe", "note"),
            *("missed_window", "collect_s", "solve_s", "apply_s", "read_s", "duty"),
        ):
            assert getattr(loaded, key) == row[key], key
        for key in ("antennas", "missing", "faults", "reported", "applied"):
            assert list(getattr(loaded, key)) == list(row[key]), key
        for key in ("csi", "weights", "learned_errors", "learned_scales", "energy", "held_power"):
            if row[key] is None:
                assert getattr(loaded, key) is None, key
            else:
                assert_same(getattr(loaded, key), row[key], key)


@pytest.mark.parametrize("name", RECORDS)
def test_a_run_arrives_whole(folder, released, name):
    path = folder / f"{name}.sqlite"
    assert query(path, "PRAGMA user_version") == [{"user_version": 2}]
    rows, arrays = stored_rounds(path), stored_arrays(path)
    header = {row["key"]: json.loads(row["value"]) for row in query(path, "SELECT * FROM header")}

    run = cophase.load_run(path)
    assert isinstance(run, cophase.Run)
    for key, array in arrays.items():
        assert_same(getattr(run, key), array, key)
    assert list(run.delivering.numbers) == [row["number"] for row in rows if not row["probe"]]
    assert list(run.antennas) == rows[0]["antennas"]
    assert list(run.receivers) == header["receivers"]
    assert (run.versions, run.waveform_hash) == (header["versions"], header["waveform_hash"])
    assert not run.relative
    released.check(run.settings, header["settings"], "settings")

    last = rows[-1]
    independent = (abs(last["channel"]) ** 2 @ last["power_limits"]).sum()
    gain_db = 10 * np.log10(last["received_power"].sum() / independent)
    assert (run.independent_power[-1], run.gain_db[-1]) == pytest.approx((independent, gain_db))


@pytest.mark.parametrize("arguments", ["csi", "geometry", "own --strategy own_rule:BestOfRandom"])
@pytest.mark.slow
def test_a_replay_gives_its_numbers(shell, released, arguments):
    name, *flags = arguments.split()
    released.check_lines(shell.json(f"replay {name}.sqlite", *flags), f"replay_{name}")


@pytest.mark.parametrize("name", ["closed-loop", "power-only", "one-bit", "coordinator"])
@pytest.mark.slow
def test_a_strategy_that_learns_replays_every_round(shell, folder, name):
    # A later strategy may choose other probes, so its weights need not be the recorded ones.
    lines = shell.json(f"replay {name}.sqlite")
    numbers = [row["number"] for row in stored_rounds(folder / f"{name}.sqlite")]
    assert [line["round"] for line in lines if line["event"] == "round"] == numbers
    assert (lines[-1]["event"], lines[-1]["rounds"]) == ("finished", len(numbers))


@pytest.mark.parametrize("name", ["csi", "coordinator"])
@pytest.mark.slow
def test_the_csv_export_keeps_its_columns(shell, released, folder, name):
    shell.run(f"export {name}.sqlite --out rounds.csv")
    released.check_csv(folder / "rounds.csv", name, ["round"])


@pytest.mark.parametrize(("name", "ending"), [("power-only", "npz"), ("one-bit", "mat")])
@pytest.mark.slow
def test_the_array_exports_keep_their_arrays(shell, folder, name, ending):
    shell.run(f"export {name}.sqlite --out run.{ending}")
    if ending == "npz":
        with np.load(folder / "run.npz") as archive:
            exported = dict(archive)
    else:
        exported = scipy.io.loadmat(folder / "run.mat")
    for key, array in stored_arrays(folder / f"{name}.sqlite").items():
        assert_same(exported[key].squeeze(), array.squeeze(), key)
    assert {"gain_db", "independent_power"} <= exported.keys()


@pytest.mark.slow
def test_the_calibration_export_keeps_its_values(shell, released, folder):
    shell.run("export closed-loop.sqlite --format calibration --out new.csv")
    released.check_csv(folder / "new.csv", "calibration", ["device"])


@pytest.mark.parametrize(
    ("name", "flags"), [("geometry", "--format flat-yaml"), ("own", "--keep-amplitudes")]
)
@pytest.mark.slow
def test_the_yaml_exports_keep_their_weights(shell, released, folder, name, flags):
    shell.run(f"export {name}.sqlite --out weights.yaml {flags}")
    new = yaml.safe_load((folder / "weights.yaml").read_text())
    released.check(new, yaml.safe_load((folder / f"output/{name}.yaml").read_text()), name)


@pytest.mark.parametrize("name", RECORDS)
@pytest.mark.slow
def test_a_report_needs_only_the_record(folder, name):
    for path in [*folder.glob("*.py"), *folder.glob("*.csv"), *folder.glob("*.yaml")]:
        path.unlink()
    page = folder / "page.html"
    page.write_text("an earlier page")
    run = cophase.load_run(folder / f"{name}.sqlite")
    findings = cophase.report(run, page, overwrite=True)
    assert findings and all(isinstance(finding, str) for finding in findings)
    text = page.read_text(encoding="utf-8")
    assert "</html>" in text and run.receivers[0] in text and "<script" not in text
    with pytest.raises(cophase.InputError):
        cophase.report(folder / f"{name}.sqlite", page)


def test_a_run_plots_itself_on_given_axes(folder):
    axes = Figure().subplots()
    assert cophase.load_run(folder / "closed-loop.sqlite").plot(axes) is axes
    assert axes.has_data()
