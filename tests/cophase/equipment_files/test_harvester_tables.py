"""Tables as labs write them. Each remedy is tested by doing what its message says."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cophase import InputError
from cophase.equipment_files.harvester_table import read_harvester_table
from cophase.running.inputs import load_setup
from cophase.settings.loading import load_scenario
from tests.support.outside_data import outside_file

CASES = Path(__file__).parents[1] / "channel_files" / "cases"


@pytest.fixture
def write(tmp_path):
    def written(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return tmp_path / "t.csv"

    return written


def case(name):
    return CASES / f"harvester_{name}.csv"


def expected(name):
    return np.load(case(name).with_suffix(".expected.npy"))


def refusal(path, **settings):
    with pytest.raises(InputError) as caught:
        read_harvester_table(path, **settings)
    return str(caught.value)


def remedies(message):
    """Each setting that the message spells out, as a scenario file would read it."""
    found = re.findall(r'harvester\.(where = \{.*?\}|columns = \[.*?"\])', message)
    return [tomllib.loads(each) for each in found]


def test_a_unit_in_a_comment_counts(caplog):
    assert_allclose(read_harvester_table(case("unit_in_comment")), expected("unit_in_comment"))
    assert not caplog.messages


@pytest.mark.parametrize(
    "text",
    [
        "# Pin in dBm, Pout in µW\nPin,Pout\n0,200\n10,5000\n",
        "Units: mW\n\na;b\n1;0,2\n10;5\n",
        "# input (dBm)\n# output (mW)\n0 0.2\n10 5\n",
        "Pin,Pout\n# powers in mW\n1,0.2\n10,5\n",
        "# all powers in mW\nPin (dBm),Pout\n0,0.2\n10,5\n",
        "# level in dBm, efficiency in %\nlevel,efficiency\n0,20\n10,50\n",
        "# sent at 30 dBm\nPin,Pout\n0.001,0.0002\n0.01,0.005\n",
        "Pin (dBm),Pout_eff (uW)\n0,200\n10,5000\n",
        "Pin (dBm),eff (mW/mW)\n0,0.2\n10,0.5\n",
        "Pin (dBm),eff from 1 mW (%)\n0,20\n10,50\n",
        "x (mW),y\n1,0.0002\n10,0.005\n",
        "# x (mW),y\n1,0.0002\n10,0.005\n",
    ],
)
def test_units_above_the_table(write, text, caplog):
    assert_allclose(read_harvester_table(write(text)), [[1e-3, 1e-2], [2e-4, 5e-3]])
    assert not caplog.messages


def test_an_unclear_unit_is_not_applied_until_the_header_has_it(write, caplog):
    text = "# the generator shows its setting in dBm\nPin,Pout\n1,0.2\n10,5\n"
    assert_allclose(read_harvester_table(write(text)), [[1, 10], [0.2, 5]])
    assert "put it in the header" in caplog.text
    caplog.clear()
    assert read_harvester_table(write(text.replace("Pin,Pout", "Pin mW,Pout mW")))[0][0] == 1e-3
    assert not caplog.messages


@pytest.mark.parametrize(("mark", "scale"), [("%", 1), ("fraction", 100)])
def test_low_per_cent_warns_until_it_is_marked(write, caplog, mark, scale):
    read_harvester_table(case("low_per_cent"))
    assert mark in caplog.messages[0]
    caplog.clear()
    marked = write(case("low_per_cent").read_text().replace("efficiency", f"efficiency {mark}"))
    assert_allclose(read_harvester_table(marked), expected("low_per_cent") * [[1], [scale]])
    assert not caplog.messages


def test_rows_that_are_left_out_still_show_per_cent(write):
    path = write("MHz,in (mW),eff\n8,1,0.5\n8,2,1\n9,1,20\n9,2,40\n")
    assert_allclose(read_harvester_table(path, where={"MHz": 8})[1], [5e-6, 2e-5])


def test_a_load_that_steps_is_one_curve():
    rf, dc = read_harvester_table(case("one_curve_stepped_load"))
    assert_allclose(dc / rf, [0.05, 0.15, 0.25, 0.45])


@pytest.mark.parametrize("columns", [None, ["level_dbm", "efficiency_percent"]])
def test_two_frequencies(columns):
    message = refusal(case("two_frequencies"), columns=columns)
    assert "may be 868, 915" in message
    assert remedies(message) == [{"where": {"frequency_mhz": 868}}]
    points = read_harvester_table(case("two_frequencies"), columns, {"frequency_mhz": 915})
    assert_allclose(points, expected("two_frequencies"))


GRID = "".join(f"{f},{r},{p},{p / r}\n" for f in (8, 9) for r in (2, 4) for p in (1, 2))


@pytest.mark.parametrize(
    ("text", "columns", "count"),
    [
        ("MHz,load,in (mW),out (mW)\n" + GRID, None, 1),
        ("Vout (V),load,in (mW),out (mW)\n" + GRID, None, 2),
        ("f (MHz),Vout (V),in (mW),out (mW)\n" + GRID, ["in (mW)", "out (mW)", "Vout (V)"], 1),
        ('board no.,in,out\nrev "a",1,0\nrev "a",2,1\nb,1,0\nb,2,1\n', None, 1),
        ("f (GHz);in (mW);eff\n2,45;1;0\n2,45;2;1\n5,8;1;0\n5,8;2;1\n", None, 1),
        ("MHz,in (mW),eff\n8,1,0\n8,2,1\n9,3,0\n9,4,1\n", None, 2),
        ("load,in (mW),eff\n8,1,0\n8,2,1\n9,1.01,0\n9,2.01,1\n", None, 2),
        ("run,in (mW),eff\n1,1,0\n1,1,0\n2,1,0\n2,2,1\n", None, 1),
    ],
)
def test_every_remedy_works(write, text, columns, count):
    path = write(text)
    advised = remedies(refusal(path, columns=columns))
    assert len(advised) == count
    for remedy in advised:
        assert len(read_harvester_table(path, **{"columns": columns} | remedy)[0]) >= 2


@pytest.mark.parametrize(
    ("text", "advice", "repaired", "settings"),
    [
        ("in,out\n1,0\n2,1\n1,0\n", "keep one row", "in,out\n1,0\n2,1\n", {}),
        ("7,1,0\n7,2,1\n", "in a header", "a,b,c\n7,1,0\n7,2,1\n", {"columns": ["b", "c"]}),
        ("f,b,c\n7,1,0\n7,2,1\n8,1,0\n8,2,0\n", "where", "", {"where": {"f": 7}}),
    ],
)
def test_remedies_in_words_work(write, text, advice, repaired, settings):
    assert advice in refusal(write(text))
    assert_allclose(read_harvester_table(write(repaired or text), **settings), [[1, 2], [0, 1]])


def test_curves_that_mix_get_a_warning_when_columns_are_named(write, caplog):
    path = write("celsius,in,out,v\n20,1,0,1\n20,2,1,1\n60,1,0,1\n60,2,0.5,1\n")
    read_harvester_table(path, ["in", "out", "v"])
    (remedy,) = remedies(caplog.text)
    caplog.clear()
    assert_allclose(read_harvester_table(path, ["in", "out", "v"], **remedy)[1], [0, 1])
    assert not caplog.messages


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"where": {"f": 9}}, "no row has 9 .* choose from 7, 8"),
        ({"where": {"g": 7}}, "no column is called 'g'; found f, in, out"),
        ({"where": {"f": 8}}, "keeps one row"),
        ({"where": {"f": [7, 8]}}, "one number"),
        ({"columns": ["in", "out", "buffer"]}, "if the column is in mV"),
        ({"columns": ["in", "out", "load_ohm"]}, "not a voltage"),
        ({"columns": ["in", "out", "out"]}, "twice"),
        ({"columns": ["in"]}, "at least 2"),
    ],
)
def test_bad_settings(write, settings, cause):
    path = write("f,in,out,buffer,load_ohm\n7,1,0,500,5\n7,2,1,900,5\n8,3,1,900,5\n")
    with pytest.raises(InputError, match=cause):
        load_setup(load_scenario(None, {"harvester": {"model": "table", "table": path} | settings}))


@pytest.mark.parametrize("columns", [None, ["level_dbm", "efficiency"]])
def test_powers_that_are_not_numbers_are_named_as_the_cause(write, columns):
    path = write("level_dbm,ohm,efficiency\n20-,900,0.1\n10-,400,0.3\n")
    assert "column level_dbm: '20-' is not a number" in refusal(path, columns=columns)


def test_a_dotted_key_adds_to_where():
    table = {"model": "table", "table": "t.csv", "where": {"load": 5}}
    scenario = load_scenario(None, {"harvester": table, "harvester.where.F-MHz": 875})
    assert scenario.harvester.where == {"load": 5, "F-MHz": 875}


def test_the_labs_file_loads_at_every_frequency_that_the_error_lists():
    path = outside_file("rectifiers/nxp_1750mV.csv")
    data = np.genfromtxt(path, delimiter=",", names=True)
    listed = re.search(r"may be ([\d., ]+)", refusal(path))[1].split(",")
    assert len(listed) == 9
    for frequency in map(float, listed):
        rf, dc = read_harvester_table(path, where={"frequency_mhz": frequency})
        measured = data["pwr_pw"][data["frequency_mhz"] == frequency] * 1e-12
        assert_allclose(dc / rf, measured / rf, atol=1e-4)  # the efficiency is rounded


def test_the_remedies_for_the_labs_voltages_work():
    path, columns = outside_file("rectifiers/nxp_by_voltage.csv"), ["level_dbm", "pwr_pw"]
    one_target, with_voltages = remedies(refusal(path, columns=columns))
    assert np.shape(read_harvester_table(path, columns, **one_target)) == (2, 61)
    assert with_voltages == {"columns": [*columns, "buffer_voltage_mv"]}
    assert np.shape(read_harvester_table(path, **with_voltages)) == (3, 549)
