import re

import numpy as np
import pytest

import cophase
from tests.support.logs import dbm, emulated, loss_db, write_log

GAINS, WEIGHTS, WATTS = emulated(6, 36, receivers=2)
DEGREES = np.angle(WEIGHTS, deg=True)


def printed_weights(text, turn=360):
    rows = np.array(re.findall(r"(?m)^a\w*\d +(\S+) +(\S+)$", text), float)
    return rows[:, 1] * np.exp(2j * np.pi * rows[:, 0] / turn)


def test_it_prints_phases_and_the_gain_and_writes_a_channel_and_a_plot(cli):
    write_log(cli.folder / "log.csv", {"ant{}_deg": DEGREES, "power_dbm": dbm(WATTS[:, 0])})
    text = cli.run("fit", "log.csv", "--out", "h.csv", "--plot", "fit.svg").stdout
    best = np.abs(GAINS[0]).sum() ** 2
    assert loss_db(GAINS[0], np.angle(printed_weights(text))) < 0.01
    assert f"{dbm(best):.1f} dBm" in text and "doubt" not in text
    assert f"Expect {dbm(best) - dbm(WATTS[:, 0].max()):+.1f} dB over" in text
    (solved,) = cli.events("solve", "h.csv", "--antenna-power", 1, "--calibrated")
    assert solved["value"] == pytest.approx(best, rel=0.01) and solved["antennas"][0] == "ant1"
    assert "read (dBm)" in (cli.folder / "fit.svg").read_text()
    assert "already exists" in cli.error("fit", "log.csv", "--out", "h.csv")
    assert "in use" in cli.error("fit", "log.csv", "--patterns", "log.csv", "--overwrite")


def test_the_goal_is_heeded_and_doubts_are_printed(cli):
    write_log(cli.folder / "log.csv", {"ant{}_deg": DEGREES, "rx{}_W": WATTS})
    text = cli.run("fit", "log.csv", "--power-caps", "rx2_W=1e-12").stdout
    served, capped = np.abs(GAINS @ printed_weights(text)) ** 2
    assert capped < 1e-3 * served and "No logged pattern meets the goal" in text
    write_log(cli.folder / "log.csv", {"ant{}_deg": DEGREES[:15], "rx{}_W": WATTS[:15]})
    assert "In doubt: too few patterns" in cli.run("fit", "log.csv").stdout


def test_a_log_that_is_too_short_gets_patterns_that_are_enough(cli):
    write_log(cli.folder / "log.csv", {"ant{}_code": [[0] * 6], "power_dbm": [-30]})
    result = cli.run("fit", "log.csv", "--phase-bits", 4, "--patterns", "next.csv", code=2)
    assert "too few different patterns" in result.stderr
    header, *rows = (cli.folder / "next.csv").read_text().splitlines()
    codes = np.array([row.split(",")[:-1] for row in rows], int)
    levels = dbm(np.abs(np.exp(2j * np.pi * codes / 16) @ GAINS[0]) ** 2)
    filled = [f"{row}{level}" for row, level in zip(rows, levels, strict=True)]
    (cli.folder / "next.csv").write_text("\n".join([header, *filled]))
    text = cli.run("fit", "next.csv", "--phase-bits", 4).stdout
    assert loss_db(GAINS[0], np.angle(printed_weights(text, 16))) < 0.1 and "doubt" not in text


@pytest.mark.slow
def test_a_record_is_a_log(cli):
    np.save(cli.folder / "h.npy", GAINS[:1])
    options = ("--channel", "h.npy", "--calibrated", "--rounds", 40)
    cli.run("simulate", *options, "--strategy", "power-only", "--out", "run.sqlite")
    cli.run("fit", "run.sqlite", "--out", "h.csv")
    found = cophase.load_channel(cli.folder / "h.csv").gains[0]
    assert abs(found) == pytest.approx(abs(GAINS[0]), rel=0.02)
    assert loss_db(GAINS[0], -np.angle(found)) < 0.01
    cli.run("simulate", *options, "--out", "blind.sqlite")
    assert "no readings" in cli.error("fit", "blind.sqlite")


@pytest.mark.slow
def test_solve_points_to_fit(cli):
    columns = {"phase{}_deg": DEGREES, "power_dbm": dbm(WATTS[:, 0])}
    assert "`cophase fit`" in cli.error("solve", write_log(cli.folder / "log.csv", columns))
    write_log(cli.folder / "log.csv", columns | {"amp{}": abs(WEIGHTS)})
    assert "`cophase fit`" in cli.run("solve", "log.csv").stderr
    write_log(cli.folder / "h.csv", {"phase{}_deg": DEGREES, "amp{}": abs(WEIGHTS)})
    assert "cophase fit" not in cli.run("solve", "h.csv").stderr
