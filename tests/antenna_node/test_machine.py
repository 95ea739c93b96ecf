import numpy as np
import pytest

from antenna_node.machine import Antenna, FallSilent, Measure, NodeMachine
from antenna_node.waveform import Waveform
from protocol.codec import decode, encode
from protocol.errors import InputError
from protocol.messages import Applied, Command, CsiRequest, Goodbye, Hello, Ready, Silence, Welcome

WAVEFORM = Waveform.from_seed(length=4)


@pytest.fixture
def node():
    """It has reported for round 1 of epoch 5, which it was asked for at time 10."""
    node = NodeMachine(Antenna("a", 4.0, WAVEFORM), session=1)
    node.tick(0)
    node.receive(Welcome(5, 1, 100), 0)
    (measure,) = node.receive(CsiRequest(5, 1), 10)
    node.measured(measure, np.ones(1), 10)
    return node


def test_the_lease_counts_from_the_request(node):
    (transmit,) = node.receive(Command(5, 1, np.pi / 2, 5, 6), 14)
    assert transmit.weights == pytest.approx([2j])
    assert node.deadline == transmit.until == 16
    assert node.tick(15.9) == [] and node.tick(16) == [FallSilent()]


@pytest.mark.parametrize(
    "changes", [{"amplitude": 9.0}, {"amplitude": -9.0}, {"row": np.array([30, 40j])}]
)
def test_even_a_command_that_the_decoder_would_refuse_cannot_exceed_the_limit(node, changes):
    (transmit,) = node.receive(Command(5, 1, 0, 5, 6, **changes), 10)
    assert np.mean(np.abs(WAVEFORM.scaled(transmit.weights)) ** 2) == pytest.approx(4)


def test_more_beams_than_samples_are_not_sent(node):
    assert node.receive(Command(5, 1, 0, 5, 6, row=np.full(9, 1 / 3)), 10) == []


def test_a_silence_that_overtakes_its_command_still_holds(node):
    node.receive(Silence(5, 1), 10)
    assert node.receive(Command(5, 1, 0, 5, 6), 10) == []


def test_a_late_welcome_cannot_bring_an_old_epoch_back(node):
    node.tick(200)
    node.tick(400)
    node.receive(Welcome(6, 2, 100), 400)
    node.receive(Welcome(5, 2, 100), 400)
    node.receive(Welcome(5, 3, 100), 400)
    assert node.receive(CsiRequest(5, 2), 400) == []
    assert node.receive(CsiRequest(6, 1), 400) == [Measure(6, 1)]


def test_it_falls_silent_before_it_leaves(node):
    node.receive(Command(5, 1, 0, 5, 6), 10)
    assert node.leave() == [FallSilent(), Goodbye(5)]


def test_hellos_come_at_the_heartbeat_and_only_while_nothing_else_is_sent():
    node = NodeMachine(Antenna("a", 4.0, WAVEFORM), session=9)
    offers = dict.fromkeys(["scales_amplitude", "skips_csi", "resumes", "keeps_sending"], True)
    assert node.tick(3) == [Hello("a", 9, 1, 4.0, WAVEFORM.hash, **offers)]
    assert node.deadline == 3.5 and node.tick(3.4) == []
    assert [hello.serial for hello in node.tick(3.5)] == [2]
    node.receive(Welcome(5, 1, 7), 3.5)
    assert node.deadline == 10.5
    (measure,) = node.receive(CsiRequest(5, 1), 4)
    node.measured(measure, np.ones(1), 5)
    assert node.deadline == 12
    node.receive(Command(5, 1, 0, 50, 50), 6)
    assert node.deadline == 13 and node.tick(12.9) == []


def test_a_coordinator_cannot_make_the_node_spin(node):
    node.tick(200)
    node.receive(Welcome(6, 2, 0), 200)
    assert node.deadline == pytest.approx(200.05)


@pytest.mark.parametrize("epoch", [4, 6])
def test_a_new_epoch_silences_the_node_and_starts_the_rounds_again(node, epoch):
    node.receive(Command(5, 1, 0, 5, 600), 10)
    node.tick(200)
    for unsent_or_old in (3, 1):
        assert node.receive(Welcome(epoch, unsent_or_old, 100), 200) == []
    assert node.receive(Welcome(5, 2, 100), 200) == []
    assert node.receive(Welcome(epoch, 2, 100), 200) == [FallSilent()]
    assert node.receive(CsiRequest(epoch, 1), 200) == [Measure(epoch, 1)]


@pytest.mark.parametrize(("epoch", "number"), [(4, 3), (6, 3), (5, 2), (5, 4)])
def test_what_belongs_to_another_epoch_or_round_is_ignored(node, epoch, number):
    (measure,) = node.receive(CsiRequest(5, 3), 10)
    assert node.measured(Measure(epoch, number), np.ones(1), 10) == []
    assert node.receive(Command(5, 3, 0, 5, 6), 10) == []  # it has not reported yet
    node.measured(measure, np.ones(1), 10)
    assert node.measured(measure, np.ones(1), 10) == []
    assert node.receive(Command(epoch, number, 0, 5, 6), 10) == []
    (transmit,) = node.receive(Command(5, 3, 0, 5, 6), 10)
    assert transmit.acknowledgement == Applied(5, 3)
    assert node.receive(Command(5, 3, 0, 5, 6), 10) == []


@pytest.mark.parametrize(("epoch", "number"), [(4, 9), (6, 9), (5, 2)])
def test_a_request_or_silence_that_is_out_of_turn_leaves_the_beam_up(node, epoch, number):
    node.measured(*node.receive(CsiRequest(5, 3), 10), np.ones(1), 10)
    node.receive(Command(5, 3, 0, 5, 6), 10)
    for message in (CsiRequest(epoch, number), Silence(epoch, number), CsiRequest(5, 3)):
        assert node.receive(message, 10) == []
    assert node.tick(17) == [FallSilent()]


