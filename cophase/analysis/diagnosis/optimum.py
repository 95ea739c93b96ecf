"""The true optimum of some rounds, which shows how loose their recorded upper bound is."""

from dataclasses import dataclass

from coordinator.planning import make_plan
from cophase.analysis.diagnosis.losses import spread_over
from cophase.records.run import Run

_MAX_ROUNDS = 60
_MAX_LINKS = 500_000  # over all the rounds that are solved, which then takes a second or so
_NOTABLE_GAP = 1e-3


@dataclass(frozen=True)
class Optima:
    """The best objective with any number of beams, for the nodes and CSI that were reported."""

    by_round: dict[int, float]  # empty if the array is too large to solve again quickly
    looseness: float  # how far those rounds' bounds are above it on average, as a share

    @property
    def is_loose(self) -> bool:
        """Whether the bound is notably above the optimum, or may be."""
        return not self.by_round or self.looseness > _NOTABLE_GAP


def true_optima(run: Run) -> Optima | None:
    """None if the recorded bound is the optimum already."""
    if run.goal.is_constrained:
        return None  # the solver finds the convex optimum first
    planned = [each for each in run.rounds if each.status != "failed"]
    if all(each.upper_bound <= each.value * (1 + _NOTABLE_GAP) for each in planned):
        return None
    affordable = _MAX_LINKS // max(each.csi.size for each in planned)
    rounds = spread_over(planned, min(_MAX_ROUNDS, affordable))
    free = run.goal.relaxed()
    # With free beams the bound closes on the optimum.
    by_round = {each.number: make_plan(each.reports, free).upper_bound for each in rounds}
    total = sum(by_round.values())
    looseness = sum(each.upper_bound for each in rounds) / total - 1 if total else 0.0
    return Optima(by_round, max(looseness, 0.0))
