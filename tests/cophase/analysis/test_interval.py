"""The report's one answer to how often the phases should be set. test_time.py has its peak."""

import re

import numpy as np
import pytest

import cophase
from tests.cophase.analysis.test_learning import as_a_coordinator_saw_it, text_of
from tests.cophase.analysis.test_time import timed
from tests.support.commands import EXAMPLES

STILL = {"room": True, "fading_correlation": 1, "receivers": 1}


def seconds_after(words, run):
    number, prefix = re.search(rf"{words} ([\d.]+) ([mµ]?)s", text_of(run)).groups()
    return float(number) * {"": 1, "m": 1e-3, "µ": 1e-6}[prefix]


def test_a_turning_channel_ends_the_interval_where_it_breaks_the_cap():
    # r1 keeps cos²(φ/2) of its power, and r2, in the null, gets 2·sin²(φ/2).
    turns = np.exp(0.05j * np.arange(44))
    blocks = np.array([[[9, 9], [1, turn], [1, -turn]] for turn in turns])
    goal = {"receiver_weights": [0, 1, 0], "power_caps": {2: 0.01}}
    run = cophase.simulate(rounds=44, channel=blocks, time_step=1, pilot_delay=0.9, **goal)
    age = 2 * np.arcsin(np.sqrt(0.01 * 10**0.1 / 2)) / 0.05
    assert seconds_after("recommended interval is", run) == pytest.approx(age, rel=0.03)
    assert "give r2 1 dB more than its cap" in text_of(run)


def test_phase_noise_fills_a_null(tmp_path):
    # The capped receiver gets 1 − exp(−2π·linewidth·t) watts.
    np.save(tmp_path / "h.npy", [[1, 1], [1, -1]])
    world = {"channel": tmp_path / "h.npy", "linewidth_hz": 3, "pilot_delay": 0}
    run = timed([0.005] * 2, **world, power_caps={1: 0.1})
    age = -np.log(1 - 0.1 * 10**0.1) / (2 * np.pi * 3)
    assert seconds_after("recommended interval is", run) == pytest.approx(age, rel=0.02)
    text = text_of(timed(**world, power_caps={1: 0}))
    assert "No interval is recommended" in text and "give r1 1 dB more" in text
    assert "no silence" in text_of(cophase.simulate(**world))


def test_fading_that_breaks_a_cap_within_a_round_gets_no_interval():
    run = cophase.simulate(EXAMPLES / "fair_and_quiet.toml", rounds=5)
    assert "in 100 ms or less held phases give scope 1 dB more than its cap" in text_of(run)


@pytest.mark.parametrize("world", [{"rounds": 2}, {"rounds": 12}, {"rounds": 12, "room": True}])
def test_fading_without_memory_gives_no_interval(world):
    assert "No interval is recommended" in text_of(cophase.simulate(**world))


def test_a_real_coordinator_gets_an_interval_from_its_csi():
    # One of two equal links turns by 1 rad/s, and so they keep about 1 − T²/12 over a time T.
    blocks = np.exp(0.05j * np.arange(40)[:, None, None] * np.array([[0, 1]]))
    run = cophase.simulate(rounds=40, channel=blocks, time_step=0.05, pilot_window=0.01)
    peak = seconds_after("recommended interval is", as_a_coordinator_saw_it(run, True))
    assert peak == pytest.approx((6 * 0.01) ** (1 / 3), rel=0.05)


@pytest.mark.parametrize(
    "settings",
    [
        {"strategy": "geometry", "frequency_offset_ppb": 0.1},
        {"strategy": "geometry", "linewidth_hz": 0.05},
        {"strategy": "csi", "phase_drift_deg": 30},
    ],
    ids=str,
)
def test_drift_that_no_pilot_resets_gets_no_interval_and_costs_what_the_report_says(settings):
    world = {"room": {"rician_factor": np.inf}, "antennas": 2000, "receivers": 1, **settings}
    run = cophase.simulate(**world, rounds=2, waveform_length=1)
    text = text_of(run)
    assert "builds up" in text and not re.search("interval|pilot-window|sweep|Nothing ages", text)
    seconds = seconds_after("1 dB in about", run)
    fresh, aged = cophase.simulate(**world, rounds=2, time_step=seconds).measured_power
    assert 10 * np.log10(fresh / aged) == pytest.approx(1, abs=0.1)


def test_a_search_that_drift_defeats_is_not_called_ideal_and_the_probes_count():
    run = cophase.simulate(**STILL, strategy="power-only", frequency_offset_ppb=50)
    text = text_of(run)
    assert "ideal array would" not in text and "dB from drift and imperfect learning" in text
    overall = re.search(r"probes included, the receivers got ([\d.]+) µW", text)
    assert float(overall[1]) == pytest.approx(1e6 * run.measured_power.mean(), rel=1e-3)
