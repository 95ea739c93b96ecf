"""Who has joined, without I/O. Nodes and receivers follow the same rules, each in its own list.

Invariants:
- A name has at most one member, and so has a connection.
- A restarted process is a new Member, so nothing that its predecessor said counts for it.
- A member that is still being heard from cannot be evicted.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from coordinator.outputs import Notice, Outbox, Send
from coordinator.rules import Rules
from protocol.limits import MAX_NODES
from protocol.messages import Hello, ReceiverHello, Refusal, Welcome

Greeting = TypeVar("Greeting", Hello, ReceiverHello)
_MAX_CLAIMS = 8


@dataclass(frozen=True, slots=True)
class Claim(Generic[Greeting]):
    """Another session's request for a name that is taken."""

    peer: Hashable
    hello: Greeting
    first_made: float
    last_made: float


@dataclass(eq=False, slots=True)
class Member(Generic[Greeting]):
    peer: Hashable
    hello: Greeting
    last_heard: float
    asked_round: int = 0
    asked_at: float = -math.inf
    is_straggler: bool = False  # missed a deadline, so rounds do not wait for it
    missed_acknowledgements: int = 0
    excluded_until: float = -math.inf
    claims: dict[int, Claim[Greeting]] = field(default_factory=dict)  # by session, newest last

    @property
    def name(self) -> str:
        return self.hello.name

    def may_be_asked(self, now: float, deadline: float) -> bool:
        """A straggler gets one question at a time, or a frozen process's queue would fill."""
        return not self.is_straggler or now - self.asked_at >= deadline

    def note_answer(self, round_number: int, now: float, deadline: float) -> None:
        """A straggler is waited for again once it answers in time."""
        if round_number == self.asked_round and now - self.asked_at <= deadline:
            self.is_straggler = False


NodeMember = Member[Hello]


class Membership(ABC, Generic[Greeting]):
    """Answers hellos, and drops members that have gone quiet."""

    def __init__(self, rules: Rules, epoch: int, outbox: Outbox) -> None:
        self.by_name: dict[str, Member[Greeting]] = {}
        self.by_peer: dict[Hashable, Member[Greeting]] = {}
        self._rules = rules
        self._epoch = epoch
        self._outbox = outbox

    def __contains__(self, member: Member[Greeting]) -> bool:
        return self.by_name.get(member.name) is member

    def on_hello(self, peer: Hashable, hello: Greeting, now: float) -> None:
        holder = self.by_name.get(hello.name)
        if refusal := self._objection(hello) or self._conflict(peer, hello):
            self._outbox.append(Send(peer, refusal))
        elif holder and holder.hello.session == hello.session:
            self._follow(holder, peer, hello)
            holder.last_heard = now
            self.welcome(holder)
        elif holder and holder.peer != peer:
            # A restart or a second process? If the holder's connection is gone, this send shows it.
            self._note_claim(holder, peer, hello, now)
            self.welcome(holder)
        else:
            if holder:
                holder.claims.clear()
                self.drop(holder, "it restarted", now)
            member = self.by_name[hello.name] = self.by_peer[peer] = Member(peer, hello, now)
            self.welcome(member)
            self._joined(member, now)

    def welcome(self, member: Member[Greeting]) -> None:
        welcome = Welcome(self._epoch, member.hello.serial, self._rules.heartbeat)
        self._outbox.append(Send(member.peer, welcome))

    def drop(self, member: Member[Greeting], why: str | None, now: float) -> None:
        """Remove a member, and give its name to whoever has just asked for it."""
        del self.by_name[member.name], self.by_peer[member.peer]
        if why:
            self._outbox.append(Notice("lost", f"lost {member.name}: {why}"))
        self._left(member, now)
        claim = next(reversed(member.claims.values()), None)
        if claim and claim.last_made >= now - 2 * self._rules.heartbeat:
            self.on_hello(claim.peer, claim.hello, now)

    def drop_the_quiet(self, now: float, stalled: float) -> None:
        """`stalled` is how long the coordinator itself did not run, which is not their silence."""
        timeout = self._rules.node_timeout
        for member in list(self.by_name.values()):
            member.last_heard = min(member.last_heard + stalled, now)
            if now - member.last_heard > timeout:
                self.drop(member, f"no word for {timeout:g} s", now)

    @abstractmethod
    def _objection(self, hello: Greeting) -> Refusal | None:
        """Why this one cannot take part, whoever else is here."""

    @abstractmethod
    def _joined(self, member: Member[Greeting], now: float) -> None: ...

    @abstractmethod
    def _left(self, member: Member[Greeting], now: float) -> None: ...

    def _conflict(self, peer: Hashable, hello: Greeting) -> Refusal | None:
        holder, on_connection = self.by_name.get(hello.name), self.by_peer.get(peer)
        if on_connection and on_connection is not holder:
            return Refusal("name", f"this connection already speaks for {on_connection.name!r}")
        # A dead holder's last messages may come after the claim, so it must be heard well after.
        claim = holder.claims.get(hello.session) if holder else None
        if holder and claim and holder.last_heard > claim.first_made + 2 * self._rules.heartbeat:
            del holder.claims[hello.session]
            return Refusal("name", f"the name {hello.name!r} is already in use")
        return None

    def _note_claim(
        self, holder: Member[Greeting], peer: Hashable, hello: Greeting, now: float
    ) -> None:
        earlier = holder.claims.pop(hello.session, None)
        first_made = earlier.first_made if earlier else now
        holder.claims[hello.session] = Claim(peer, hello, first_made, now)
        if len(holder.claims) > _MAX_CLAIMS:
            del holder.claims[next(iter(holder.claims))]

    def _follow(self, member: Member[Greeting], peer: Hashable, hello: Greeting) -> None:
        """Move a member to a new connection, unless this hello was overtaken by a later one."""
        if hello.serial >= member.hello.serial:
            del self.by_peer[member.peer]
            self.by_peer[peer] = member
            member.peer, member.hello = peer, hello


