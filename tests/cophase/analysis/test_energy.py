"""No command shows more watts received than sent without saying so, once, with the cause."""

import numpy as np
import pytest

from cophase.analysis.report.findings import findings
from cophase.physics.energy import excess_in_round
from cophase.physics.world import World
from cophase.running.inputs import load_setup
from cophase.running.simulation import Simulation
from cophase.settings.loading import validate
from tests.support.commands import ANY_PORT

NEAR = "within the wavelength of 22 m"
DENSE = "antennas are about"
CROWDED = "receivers are about"
ONE_SPOT = {"receiver_positions": [[4, 2, 1]] * 1000}


def first_warning(**settings):
    setup = load_setup(validate(settings), is_offline=True)
    each = Simulation(setup).step()
    excess = excess_in_round(each, each.measurement)
    return excess and excess.warning(World(setup).model)


@pytest.mark.parametrize(
    ("settings", "causes"),
    [
        ({"room": {}, "antennas": 16, "receivers": 1, "carrier_hz": 13.56e6}, [NEAR, DENSE]),
        ({"room": {}, "antennas": 30_000, "waveform_length": 4}, [DENSE]),
        ({"room": ONE_SPOT | {"layout": "grid"}, "antennas": 32}, [CROWDED]),
        ({"antennas": 1000, "receivers": 200}, ["paper's cell"]),
        ({"pilot_snr_db": -60}, ["pilot noise"]),
    ],
)
def test_only_the_causes_that_apply_are_named(settings, causes):
    warning = first_warning(**settings)
    known = ["within the wavelength", DENSE, CROWDED, "paper's cell", "pilot noise", "calibrated"]
    assert sum(cause in warning for cause in known) == len(causes)
    assert all(cause in warning for cause in causes)


@pytest.mark.slow
def test_solve_compares_with_what_is_sent_and_only_in_watts(cli):
    # Four links of gain g, with 1 W in all, deliver 4g² watts: g = 1/2 is lossless.
    np.save(cli.folder / "lossless.npy", np.full((2, 1, 4), 0.5))
    np.save(cli.folder / "active.npy", np.array([0.5, 0.51, 0.6])[:, None, None] * np.ones((1, 4)))
    axes = ["--axes", "block,antenna"]
    warned = cli.run("solve", "active.npy", *axes, "--calibrated", "--json").stderr
    assert warned.count("impossible") == 1 and "1.04 W of the 1 W sent" in warned
    assert "impossible" not in cli.run("solve", "active.npy", *axes).stderr
    assert "impossible" not in cli.run("solve", "lossless.npy", *axes, "--calibrated").stderr


def test_a_testbed_and_its_report_warn_once_and_not_of_relative_powers(record, caplog):
    runs = [record(2, channel=[[1, 1]], calibrated=calibrated) for calibrated in (True, False)]
    for texts in (caplog.messages, [text for run in runs for text in findings(run, None)]):
        (warning,) = (text for text in texts if "impossible" in text)
        assert "2 W of the 1 W sent" in warning and "no passive channel" in warning


def test_the_report_knows_the_papers_cell(record):
    assert "paper's cell" in findings(record(1, antennas=64, receivers=4000), None)[0]


@pytest.mark.slow
def test_the_air_a_calibrated_coordinator_and_its_report_warn(cli):
    world = ["--room", "--antennas", 2, "--receivers", 8, "--carrier-hz", 1e6]
    air = cli.start("air", *world, "--bind", ANY_PORT)
    rounds = ["--rounds", 3, "--interval", 0, "--method", "independent", "--out", "run.sqlite"]
    coordinator = cli.start(
        "coordinator", "--antennas", 2, "--calibrated", "--bind", ANY_PORT, *rounds
    )
    cli.start(
        "node", "--name", "a00,a01", "--coordinator", coordinator.address(), "--air", air.address()
    )
    assert coordinator.wait() == 0
    air.out.find("round 2")
    air.kill()
    assert air.err.whole().count("within the wavelength of 300 m") == 1
    assert "of the 250 mW sent" in air.err.whole()  # a beam of 125 mW from each node
    for text in (coordinator.err.whole(), cli.run("report", "run.sqlite").stdout):
        assert text.count("gains that the nodes report") == 1


@pytest.mark.slow
def test_a_sweep_warns_once_and_names_the_point(cli):
    world = ["--room", "--antennas", 16, "--receivers", 1, "--draws", 2, "--jobs", 1]
    warned = cli.run("sweep", *world, "--vary", "carrier_hz=920e6,13.56e6,6.78e6").stderr
    assert warned.count("impossible") == 1 and NEAR in warned
    assert "at carrier_hz=13560000" in warned and "1 other point" in warned
