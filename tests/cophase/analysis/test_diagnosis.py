import numpy as np
import pytest

from cophase.analysis.diagnosis.losses import diagnose
from cophase.analysis.report.findings import findings


def decibels_apart(first, second):
    return 10 * np.log10(first.measured_power.mean() / second.measured_power.mean())


@pytest.mark.parametrize(
    "world",
    [
        {},
        {"room": True, "phase_error_deg": 15, "pilot_snr_db": 15},
        {"room": True, "beams": "auto"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_miscalibrated_node_is_named_first_at_the_cost_that_a_rerun_shows(record, world):
    healthy = record(antennas=16, **world)
    faulty = record(antennas=16, calibration_offset_deg={"a07": 180}, **world)
    worst = diagnose(faulty).nodes[0]
    assert (
        worst.name == "a07"
        and abs(worst.phase_offset_deg) > 165
        and "° off and costs" in str(worst)
    )
    assert (
        worst.cost_db == pytest.approx(decibels_apart(healthy, faulty), abs=0.1)
        and worst.cost_db > 0.5
    )


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"faults": ["kill:a02@4"]}, "missing nodes"),
        ({"pilot_snr_db": 0}, "estimation error"),
        ({"phase_error_deg": 30}, "phase error"),
        ({"peak_power": 0.1}, "amplitude and distortion"),
    ],
)
@pytest.mark.slow
def test_each_fault_is_booked_under_its_own_cause(record, fault, cause):
    ideal, faulty = record(room=True), record(room=True, **fault)
    losses = diagnose(faulty).losses_db
    assert (
        losses.pop(cause) == pytest.approx(decibels_apart(ideal, faulty))
        and decibels_apart(ideal, faulty) > 0.3
    )
    assert list(losses.values()) == pytest.approx([0, 0, 0, 0], abs=1e-9)


def test_a_phase_that_all_nodes_share_is_nobodys_fault(record):
    assert diagnose(record(antennas=3, calibration_offset_deg={0: 70, 1: 70, 2: 70})).nodes == []


def test_a_node_that_goes_on_sending_is_booked_as_a_stray(record):
    # Four links of gain 1 and 1/4 W give 4 W together, and three of them give 9/4 W.
    run = record(2, channel=np.ones((1, 4)), faults=["freeze:a02@2"], lease=60, deadline=0.5)
    assert run.measured_power == pytest.approx([4, 4], rel=1e-5)
    diagnosis, loss = diagnose(run), 10 * np.log10(8 / (4 + 9 / 4))
    assert diagnosis.losses_db == pytest.approx(
        dict.fromkeys(diagnosis.losses_db, 0) | {"missing nodes": loss, "stray signals": -loss},
        abs=1e-4,
    )
    assert run.rounds[1].gain_db == pytest.approx(10 * np.log10(4), abs=1e-4)
    assert "In 1 round the air also carried stray signals" in " ".join(findings(run, diagnosis))


def test_a_harmful_stray_is_charged_to_its_node_and_caps_are_not_assured(record):
    # a02's link turns over, so its old phase cancels one of the others: 1 W in place of 9/4 W.
    blocks = [[[1, 1, 1, 1], [0, 0, 0, 0]], [[1, 1, -1, 1], [0, 0, 1, 0]]]
    frozen = {"faults": ["freeze:a02@2"], "lease": 60, "deadline": 0.5}
    run = record(2, channel=blocks, power_caps={1: 0.01}, **frozen)
    diagnosis = diagnose(run)
    assert diagnosis.losses_db["stray signals"] == pytest.approx(10 * np.log10(6.25 / 5), abs=1e-3)
    assert sum(diagnosis.losses_db.values()) == pytest.approx(
        10 * np.log10(diagnosis.ideal / diagnosis.measured)
    )
    (node,) = diagnosis.nodes
    assert (node.name, node.main_cause) == ("a02", "stray signals")
    text = " ".join(findings(run, diagnosis))
    assert "r1 broke its cap of 0.01 in 1 round" in text and "not assured in 1 of 2 rounds" in text


@pytest.mark.slow
def test_a_failed_round_with_power_has_no_phase_error_or_distortion(record):
    run = record(2, channel=np.ones((1, 2)), faults=["freeze:a01@2"], lease=60, deadline=0.5)
    assert run.status[1] == "failed" and run.measured_power == pytest.approx([2, 0.5], rel=1e-5)
    losses = diagnose(run).losses_db
    assert list(losses.values()) == pytest.approx(10 * np.log10([2, 1, 1, 1, 2 / 2.5]), abs=1e-4)
