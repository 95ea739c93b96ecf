"""The air's sums, against a channel of known gains."""

import numpy as np
import pytest

from cophase.channel_files import Channel
from cophase.physics.air import Air
from cophase.physics.world import World
from cophase.running.inputs import load_setup
from cophase.settings.loading import validate
from protocol.errors import ProtocolError
from protocol.messages import Applied, Emission, EmissionEnd, PilotRequest

# Round n has n times these gains. Each sum of them is different, so a power shows who sent.
GAINS = {"a": 1, "b": 2, "c": 4}
BLOCKS = np.arange(1, 30)[:, None, None] * np.array([[*GAINS.values()]], complex)
EPOCH = 5


def new_air(usual_lease=np.inf, **settings):
    channel = Channel(BLOCKS, tuple(GAINS), ("r",), "test")
    return Air(
        World(load_setup(validate({"waveform_length": 4, **settings}), channel)), usual_lease
    )


def send(air, names, number, now=0, duration=10, epoch=EPOCH, session=1):
    for name in names:
        air.receive(PilotRequest(name, session, epoch, number), now)
        air.receive(Emission(name, epoch, number, np.ones(4, complex), duration), now)


def senders(air, number, now=0, **options):
    amplitude = round(
        air.measure((EPOCH, number), now, **options).received_power[0] ** 0.5 / number
    )
    return "".join(name for name, gain in GAINS.items() if amplitude & gain)


@pytest.fixture
def air():
    """All three sent in round 1, at time 0 and for 10 s."""
    air = new_air()
    send(air, "abc", 1)
    assert senders(air, 1) == "abc"
    return air


def test_a_node_that_misses_rounds_sends_on_until_its_lease_ends(air):
    for number, now, expected in ((2, 5, "abc"), (3, 9.9, "abc"), (4, 10, "bc")):
        send(air, "bc", number, now)
        assert senders(air, number, now) == expected


def test_each_way_of_falling_silent(air):
    air.receive(EmissionEnd("a", EPOCH, 1), 1)
    assert senders(air, 2) == "bc"
    air.switch_off("b", 0)
    assert senders(air, 3) == "c"
    air.receive(PilotRequest("c", 1, EPOCH, 4), 1)
    assert senders(air, 4) == ""


def test_an_emission_that_comes_after_its_round_or_from_another_epoch_counts():
    air = new_air()
    assert senders(air, 1) == ""
    air.receive(Emission("a", EPOCH, 1, np.ones(4, complex), 10), 0)
    send(air, "b", 7, epoch=EPOCH + 1)
    assert senders(air, 2) == "ab"


def test_a_later_round_does_not_reach_back_into_an_earlier_one():
    air = new_air()
    send(air, "a", 1)
    send(air, "ab", 2)
    assert (senders(air, 1), senders(air, 2)) == ("a", "ab")


def test_a_node_of_wire_1_0_is_given_the_usual_lease():
    air = new_air(usual_lease=3)
    send(air, "a", 1, now=1, duration=None)
    assert (senders(air, 2, now=3.9), senders(air, 3, now=4)) == ("a", "")


@pytest.mark.parametrize(("after_silence", "expected"), [(False, "ab"), (True, "")])
def test_a_round_is_measured_when_its_commands_took_effect_unless_they_were_called_back(
    after_silence, expected
):
    air = new_air()
    send(air, "ac", 1)
    send(air, "b", 1, duration=1)
    air.receive(EmissionEnd("a", EPOCH, 1), 0)
    air.switch_off("c", 0)
    assert senders(air, 1, now=1, after_silence=after_silence) == expected


def test_a_node_that_does_not_hear_the_silence_shows():
    air = new_air()
    send(air, "ab", 1)
    air.receive(EmissionEnd("a", EPOCH, 1), 0)
    assert senders(air, 1, after_silence=True) == "b"


def test_a_late_listener_hears_the_newest_channel_and_reopens_nothing(air):
    assert air.receive(PilotRequest("b", 1, EPOCH, 3), 0).csi == pytest.approx([6])
    late = air.receive(PilotRequest("c", 1, EPOCH, 1), 0)
    assert (late.round, list(air.open)) == (1, [(EPOCH, 3)]) and late.csi == pytest.approx([12])
    air.receive(PilotRequest("b", 1, EPOCH, 4), 0)
    assert air.receive(PilotRequest("a", 1, EPOCH, 3), 0).csi == pytest.approx([3])


def test_rounds_that_nobody_measures_are_forgotten():
    air = new_air()
    for epoch in range(1, 100):
        send(air, "a", 1, epoch=epoch)
    assert list(air.open) == [(epoch, 1) for epoch in range(92, 100)]


def test_only_a_new_session_is_a_restart():
    air, phases = new_air(restart_jump="random"), []
    for number, session in enumerate([7, 7, 8, 8, 9], 1):
        send(air, "a", number, session=session)
        phases.append(complex(air.measure((EPOCH, number), 0).radiated[0, 0]))
    assert np.isclose(phases[1:], phases[:-1]).tolist() == [True, False, True, False]


def test_mistakes_are_named(air):
    assert "did you mean 'b'" in air.receive(PilotRequest("B", 1, EPOCH, 2), 0).reason
    with pytest.raises(ProtocolError, match="3 samples, but the waveform has 4"):
        air.receive(Emission("a", EPOCH, 2, np.ones(3, complex)), 0)
    with pytest.raises(ProtocolError, match="not for the air"):
        air.receive(Applied(EPOCH, 1), 0)


def test_the_air_applies_the_impairments_of_the_round_and_the_count_of_restarts():
    settings = {"pilot_snr_db": 10, "phase_error_deg": 30, "restart_jump": "random"}
    air = new_air(**settings)
    world = new_air(**settings)._world
    world.oscillators.restarts[1] = 1
    send(air, "b", 2)
    heard = air.receive(PilotRequest("b", 2, EPOCH, 3), 0).csi
    assert heard == pytest.approx(world.estimates(3, BLOCKS[2])[:, 1])
    air.receive(Emission("b", EPOCH, 3, air._world.setup.waveform.samples * 1j, 10), 0)
    sent = world.signals(3, BLOCKS[2], np.array([[0], [1j], [0]]))[0]
    assert air.measure((EPOCH, 3), 0).radiated == pytest.approx(sent)


def test_a_killed_node_counts_as_having_ended():
    air = new_air()
    send(air, "ab", 1)
    air.switch_off("a", 0)
    assert air.open[EPOCH, 1].ended == {"a"} and senders(air, 1) == "b"


def test_duty_is_the_share_of_the_time_in_which_the_rounds_nodes_were_sending():
    air = new_air()
    send(air, "ab", 1, now=0)
    send(air, "c", 1, now=0, duration=2)
    air.measure((EPOCH, 1), 1)
    air.receive(PilotRequest("a", 1, EPOCH, 2), 4)
    send(air, "ac", 2, now=5)
    measured = air.measure((EPOCH, 2), 6)
    # From 1 to 6, a was silent for 1 s and c for 3 s, and b is not of this round.
    assert (measured.duty, measured.span_s) == pytest.approx(((4 + 2) / 10, 5))