class Nodes(Membership[Hello]):
    """The antennas' nodes. The two callbacks tell the round who has joined and who has left."""

    def __init__(
        self,
        rules: Rules,
        epoch: int,
        outbox: Outbox,
        on_join: Callable[[NodeMember, float], None],
        on_leave: Callable[[NodeMember, float], None],
    ) -> None:
        super().__init__(rules, epoch, outbox)
        self._on_join, self._on_leave = on_join, on_leave
        self._roster = set(rules.roster)
        self._departed: dict[str, None] = {}  # oldest first

    def antennas(self) -> tuple[str, ...]:
        """Members and those that are missed, in antenna order."""
        return self._rules.roster or tuple(sorted([*self.by_name, *self._departed]))

    def _objection(self, hello: Hello) -> Refusal | None:
        name, ours = hello.name, self._rules.waveform_hash
        if hello.waveform_hash != ours:
            hashes = f"{hello.waveform_hash.hex()[:12]}…, not {ours.hex()[:12]}…"
            return Refusal("waveform", f"{name!r} stores another waveform (hash {hashes})")
        if self._roster and name not in self._roster:
            return Refusal("name", f"this array has no antenna named {name!r}")
        if name not in self.by_name and len(self.by_name) >= MAX_NODES:
            return Refusal("full", f"the array already has {MAX_NODES} nodes")
        if self._rules.strategy.needs_csi and not hello.measures_csi:
            remedy = "give the coordinator --strategy power-only"
            return Refusal(
                "csi", f"{name!r} cannot measure CSI, which this strategy needs; {remedy}"
            )
        return None

    def _joined(self, member: NodeMember, now: float) -> None:
        self._departed.pop(member.name, None)
        self._forget_the_replaced()
        self._on_join(member, now)

    def _left(self, member: NodeMember, now: float) -> None:
        self._departed[member.name] = None
        self._forget_the_replaced()
        self._on_leave(member, now)

    def _forget_the_replaced(self) -> None:
        while self._departed and len(self.by_name) + len(self._departed) > self._rules.expected:
            del self._departed[next(iter(self._departed))]
