"""The rules that nodes and receivers have in common."""

from antenna_node.joining import FIRST_HEARTBEAT_S
from cophase.testing import frames
from cophase.testing.candidate import SMALL_EPOCH, Candidate
from cophase.testing.harness import AIR, COORDINATOR, NAME, POWER_LIMIT
from cophase.testing.outcomes import RuleBroken, WrongValue, require
from cophase.testing.player import Player
from cophase.testing.steps import (
    AMPLE_S,
    Command,
    Cue,
    Encode,
    Heartbeats,
    NewEpoch,
    Noise,
    Observe,
    OldWelcome,
    Request,
    SameWelcome,
    Silence,
    Step,
    Wait,
)
from protocol.codec import encode
from protocol.limits import MAJOR, MAX_INTEGER
from protocol.messages import EmissionEnd, Hello, ReceiverHello, Refusal
from protocol.trace import describe

# A node that keeps an id in 8, 16 or 32 bits takes these offsets for none.
WRAPS = (2**8, 2**16, 2**32)
# A player leaves out the steps that are not for its role.
ROUND: list[Step] = [Request(), Observe(), Command()]
_QUIET_S = 1.5 * FIRST_HEARTBEAT_S
_REASON = "check-node refuses this node to see whether it stops; that is all"


def handshake(node: Candidate) -> None:
    """Say hello with its name and, if it is a node, its power limit."""
    hello = node.hello or node.unwelcomed().harness.hello
    assert hello
    require(
        hello.name == NAME, expected=f"the name {NAME!r}, from COPHASE_NAME", seen=repr(hello.name)
    )
    if not isinstance(hello, Hello):
        return
    require(
        abs(hello.power_limit / POWER_LIMIT - 1) <= 1e-6,
        expected=f"the power limit {POWER_LIMIT}, from COPHASE_ANTENNA_POWER",
        seen=str(hello.power_limit),
    )
    require(
        hello.measures_csi or hello.skips_csi,
        expected="skips_csi from a node that cannot measure",
        seen="measures_csi is false, and skips_csi is not offered",
    )


def large_ids(node: Candidate) -> None:
    """Keep epochs and rounds whole, up to 2^53 − 1."""

    def attempt(slowness: float) -> None:
        player = node.unwelcomed()
        player.join(MAX_INTEGER)
        # The rounds on both sides of each edge of msgpack's and of C's integers, and of a float32.
        for edge in (2**7, 2**8, 2**15, 2**16, 2**24 + 1, 2**31, 2**32, MAX_INTEGER - 1):
            jump = Request(edge - 1 - player.round)
            player.play([jump, Observe(), Command(), *ROUND], slowness)

    node.patiently(attempt)
    node.stop()  # there is no higher round


def repeated_request(node: Candidate) -> None:
    """Ignore a request for its own round or an earlier one."""
    node.play(Request(4), Observe(), Request(-3), Request(-4))  # one that it never saw, too
    node.play_in_each_state(Request(-1), Request(0))
    node.play(SameWelcome(), Request(0))


def repeated_welcome(node: Candidate) -> None:
    """Ignore a welcome for its own epoch."""
    for state in node.joined().STATES.values():
        node.play(*state.way_there, SameWelcome())
    node.play(Request(), SameWelcome(), Observe(), SameWelcome(), Command())


def stale_observation(node: Candidate) -> None:
    """Take from the air only the answer that it is waiting for."""
    node.need_air()
    node.play(Request(), Observe(), Observe(), Command(), Observe())
    node.play_in_each_state(*(Observe(offset) for offset in (-1, 1, *WRAPS)))
    node.play(Request(), Request(), Observe(-1), Observe())
    if isinstance(node.hello, ReceiverHello):  # it has not asked the air about this round yet
        node.play(Request(), Request(settle_s=AMPLE_S), Observe(-1), Observe())


def stale_epoch(node: Candidate) -> None:
    """Ignore every message from another epoch."""
    foreign: list[Step] = []
    for epoch in (-1, 1, WRAPS[0], WRAPS[-1]):
        foreign += [Command(epoch=epoch), Silence(epoch=epoch), Silence(5, epoch)]
        foreign += [Request(1, epoch), Request(5, epoch), Cue(5, epoch)]
    node.play_in_each_state(*foreign, *(Observe(epoch=epoch) for epoch in (-1, 1, WRAPS[-1])))
    # Before its first welcome, a node has no epoch at all.
    player = node.unwelcomed()
    request = encode(player.request_message(Request(), SMALL_EPOCH, 5))
    player.harness.send(COORDINATOR, request)
    try:
        node.joined()
    except RuleBroken as broken:
        broken.conversation = [f"{COORDINATOR} -> {describe(request)}", *broken.conversation]
        raise


def heartbeat(node: Candidate) -> None:
    """Repeat the hello in every state, with the same session and a rising serial."""
    if not node.has_joined:
        node.stop()  # so that there are two processes to compare, if this rule runs alone
    node.patiently(lambda _: node.unwelcomed().time_heartbeats(FIRST_HEARTBEAT_S))
    first, latest = node.hello, node.unwelcomed().harness.hello
    assert first and latest
    if latest.session == first.session:
        seen = f"the session {first.session} in two processes"
        raise WrongValue("a random session for each process", seen)
    for state in node.joined().STATES.values():
        node.play(*state.way_there, Heartbeats())
    node.play(Heartbeats(busy=True))


