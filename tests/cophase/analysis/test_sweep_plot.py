from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import cophase

TESTS = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def by_size(**settings):
    """N antennas of P watts each, with gains of 0.01, deliver N² P / 10,000."""
    channels = [np.full((1, count), 0.01) for count in (2, 4)]
    return cophase.sweep(vary={"channel": channels}, calibrated=True, draws=1, jobs=1, **settings)


@pytest.mark.parametrize(
    ("settings", "note", "milliwatts"),
    [
        ({}, "power fixed at 1 W", [0.2, 0.4]),
        ({"antenna_power": 2}, "power not fixed: 4 W to 8 W", [0.8, 3.2]),
    ],
)
def test_a_plot_says_whether_the_total_power_was_fixed(settings, note, milliwatts):
    axes = cophase.plot_sweep(by_size(**settings), db=True)
    assert axes.get_title("left").endswith(note) and axes.get_ylabel() == "total RF power (dBm)"
    assert axes.lines[0].get_ydata() == pytest.approx(10 * np.log10(milliwatts))


@pytest.mark.slow
def test_the_csv_plots_like_the_rows_and_pdfs_embed_truetype(cli):
    flags = "--vary antennas=2,4 --vary method=newton,sub1 --draws 2 --jobs 1"
    cli.run("sweep", *flags.split(), "--plot", "a.pdf", "--width", 3.5, "--db")
    vary = {"antennas": [2, 4], "method": ["newton", "sub1"]}
    direct = cophase.plot_sweep(cophase.sweep(vary=vary, draws=2, jobs=1))
    stored = cophase.plot_sweep(cli.folder / "sweep.csv", width=3.5)
    assert stored.lines[1].get_xydata() == pytest.approx(direct.lines[1].get_xydata())
    assert stored.get_title("left").endswith("fixed at 1 W")
    assert [text.get_text() for text in stored.get_legend().texts] == ["newton", "sub1"]
    stored.figure.savefig(cli.folder / "b.pdf")
    for name in ("a.pdf", "b.pdf"):
        pdf = (cli.folder / name).read_bytes()
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/MediaBox [ 0 0 252 " in pdf


def test_released_csvs_plot(caplog):
    axes = cophase.plot_sweep(TESTS / "release/v0_2_0/data/output/sweep.csv")
    assert [each.get_text() for each in axes.get_xticklabels()] == ["newton", "strongest"]
    assert axes.get_ylabel() == "total RF power (µW)" and not caplog.text
    axes = cophase.plot_sweep(TESTS / "release/data/output/paper.csv")
    assert "fixed" not in axes.get_title("left") and "too old" in caplog.text


def row(metric, unit, mean):
    return {"metric": metric, "unit": unit, "mean": mean, "ci_low": -1, "ci_high": mean, "draws": 2}


@pytest.mark.parametrize(
    ("metric", "unit", "db", "label", "shown"),
    [
        ("uptime", "", False, "(%)", 50),
        ("wake_time", "s", False, "wakes (s)", 0.5),
        ("dc_power", "W", False, "(mW)", 500),
        ("dc_power", "relative", True, "(dB, relative)", -3.0103),
    ],
)
def test_the_data_are_in_the_unit_of_the_label(metric, unit, db, label, shown):
    axes = cophase.plot_sweep([row(metric, unit, 0.5)], metric, db=db)
    assert axes.get_ylabel().endswith(label)
    assert axes.lines[0].get_ydata() == pytest.approx([shown])


@pytest.mark.parametrize(
    ("key", "values", "db", "label", "places", "names"),
    [
        ("antenna_power", [1e-3, 0.1], False, "antenna power (mW)", [1, 100], ["1 mW", "100 mW"]),
        ("antenna_power", [1e-3, 0.1], True, "antenna power (dBm)", [0, 20], ["1 mW", "100 mW"]),
        ("carrier_hz", [868e6, 2e9], True, "carrier (GHz)", [0.868, 2], ["868 MHz", "2 GHz"]),
        ("phase_error_deg", [0, 2.5], False, "phase error (°)", [0, 2.5], ["0°", "2.5°"]),
        ("antennas", [2, 4], False, "antennas", [2, 4], ["2", "4"]),
    ],
)
def test_varied_settings_have_their_units(key, values, db, label, places, names):
    figures = row("measured_value", "W", 0.5)
    axes = cophase.plot_sweep([{key: value} | figures for value in values], db=db)
    assert axes.get_xlabel() == label and axes.lines[0].get_xdata() == pytest.approx(places)
    axes = cophase.plot_sweep([{"seed": 1, key: value} | figures for value in values])
    assert [text.get_text() for text in axes.get_legend().texts] == names


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (TESTS / "release/data/channel.csv", {}, "a sweep's CSV"),
        ("missing.csv", {}, "missing.csv"),
        ([1], {}, "rows of cophase.sweep"),
        ([], {}, "no rows"),
        ([], {"metric": "uptime", "db": True}, "needs a power"),
        ([], {"width": 89}, "inches"),
    ],
)
def test_a_plot_names_a_mistake(rows, options, words):
    with pytest.raises(cophase.InputError, match=words):
        cophase.plot_sweep(rows, **options)
