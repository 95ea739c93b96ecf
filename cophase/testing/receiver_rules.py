"""The rules that only receivers have."""

from cophase.testing.candidate import Candidate
from cophase.testing.outcomes import NotOffered
from cophase.testing.receiver_player import ReceiverPlayer
from cophase.testing.steps import AMPLE_S, Cue, Observe, Request, Wait
from protocol.limits import MAX_NODES
from protocol.messages import ReceiverHello


def reading(node: Candidate) -> None:
    """Answer the newest request with what it read, or without `power` if nothing."""
    # No reading is not the same as none received, and neither is the reading before.
    for size in (1.0, None, 0.0, 1e-12, 1e6):
        node.play(Request(), Observe(size=size))
    for transmitters in (0, 300, MAX_NODES):
        node.play(Request(3, transmitters=transmitters), Observe())
    node.play(Request(), Request(), Observe())


def settling(node: Candidate) -> None:
    """Start to read `settle_s` after the request."""
    node.play(Request(settle_s=0.26), Wait(0.27), Observe())
    node.play(Request(settle_s=AMPLE_S), Request(), Observe())
    # A new request drops the one before, and has a settling time of its own.
    node.play(Request(settle_s=0.2), Request(settle_s=0.45), Wait(0.46), Observe())


def pilot_cue(node: Candidate) -> None:
    """Go on reading as before after a `pilot_cue`, if it offers a pilot."""
    if not (isinstance(node.hello, ReceiverHello) and node.hello.sends_pilot):
        raise NotOffered("the hello does not offer sends_pilot")
    # The pilot itself is on no link. A cue must leave the readings as they are.
    node.play_in_each_state(Cue(-1), Cue(0), Cue(1), Cue(1), Cue(5))


def voltage(node: Candidate) -> None:
    """Pass on the air's `voltage`, with or without `power`, if it ever sends one."""
    # This is one conversation, since the first voltage shows that the others are due.
    cases = ((1.0, 1.8), (None, 2.5), (1.0, 0.0), (1.0, None), (None, None), (1.0, 3.3))
    node.play(*(step for size, v in cases for step in (Request(), Observe(size=size, voltage=v))))
    player = node.joined()
    if not (isinstance(player, ReceiverPlayer) and player.gives_voltage):
        raise NotOffered("the receiver sends no reading with voltage")
    node.need_air()
