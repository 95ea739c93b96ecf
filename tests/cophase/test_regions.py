"""Lines, grids and named regions of receivers in a scenario."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import cophase
from cophase.running.inputs import load_setup
from cophase.settings.loading import load_scenario
from protocol.errors import InputError

LINE = {"from": [1, 1, 1], "to": [3, 2, 1], "count": 3}
GRID = {"from": [5, 1, 0], "to": [6, 2, 1], "count": [2, 2, 1]}


def setup_of(**settings):
    return load_setup(load_scenario(None, settings))


def test_a_line_and_a_grid_include_their_ends():
    room = setup_of(room={"receiver_positions": LINE, "antenna_positions": GRID}).scenario.room
    assert np.array(room.receiver_points) == approx(np.array([[1, 1, 1], [2, 1.5, 1], [3, 2, 1]]))
    assert room.antenna_points == [(5, 1, 0.5), (5, 2, 0.5), (6, 1, 0.5), (6, 2, 0.5)]


def test_a_region_has_one_cap_or_weight_for_all_its_points():
    setup = setup_of(
        room={"regions": {"shelf": LINE, "tag": [4, 2, 1], "desk": GRID}},
        power_caps={"desk.1": 0, "desk": 1e-6},
        receiver_weights={"shelf": 2},
    )
    assert setup.receivers[:5] == ("shelf.0", "shelf.1", "shelf.2", "tag", "desk.0")
    assert setup.scenario.room.receiver_points[3] == (4, 2, 1)
    assert setup.goal.power_caps == {4: 1e-6, 5: 0, 6: 1e-6, 7: 1e-6}
    assert setup.goal.receiver_weights == (2, 2, 2, 1, 1, 1, 1, 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"room.regions": {"a": LINE | {"count": 2.5}}}, "count must be a whole number"),
        ({"room.regions": {"a": LINE | {"count": [10**4] * 3}}}, "1,000,000 points at most"),
        ({"room.regions": {"a": LINE | {"count": [2, 2, 2]}}}, "same z"),
        ({"room.regions": {"a": LINE | {"to": [1, 2]}}}, r"must each be \[x, y, z\]"),
        ({"room.regions": {"a": [9, 1, 1]}}, "region 'a' has .* outside"),
        ({"room.regions": {"a": LINE, "a.1": [1, 1, 1]}}, "'a.1' appears twice"),
        ({"room.regions": {"a": LINE}, "room.receiver_positions": LINE}, "not both"),
        ({"room.regions": {"a": LINE}, "receivers": 2}, "leave it out"),
    ],
)
def test_a_bad_region_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        setup_of(**settings)


def test_the_shelf_example_keeps_its_desk_quiet():
    example = Path(__file__).parents[2] / "examples/shelf.toml"
    setup = load_setup(load_scenario(example))
    assert len(setup.receivers) == 76 and len(setup.goal.power_caps) == 36
    rows = cophase.sweep(example, vary={"power_caps.desk": [1e-8, 1e-6]}, draws=1)
    loudest = [row["mean"] for row in rows if row["metric"] == "capped_power"]
    assert loudest == approx([1e-8, 1e-6], rel=1e-4)
