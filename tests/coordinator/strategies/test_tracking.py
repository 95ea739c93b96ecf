"""The trackers, against a genie that knows each round's channel."""

from dataclasses import replace

import numpy as np
import pytest

import cophase
from coordinator.planning import received_power
from cophase import InputError, LocalTestbed, load_run
from cophase.analysis.diagnosis.learned_drift import LearnedDrift
from cophase.records.header import Header
from cophase.running.simulated_run import simulation_of
from tests.coordinator.strategies.tracking_cases import (
    CASES,
    loss_db,
    prediction_errors_db,
    settings_of,
)
from tests.coordinator.strategies.trials import Trial, decibels
from tests.support.commands import EXAMPLES

BOTH = pytest.mark.parametrize("strategy", ["track", "track-csi"])


def drifting(strategy, antennas=6, receivers=1, seed=0, **settings):
    """Offsets of 3° a round that pilots reset, and a walk of 1° that they do not."""
    world = settings_of(strategy, antennas, receivers, walk=1, offsets=3)
    del world["strategy"]
    return Trial(strategy, seed, **world | settings)


def hold(trial, rounds):
    return [trial.step() for _ in range(rounds)]


@pytest.mark.parametrize("name", ["track-16x1-offsets-10", "track-csi-16x4-walk-2"])
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_case_meets_its_target_and_its_predictions(name, seed):
    run = CASES[name].simulate(seed, rounds=1000 if "csi" in name else 1800)
    assert loss_db(run) < CASES[name].target_db
    assert np.quantile(prediction_errors_db(run), 0.99) < 1
    assert (run.value <= run.upper_bound)[run.value > 0].all()


def test_the_strategy_that_holds_its_beam_loses_it_in_the_same_world():
    settings = CASES["track-16x1-offsets-10"].settings | {"strategy": "power-only"}
    run = cophase.simulate(**settings, rounds=450)
    assert loss_db(run) > 9 and "track" in " ".join(each.note for each in run.rounds)


@pytest.mark.slow
def test_it_holds_a_beam_through_real_processes(tmp_path):
    settings = settings_of("track", 6, 1, offsets=10) | {"rounds": 300, "out": tmp_path / "r.db"}
    with LocalTestbed(**settings, interval=0, nodes_per_process=6, deadline=10) as bed:
        list(bed.run())
    assert loss_db(load_run(settings["out"]), first=120) < 0.6


@BOTH
def test_only_a_round_that_gives_up_half_its_power_is_a_probe(strategy):
    trial = drifting(strategy, antennas=8)
    trial.probes()
    for _ in range(150):
        plan, loss = trial.step(), trial.loss_db()
        assert loss > 2 if plan.probe else loss < 4


@pytest.mark.slow
def test_rounds_at_uneven_times_do_no_harm():
    trial, random = drifting("track", frequency_offset_ppb=0.3), np.random.default_rng(0)
    losses = []
    for count in range(300):
        # The world goes on for some rounds in which the strategy is not asked.
        skipped = int(random.integers(0, 3)) + (15 if count % 50 == 49 else 0)
        if count:
            last = trial.simulation._last
            trial.simulation._last = replace(last, number=last.number + skipped)
        trial.step()
        losses.append(trial.loss_db())
    assert decibels(np.mean(10 ** (-np.array(losses[120:]) / 10))) > -0.8


@BOTH
@pytest.mark.parametrize("fault", ["missing", "whole decibels", "outliers", "floor", "zeros"])
@pytest.mark.slow
def test_bad_readings_are_survived(strategy, fault):
    trial, random = drifting(strategy), np.random.default_rng(0)

    def meter(number, readings):
        chance = random.random()
        return {
            "missing": readings if chance > 0.25 else readings * np.nan,
            "whole decibels": 10 ** (np.round(decibels(readings)) / 10),
            "outliers": readings * (1 if chance > 0.04 else random.choice([1e-3, 30, 1e9])),
            "floor": np.where(readings > 1e-6, readings, np.nan),
            "zeros": readings * (chance > 0.04),
        }[fault]

    trial.meter = meter
    hold(trial, 200)
    assert trial.loss_db(180) < 0.8


@BOTH
@pytest.mark.slow
def test_nodes_may_leave_return_restart_and_join(strategy):
    trial, nodes = drifting(strategy, antennas=8, receivers=2), np.arange(8)
    trial.present = lambda number: nodes != 7
    trial.probes()
    hold(trial, 40)
    for change in (nodes < 6, nodes != 0, nodes >= 0):
        trial.present = lambda number, change=change: change
        trial.restart(3)
        assert sum(plan.probe for plan in hold(trial, 50)) < 35
        assert trial.loss_db(20) < 1 and trial.plan.steering


