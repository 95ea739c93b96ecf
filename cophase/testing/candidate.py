"""The node or receiver that is being checked, over all the times that it is started."""

from collections.abc import Callable, Sequence

from cophase.testing.harness import AnyHello, CheckSettings, Harness
from cophase.testing.node_player import NodePlayer
from cophase.testing.outcomes import Blame, NotApplicable, RuleBroken
from cophase.testing.player import Player
from cophase.testing.receiver_player import ReceiverPlayer
from cophase.testing.steps import Step, Wait
from protocol.messages import Hello

SMALL_EPOCH = 77  # so that a node with too few bits for an id fails only the rule on that
# Of the tries at something that depends on time. Each timer's rule has a time that all of these
# leave well short of the next whole second, and one that they leave well past the last.
SLOWNESSES = (1.0, 2.0, 5.0)
_START_UP_TIMEOUTS = 5
_SHRINKING_TRIES = 40
_SHRINKING_TIMEOUT_S = 0.5


class Candidate:
    """Starts the node when it is needed, and anew after each difference.

    Args:
        seed: Chooses the random conversations.
        shrinks: Whether to look for a shorter conversation with the same difference.
    """

    def __init__(self, settings: CheckSettings, seed: int = 0, shrinks: bool = True) -> None:
        self.settings, self.seed = settings, seed
        self.blame = Blame()
        self.hello: AnyHello | None = None  # the very first
        self.has_joined = False
        self._shrinks = shrinks
        self._first_malformed: str | None = None
        self._harness: Harness | None = None
        self._player: Player | None = None

    @property
    def malformed(self) -> str | None:
        """What was wrong with the first malformed message, in any life."""
        if self._harness and self._harness.malformed and not self._first_malformed:
            self._first_malformed = self._harness.malformed[0]
        return self._first_malformed

    def stop(self) -> None:
        self._first_malformed = self.malformed
        harness, self._harness, self._player = self._harness, None, None
        if harness:
            harness.close()

    def unwelcomed(self) -> Player:
        """A player for a process that has said hello, and has had no welcome yet."""
        if self._player and not self._player.epoch:
            return self._player
        for rule in ("csi", "reading"):
            self.blame.rely_on(rule)  # without starting a node that is known not to answer
        self.stop()
        self._harness = harness = Harness(self.settings)
        seconds = _START_UP_TIMEOUTS * self.settings.timeout
        harness.wait(
            lambda: harness.hello or harness.malformed or harness.used_another_key, seconds
        )
        hello = harness.hello
        if not hello:
            raise RuleBroken(f"hello within {seconds:g} s", harness.why_nothing_came())
        self.hello = self.hello or hello
        if isinstance(hello, Hello):
            self._player = NodePlayer(harness, self.blame, hello)
        else:
            self._player = ReceiverPlayer(harness, self.blame, hello)
        return self._player

    def joined(self) -> Player:
        """A player for a process that has been welcomed, and has answered a request."""
        if self._player and self._player.epoch:
            return self._player
        player = self.unwelcomed()
        self.has_joined = True
        player.join(SMALL_EPOCH)
        return player

    def need_air(self) -> None:
        if not self.joined().uses_air:
            raise NotApplicable("the node does not use the air, so its signal cannot be seen")

    def play(self, *conversation: Step) -> None:
        """Raise RuleBroken if the node differs from the reference, in the fewest steps found.

        A conversation must not need an earlier one, since it is tried again in a new process.
        """
        try:
            self._play_patiently(conversation)
        except RuleBroken as broken:
            # Each try at a conversation that waits is slow, and those are short as they stand.
            played = conversation[: self._player.steps_played] if self._player else ()
            if self._shrinks and not any(isinstance(step, Wait) for step in played):
                self._play_shorter(played, type(broken))
            raise

    def play_in_each_state(self, *conversation: Step) -> None:
        """Play these steps in each state, and then see whether the node is where it should be."""
        for state in self.joined().STATES.values():
            self.play(*state.way_there, *conversation, *state.proof)

    def patiently(self, attempt: Callable[[float], None]) -> None:
        """Call `attempt` with a slowness, and again with a greater one if time may be to blame."""
        for slowness in SLOWNESSES:
            try:
                attempt(slowness)
                return
            except RuleBroken:
                may_be_luck = self._player and self._player.relied_on_time
                if slowness == SLOWNESSES[-1] or not may_be_luck:
                    raise
                self.stop()

    def _play_patiently(self, conversation: Sequence[Step]) -> None:
        self.patiently(lambda slowness: self.joined().play(conversation, slowness))

    def _play_shorter(self, conversation: Sequence[Step], kind: type[RuleBroken]) -> None:
        """Raise the difference that a shorter conversation shows in a new process, if any does."""
        self.stop()
        shortest = shrunk(conversation, lambda shorter: self._differs(shorter, kind))
        if len(shortest) < len(conversation):
            self.stop()
            self._play_patiently(shortest)

    def _differs(self, conversation: Sequence[Step], kind: type[RuleBroken]) -> bool:
        is_new_process = not self._player
        try:
            self.joined().play(conversation, timeout=_SHRINKING_TIMEOUT_S)
        except (RuleBroken, NotApplicable) as error:
            self.stop()
            # What an earlier try left behind in the node must not count.
            return type(error) is kind and (is_new_process or self._differs(conversation, kind))
        return False


def shrunk(conversation: Sequence[Step], differs: Callable[[list[Step]], bool]) -> list[Step]:
    """Leave out ever smaller runs of steps, for as long as the rest still `differs`."""
    kept, tries = list(conversation), 0
    run = max(len(kept) // 2, 1)
    while True:
        length_before, start = len(kept), 0
        while start < len(kept) and tries < _SHRINKING_TRIES:
            tries += 1
            shorter = kept[:start] + kept[start + run :]
            if differs(shorter):
                kept = shorter
            else:
                start += run
        if run == 1 and len(kept) == length_before:
            return kept
        run = max(run // 2, 1)
