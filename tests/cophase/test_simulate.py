"""The run without processes, held against the one with them."""

import inspect
import re
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest

import cophase
from coordinator.strategies import STRATEGIES
from cophase import InputError, LocalTestbed, Plan, RunError, Strategy
from tests.cophase.analysis.test_learning import text_of

RESTLESS = {
    "antennas": 4,
    "receivers": 2,
    "room": {"model": "multipath", "receiver_speed": 0.002},
    "calibration_error_deg": 30,
    "gain_error_db": 1,
    "pilot_snr_db": 30,
    "reading_noise_db": 0.2,
    "phase_error_deg": 2,
    "frequency_offset_ppb": 0.005,
    "linewidth_hz": 1e-4,
    "phase_drift_deg": 1,
    "max_probes": 20,
    "rounds": 30,
}
DEVICES = {"device": {"capacitance": 2e-5, "load": 5e-5}}
FIGURES = ["time", "probe", "measured_power", "held_power", "dc_power", "readings", "weights"]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_it_gives_the_run_of_real_processes(strategy, tmp_path):
    settings = RESTLESS | {"strategy": strategy} | (DEVICES if strategy == "charge" else {})
    with LocalTestbed(**settings, interval=0, deadline=10, out=tmp_path / "live.db") as bed:
        list(bed.run())
    cophase.simulate(**settings, out=tmp_path / "simulated.db")
    live, simulated = (cophase.load_run(tmp_path / f"{name}.db") for name in ("live", "simulated"))
    assert live.time == pytest.approx(0.1 * np.arange(30)) and set(live.status) == {"ok"}
    for name in FIGURES:
        expected = getattr(live, name)
        assert getattr(simulated, name) == pytest.approx(
            expected, rel=1e-4, abs=1e-15, nan_ok=True
        ), name
    # The comparison sees the drift.
    steadier = cophase.simulate(**settings | {"phase_drift_deg": 0})
    assert steadier.measured_power != pytest.approx(live.measured_power, rel=1e-3)


@pytest.mark.slow
def test_an_air_that_is_not_told_the_strategy_goes_by_the_pilots(cli):
    world = ["--antennas", 4, "--receivers", 1, "--set", "room.rician_factor=inf"]
    drift = ["--frequency-offset-ppb", 0.5]
    air = cli.start("air", *world, *drift, "--bind", "tcp://127.0.0.1:0", "--json")
    steering = ["--strategy", "geometry", "--rounds", 4, "--interval", 0.05]
    coordinator = cli.start("coordinator", *world, *steering, "--bind", "tcp://127.0.0.1:0")
    addresses = ["--air", air.address(), "--coordinator", coordinator.address()]
    cli.start("node", "--name", "a00,a01,a02,a03", "--antenna-power", 0.25, *addresses)
    last = float(air.out.find(r'"round": 4,.*"measured_power": ([^,]+)')[1])
    simulated = cli.events("simulate", *world, *drift, *steering[:4])
    assert last == pytest.approx(simulated[4]["measured_power"], rel=1e-6)
    assert last < 0.8 * simulated[1]["measured_power"] and simulated[4]["time"] == pytest.approx(
        0.3
    )


@pytest.mark.slow
def test_offsets_leave_a_strategy_without_pilots_at_the_power_of_random_phases():
    rows = cophase.sweep(
        room=True,
        fading_correlation=1,
        receivers=1,
        strategy="power-only",
        max_probes=40,
        vary={"frequency_offset_ppb": [0, 50]},
        draws=40,  # since the power of random phases scatters widely
        jobs=1,
    )
    by_key = {(row["frequency_offset_ppb"], row["metric"]): row for row in rows}
    independent = by_key[0, "independent_power"]["mean"]
    assert by_key[0, "measured_power"]["mean"] > 5 * independent
    assert by_key[0, "measured_power"]["mean_with_probes"] < 1.5 * independent
    assert by_key[50, "held_power"]["mean"] == pytest.approx(independent, rel=0.15)


class PlainCsi(Strategy):
    needs_readings = False

    def plan(self, reports):
        return self.solve(reports, reports.csi)


