"""Stand-in tiles on the lab's schedule, against a real `cophase coordinator --techtile`."""

import csv

import numpy as np
import pytest

import cophase
from tests.support.outside_data import outside_file
from tests.support.tiles import FIELDS, Lab

DEAD = {"reports": []}


@pytest.fixture
def lab(cli):
    labs = []
    yield lambda *arguments, **options: labs.append(Lab(cli, *arguments, **options)) or labs[-1]
    for each in labs:
        each.context.destroy(0)
        assert not each.late


def made_up(count):
    rng = np.random.default_rng(1)
    low, high = [0.6, -3, 0.1, -3], [1, 3, 1, 3]
    return {
        f"T{index}": dict(zip(FIELDS, rng.uniform(low, high), strict=True))
        for index in range(count)
    }


def measured():
    with outside_file("techtile/CSI.csv").open() as file:
        return {row["ID"]: {key: float(row[key]) for key in FIELDS} for row in csv.DictReader(file)}


def optimum(lab, names, **goal):
    return cophase.solve(lab.channel(names), 1 / len(lab.reports), **goal).upper_bound


@pytest.mark.parametrize("scale", [0.06, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.timeout(180)
@pytest.mark.slow
async def test_with_defaults_both_pilots_and_a_dead_tile_the_others_get_phases_in_time(lab, scale):
    lab = lab(made_up(5), scale=scale)
    powers, result = await lab.cycle(T3=DEAD, pilots_apart=12)  # the second is past the settling
    assert (result["status"], result["missing"]) == ("degraded", ["T3"])
    assert powers.sum() == pytest.approx(optimum(lab, ["T0", "T1", "T2", "T4"]))


@pytest.mark.slow
async def test_42_tiles_get_the_optimum(lab):
    powers, result = await lab(measured(), scale=0.1).cycle()
    assert powers.sum() == pytest.approx(17.2392088, rel=1e-8) and result["status"] == "ok"


@pytest.mark.slow
async def test_42_tiles_hold_a_null_on_p1_and_so_do_41(lab, cli):
    flags = ["--power-caps", "P1=0", "--rounds", 2, "--out", "run.sqlite"]
    lab = lab(measured(), *flags, scale=0.1)
    for odd in ({}, {"D09": DEAD}):
        powers, result = await lab.cycle(**odd)
        bound = optimum(lab, set(lab.reports) - set(odd), power_caps={0: 0})
        assert powers[0] < 1e-26 and powers[1] == pytest.approx(bound, rel=1e-4)
        assert (result["missing"], result["caps_assured"]) == (list(odd), not odd)
    assert lab.server.wait() == 0 and "silenced" not in lab.server.err.whole()
    assert cli.events("replay", "run.sqlite")[-1]["reproduced"] == 2


@pytest.mark.slow
async def test_a_late_confirmation_is_not_counted_and_silences_nobody(lab):
    lab = lab(made_up(5), "--power-caps", "P1=0", scale=0.06)
    powers, result = await lab.cycle(T2={"confirm_at": 66})
    assert (result["status"], result["missing"]) == ("degraded", ["T2"])
    assert result["caps_assured"] is False and "silenced" not in result
    assert powers[0] > 0.01  # the null needed that tile


@pytest.mark.slow
async def test_a_long_deadline_yields_to_a_tile_that_is_waiting(lab):
    lab = lab(made_up(3), "--deadline", 100, scale=0.06)
    early = {"report_at": 2}
    powers, result = await lab.cycle(T0=early, T1=early, T2=DEAD)
    assert result["nodes"] == ["T0", "T1"]
    assert powers.sum() == pytest.approx(optimum(lab, ["T0", "T1"]))


@pytest.mark.slow
async def test_phases_that_would_be_too_late_are_not_sent(lab, cli):
    rule = "import time\ndef rule(H, p):\n    time.sleep(0.6)\n    return p**0.5\n"
    (cli.folder / "slow.py").write_text(rule)
    lab = lab(made_up(2), "--method", "slow:rule", scale=0.03)
    powers, result = await lab.cycle(T0={"report_at": 42}, T1={"report_at": 42})
    assert result["status"] == "failed" and not powers.any()
    assert "too late for the tiles" in result["reason"]


@pytest.mark.slow
async def test_a_repeat_counts_once_and_a_missing_field_is_an_error(lab):
    reports = made_up(5)
    lab = lab(reports, "--join-timeout", 3600)
    without_phase = {key: value for key, value in reports["T1"].items() if key != "phi_P2"}
    powers, result = await lab.cycle(
        T0={"reports": [reports["T0"], reports["T2"]]}, T1={"reports": [without_phase]}
    )
    assert result["nodes"] == ["T0", "T2", "T3", "T4"]
    assert powers.sum() == pytest.approx(optimum(lab, result["nodes"]))
    assert lab.server.err.find("'T1': the field 'phi_P2' is missing")

    _, result = await lab.cycle(T1=None)  # it stays away, and no later cycle waits for it
    assert result["missing"] == ["T1"] and result["status"] == "degraded"


@pytest.mark.parametrize(
    "pilots",
    [
        ("one", "two"),
        pytest.param(("PILOT 1", "PILOT 2"), marks=pytest.mark.slow),
        pytest.param(("PILOT 1",), marks=pytest.mark.slow),
    ],
)
async def test_pilots_counted_by_the_flag_are_not_antennas(lab, pilots):
    lab = lab(made_up(3), "--techtile-pilots", 2, "--rounds", 2, "--join-timeout", 0.3)
    soon = {name: {"report_at": index} for index, name in enumerate(lab.reports)}
    for _ in range(2):
        powers, result = await lab.cycle(pilots, **soon)
        assert (result["status"], result["missing"]) == ("ok", [])
        assert powers.sum() == pytest.approx(optimum(lab, lab.reports))
    assert lab.server.wait() == 0


@pytest.mark.slow
def test_what_tiles_cannot_do_is_refused(cli):
    techtile = ["coordinator", "--techtile", "--antennas", 4, "--techtile-ports", "0,0,0"]
    assert "--insecure" in cli.error(*techtile, "--bind", "0.0.0.0")
    assert "one phase" in cli.error(*techtile, "--beams", "auto")
    assert "transmit-at': must be" in cli.error(*techtile, "--techtile-transmit-at", "nan")
