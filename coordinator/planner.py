"""The step of planning and learning that live rounds, simulations and replays all share."""

from dataclasses import replace

import numpy as np

from coordinator.planning import Plan, Reports
from coordinator.result import RoundResult
from coordinator.strategies import CheckedStrategy, Strategy, Task


class Planner:
    """Serves one epoch. A mistake in planning costs that round, and one in learning the next.

    Args:
        is_strict: Raise a mistake at once, for work in which a failed round would go unseen.
    """

    def __init__(self, kind: type[Strategy], task: Task, *, is_strict: bool = False) -> None:
        self._strategy = CheckedStrategy(kind, task)
        self._needs_csi = kind.needs_csi
        self._is_strict = is_strict
        self._learning_error = ""

    def plan(self, reports: Reports) -> Plan | str:
        """The plan, or why there is none."""
        earlier_error, self._learning_error = self._learning_error, ""
        try:
            return earlier_error or self._strategy.plan(self._as_told(reports))
        except Exception as error:
            return self._reason(error)

    def learn(self, result: RoundResult) -> None:
        """Only what the coordinator knows is used, and never a round's `measurement`."""
        if self._strategy.can_learn and (feedback := result.feedback):
            try:
                self._strategy.learn(replace(feedback, reports=self._as_told(feedback.reports)))
            except Exception as error:
                self._learning_error = self._reason(error)

    def _as_told(self, reports: Reports) -> Reports:
        """A strategy that needs no CSI gets none, even from the record of one that did."""
        return reports if self._needs_csi else replace(reports, csi=np.zeros_like(reports.csi))

    def _reason(self, error: Exception) -> str:
        if self._is_strict:
            raise error
        return str(error) or repr(error)
