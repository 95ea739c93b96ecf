"""Each part of the world against its theory."""

import math

import numpy as np
import pytest

from cophase.physics.world import World
from cophase.running.inputs import load_setup
from cophase.settings.loading import validate


def world_of(**settings):
    return World(load_setup(validate(settings), is_offline=True))


def phase_errors(world, round_number=1, restarts=None):
    world.oscillators.restarts.update(restarts or {})
    ones = np.ones((len(world.setup.antennas), 1), complex)
    return np.angle(world.signals(round_number, ones.T, ones)[0][:, 0])


def test_by_default_nothing_is_impaired():
    world = world_of()
    channel = world.model.gains(1)
    assert (
        np.array_equal(world.impairments.estimates(1, channel), channel)
        and not phase_errors(world, restarts={0: 1}).any()
    )


def test_the_cell_has_the_mean_gain_of_clipped_distances():
    # 0.01·E[d⁻³] for d = max(1, 15√U).
    expected = 0.01 * (1 + 2 * (1 - 1 / 15)) / 225
    assert np.mean(
        np.abs(world_of(antennas=4, receivers=500_000).model.gains(1)) ** 2
    ) == pytest.approx(expected, rel=0.05)


def test_without_scattering_a_room_follows_friis():
    room = {
        "antenna_positions": [[1, 1, 2.4]],
        "receiver_positions": [[4, 1, 2.4]],
        "rician_factor": float("inf"),
    }
    wavelength = 299_792_458 / 2.4e9
    expected = wavelength / (4 * np.pi * 3) * np.exp(-2j * np.pi * 3 / wavelength)
    assert world_of(room=room, carrier_hz=2.4e9).model.gains(1)[0, 0] == pytest.approx(expected)


def test_fading_has_the_rician_factor_and_the_correlation_that_were_asked_for():
    size = {"antennas": 200, "receivers": 100}
    direct = world_of(**size, room={"rician_factor": float("inf")}).model.gains(1)
    world = world_of(**size, room={"rician_factor": 3}, fading_correlation=0.8)
    ratios = {number: world.model.gains(number) / direct for number in (7, 5, 4)}
    assert abs(ratios[4].mean()) ** 2 / ratios[4].var() == pytest.approx(3, rel=0.04)
    assert np.mean(np.abs(ratios[7]) ** 2) == pytest.approx(1, rel=0.02)
    for later, lag in ((5, 1), (7, 3)):
        assert np.corrcoef(ratios[4].ravel(), ratios[later].ravel())[0, 1].real == pytest.approx(
            0.8**lag, abs=0.02
        )


def test_receivers_move_at_their_speed_and_stay_in_the_room():
    world = world_of(receivers=50, room={"receiver_speed": 1.5}, time_step=0.01)
    steps = np.linalg.norm(
        world.model.receiver_positions(2) - world.model.receiver_positions(1), axis=1
    )
    assert np.median(steps) == pytest.approx(0.015)
    later = world.model.receiver_positions(100_000)
    assert (later >= 0).all() and (later <= [8, 4, 1]).all()


def test_pilot_noise_has_its_signal_to_noise_ratio():
    world = world_of(antennas=5000, pilot_snr_db=13)
    channel = world.model.gains(1)
    noise = world.impairments.estimates(1, channel) - channel
    assert np.sum(np.abs(channel) ** 2) / np.sum(np.abs(noise) ** 2) == pytest.approx(
        10**1.3, rel=0.02
    )


@pytest.mark.parametrize(
    ("settings", "deviation", "is_fixed"),
    [
        ({"phase_error_deg": 20}, np.radians(20), False),
        ({"calibration_error_deg": 10}, np.radians(10), True),
        (
            {"frequency_offset_ppb": 20, "pilot_delay": 0.003},
            2 * np.pi * 20e-9 * 920e6 * 0.003,
            True,
        ),
        ({"linewidth_hz": 5, "pilot_delay": 0.002}, np.sqrt(2 * np.pi * 5 * 0.002), False),
    ],
)
def test_phase_errors_have_their_deviation(settings, deviation, is_fixed):
    world = world_of(antennas=20_000, receivers=1, **settings)
    first, second = phase_errors(world, 1), phase_errors(world, 2)
    assert first.std() == pytest.approx(deviation, rel=0.02)
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(float(is_fixed), abs=0.03)


@pytest.mark.parametrize("strategy", ["csi", "one-bit"])
@pytest.mark.parametrize(
    ("settings", "deviation_at", "is_reset_by_pilots"),
    [
        ({"frequency_offset_ppb": 0.02}, lambda t: 2 * np.pi * 0.02e-9 * 920e6 * t, True),
        ({"linewidth_hz": 0.005}, lambda t: np.sqrt(2 * np.pi * 0.005 * t), True),
        ({"phase_drift_deg": 10}, lambda t: np.radians(10) * np.sqrt(t), False),
    ],
)
def test_drift_builds_up_unless_a_pilot_resets_it(
    strategy, settings, deviation_at, is_reset_by_pilots
):
    world = world_of(antennas=20_000, receivers=1, strategy=strategy, time_step=0.25, **settings)
    for number in (1, 2, 17, 5):
        seconds = 0.001 if is_reset_by_pilots and strategy == "csi" else 0.25 * (number - 1)
        assert phase_errors(world, number).std() == pytest.approx(deviation_at(seconds), rel=0.02)


