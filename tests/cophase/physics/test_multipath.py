"""The multipath room, patches and position errors, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad

from cophase import LocalTestbed
from cophase.analysis.report.room_map import map_of
from cophase.analysis.sweep.points import make_points
from cophase.physics.world import World
from cophase.records.header import Header
from cophase.records.run import load_run
from cophase.running.inputs import load_setup
from cophase.running.simulation import Simulation
from cophase.settings.loading import load_scenario, validate
from protocol.errors import InputError
from tests.support.commands import EXAMPLES

WAVELENGTH = 299_792_458 / 920e6


def setup_of(room, **settings):
    return load_setup(validate({"room": {"model": "multipath", **room}, **settings}))


def model_of(room, **settings):
    return World(setup_of(room, **settings)).model


def sinc(metres):
    return np.sinc(2 * metres / WAVELENGTH)


@pytest.mark.parametrize("direction", [(1, 0, 0), (0, 0, 1), (0.6, 0.64, 0.48)])
def test_scattering_is_correlated_as_the_wavelength_says(direction):
    distances = WAVELENGTH * np.array([0, 0.1, 0.25, 0.5, 0.72, 1, 1.25, 3])
    starts = np.random.default_rng(0).uniform(0, [7, 3, 1], (30, 3))
    points = (starts[:, None] + distances[:, None] * direction).reshape(-1, 3)
    scattered = model_of({"rician_factor": 0}, antennas=256).gains_at(points)
    direct = model_of({"rician_factor": np.inf}, antennas=256).gains_at(points)
    field = (scattered / np.abs(direct)).reshape(30, len(distances), -1)
    correlation = (field * field[:, :1].conj()).mean(axis=(0, 2))
    assert correlation == pytest.approx(sinc(distances), abs=0.04)
    assert abs((field[..., 1:] * field[..., :-1].conj()).mean()) < 0.03  # between antennas
    assert np.mean(np.abs(field) ** 4) == pytest.approx(2, rel=0.1)  # Rayleigh


def test_shared_waves_leave_the_rank_full():
    channel = model_of({"rician_factor": 0}, antennas=300, receivers=300).gains(1)
    field = channel / np.abs(
        model_of({"rician_factor": np.inf}, antennas=300, receivers=300).gains(1)
    )
    # Independent entries give N²/(2N) by this measure of how many singular values matter.
    squares = np.linalg.svd(field, compute_uv=False) ** 2
    assert squares.sum() ** 2 / (squares**2).sum() > 0.85 * 150


def test_the_channel_depends_on_the_seed_and_the_places_alone():
    places = np.random.default_rng(1).uniform(0, 2, (600, 3))

    def gains(antennas, receivers, round_number=1, seed=0):
        room = {"antenna_positions": antennas.tolist(), "receiver_positions": receivers.tolist()}
        return model_of(room | {"position_error": 0.01}, seed=seed).gains(round_number)

    whole = gains(places[:300], places[300:])
    some = (places[[299, 3]], places[[599, 301]])
    assert gains(*some, round_number=9) == pytest.approx(whole[[299, 1]][:, [299, 3]], rel=1e-9)
    assert not np.allclose(gains(*some, seed=1), gains(*some), rtol=0.1)


def test_a_still_receiver_loses_nothing_to_old_csi():
    array = Simulation(setup_of({}, antennas=16, pilot_delay=100))
    first, second = array.step(), array.step()
    stale = np.sum(np.abs(second.channel @ first.weights) ** 2)
    assert [stale, second.measured_power, second.held_power] == pytest.approx(
        [first.predicted_power] * 3, rel=1e-6
    )


def test_motion_costs_what_the_correlation_says():
    # With scattering alone, a large array keeps the square of the correlation.
    speed, delay, step = 30, 0.002, 0.01
    room = {"rician_factor": 0, "receiver_speed": speed, "size": [100, 100, 100]}
    setup = setup_of(room, antennas=256, receivers=1, pilot_delay=delay, time_step=step)
    rounds = [Simulation(setup, seed).step() for seed in range(6)]
    at_once = np.mean([each.measured_power / each.predicted_power for each in rounds])
    held = np.mean([each.held_power / each.predicted_power for each in rounds])
    assert at_once == pytest.approx(sinc(speed * delay) ** 2, abs=0.05)
    exact = quad(lambda age: sinc(speed * (delay + age)) ** 2, 0, step)[0] / step
    assert held == pytest.approx(exact, abs=0.015)


def test_the_pilot_sees_the_earlier_place_in_live_rounds_too():
    room = {"model": "multipath", "receiver_speed": 1}
    world = {"antennas": 4, "receivers": 2, "pilot_delay": 0.1, "time_step": 0.1}
    with LocalTestbed(room=room, nodes_per_process=4, deadline=20, **world) as bed:
        first, second = bed.step(), bed.step()
    assert second.csi == pytest.approx(first.channel, rel=1e-5)
    assert not np.allclose(second.csi, second.channel, rtol=0.1)
    offline = Simulation(setup_of(room, **world)).step()
    assert first.held_power == pytest.approx(offline.held_power, rel=1e-4)


def test_the_map_shows_what_receivers_get_nulls_included(tmp_path):
    places = tmp_path / "places.csv"
    places.write_text("name,x,y,z\ntag,0.5,0.4,1\nscope,1.13,0.71,1\n")
    room = {"model": "multipath", "size": [2, 1, 2], "pattern": "patch", "receiver_speed": 0.5}
    room |= {"receiver_positions": places}
    record = tmp_path / "run.sqlite"
    settings = {"power_caps": {"scope": 1e-9}, "pilot_delay": 0, "seed": 3, "deadline": 20}
    with LocalTestbed(room=room, nodes_per_process=8, out=record, **settings) as bed:
        bed.step()
        measurement = bed.step().measurement
    places.unlink()
    power = map_of(load_run(record).header.room_model(), measurement)
    shown = [
        power.watts[np.searchsorted(power.ys, y), np.searchsorted(power.xs, x)]
        for x, y, _ in measurement.receiver_positions
    ]
    assert shown == pytest.approx(measurement.received_power, rel=1e-3)
    assert shown[1] < 1.01e-9 < 1e-4 * shown[0]


def test_a_record_rebuilds_a_room_with_position_errors():
    world = World(setup_of({"position_error": 0.05}, seed=4))
    rebuilt = Header.of_world(world, "testbed").room_model()
    assert rebuilt.gains(2) == pytest.approx(world.model.gains(2), rel=1e-9)


@pytest.mark.parametrize("model", ["rician", "multipath"])
def test_true_positions_scatter_around_the_stated_ones(model):
    room = model_of({"model": model, "position_error": 0.03}, antennas=400, receivers=400)
    for errors in (
        room.antenna_positions - room.stated_antenna_positions,
        room.receiver_positions(5) - room.stated_receiver_positions(5),
    ):
        assert errors.std(axis=0) == pytest.approx([0.03] * 3, rel=0.12)


def test_a_patch_faces_its_way_and_radiates_no_more_than_an_isotropic_antenna():
    room = {"antenna_positions": [[2, 2, 2]] * 2, "rician_factor": np.inf, "pattern": "patch"}
    model = model_of(room | {"antenna_directions": [[0, 0, -5], [1, 0, 0]]})

    def gain_towards(directions):
        return np.abs(model.gains_at(2 + np.array(directions)) * 4 * np.pi / WAVELENGTH) ** 2

    ahead = 10**0.764
    expected = ahead * np.array([[1, 0.01], [0.64, 0.36], [0.01, 0.01]])
    assert gain_towards([[0, 0, -1], [0.6, 0, -0.8], [0, 0, 1]]) == pytest.approx(
        expected, rel=2e-3
    )
    z = np.linspace(-1, 1, 401)[1::2]
    sphere = np.column_stack([np.sqrt(1 - z**2), 0 * z, z])
    assert gain_towards(sphere)[:, 0].mean() == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("room", "complaint"),
    [
        ({"antenna_directions": [0, 0, 1]}, "no effect without pattern"),
        ({"pattern": "patch", "antenna_directions": [0, 0, 0]}, "points nowhere"),
        ({"pattern": "patch", "antenna_directions": [[0, 0, 1]] * 3}, "must be 1 or 8"),
        ({"antenna_positions": {"x": [1, 2], "y": 1}}, "exactly x, y and z"),
        ({"antenna_positions": dict.fromkeys("xyz", [1] * 101)}, "1,000,000 points at most"),
    ],
)
def test_mistakes_are_refused(room, complaint):
    with pytest.raises(InputError, match=complaint):
        setup_of(room)


def test_fading_that_defeats_a_strategy_without_csi_is_warned_of(caplog):
    setup_of({}, strategy="power-only")
    setup_of({"model": "rician"}, strategy="closed-loop")
    setup_of({"model": "rician"}, strategy="geometry")
    setup_of({"model": "rician"}, strategy="power-only", fading_correlation=1)
    setup_of({"model": "rician", "rician_factor": "inf"}, strategy="power-only")
    assert not caplog.records
    for strategy in ("power-only", "one-bit"):
        setup_of({"model": "rician"}, strategy=strategy)
    assert ["set fading_correlation to 1" in text for text in caplog.messages] == [True, True]


def test_settings_that_a_model_cannot_follow_are_warned_of(caplog):
    setup_of({"receiver_speed": 1})
    setup_of({"model": "rician"}, fading_correlation=0.5)
    assert not caplog.records
    setup_of({}, fading_correlation=0.5)
    setup_of({"model": "rician", "receiver_speed": 1})
    make_points({}, [{"room.receiver_speed": speed} for speed in (0, 1, 2)])
    fading, live, swept = caplog.messages
    assert "fading_correlation has no effect" in fading
    assert "stand still within a round" in live and live == swept
    with pytest.raises(InputError, match="fading_correlation has no effect"):
        make_points({"room": {"model": "multipath"}}, [{"fading_correlation": 0.5}])


def test_changing_the_model_keeps_the_rest_of_the_room():
    room = load_scenario(EXAMPLES / "techtile.toml", {"room.model": "rician"}).room
    assert (room.model, room.pattern, len(room.antenna_positions)) == ("rician", "patch", 42)
