import pytest

from cophase import Coordinator


@pytest.mark.parametrize(
    "world",
    [
        {},
        {"room": {"receiver_speed": 1}},
        {"room": {"model": "multipath"}, "fading_correlation": 1},
    ],
)
def test_a_coordinator_gives_no_warning_about_an_air(world, caplog):
    Coordinator(antennas=2, receivers=1, strategy="power-only", **world)
    assert not caplog.text