def coordinator_restart(node: Candidate) -> None:
    """Fall silent for a new coordinator, take its heartbeat, and count rounds from 1 again."""
    # The last round's messages mean nothing in the new epoch, even when its number comes again.
    node.play_in_each_state(NewEpoch(), Observe(1, epoch=-1), Command(1), *ROUND)
    node.play(NewEpoch(), Request(), NewEpoch(), Request(), Observe(epoch=-1), Observe())
    # A request that is still open goes with its epoch, whether it waits for the air or for a time.
    node.play(NewEpoch(), *ROUND, Request(), NewEpoch(), Observe(2, epoch=-1), Observe(2))
    if isinstance(node.hello, ReceiverHello):
        node.play(*ROUND, Request(settle_s=0.26), NewEpoch(), Wait(0.35))
        # With hellos this far apart, it must wake for the reading alone.
        node.play(NewEpoch(heartbeat_s=0.6), Request(settle_s=0.05), Wait(0.06), Observe())
    node.play(NewEpoch(-7), *ROUND, NewEpoch(WRAPS[-1]), *ROUND, NewEpoch(-WRAPS[-1]), *ROUND)
    node.play(NewEpoch(reconnect=True), Request(9), Observe(), Command())
    node.play(NewEpoch(heartbeat_s=0.3), Request(), Observe(), Heartbeats())


def old_welcome(node: Candidate) -> None:
    """Ignore a welcome to a hello from before it last changed epoch."""
    node.play(NewEpoch(), OldWelcome(), OldWelcome(5, older=1), *ROUND)
    node.play_in_each_state(OldWelcome())
    # The old coordinator answers a hello that was under way when the new one's welcome came.
    node.play(NewEpoch(late=True), OldWelcome(), *ROUND)


def encodings(node: Candidate) -> None:
    """Read keys in any order, and numbers as float32 or as integers."""
    # float32 holds each of these numbers exactly.
    commands = [Command(phase=0.0, amplitude=0.0), Command(phase=-2.0), Command(amplitude=0.25)]
    rounds = [step for command in commands for step in (Request(), Observe(size=0.0), command)]
    node.play(Encode("encodings"), *rounds, Silence(), NewEpoch(), *ROUND)
    node.play(Encode("encodings"), Request(), Observe(), Command(lease_s=AMPLE_S + 0.5))


def unknown_fields(node: Candidate) -> None:
    """Ignore what a newer minor version adds."""
    node.play_in_each_state(Noise("unknown-fields"))
    node.play(Encode("unknown-fields"), *ROUND, Silence(), NewEpoch(), *ROUND)


def garbage(node: Candidate) -> None:
    """Drop a frame that it cannot read, and go on."""
    node.play_in_each_state(Noise("garbage"))
    if node.joined().uses_air:  # real hardware must not be tempted past its limit
        for command in frames.excessive_commands():
            node.play(Request(), Observe(), command)
        node.play(*ROUND)


def refusal(node: Candidate) -> None:
    """Fall silent and stop when either server refuses it."""
    player = node.joined()
    player.lead_to(ROUND)
    _must_stop(player, COORDINATOR, encode(Refusal("name", _REASON)))
    if player.uses_air:
        node.stop()
        player = node.joined()
        player.lead_to([Request()])
        _must_stop(player, AIR, encode(Refusal("name", _REASON)))
    node.stop()
    from_the_future = frames.changed(Refusal("version", _REASON), {"v": [MAJOR + 1, 0]})
    _must_stop(node.unwelcomed(), COORDINATOR, from_the_future)
    node.stop()


def wire_format(node: Candidate) -> None:
    """Send only well-formed messages, each on its own link."""
    if node.hello and not node.has_joined:
        node.play(*ROUND, Silence())  # so that there is something to judge, if this rule runs alone
    if node.malformed:
        raise WrongValue("every message to be well-formed", node.malformed)


def _must_stop(player: Player, server: str, frame: bytes) -> None:
    harness = player.harness
    harness.welcome = None
    harness.send(server, frame)

    def is_quiet() -> bool:
        harness.hello_times.clear()
        return not harness.wait(lambda: harness.hello_times, _QUIET_S)

    # The hellos of a node that is slow to stop may go on for the time of an answer.
    has_stopped = harness.wait(is_quiet, harness.settings.timeout)
    if harness.program.exit_code is not None:
        return  # its connection to the air has closed, and that ends an emission
    seen = "" if has_stopped else "more hellos"
    if player.is_on_air and not seen:
        has_ended = harness.wait(
            lambda: any(type(heard.message) is EmissionEnd for heard in harness.inbox),
            harness.settings.timeout,
        )
        if not has_ended and harness.program.exit_code is None:
            seen = "the node went on transmitting"
    if seen:
        broken = RuleBroken(f"a node that the {server} refuses to fall silent and stop", seen)
        broken.conversation = [*player.lines(), f"{server} -> {describe(frame)}"]
        raise broken
