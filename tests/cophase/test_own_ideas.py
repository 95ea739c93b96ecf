"""Users' rules and strategies in the testbed, the commands, sweeps and replay."""

import csv
import json
import shutil
import sqlite3
import threading
from contextlib import closing
from dataclasses import fields, replace

import numpy as np
import pytest

from coordinator.planner import Planner
from coordinator.strategies import STRATEGIES
from cophase import InputError, LocalTestbed, Plan, Strategy, load_run
from cophase.analysis.replay import replay, replay_scenario
from cophase.analysis.sweep.checkpoint import fingerprint
from cophase.analysis.sweep.draws import portable, run_draws
from cophase.analysis.sweep.points import make_points
from cophase.physics.world import Measurement
from cophase.records.database import Recorder
from cophase.records.events import Started
from cophase.records.header import Header
from cophase.running.inputs import load_setup
from cophase.running.simulation import Simulation
from cophase.settings.loading import load_scenario
from tests.support.commands import EXAMPLES

STRATEGY, RULE = "own_rule:BestOfRandom", "own_rule:strongest"


@pytest.fixture
def lab(cli):
    """A working folder with the example in it."""
    shutil.copy(EXAMPLES / "own_rule.py", cli.folder)
    return cli


def sweep_of(lab, *flags):
    """The CSV's rows by first value and metric, and what was logged."""
    logged = lab.run("sweep", "--antennas", 4, "--receivers", 1, "--overwrite", *flags).stderr
    with (lab.folder / "sweep.csv").open() as file:
        rows = {(next(iter(row.values())), row["metric"]): row for row in csv.DictReader(file)}
    return rows, logged


def test_closures_run_in_the_testbed_and_a_mistake_costs_its_round(tmp_path):
    signs = np.array([1, 1, -1])

    class Moody(Strategy):
        needs_readings = False

        def plan(self, reports):
            return self.solve(reports, reports.csi) if reports.round > 1 else 2 * signs

    settings = {"channel": [[1, 2, 4]], "antenna_power": 1, "out": tmp_path / "run.db"}
    with LocalTestbed(strategy=Moody, method=lambda H, p: signs, **settings) as bed:
        first, second = bed.step(), bed.step()
    assert first.status == "failed" and first.measured_power == 0
    assert "Moody returned too much power: 4 W for antenna a00" in first.reason
    assert (second.measured_power, second.upper_bound) == pytest.approx((1, 49), rel=1e-5)
    assert load_run(settings["out"]).settings["strategy"] == f"{__name__}:Moody"


def test_code_that_cannot_be_sent_is_refused_at_once():
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"<lambda> cannot be sent to another process.*lock"):
        LocalTestbed(method=lambda H, p: lock)


@pytest.mark.slow
def test_no_file_or_record_imports_code(lab):
    lab.rounds("--method", RULE, "--antennas", 3, "--rounds", 2, "--out", "run.db")
    assert lab.events("replay", "run.db", "--method", RULE)[-1]["reproduced"] == 2
    (lab.folder / "own_rule.py").write_text("open('imported', 'w')")
    (lab.folder / "s.toml").write_text(f"Strategy = {json.dumps(STRATEGY)}")
    assert f"pass --strategy {STRATEGY}" in lab.error("sweep", "s.toml")
    assert f"pass --method {RULE}" in lab.error("replay", "run.db")
    lab.run("report", "run.db")
    assert not (lab.folder / "imported").exists()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "nowhere:rule"}, "cannot load the rule nowhere:rule: ModuleNotFoundError"),
        ({"method": "./lab.py:rule"}, "write MODULE:NAME"),
        ({"method": "math:pi"}, "not a function"),
        ({"strategy": "math:sin"}, "not a subclass of cophase.Strategy"),
        ({"strategy": STRATEGIES["csi"](None)}, "give its class"),
    ],
)
def test_what_is_not_a_rule_or_a_strategy_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(None, settings)


