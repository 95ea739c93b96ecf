"""Small imitations of what ray tracers, analysers and scripts write, with the right arrays."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cophase import LocalTestbed, load_run
from cophase.analysis.report.page import write_report
from cophase.channel_files import load_channel
from cophase.equipment_files.harvester_table import read_harvester_table
from cophase.running.inputs import load_setup
from cophase.settings.loading import load_scenario
from tests.cophase.channel_files.samples import refusal

CASES = Path(__file__).parent / "cases"
PORTS = {"antenna_ports": "1-3", "receiver_ports": "4,5", "frequency_hz": 915e6}


def expected(name):
    return np.load((CASES / name).with_suffix(".expected.npy"))


@pytest.mark.parametrize(
    ("name", "options", "doubt"),
    [
        ("cir_paths.npz", {"variable": "a", "axes": "receiver,antenna,path"}, None),
        ("paths_long.csv", {}, None),
        (
            "cfr_subcarriers.npy",
            {"axes": "receiver,antenna,subcarrier", "select": {"subcarrier": 4}},
            None,
        ),
        ("antennas_by_subcarriers.npy", {"axes": "antenna,subcarrier", "select": "sc=5"}, None),
        ("cfr_two_antenna_axes.npy", {"axes": "receiver,antenna,antenna"}, None),
        ("ap_and_antenna.csv", {}, None),
        ("hfss_reim.csv", PORTS, None),
        ("hfss_onefreq.csv", PORTS, None),
        ("skrf_sheet.csv", PORTS, None),
        ("pna.csv", {"antenna_ports": "1", "receiver_ports": "2"}, None),
        ("wide_h11.csv", {}, "first number was read as the receiver"),
        ("wide_h11.csv", {"axes": "time,receiver,antenna"}, None),
        ("txgain.csv", {"variable": "rssi_dBm"}, None),
        ("loss_bare.csv", {}, None),
        ("pathgain.csv", {}, None),
        ("s21_names.csv", {}, None),
        ("mat_cell.mat", {}, "stacked as receivers"),
        ("mat_cell.mat", {"axes": "receiver,antenna"}, None),
        ("mat_struct_array.mat", {}, "stacked as receivers"),
        ("mat_struct_and_weights.mat", {"variable": "link.coeff"}, "stacked as receivers"),
        ("pandas_noheader.csv", {}, "counts the rows and is left out"),
        ("pandas_pivot.csv", {}, None),
        ("cpp_pairs.txt", {}, None),
        ("savetxt_view.txt", {"axes": "receiver,antenna,complex"}, None),
        ("octave_hdf5.h5", {}, None),
        ("octave_hdf5.h5", {"axes": "antenna,receiver"}, "reverse of Octave's"),
        ("octave_hdf5.h5", {"variable": "H", "axes": "receiver,antenna"}, None),
        ("octave_hdf5.h5", {"variable": "H/value", "axes": "antenna,receiver"}, None),
        ("octave_default.mat", {}, None),
        ("workbook.xlsx", {}, None),
        ("json_reim.json", {}, None),
        ("scan.csv", {"axes": "receiver,antenna"}, None),
    ],
)
def test_the_right_array(name, options, doubt):
    channel = load_channel(CASES / name, **options)
    assert channel.gains.shape == expected(name).shape
    assert_allclose(channel.gains, expected(name), rtol=2e-5)
    assert [doubt in warning for warning in channel.warnings] == ([True] if doubt else [])


def test_rows_that_may_be_a_scan_get_a_warning_that_names_the_remedy():
    (warning,) = load_channel(CASES / "scan.csv").warnings
    assert "without its pan" in warning and "a scan, pass --axes receiver,antenna" in warning
    assert not load_channel(CASES / "scan.csv", axes="antenna,receiver").warnings


def test_one_curve_after_another():
    ports = {"antenna_ports": "1-3", "receiver_ports": "4"}
    assert "--frequency-hz" in refusal(CASES / "cst.txt", **ports)
    for frequency, gains in zip((915e6, 925e6), expected("cst.txt"), strict=True):
        assert_allclose(load_channel(CASES / "cst.txt", frequency_hz=frequency, **ports), gains)


def test_one_entry_of_a_cell():
    channel = load_channel(CASES / "mat_cell.mat", variable="links{1}")
    assert_allclose(channel.gains, expected("mat_cell.mat")[:1])


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *((name, "--antenna-ports") for name in ("hfss_onefreq.csv", "skrf_sheet.csv", "pna.csv")),
        ("cst.txt", "--antenna-ports"),
        ("cfr_two_antenna_axes.npy", None),
        ("cfr_subcarriers.npy", None),
        ("txgain.csv", "gain_dB, rssi_dBm; choose with --variable"),
        ("db_only.csv", "has no phase"),
        ("yaml_phases.yml", "not a channel"),
        ("mat_struct_and_weights.mat", "link/coeff (2×1×3), w (1×3); choose with --variable"),
        ("pandas_array_cell.csv", "line 2 has a whole array in one cell"),
    ],
)
def test_without_options_it_asks_or_warns(name, cause):
    if cause:
        assert cause in refusal(CASES / name)
    else:
        (warning,) = load_channel(CASES / name).warnings
        assert "has 6 axes" in warning
        assert "--axes receiver" not in warning and "--axes block" not in warning


@pytest.mark.parametrize(
    ("name", "columns", "doubt"),
    [
        ("harvester_wide.csv", None, "harvester.columns"),
        ("harvester_wide.csv", ["input_dbm", "efficiency_percent"], None),
        ("harvester_percent_cells.csv", None, None),
        ("harvester_percent_unmarked.csv", None, "per cent"),
    ],
)
def test_harvester_tables(name, columns, doubt, caplog):
    harvester = {"model": "table", "table": CASES / name, "columns": columns}
    setup = load_setup(load_scenario(None, {"harvester": harvester}))
    assert [doubt in text and name in text for text in caplog.messages] == [True] * bool(doubt)
    points = np.transpose(read_harvester_table(CASES / name, columns))
    assert_allclose(points, expected(name))
    assert_allclose(setup.harvest(points[:, 0]), expected(name)[:, 1])


@pytest.mark.slow
def test_doubts_stand_beside_the_word_optimal(cli):
    for name in ("cfr_subcarriers.npy", "pandas_noheader.csv"):
        shutil.copy(CASES / name, cli.folder)
        lines = cli.run("solve", name).stdout.splitlines()
        claims = [line for line in lines if "is optimal" in line or "proved optimal" in line]
        assert claims and all("in doubt" in line for line in claims)
    assert "counts the rows" in json.loads(cli.run("solve", name, "--json").stdout)["doubts"][0]
    options = ["--axes", "receiver,antenna,subcarrier", "--select", "subcarrier=4", "--json"]
    solved = json.loads(cli.run("solve", "cfr_subcarriers.npy", *options).stdout)
    assert (solved["doubts"], len(solved["antennas"])) == ([], 3)


def test_doubts_reach_the_report(tmp_path):
    with LocalTestbed(channel=CASES / "pandas_noheader.csv", out=tmp_path / "run.sqlite") as bed:
        bed.step()
    write_report(load_run(tmp_path / "run.sqlite"), tmp_path / "report.html")
    assert "in doubt: column 1 counts the rows" in (tmp_path / "report.html").read_text("utf-8")


def test_inspect(cli):
    shown = cli.run("inspect", str(CASES / "mat_struct_and_weights.mat")).stdout
    for part in ("MATLAB v5", "complex, 2×1×3", "would be refused", "--variable link/coeff"):
        assert part in shown
    options = ["--variable", "rssi_dBm", "--json"]
    found = json.loads(cli.run("inspect", str(CASES / "txgain.csv"), *options).stdout)
    assert (found["shape"], found["refusal"], len(found["contents"])) == ([1, 1, 3], None, 4)