def copy_of(kind):
    """The same source, as a class of a user's module."""
    names = vars(sys.modules[kind.__module__]) | {"__name__": __name__}
    exec(inspect.getsource(kind), names)
    return names[kind.__name__]


@pytest.mark.parametrize("name", STRATEGIES)
def test_a_users_copy_of_a_strategy_gets_the_same_report(name, tmp_path):
    settings = RESTLESS | {"room": True, "fading_correlation": 1, "calibration_error_deg": 180}
    settings |= DEVICES if name == "charge" else {}
    reports = []
    for strategy in [name, copy_of(STRATEGIES[name]), *([PlainCsi] if name == "csi" else [])]:
        cophase.simulate(**settings, strategy=strategy, out=tmp_path / "r.db", overwrite=True)
        run = cophase.load_run(tmp_path / "r.db")
        reports.append(re.sub(r"--set '?strategy=\S+ ", "", text_of(run)))
    assert "ideal array" in reports[0] and reports == [reports[0]] * len(reports)


def test_a_strategy_is_told_the_time_and_its_mistake_costs_a_round_as_in_the_demo():
    class Clock(Strategy):
        def plan(self, reports):
            return Plan([1 / (reports.round - 2) / 2], note=f"{reports.time:g}")

    run = cophase.simulate(antennas=1, strategy=Clock, rounds=3, time_step=2.5)
    assert [each.note for each in run.rounds] == ["0", "", "5"]
    assert "ZeroDivisionError" in run.rounds[1].reason and run.measured_power[1] == 0


def test_endless_probing_is_stopped_by_the_same_rule_as_in_a_testbed(monkeypatch):
    monkeypatch.setattr("cophase.running.pacing._ENDLESS_PROBES", 10)

    class Endless(Strategy):
        def plan(self, reports):
            return Plan([0], probe=True)

    settings = {"antennas": 1, "receivers": 1, "strategy": Endless, "max_probes": 6}
    with pytest.raises(RunError, match="stopped after 12 probes"):
        cophase.simulate(**settings)
    with LocalTestbed(**settings) as bed, pytest.raises(RunError, match="stopped after 12 probes"):
        list(bed.run())


@pytest.mark.parametrize(
    "settings",
    [{"faults": ["kill:a00@2"]}, {"link_loss": 0.1}, {"link_delay": 0.1}, {"external": ["a00"]}],
    ids=str,
)
def test_what_needs_processes_is_refused(settings):
    with pytest.raises(InputError, match=f"{next(iter(settings))}.* needs? processes"):
        cophase.simulate(**settings)


def test_the_remedy_for_a_scenario_with_faults_works(cli):
    (cli.folder / "s.toml").write_text('faults = ["kill:a00@2"]\ninterval = 3')
    assert "set faults=[]" in cli.error("simulate", "s.toml")
    finished = cli.run("simulate", "s.toml", "--set", "faults=[]")
    assert "10 rounds: 10 ok" in finished.stdout and "ignores interval" in finished.stderr


def test_an_unchanged_channel_is_kept_once(tmp_path):
    blocks = np.array([1, 1, 1, 2, 2, 1])[:, None, None] * np.ones((3, 4))
    run = cophase.simulate(channel=blocks, rounds=6, out=tmp_path / "r.db")
    for each in (run, cophase.load_run(tmp_path / "r.db")):
        assert each.channel == pytest.approx(blocks) and each.csi == pytest.approx(blocks)
        assert np.shares_memory(each.rounds[0].channel, each.rounds[2].channel)
    with closing(sqlite3.connect(tmp_path / "r.db")) as database:
        query = "SELECT number FROM rounds WHERE typeof(channel) = 'blob'"
        assert database.execute(query).fetchall() == [(1,), (4,), (6,)]


def test_the_window_is_off_under_caps_as_it_is_live():
    settings = {"pilot_window": 0.05, "pilot_delay": 0.01, "rounds": 2}
    assert cophase.simulate(**settings).duty[1] == pytest.approx(0.5)
    assert cophase.simulate(**settings, power_caps={"r0": 1}).duty[1] == pytest.approx(0.9)
