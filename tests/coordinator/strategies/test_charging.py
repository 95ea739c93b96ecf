"""The strategy that keeps devices alive."""

from dataclasses import replace

import numpy as np
import pytest

import cophase
from coordinator.strategies import STRATEGIES
from cophase import InputError, LocalTestbed
from cophase.analysis.replay import replay, replay_scenario
from tests.coordinator.strategies import charging_cases as cases
from tests.support.commands import EXAMPLES
from tests.support.outside_data import outside_file

RECTIFIER = {"model": "table", "table": EXAMPLES / "rectifier.csv"}


@pytest.fixture
def measured_curve():
    outside_file(cases.TABLE)


def own_beams(strengths, antennas=16):
    """Orthogonal rows, so that a device's own beam gives it that many µW, and the others none."""
    rows = np.fft.fft(np.eye(antennas))[: len(strengths)] / antennas
    return rows * np.sqrt(1e-6 * np.array(strengths))[:, None]


def charging(gains, load, rounds=700, **others):
    device = {"capacitance": 1e-4, "load": load, "initial_voltage": 2.2} | others.pop("device", {})
    settings = {"harvester": RECTIFIER, "device": device, "rounds": rounds} | others
    return cophase.simulate(**cases.settings_of(gains, load, **settings))


def test_one_device_meets_the_closed_forms(measured_curve):
    assert cases.constant_power_error() < 0.01 and cases.random_phases_error(draws=6) < 0.1


@pytest.mark.parametrize("dbm", [-27, -12])
def test_the_weakest_gets_what_shares_of_time_can_give(measured_curve, dbm):
    over_reference, over_max_min, over_turns = cases.steady(1, dbm)
    assert over_reference > -0.4 and min(over_max_min, over_turns) > -0.2


@pytest.mark.parametrize("is_impaired", [False, True])
@pytest.mark.slow
def test_a_cold_start_wakes_all_and_keeps_them_up(measured_curve, is_impaired):
    start = cases.cold_start(1, is_impaired)
    assert start.all_stay_up and start.lateness < 1.5


def test_the_open_loop_does_not_keep_them_up():
    gains, load = own_beams([10, 10, 10, 20]), 0.22e-6
    assert charging(gains, load).uptime == pytest.approx(1)
    assert charging(gains, load, strategy="csi").uptime.min() < 0.9


def test_a_hopeless_device_is_named_and_starves_nobody():
    run = charging(own_beams([10, 10, 2]), 0.45e-6)
    assert run.uptime[:2] == pytest.approx(1) and not run.awake[-1, 2]
    assert run.rounds[-1].note == "The load of r2 cannot be met."


def test_a_load_above_any_harvest_is_named_at_once_and_not_looked_for():
    device = {"initial_voltage": [2.2, 0]}
    run = charging(own_beams([10, 1000]), [0.3e-6, 1e-3], rounds=20, device=device)
    assert {each.note for each in run.rounds} == {"The load of r1 cannot be met."}
    assert run.received_power[:, 0] == pytest.approx(10e-6, rel=0.01)
    alone = charging(own_beams([1000, 1000])[1:], 1e-3, rounds=40, device={"initial_voltage": 0})
    assert np.isfinite(alone.wake_time).all()


@pytest.mark.parametrize("initial_voltage", [1.85, 2.5])
def test_a_device_as_full_as_its_signal_allows_spares_rounds(tmp_path, initial_voltage):
    # The first device's own beam cannot lift it past 1.9 V, which is far below the table's top.
    rows = ["1,0.1,1", "1,0.1,1.9", "11,5,1", "11,5,1.9", "1000,400,1", "1000,400,3.3"]
    (tmp_path / "t.csv").write_text("\n".join(["rf_uw,dc_uw,v", *rows]))
    table = {"model": "table", "table": tmp_path / "t.csv", "columns": ["rf_uw", "dc_uw", "v"]}
    device = {"capacitance": [1e-5, 1e-4], "initial_voltage": [initial_voltage, 0]}
    run = charging(own_beams([10, 500]), 1e-6, rounds=60, harvester=table, device=device)
    assert run.uptime == pytest.approx(1)
    assert not any("cannot be met" in each.note for each in run.rounds)


@pytest.mark.parametrize("strengths", [[10] * 6, [12, 11, 10, 9, 8, 7]], ids=str)
@pytest.mark.slow
def test_too_many_loads_leave_as_many_up_as_can_be(strengths):
    # A device needs about 0.3 of the time, so three can stay up.
    run = charging(own_beams(strengths), 0.32e-6, rounds=1500, time_step=5)
    stay_up = run.awake[-500:].all(axis=0)
    assert stay_up.sum() == 3
    for name, is_up in zip(run.receivers, stay_up, strict=True):
        assert (name in run.rounds[-1].note) != is_up


