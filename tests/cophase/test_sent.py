"""The power that a run sends, and its density, against P/4πd² in free space."""

import json
import logging
import math
import re

import numpy as np
import pytest

import cophase
from tests.support.commands import ANY_PORT


def one_above_another(watts, **others):
    """An isotropic antenna 2 m above the receiver `tag`, and a second receiver farther off."""
    room = {
        "antenna_positions": [[2, 2, 2.4]],
        "receiver_positions": [[7, 3, 0.4], [2, 2, 0.4]],
        "rician_factor": math.inf,
    }
    return {"room": room, "receivers": ["far", "tag"], "antenna_power": watts, "rounds": 3} | others


def report_of(folder, **settings):
    cophase.simulate(out=folder / "run.sqlite", **settings)
    cophase.report(folder / "run.sqlite", folder / "run.html")
    return (folder / "run.html").read_text("utf-8")


def cell_after(label, page):
    return re.search(rf">{re.escape(label)}</t[dh]><t[dh]>(.*?)<", page)[1]


def exposure_warnings(caplog):
    return [each.message for each in caplog.records if "reference level" in each.message]


@pytest.mark.parametrize(
    ("megahertz", "level"), [(100, 2), (433, 2.165), (920, 4.6), (2450, 10), (60_000, 10)]
)
def test_one_warning_comes_just_above_the_level_and_none_below(caplog, megahertz, level):
    watts = level * 4 * math.pi * 2**2
    cophase.simulate(**one_above_another(0.99 * watts, carrier_hz=megahertz * 1e6))
    assert exposure_warnings(caplog) == []
    cophase.simulate(**one_above_another(1.01 * watts, carrier_hz=megahertz * 1e6))
    (warning,) = exposure_warnings(caplog)
    assert f"tag reaches {1.01 * level:.3g} W/m²" in warning and "no compliance test" in warning


def test_the_report_gives_the_densities_beside_the_level(tmp_path):
    page = report_of(tmp_path, **one_above_another(320))
    density = f"{320 / (4 * math.pi * 2**2):.3g} W/m²"
    assert cell_after("highest at a receiver (tag)", page) == density
    assert cell_after("highest on the map", page) == density
    assert cell_after("public reference level at 920 MHz", page) == "4.6 W/m²"
    assert cell_after("a00", page) == "320 W"
    for words in ("sent up to 320 W (55.1 dBm)", "above the public", "ICNIRP", "no compliance"):
        assert words in page


def test_no_level_is_guessed_for_another_carrier(tmp_path, caplog):
    page = report_of(tmp_path, **one_above_another(1e4, carrier_hz=27e6))
    assert cell_after("public reference level at 27 MHz", page) == "none for this carrier"
    assert "ICNIRP" not in page and exposure_warnings(caplog) == []


@pytest.mark.parametrize(
    ("impairment", "total"), [({"timing_error_samples": 3}, "8 W"), ({"peak_power": 0.5}, "2 W")]
)
def test_the_total_is_what_left_the_amplifiers(tmp_path, impairment, total):
    page = report_of(tmp_path, antennas=4, antenna_power=2, rounds=1, **impairment)
    assert f"sent up to {total} " in page and "power density" not in page


@pytest.mark.slow
def test_simulate_and_demo_state_the_total(cli):
    flags = ("--antennas", 16, "--antenna-power", 20, "--rounds", 1)
    assert "sent up to 320 W (55.1 dBm) in all." in cli.run("simulate", *flags).stdout
    demo = cli.run("demo", *flags, "--room", "--nodes-per-process", 16, "--json")
    finished = json.loads(demo.stdout.splitlines()[-1])
    assert finished["max_sent_power"] == pytest.approx(320)
    assert demo.stderr.count("above the public reference level") == 1


class Radio:
    def measure(self, epoch, round_number):
        return np.array([0.5])

    def transmit(self, samples, duration_s):
        pass

    def silence(self):
        pass

    def close(self):
        pass


@pytest.mark.parametrize("calibrated", [False, True])
async def test_a_coordinator_takes_no_density_from_relative_powers(tmp_path, caplog, calibrated):
    caplog.set_level(logging.INFO, "cophase")
    out = tmp_path / "run.sqlite"
    settings = {"antennas": 1, "receivers": 1, "room": True, "calibrated": calibrated, "out": out}
    async with (
        cophase.Coordinator(bind=ANY_PORT, **settings) as coordinator,
        cophase.Node("a00", radio=Radio(), antenna_power=20, coordinator=coordinator.endpoint),
    ):
        await coordinator.step()
        await coordinator.step()
    assert caplog.text.count("20 W (43.0 dBm) in all, if the nodes' limits are true watts") == 1
    assert len(exposure_warnings(caplog)) == calibrated
    cophase.report(out, tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text("utf-8")
    assert ("highest at a receiver" in page) == calibrated and "sent up to 20 W" in page