@BOTH
def test_lost_reports_and_acknowledgements(strategy):
    trial, random = drifting(strategy), np.random.default_rng(0)
    trial.present = trial.acknowledged = lambda number: random.random(6) > 0.04
    hold(trial, 220)
    assert trial.loss_db(40) < 0.8


@BOTH
@pytest.mark.parametrize(
    "goal",
    [
        {"receiver_weights": [0, 1, 5]},
        {"phase_bits": 3},
        {"phase_only": True},
        {"antenna_power": [0, 1e-9, 1e-8, 1e-10, 1e-9, 1e-9]},
        {"antennas": 1},
        {"antennas": 2},
    ],
    ids=str,
)
@pytest.mark.slow
def test_each_goal_and_array_is_served(strategy, goal):
    trial = drifting(strategy, receivers=3, **goal)
    trial.probes()
    hold(trial, 80)
    assert trial.loss_db(30) < 0.8
    if "phase_bits" in goal:
        sent = np.array([feedback.weights for feedback, _ in trial.history])
        assert np.angle(sent[sent != 0] ** 8) == pytest.approx(0, abs=1e-9)


@BOTH
@pytest.mark.slow
def test_max_min_is_served(strategy):
    """The weakest of three powers scatters more than their sum, so this takes several draws."""
    losses = []
    for seed in range(3):
        trial = drifting(strategy, receivers=3, seed=seed, objective="max-min")
        trial.probes()
        hold(trial, 80)
        losses.append(trial.loss_db(60))
    assert np.mean(losses) < 0.8


def test_nodes_that_cannot_turn_down_are_tracked_too():
    trial = drifting("track")
    trial.scales_amplitude[:] = False
    hold(trial, 160)
    assert trial.loss_db(40) < 0.8


@BOTH
def test_a_lost_lock_is_owned_up_to_and_acquired_again(strategy):
    trial = drifting(strategy, antennas=8)
    trial.probes()
    hold(trial, 80)
    trial.turn(2 * np.pi * np.arange(8) / 8)
    after = hold(trial, 200)
    assert all(np.isnan(plan.channel).all() for plan in after[3:10])
    assert "lock" in after[3].note and not all(plan.steering for plan in after[:10])
    assert trial.loss_db(30) < 0.8
    plan = next(plan for plan in hold(trial, 5) if not plan.probe)
    predicted = received_power(plan.channel, plan.weights)
    assert abs(decibels(predicted / received_power(trial.channel, plan.weights))) < 1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"phase_drift_deg": 300}, "too fast"), ({"reading_floor": 1}, "below their floor")],
)
def test_what_cannot_be_tracked_is_said_and_still_gets_random_phases(settings, cause):
    run = cophase.simulate(**settings_of("track", 6, 1) | settings, rounds=500)
    waiting = cophase.Run(run.header, tuple(each for each in run.rounds if cause in each.note))
    assert len(waiting.rounds) > 150 and np.isfinite(run.predicted_power).mean() < 0.05
    assert not any(each.steering for each in waiting.rounds)
    assert waiting.measured_power.mean() == pytest.approx(waiting.independent_power.mean(), 0.3)


@BOTH
def test_a_receiver_that_starts_late_is_served_later(strategy):
    trial = drifting(strategy, receivers=2)
    trial.meter = lambda number, readings: readings * [1, 1 if number > 90 else np.nan]
    assert "No usable readings from r1" in hold(trial, 90)[-1].note
    hold(trial, 180)
    assert trial.loss_db(30) < 0.8 and not trial.plan.note


def uneven(strategy, factors, seed=0, **settings):
    """Six antennas and two receivers that hold still, with the gains scaled by these factors."""
    gains = np.random.default_rng(seed).normal(size=(2, 6, 2)) @ [0.01, 0.01j] * factors
    world = {"calibration_error_deg": 180, "reading_noise_db": 0.3, "waveform_length": 1}
    return cophase.simulate(
        channel=gains, calibrated=True, strategy=strategy, rounds=300, seed=seed, **world | settings
    )


def two_shelves(crosstalk):
    return np.kron([[1, crosstalk], [crosstalk, 1]], [1, 1, 1])


@pytest.mark.parametrize(
    ("strategy", "factors"),
    [
        ("track", [1, 1, 1, 1, 1, 0.01]),
        ("track-csi", [1, 1, 1, 1, 1, 0.01]),
        ("track", two_shelves(0.1)),
        ("track-csi", two_shelves(0.03)),
    ],
)
@pytest.mark.slow
def test_links_that_are_hardly_heard_spoil_no_beam(strategy, factors):
    runs = [uneven(strategy, factors, seed) for seed in range(5)]
    assert np.mean([loss_db(run, first=120) for run in runs]) < 0.8
    assert np.mean([each.steering for run in runs for each in run.rounds[120:]]) > 0.97