def test_a_device_that_browned_out_is_found_where_it_was():
    def gains(number):
        # For a while, something blocks the second device.
        return own_beams([10, 10]) * [[1], [0.3 if 20 < number < 80 else 1]]

    run = charging(gains, 0.4e-6, rounds=200, time_step=5, device={"initial_voltage": 1.9})
    assert not run.awake[:80, 1].all() and run.awake[130:].all()


@pytest.mark.slow
def test_without_voltages_it_keeps_its_own_account_and_learns_to_doubt_it():
    class Unreported(cases.mistaken(2)):
        def learn(self, feedback):
            super().learn(replace(feedback, voltages=feedback.voltages * np.nan))

    run = charging(own_beams([10, 20, 40]), 0.35e-6, rounds=1500, time_step=5, strategy=Unreported)
    assert run.awake[-500:].mean() > 0.99


def test_a_weight_of_0_is_not_served_and_phase_bits_hold():
    run = charging(own_beams([10, 10]), 0.3e-6, receiver_weights=[1, 0], phase_bits=2)
    assert run.awake[-1].tolist() == [True, False]
    assert np.angle(run.weights**4) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_a_saved_calibration_is_used(tmp_path):
    world = {"calibration_error_deg": 180, "seed": 3}
    gains, saved = cases.room(0, 8, 2), tmp_path / "learned.db"
    gains = gains * np.sqrt(1e-5) / np.abs(gains).sum(axis=1, keepdims=True)
    cophase.simulate(channel=gains, calibrated=True, strategy="closed-loop", out=saved, **world)
    assert charging(gains, 0.4e-6, **world, calibration=saved).uptime == pytest.approx(1)
    assert charging(gains, 0.4e-6, **world).uptime.min() < 0.9


@pytest.mark.parametrize("receiver_fails", [False, True])
def test_real_processes_give_the_same_voltages(receiver_fails, tmp_path):
    device = {"capacitance": 2e-5, "load": 3e-6, "initial_voltage": [2, 0, 1]}
    settings = {"room": {"model": "multipath"}, "antennas": 6, "receivers": 3, "rounds": 40}
    settings |= {"antenna_power": 0.05, "time_step": 1, "harvester": RECTIFIER, "device": device}
    faults = ["kill:r0@8", "restart:r0@20"] if receiver_fails else []
    live = {"interval": 0, "deadline": 5, "faults": faults, "out": tmp_path / "run.db"}
    with LocalTestbed(**settings, strategy="charge", **live) as bed:
        list(bed.run())
    run, simulated = cophase.load_run(live["out"]), cophase.simulate(**settings, strategy="charge")
    assert run.voltage == pytest.approx(simulated.voltage, rel=1e-6)
    assert run.energy == pytest.approx(simulated.energy, rel=1e-4, abs=1e-10)
    assert run.wake_time == pytest.approx(simulated.wake_time) and run.wake_time.max() > 1
    reported = np.full((40, 3), np.nan)
    for row, each in zip(reported, run.rounds, strict=True):
        if each.reported_voltages is not None:
            row[:] = each.reported_voltages
    assert reported[1:7, 0] == pytest.approx(run.voltage[:6, 0])
    assert np.isnan(reported[10, 0]) == receiver_fails and np.isnan(reported[0, 1])
    assert max(each.weight_difference for each in replay(run, replay_scenario(run, {}))) < 1e-6


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"device": None}, "set device.capacitance"),
        (
            {"power_caps": {"r1": 1}, "device": {"capacitance": {"r0": 1}}},
            "cannot serve power_caps",
        ),
        ({"beams": 2}, "beams=2"),
    ],
)
def test_what_it_cannot_serve_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        cophase.simulate(**{"strategy": "charge", "device": {"capacitance": 1}} | settings)


@pytest.mark.parametrize(
    ("strategy", "others"),
    [
        *((name, {}) for name in STRATEGIES),
        ("csi", {"objective": "max-min"}),
        ("csi", {"power_caps": {"r2": 1e-5}}),
    ],
    ids=str,
)
def test_sleepers_send_nothing_and_are_woken_under_every_strategy(strategy, others):
    device = {"capacitance": {"r0": 2e-4, "r1": 2e-4} if "power_caps" in others else 2e-4}
    world = {"room": {"model": "multipath"}, "antennas": 4, "receivers": 3, "time_step": 1}
    run = cophase.simulate(**world, device=device, strategy=strategy, rounds=90, **others)
    asleep = np.vstack([run.voltage[0] >= 0, ~run.awake[:-1]])
    assert asleep[:2, :2].all() and set(run.status) == {"ok"} and run.awake[-1, :2].any()
    assert np.isnan(run.readings[asleep]).all() and not run.csi[asleep].any()
    assert np.isfinite(run.readings[~asleep]).all()
