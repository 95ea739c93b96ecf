"""The rules on when an antenna node obeys and falls silent."""

from cophase.testing.candidate import Candidate
from cophase.testing.node_player import NodePlayer
from cophase.testing.outcomes import NotOffered, require
from cophase.testing.shared_rules import ROUND, WRAPS
from cophase.testing.steps import Command, NewEpoch, Observe, Request, Silence, Step, Wait
from protocol.limits import MAX_SECONDS
from protocol.messages import Hello

REPORTED: list[Step] = [Request(), Observe()]


def hello_of(node: Candidate) -> Hello:
    assert isinstance(node.hello, Hello)
    return node.hello


def acknowledgement(node: Candidate) -> None:
    """Answer a command that it obeys with `applied`."""
    node.play(*ROUND, *ROUND, Request(4), Observe(), Command())
    node.play(*REPORTED, Command(apply_within_s=MAX_SECONDS, lease_s=MAX_SECONDS))
    # A round may end in any state.
    node.play(*ROUND, Request(), *ROUND, *REPORTED, *ROUND)


def repeated_command(node: Candidate) -> None:
    """Obey at most one command in a round, and only after its report."""
    node.play(*ROUND, Command(), Command(phase=2.0))
    node.play(Request(), Command(), Observe(), Command(phase=2.0))


def stale_round(node: Candidate) -> None:
    """Ignore a command for another round."""
    node.play_in_each_state(*(Command(offset) for offset in (-1, 1, *WRAPS)))
    # A command from ahead is not kept for its round.
    node.play(*REPORTED, Command(1), *REPORTED)


def silence(node: Candidate) -> None:
    """Fall silent and take the round when told to, but not for an earlier round."""
    node.play_in_each_state(Silence())
    node.play_in_each_state(Silence(WRAPS[0]), Request(0))  # it has taken that round
    node.play(*ROUND, Silence(), Silence(), Silence(2), *ROUND)
    node.play_in_each_state(Silence(-1), Silence(-WRAPS[0]))
    node.need_air()


def late_command(node: Candidate) -> None:
    """Ignore a command that comes after `apply_within_s` or `lease_s`."""
    late = Command(apply_within_s=0.04)
    for command in (Command(apply_within_s=0.0), Command(lease_s=0.0)):
        node.play(*REPORTED, command, Command())  # the round's one command is used up
    node.play(*REPORTED, Wait(0.06), late)
    node.play(*REPORTED, Wait(0.06), Command(lease_s=0.04))
    # The time counts from the first request: not from the report, nor from a repeated request.
    node.play(Request(), Wait(0.06), Observe(), late)
    node.play(*REPORTED, Wait(0.06), Request(0), late)
    node.play(*REPORTED, Wait(0.1), Command(apply_within_s=0.25), *ROUND)


def lease(node: Candidate) -> None:
    """Fall silent `lease_s` after the request, and not before."""
    node.need_air()
    # The waits show whether the node counts from the request, the report or the command.
    node.play(Request(), Wait(0.2), Observe(), Command(lease_s=0.45), Wait(0.3), Command())
    # Neither apply_within_s nor the lease of an earlier command ends an emission.
    node.play(*REPORTED, Command(lease_s=0.2), *REPORTED, Command(apply_within_s=0.2), Wait(0.3))
    # Messages that are ignored do not renew a lease.
    node.play(*REPORTED, Command(lease_s=0.35), Wait(0.2), Request(0), Command(), Wait(0.2))
    # The node must wake for the lease alone, and not only for its next hello.
    node.play(NewEpoch(heartbeat_s=0.6), *REPORTED, Command(lease_s=0.22), Wait(0.25))


def duration(node: Candidate) -> None:
    """Give what is left of the lease, if it sends `duration_s`."""
    node.play(Request(), Wait(0.2), Observe(), Command())
    player = node.joined()
    if not (isinstance(player, NodePlayer) and player.states_duration):
        raise NotOffered("the node sends no emission with duration_s")


def skip_csi(node: Candidate) -> None:
    """Answer `skip_csi` with `ready`, if it offers to."""
    if not hello_of(node).skips_csi:
        raise NotOffered("the hello does not offer skips_csi")
    skip = Request(skip_csi=True)
    node.play_in_each_state(skip)
    node.play(skip, Command(), skip, Command(), Request(0, skip_csi=True), *ROUND)
    node.play(Request(), skip, Observe(-1), Silence(), Command())
    node.play(skip, Wait(0.06), Command(apply_within_s=0.04))


def pilot_window(node: Candidate) -> None:
    """Measure within a window and resume after it, if it offers to."""
    if not hello_of(node).resumes:
        raise NotOffered("the hello does not offer resumes")
    # It measures in the middle of the window and resumes at the end, until a new command comes.
    node.play(*ROUND, Request(window_s=0.4), Wait(0.22), Observe(), Wait(0.2), Command(phase=2.0))
    # A new command within the window takes the old one's place.
    node.play(*ROUND, Request(window_s=0.3), Wait(0.16), Observe(), Command(phase=2.0), Wait(0.2))
    node.play(*ROUND, Request(window_s=0.25, skip_csi=True), Wait(0.26), Observe())
    # This window is over before the measurement is, so the node resumes with its report.
    short = Request(window_s=0.0)
    shaped = Command(amplitude=0.5, row=(0.6, 0.8j))
    node.play(*REPORTED, shaped, short, Observe(), short, Observe(), Command(apply_within_s=0.0))
    node.play(*REPORTED, Command(lease_s=0.4), Wait(0.15), short, Observe(), Wait(0.3))
    node.play(*REPORTED, Command(lease_s=0.15), short, Wait(0.3), Observe())
    # Each of these makes it forget the command, but for a silence from before that command.
    for step in (Silence(-2), Silence(-1), Silence(), NewEpoch(), Request()):
        node.play(*ROUND, short, step, Observe(), short, Observe())
    node.play(*ROUND, short, Observe(), Silence(-2), Silence(-1), Command())
    node.need_air()


def keep_sending(node: Candidate) -> None:
    """Go from one command straight to the next on `keep_sending`, if it offers to."""
    hello = hello_of(node)
    if not hello.keeps_sending:
        raise NotOffered("the hello does not offer keeps_sending")
    require(
        hello.skips_csi and hello.scales_amplitude,
        expected="skips_csi and scales_amplitude from a node that offers keeps_sending",
        seen="a hello without one of them",
    )
    keep = Request(skip_csi=True, keep_sending=True)
    node.play_in_each_state(keep)
    node.play(*ROUND, keep, Command(phase=2.0), keep, keep, Command(amplitude=0.0), keep, Command())
    # The old command holds until its own lease ends, whatever requests and late commands come.
    node.play(keep, Command(lease_s=0.4), Wait(0.2), keep, Command(apply_within_s=0.0), Wait(0.3))
    node.play(keep, Command(lease_s=0.2), keep, Command(phase=2.0), Wait(0.3))
    # Each of these ends it, but for a silence from before that command.
    for step in (Silence(-2), Silence(-1), Silence(), NewEpoch(), Request(keep_sending=True)):
        node.play(*ROUND, keep, step, Command(phase=2.0), keep)
    node.need_air()