@pytest.mark.slow
def test_a_sweep_keeps_probes_apart_and_owns_up_to_draws_that_never_deliver(lab):
    flags = ["--room", "--max-probes", 5, "--draws", 3, "--jobs", 2]
    rows, _ = sweep_of(lab, "--vary", f"strategy=csi,{STRATEGY}", "--method", RULE, *flags)
    assert [float(rows[each, "probes"]["mean"]) for each in ("csi", STRATEGY)] == [0, 5]
    # With one receiver the rule is optimal.
    best = float(rows["csi", "measured_power"]["mean"])
    assert best == pytest.approx(float(rows["csi", "upper_bound"]["mean"]), rel=1e-5)
    assert 0 < float(rows[STRATEGY, "measured_power"]["mean"]) < best
    assert rows[STRATEGY, "predicted_power"]["mean"] == ""

    cut, logged = sweep_of(lab, "--vary", "rounds=5,6", "--strategy", STRATEGY, *flags[:-2])
    assert "3 of 3 draws at rounds=5 never delivered" in logged
    assert [cut[count, "measured_power"]["draws"] for count in "56"] == ["0", "3"]
    assert cut["6", "measured_power"]["mean"] == rows[STRATEGY, "measured_power"]["mean"]


def draw(**settings):
    (point,) = make_points({"antennas": 2, "receivers": 1, **settings}, [{}])
    return run_draws(portable(point.setup), range(1))


def test_a_draw_stops_endless_probes_and_keeps_notes(monkeypatch):
    monkeypatch.setattr("cophase.running.pacing._ENDLESS_PROBES", 10)

    class Endless(Strategy):
        def plan(self, reports):
            return Plan([0, 0], probe=True, note="lost")

    with pytest.raises(InputError, match=r"Endless was stopped after 1,000 probes.*\(lost\)"):
        draw(strategy=Endless)
    assert draw(strategy=Endless, rounds=2).notes == ["lost"]


def test_a_draw_gives_up_on_code_that_hangs(monkeypatch):
    monkeypatch.setattr("cophase.settings.resolving.solve_deadline", lambda deadline: 0.05)
    released = threading.Event()
    with pytest.raises(InputError, match=r"<lambda> did not answer within 0\.05 s"):
        draw(method=lambda H, p: released.wait(30))
    released.set()


def test_an_edited_rule_does_not_resume_a_sweep(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    prints = set()
    for factor in (0.5, 0.5, 1):
        (tmp_path / "edited.py").write_text(f"def rule(H, p): return {factor} * p**0.5")
        prints.add(fingerprint(make_points({"method": "edited:rule"}, [{}]), 1))
    assert len(prints) == 2


@pytest.mark.parametrize("key", ["reading_noise_db", "max_probes", "settling_time"])
def test_a_setting_without_effect_is_refused_or_warned_of(key, caplog):
    with pytest.raises(InputError, match=f"{key} has no effect"):
        make_points({}, [{key: 1}, {key: 2}])
    make_points({key: 1}, [{}])
    assert key in caplog.text


@pytest.mark.parametrize(
    "strategy", [name for name in STRATEGIES if STRATEGIES[name].needs_readings]
)
def test_strategies_never_see_the_truth(strategy, tmp_path):
    """Their weights follow from a record that has lost all that the air knew."""
    record = tmp_path / "run.db"
    world = {"antennas": 3, "receivers": 2, "room": True, "seed": 7, "max_probes": 30}
    errors = {"calibration_error_deg": 180, "gain_error_db": 1, "reading_noise_db": 0.3}
    setup = load_setup(load_scenario(None, {"strategy": strategy, **world, **errors}))
    with closing(Recorder(record, overwrite=False)) as recorder:
        recorder.start(Started(Header.of_setup(setup), "", {}))
        simulation = Simulation(setup)
        for _ in range(35):
            recorder.add(simulation.step())
        simulation.planner = Planner(setup.strategy, setup.task())
        for _ in range(5):
            recorder.add(replace(simulation.step(), epoch=2))
        recorder.flush()
    truth = [field.name for field in fields(Measurement)]
    truth += ["measured_power", "measured_value"]
    with closing(sqlite3.connect(record, isolation_level=None)) as database:
        database.execute(f"UPDATE rounds SET {', '.join(f'{name} = NULL' for name in truth)}")
    run = load_run(record)
    assert not any(each.measurement for each in run.rounds)
    assert {each.probe for each in run.rounds} == {True, False}
    comparisons = replay(run, replay_scenario(run, {}))
    assert [each.probe for each in comparisons] == [each.probe for each in run.rounds]
    assert max(each.weight_difference for each in comparisons) <= 1e-6
