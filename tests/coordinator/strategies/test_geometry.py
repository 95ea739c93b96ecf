"""The strategy that focuses from stated coordinates."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from cophase import InputError, LocalTestbed, Strategy, load_run
from cophase.analysis.diagnosis.losses import diagnose
from cophase.analysis.replay import replay, replay_scenario
from cophase.analysis.sweep.draws import METRICS, portable, run_draws
from cophase.analysis.sweep.points import make_points
from cophase.running.inputs import load_setup
from cophase.running.simulation import Simulation
from cophase.settings.loading import load_scenario
from tests.support.commands import ANY_PORT
from tests.support.outside_data import outside_file

WAVELENGTH = 299_792_458 / 920e6
FREE_SPACE = {"rician_factor": float("inf")}


def setup_of(**settings):
    return load_setup(load_scenario(None, {"strategy": "geometry", **settings}))


def test_it_gives_the_phases_that_techtile_computed():
    with outside_file("techtile/antennas.csv").open() as file:
        rows = list(csv.DictReader(file))
    room = {
        "antenna_positions": [[float(row[f"{axis}_m"]) for axis in "xyz"] for row in rows],
        "receiver_positions": [[3.27906, 1.74936, 0.25281]],
    }
    theirs = np.exp(1j * np.radians([float(row["geometry_phase_deg"]) for row in rows]))
    ours = Simulation(setup_of(room=room)).step().weights
    apart = ours[:, 0] / theirs
    assert np.abs(np.angle(apart / apart.mean(), deg=True)).max() < 0.01


@pytest.mark.parametrize(
    "goal",
    [
        {},
        {"objective": "max-min", "beams": "auto"},
        {"power_caps": {"r0": 1e-7}},
        {"phase_bits": 2},
    ],
)
def test_in_free_space_it_follows_moving_receivers_as_csi_does(goal):
    # Receivers walk 3 m a round, so they meet the walls.
    room = FREE_SPACE | {"receiver_speed": 30, "pattern": "patch"}
    settings = {"room": room, "receivers": 3, **goal}
    guessing = Simulation(setup_of(**settings))
    measuring = Simulation(setup_of(**settings, strategy="csi"))
    for _ in range(4):
        guessed, measured = guessing.step(), measuring.step()
        assert not guessed.csi.any() and not guessed.probe
        assert guessed.measured_value == pytest.approx(measured.measured_value, rel=1e-5)
        assert guessed.predicted_power == pytest.approx(guessed.measured_power)
        assert "free-space guess" in guessed.note


def test_it_knows_only_the_stated_positions():
    places = {"layout": "grid", "receiver_positions": [[4, 2, 0.5]]}
    exact = setup_of(room=places, antennas=32)
    wrong = setup_of(room=places | {"position_error": 0.03} | FREE_SPACE, antennas=32, seed=5)
    assert wrong.task().geometry == exact.task().geometry
    assert setup_of(room=places, strategy="closed-loop").task().geometry is None
    each = Simulation(wrong).step()
    assert each.measured_power < 0.9 * each.predicted_power


def test_a_sweep_tells_each_draw_its_own_room():
    (point,) = make_points({"strategy": "geometry", "room": FREE_SPACE, "receivers": 1}, [{}])
    figures = dict(
        zip(METRICS, run_draws(portable(point.setup), range(3)).rows[:, 0].T, strict=True)
    )
    assert len(set(figures["measured_power"])) == 3
    assert figures["measured_power"] == pytest.approx(figures["upper_bound"], rel=1e-5)


def test_it_is_refused_without_a_room():
    class Mine(Strategy):
        needs_geometry = True

        def plan(self, reports):
            return self.solve(reports, self.task.geometry.free_space(reports.round))

    for strategy in ("geometry", Mine):
        with pytest.raises(InputError, match="needs a room"):
            setup_of(strategy=strategy)
    assert Simulation(setup_of(strategy=Mine, room=True)).step().gain_db > 0


def test_a_live_run_without_a_node_is_replayed_and_diagnosed(tmp_path):
    room = {"receiver_speed": 1, "model": "multipath"}
    settings = {"antennas": 4, "receivers": 1, "room": room, "out": tmp_path / "run.db"}
    with LocalTestbed(strategy="geometry", **settings) as bed:
        bed.step()
        bed.kill("a01")
        second = bed.step()
    run = load_run(settings["out"])
    antennas = np.array(run.header.geometry["antenna_positions"])
    distances = np.linalg.norm(antennas - second.measurement.receiver_positions, axis=1)
    arriving = (second.weights[:, 0] * np.exp(-2j * np.pi * distances / WAVELENGTH))[[0, 2, 3]]
    assert arriving == pytest.approx(np.full(3, arriving[0])) and abs(arriving[0]) > 0.49
    losses = diagnose(run).losses_db
    assert losses["the free-space guess"] > 0
    assert losses["phase error"] == pytest.approx(0, abs=1e-6)
    # A record of the first release has only the room.
    for record in (run, replace(run, header=replace(run.header, stated_geometry=None))):
        comparisons = replay(record, replay_scenario(record, {}))
        assert [each.weight_difference < 1e-6 for each in comparisons] == [True, True]


DEAF_RADIO = """
class Deaf:
    def transmit(self, samples, duration_s): pass
    def close(self): pass
    def silence(self): pass
"""


@pytest.mark.slow
def test_a_real_coordinator_steers_radios_that_cannot_measure(cli):
    (cli.folder / "deaf.py").write_text(DEAF_RADIO)
    (cli.folder / "lab.toml").write_text(
        'antennas = ["west", "east"]\n[room]\n'
        "antenna_positions = [[1, 1, 2], [5, 1, 2]]\nreceiver_positions = [[2, 1, 0]]"
    )
    flags = ["--strategy", "geometry", "--bind", ANY_PORT, "--rounds", 1, "--out", "run.db"]
    coordinator = cli.start("coordinator", "lab.toml", *flags)
    address = coordinator.address()
    cli.start("node", "--name", "east,west", "--radio", "deaf:Deaf", "--coordinator", address)
    assert coordinator.wait() == 0 and "free-space guess" in coordinator.err.whole()
    run = load_run(cli.folder / "run.db")
    west, east = run.weights[0, :, 0]
    turn = 2 * np.pi * (13**0.5 - 5**0.5) / WAVELENGTH
    assert east / west == pytest.approx(np.exp(1j * turn))
    assert replay(run, replay_scenario(run, {}))[0].weight_difference < 1e-6