def test_a_walk_goes_on_from_where_it_was_in_whatever_order_it_is_asked():
    settings = {"antennas": 20_000, "receivers": 1, "phase_drift_deg": 4, "time_step": 1}
    world = world_of(**settings)
    tenth, ninth = phase_errors(world, 10), phase_errors(world, 9)
    assert (tenth - ninth).std() == pytest.approx(np.radians(4), rel=0.02)
    assert ninth == pytest.approx(phase_errors(world_of(**settings), 9))
    far = world.oscillators.built_up(10**12 + 1)  # which a node on the wire may ask for
    assert far.std() == pytest.approx(np.radians(4) * 1e6, rel=0.02)


def test_drift_ages_a_held_beam_as_phase_noise_of_the_same_variance_does():
    world = world_of(antennas=16, receivers=1, phase_drift_deg=60, time_step=2)
    variance = np.radians(60) ** 2 * 2
    expected = 1 + 15 * -np.expm1(-variance) / variance
    assert focused(world).held_by_receiver[0] == pytest.approx(expected, rel=1e-3)


def test_a_calibration_offset_hits_its_antenna_alone():
    assert phase_errors(world_of(antennas=3, calibration_offset_deg={"a01": -90})) == pytest.approx(
        [0, -np.pi / 2, 0]
    )


def test_random_restart_jumps_are_uniform():
    world = world_of(antennas=2000, restart_jump="random")
    jumps = phase_errors(world, restarts=dict.fromkeys(range(2000), 1))
    assert (
        jumps.var() == pytest.approx(np.pi**2 / 3, rel=0.06)
        and abs(np.exp(4j * jumps).mean()) < 0.06
    )


def test_clipping_two_equal_beams_at_their_mean_power():
    # Their power is 1 + cos φ, and the mean of min(1, 1 + cos φ) is 1 − 1/π.
    world = world_of(antennas=1, receivers=1, peak_power=1, waveform_length=4096)
    samples = world.setup.waveform.scaled(np.full((1, 2), 0.5**0.5))
    measurement = world.measure(1, np.ones((1, 1)), samples, 2)
    assert measurement.received_power[0] == pytest.approx(1 - 1 / np.pi, rel=1e-5)
    assert measurement.peak_to_average == pytest.approx(1 / (1 - 1 / np.pi), rel=1e-5)


def focused(world, number=1):
    """Equal links to one receiver, all sent in phase with 1 W in all."""
    count = len(world.setup.antennas)
    samples = world.setup.waveform.scaled(np.full((count, 1), count**-0.5))
    return world.measure(number, np.ones((1, count), complex), samples, 1)


@pytest.mark.parametrize(
    ("ppb", "linewidth", "step"),
    [(0, 0, 1), (20, 0, 0.01), (20, 0, 0.1), (20, 0, 30), (0, 3, 0.1), (0, 500, 1), (2, 1, 0.2)],
)
@pytest.mark.parametrize("peak_power", [None, 1 / 32])
def test_held_power_is_the_integral_over_the_time_step(ppb, linewidth, step, peak_power):
    settings = {"frequency_offset_ppb": ppb, "linewidth_hz": linewidth, "peak_power": peak_power}
    world = world_of(antennas=16, receivers=1, time_step=step, pilot_delay=0.002, **settings)
    measurement = focused(world)
    sent, offsets = measurement.radiated[:, 0], world.oscillators.offsets_hz
    # Each pair of nodes beats as exp(s·t), whose mean over the step is (exp(s·T) − 1)/(s·T).
    rates = 2 * np.pi * (1j * (offsets[:, None] - offsets) - linewidth * (1 - np.eye(16))) * step
    means = np.where(rates == 0, 1, np.expm1(rates) / np.where(rates == 0, 1, rates))
    assert measurement.held_by_receiver[0] == pytest.approx(
        (sent @ means @ sent.conj()).real, rel=0.01
    )
    assert measurement.held_dc_power == pytest.approx(measurement.held_by_receiver / 2)


@pytest.mark.parametrize("deviation", [0.1, 0.3, 1, 5])
def test_timing_errors_cost_what_the_waveforms_bandwidth_says(deviation):
    world = world_of(antennas=8, receivers=1, timing_error_samples=deviation, waveform_length=1024)
    power = np.mean([focused(world, number).received_power[0] for number in range(1, 400)])
    # For a flat spectrum, two nodes correlate as the mean of exp(−(2π·f·σ)²) over |f| < 1/2.
    correlation = math.erf(np.pi * deviation) / (2 * np.sqrt(np.pi) * deviation)
    assert power == pytest.approx(1 + 7 * correlation, rel=0.03)


def test_a_constant_tone_is_immune_to_timing_errors():
    world = world_of(antennas=8, receivers=1, timing_error_samples=400, waveform_length=1)
    assert focused(world).received_power[0] == pytest.approx(8)
