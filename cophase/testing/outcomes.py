"""How the check of a rule can end, and which rule a difference is held against."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Verdict:
    """The outcome of one rule."""

    rule: str
    result: str  # "passed", "failed" or "skipped"
    must: str = ""  # what a failed rule demands
    expected: str = ""
    seen: str = ""
    reason: str = ""  # for a skip
    conversation: Sequence[str] = ()  # the messages that led to a failure
    seconds: float = 0.0


class RuleBroken(Exception):
    """The node did not do what the protocol says.

    Args:
        suspects: The rules that would explain it, if one of them is broken too.
    """

    def __init__(self, expected: str, seen: str, suspects: Collection[str] = ()) -> None:
        self.expected, self.seen, self.suspects = expected, seen, suspects
        self.conversation: Sequence[str] = ()


class WrongValue(RuleBroken):
    """The right message came with a wrong value. That does not hold up the other rules."""


class NotApplicable(Exception):
    """The rule cannot be checked on this node. The message says why."""


class NotOffered(NotApplicable):
    """The rule is about an optional part of the wire, which the node does without."""


class Blocked(NotApplicable):
    """The rule's check relies on another rule, which has failed."""

    def __init__(self, rule: str) -> None:
        super().__init__(f"its check relies on the rule {rule}, which failed")


@dataclass
class Blame:
    """Keeps one mistake from failing many rules. A rule may rely only on those before it."""

    order: Sequence[str] = ()
    rule: str = ""  # the one that is being checked
    failures: dict[str, RuleBroken] = field(default_factory=dict)

    def earlier(self, rules: Collection[str]) -> list[str]:
        """Those of `rules` that come before the current one, in order."""
        return [rule for rule in self.order[: self.order.index(self.rule)] if rule in rules]

    def is_later(self, rule: str) -> bool:
        return rule in self.order[self.order.index(self.rule) + 1 :]

    def rely_on(self, rule: str) -> None:
        """Raise Blocked if that rule has failed in a way that would derail a conversation."""
        if rule in self.failures and not isinstance(self.failures[rule], WrongValue):
            raise Blocked(rule)

    def explains(self, rule: str, difference: RuleBroken) -> bool:
        """Whether that rule has failed in a way that could cause this difference too."""
        if isinstance(self.failures.get(rule), WrongValue):
            return isinstance(difference, WrongValue)
        return rule in self.failures

    def counts(self, wrong: WrongValue) -> bool:
        """False if the value is for a later rule to judge, or is already known to be wrong."""
        if self.rule in wrong.suspects:
            return True
        is_known = any(rule in self.failures for rule in wrong.suspects)
        return not is_known and len(self.earlier(wrong.suspects)) == len(wrong.suspects)


def require(holds: object, *, expected: str, seen: str) -> None:
    """Fail the current rule unless `holds` is true."""
    if not holds:
        raise RuleBroken(expected, seen)