def test_without_csi_a_node_with_a_low_limit_may_be_the_nearest():
    limits = [1e-4, 1, 1, 1, 1, 1]
    assert uneven("track", [100, 1, 1, 1, 1, 1], antenna_power=limits).weights[-50:, 0].any()


@BOTH
@pytest.mark.slow
def test_the_report_blames_no_clock_or_search_for_an_unplugged_antenna(strategy, tmp_path):
    said = " ".join(cophase.report(uneven(strategy, [1] * 5 + [0.01]), tmp_path / "r.html"))
    assert "a typical node" in said and "much worse" not in said and "searches" not in said


@pytest.mark.slow
def test_a_tracker_without_a_lock_is_not_told_to_track(tmp_path, caplog):
    run = uneven("track", 1, reading_floor=1, phase_drift_deg=2, max_probes=5)
    said = " ".join(cophase.report(run, tmp_path / "r.html"))
    assert "builds up" in said and "--strategy track" not in said
    assert "max_probes does not limit a tracker" in caplog.text


@pytest.mark.parametrize(("dies", "returns"), [(1, 75), (55, 100), (200, 330)])
def test_a_dead_receiver_is_named_and_its_return_ends_the_wait(dies, returns):
    trial = drifting("track", antennas=4)
    trial.meter = lambda number, readings: readings * (np.nan if dies <= number < returns else 1)
    notes = " ".join(plan.note for plan in hold(trial, returns))
    assert "dead or late" in notes and "too fast" not in notes and "in doubt" not in notes
    assert any(plan.probe for plan in hold(trial, 5))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"power_caps": {"r0": 1}}, "power_caps; use the strategy power-only"),
        ({"beams": 2, "strategy": "track-csi"}, "beams=2; use the strategy closed-loop"),
        ({"phase_bits": 2}, "phase_bits=2"),
        ({"antennas": 52}, "at most 51 antennas"),
        ({"antennas": 129, "strategy": "track-csi"}, "at most 128 antennas"),
        ({"receivers": 33}, "at most 32 receivers"),
    ],
)
def test_what_a_tracker_cannot_serve_is_refused_at_once(settings, cause):
    with pytest.raises(InputError, match=cause):
        LocalTestbed(**{"strategy": "track"} | settings)


@pytest.mark.parametrize("bad_hz", [0, 0.3])
def test_the_drift_is_learned_and_a_much_worse_clock_is_named(bad_hz):
    simulation = simulation_of(None, settings_of("track", 8, 1, offsets=0.5))
    offsets_hz = simulation.world.oscillators.offsets_hz
    offsets_hz[5] += bad_hz
    rounds = tuple(simulation.step() for _ in range(400))
    drift = LearnedDrift.of(cophase.Run(Header.of_world(simulation.world, "simulation"), rounds))
    expected = (offsets_hz - np.median(offsets_hz)) / 920e6 * 1e9
    assert drift.offsets_ppb(drift.true) == pytest.approx(expected, abs=2e-3)
    assert drift.offsets_ppb(drift.learned) == pytest.approx(expected, abs=5e-3)
    named = [text[:3] for text in drift.findings() if "much worse" in text]
    assert named == (["a05"] if bad_hz else [])


@pytest.mark.slow
def test_the_examples_spot_holds_only_when_it_is_tracked():
    tracked, held = (
        cophase.simulate(EXAMPLES / "drifting.toml", rounds=500, strategy=strategy)
        for strategy in ("track", "power-only")
    )
    assert loss_db(tracked, first=200) < 1 and loss_db(held, first=200) > 4
    assert np.nanmax(held.gain_db) > 9  # It had a spot to lose.


async def test_a_real_coordinator_paces_a_trackers_probes(cli):
    air = cli.start("air", "--antennas", 1, "--receivers", 1, "--bind", "tcp://127.0.0.1:0")
    settings = {"antennas": 1, "receivers": 1, "interval": 0.2, "rounds": 3}
    async with cophase.Coordinator(bind="tcp://127.0.0.1:0", strategy="track", **settings) as lab:
        addresses = ["--air", air.address(), "--coordinator", lab.endpoint]
        cli.start("node", "--name", "a00", *addresses)
        cli.start("receiver", "--name", "r0", *addresses)
        rounds = [each async for each in lab.run()]
    assert all(each.probe for each in rounds) and rounds[0].time == 0
    assert rounds[2].time - rounds[1].time > 0.15
