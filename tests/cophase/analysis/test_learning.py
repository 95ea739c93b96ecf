"""Diagnosis and report for strategies that learn, and for real coordinators with readings."""

import re
from dataclasses import replace

import numpy as np
import pytest

from coordinator.planning import Plan
from cophase import Run
from cophase.analysis.diagnosis.losses import diagnose
from cophase.analysis.diagnosis.radio_errors import LearnedErrors
from cophase.analysis.report.findings import findings
from cophase.analysis.report.page import write_report
from cophase.records.header import Header
from cophase.running.inputs import load_setup
from cophase.running.simulation import Simulation
from cophase.settings.loading import validate

STILL = {"antennas": 6, "receivers": 2, "room": {}, "fading_correlation": 1}
UNKNOWN = {"calibration_error_deg": 180, "gain_error_db": 2}
ONLY_EMULATED = {
    "origin": "coordinator",
    "time_step": None,
    "geometry": None,
    "oscillators": None,
    "radio_gains": [],
}


def emulated(delivering=6, restart_after=None, **settings):
    """A run without processes, until it has delivered that many rounds."""
    array, rounds = Simulation(load_setup(validate(STILL | settings))), []
    while (done := sum(not each.probe for each in rounds)) < delivering:
        if done == restart_after and not rounds[-1].probe:
            array.world.oscillators.restarts[2] += 1
        rounds.append(array.step())
    return Run(Header.of_world(array.world, "testbed"), tuple(rounds))


def as_a_coordinator_saw_it(run, relative):
    rounds = [
        replace(
            each,
            measurement=None,
            energy=None,
            measured_value=None,
            dc_power=each.predicted_by_receiver / 2,
        )
        for each in run.rounds
    ]
    return Run(replace(run.header, relative=relative, **ONLY_EMULATED), tuple(rounds))


def text_of(run):
    return " ".join(findings(run, diagnose(run)))


@pytest.mark.parametrize("strategy", ["closed-loop", "power-only", "one-bit"])
def test_the_ideal_has_the_real_gains_and_learned_errors_are_no_loss(strategy):
    run = emulated(strategy=strategy, receivers=1, **UNKNOWN)
    truth = run.rounds[-1].measurement
    best = np.abs(truth.channel[0] * truth.radiated[:, 0]).sum() ** 2  # all in phase
    diagnosis = diagnose(run)
    assert diagnosis.ideal == pytest.approx(best, rel=1e-5)
    gap = 10 * np.log10(best / run.measured_power[~run.probe].mean())
    assert diagnosis.losses_db == pytest.approx(
        dict.fromkeys(diagnosis.losses_db, 0) | {"imperfect learning": gap}, abs=1e-4
    )
    assert gap < 1 and (strategy == "one-bit" or diagnosis.nodes == [])


def test_jitter_is_booked_as_its_closed_form_says():
    run = emulated(150, strategy="closed-loop", receivers=1, phase_error_deg=12, **UNKNOWN)
    truth = run.rounds[-1].measurement
    parts, kept = np.abs(truth.channel[0] * truth.radiated[:, 0]), np.exp(-(np.radians(12) ** 2))
    share = kept + (1 - kept) * (parts**2).sum() / parts.sum() ** 2
    diagnosis = diagnose(run)
    assert diagnosis.losses_db["phase jitter"] == pytest.approx(-10 * np.log10(share), rel=0.2)


def test_a_restart_with_a_new_phase_is_learned_and_not_taken_for_jitter():
    run = emulated(restart_after=3, strategy="closed-loop", restart_jump="random", **UNKNOWN)
    assert max(map(abs, diagnose(run).losses_db.values())) < 0.05
    errors, last = LearnedErrors.of(run), run.rounds[-1]
    ratios = errors.true / (last.measurement.radiated / last.weights)[:, 0]
    assert ratios == pytest.approx(np.full(6, ratios[0]), rel=1e-5)
    assert errors.learned == pytest.approx(errors.true, abs=0.1)
    assert "in 2 searches" in text_of(run)