def test_a_silence_for_a_later_round_holds_against_that_rounds_request(node):
    node.receive(Command(5, 1, 0, 5, 6), 10)
    assert node.receive(Silence(5, 2), 10) == [FallSilent()]
    assert node.receive(CsiRequest(5, 2), 10) == []


@pytest.mark.parametrize(("within", "lease"), [(5, 6), (6, 5)])
@pytest.mark.parametrize(("now", "actions"), [(14.9, 1), (15, 0), (25, 0)])
def test_a_command_must_come_within_both_of_its_times(node, within, lease, now, actions):
    assert len(node.receive(Command(5, 1, 0, within, lease), now)) == actions


@pytest.mark.parametrize(
    ("row", "weights"), [(None, [0.6]), ([0.6, 0.8j], [0.36, 0.48j]), ([0.5] * 4, [0.3] * 4)]
)
def test_the_amplitude_scales_the_root_of_the_limit(node, row, weights):
    (transmit,) = node.receive(Command(5, 1, 0, 5, 6, 0.3, row and np.array(row)), 10)
    assert transmit.weights == pytest.approx(weights)


def test_a_node_that_never_joined_leaves_without_a_word():
    assert NodeMachine(Antenna("a", 0, WAVEFORM), session=1).leave() == []


@pytest.mark.parametrize(("name", "limit"), [("", 1), ("a", -0.1), ("a", 2e12), ("a", np.nan)])
def test_an_antenna_needs_a_name_and_a_usable_limit(name, limit):
    with pytest.raises(InputError, match="power limit" if name else "name"):
        Antenna(name, limit, WAVEFORM)


def test_a_request_may_skip_the_csi_and_the_command_is_obeyed_all_the_same(node):
    (measure,) = node.receive(CsiRequest(5, 2, skip_csi=True), 20)
    assert measure.skip_csi and node.measured(measure, None, 20) == [Ready(5, 2)]
    assert node.receive(Command(5, 2, 0, 5, 6), 21)[0].until == 26


@pytest.fixture
def paused(node):
    """It was sending 2j until time 30, and a window of 2 s began at time 20."""
    node.receive(Command(5, 1, np.pi / 2, 5, 20), 10)
    assert node.receive(CsiRequest(5, 2, window_s=2), 20) == [FallSilent()]
    assert node.deadline == 21 and node.tick(20.9) == [] and node.tick(21) == [Measure(5, 2)]
    return node


def report(node, now):
    return node.measured(Measure(5, 2), np.ones(1), now)


@pytest.mark.parametrize(("measured_at", "resumed_at"), [(21.1, 22), (25, 25)])
def test_it_resumes_after_the_window_and_the_measurement_until_the_old_lease_ends(
    paused, measured_at, resumed_at
):
    assert paused.tick(measured_at) == [] and report(paused, measured_at)
    assert paused.deadline == 22 and paused.tick(21.9) == []
    (resumed,) = paused.tick(resumed_at)
    assert resumed.weights == pytest.approx([2j]) and (resumed.until, resumed.acknowledgement) == (
        30,
        None,
    )
    assert paused.tick(29) == [] and paused.tick(30) == [FallSilent()]


@pytest.mark.parametrize(
    "ending", [Silence(5, 1), Silence(5, 2), Welcome(6, 2, 100), CsiRequest(5, 3)], ids=str
)
def test_a_command_that_was_ended_is_not_resumed(paused, ending):
    paused.joining.next_serial(21)
    report(paused, 21)
    paused.receive(ending, 21.5)
    assert paused.tick(23) == []


def test_a_new_command_takes_over_at_once_and_an_old_silence_leaves_it_alone(paused):
    report(paused, 21)
    assert paused.receive(Command(5, 2, 0, 5, 20), 21.5)[0].until == 40
    assert paused.receive(Silence(5, 1), 22) == paused.tick(35) == []


def test_a_silence_for_the_old_command_does_not_cost_the_new_round(paused):
    paused.receive(Silence(5, 1), 21)
    assert report(paused, 21) and paused.receive(Command(5, 2, 0, 5, 20), 21.5)


def test_ids_as_large_as_real_ones_are_matched_after_decoding():
    def receive(message):
        return node.receive(decode(encode(message)), 0)

    epoch, number = 2**52, 1000
    node = NodeMachine(Antenna("a", 4.0, WAVEFORM), session=1)
    node.tick(0)
    receive(Welcome(epoch, 1, 100))
    node.measured(*receive(CsiRequest(epoch, number)), np.ones(1), 0)
    (transmit,) = receive(Command(epoch, number, 0, 5, 600))
    node.tick(100)
    assert transmit.until == 600 and receive(Welcome(epoch, 2, 100)) == []
    assert receive(Silence(epoch, number)) == [FallSilent()]


def test_it_keeps_sending_through_a_request_but_not_past_the_old_lease(node):
    node.receive(Command(5, 1, 0, 5, 6), 10)
    (measure,) = node.receive(CsiRequest(5, 2, skip_csi=True, keep_sending=True), 12)
    assert measure.keep_sending and node.measured(measure, None, 12) == [Ready(5, 2)]
    assert node.tick(15.9) == [] and node.tick(16) == [FallSilent()]


def test_it_never_keeps_sending_while_it_measures(node):
    node.receive(Command(5, 1, 0, 5, 6), 10)
    assert node.receive(CsiRequest(5, 2, keep_sending=True), 12) == [Measure(5, 2)]