def test_a_node_that_was_learned_wrongly_is_named_at_its_cost():
    run = emulated(strategy="closed-loop", receivers=1, **UNKNOWN)
    array = Simulation(load_setup(validate(STILL | UNKNOWN | {"receivers": 1})))
    weights = run.rounds[-1].weights * np.array([1, 1, 1j, 1, 1, 1])[:, None]
    array.planner.plan = lambda reports: Plan(weights)
    wrong = array.step()
    node = diagnose(Run(run.header, (wrong,))).nodes[0]
    cost = 10 * np.log10(run.measured_power[-1] / wrong.measured_power)
    assert node.name == "a02" and node.phase_offset_deg == pytest.approx(90, abs=25)
    assert "a02 was not learned well" in str(node) and 0.7 * cost < node.cost_db < cost + 0.02


def test_the_interval_is_that_of_a_calibrated_array():
    drifting = {"linewidth_hz": 0.2, "receivers": 1}
    calibrated, learned = (
        re.search(r"recommended interval is ([\d.]+) ms", text_of(emulated(**drifting, **others)))[
            1
        ]
        for others in ({}, {"strategy": "closed-loop", "calibration_error_deg": 180})
    )
    assert float(learned) == pytest.approx(float(calibrated), rel=0.05)


def test_closing_the_loop_is_advised_only_for_errors_that_last():
    assert "--strategy closed-loop" in text_of(emulated(calibration_error_deg=180))
    assert "closed-loop" not in text_of(emulated(phase_error_deg=180))
    assert "closed-loop" not in text_of(emulated(calibration_error_deg=10))


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("error", [0, 180])
def test_readings_that_contradict_the_predictions_suggest_calibration(relative, error):
    run = emulated(20, calibration_error_deg=error, reading_noise_db=0.5, fading_correlation=0)
    text = text_of(as_a_coordinator_saw_it(run, relative))
    assert ("suggests an uncalibrated array" in text) == bool(error)
    read = re.search(r"2 receivers read ([\d.]+) µW", text)
    assert float(read[1]) == pytest.approx(1e6 * run.readings.sum(axis=1).mean(), rel=1e-3)


def test_caps_are_judged_by_readings_and_in_probes_too():
    capped = {"power_caps": {"r1": 1e-9}, "calibration_error_deg": 180, "reading_noise_db": 0.1}
    text = text_of(as_a_coordinator_saw_it(emulated(**capped), False))
    assert "r1 read at most" in text and "over its cap of 1 nW in 6 rounds" in text
    lifted = emulated(strategy="closed-loop", lift_caps_while_probing=True, max_probes=20, **capped)
    assert re.search(r"r1 broke its cap of 1 nW in \d+ probes", text_of(lifted))


@pytest.mark.parametrize("case", ["gaps", "no prediction", "only probes"])
@pytest.mark.slow
def test_the_page_copes(case, tmp_path):
    run = emulated(strategy="closed-loop" if case == "gaps" else "one-bit", max_probes=40)
    if case == "gaps":
        last = replace(run.rounds[-1], epoch=2, note="<b>Odd</b>\x1b[2J")
        run = Run(run.header, (*run.rounds[:3], *run.rounds[5:-3], last))
    elif case == "no prediction":
        run = as_a_coordinator_saw_it(run, True)
    else:
        run = Run(run.header, run.rounds[:5])
    text = " ".join(write_report(run, tmp_path / "r.html"))
    page = re.sub(r'"data:[^"]*"', "", (tmp_path / "r.html").read_text())
    assert "Convergence" in page and not re.search(r"\bnan\b|\binf\b|<b>|\x1b", page)
    expected = {
        "gaps": "the strategy said: <b>Odd",
        "no prediction": "2 receivers read",
        "only probes": "before it delivered",
    }
    assert expected[case] in text and ("What it learned" in page) == (case == "gaps")
