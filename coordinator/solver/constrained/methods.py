"""Which method solves which size. docs/reference/solver.md has the table."""

import math
from collections.abc import Iterator

from coordinator.solver.constrained.covariance import optimum_of_covariance
from coordinator.solver.constrained.first_order import climb
from coordinator.solver.constrained.full_power import optimum_at_full_power
from coordinator.solver.constrained.interior_point import InteriorPoint
from coordinator.solver.constrained.model import Answer, Model, unit_rows
from coordinator.solver.goal import MAX_ANTENNAS_WITH_FALLBACK, MAX_RECEIVERS_WITH_FALLBACK
from coordinator.solver.linalg import fixed_noise
from protocol.arrays import ComplexArray

_COLD_BARRIER = 0.5
_WARM_BARRIER = 0.02
_ATTEMPTS = 4
# Sizes of the Newton system on the beams. Up to the first, no other method is faster. Above the
# second, first-order steps find a local optimum much sooner.
_SMALL_SYSTEM = 150
_LARGE_SYSTEM = 600
# A covariance of n×n takes about as long as a Newton system on the beams of this many times n.
_COVARIANCE_COST = 3
# Above this n, first-order steps are faster than the covariance, unless K > n or there are caps.
_LARGE_COVARIANCE = 160


def convex_answers(model: Model) -> Iterator[Answer]:
    """Attempts at the optimum with any number of beams, the fastest method first."""
    if not has_many_receivers(model):
        yield from _on_the_beams(model)
        return
    receivers, free = len(model.gains), model.free_dimensions
    usual = _usual_beams(model, min(receivers, free))
    is_wide = free > min(max(_LARGE_COVARIANCE, receivers), MAX_ANTENNAS_WITH_FALLBACK)
    if is_wide and not len(model.nulls):
        yield optimum_at_full_power(model, _scattered_beams(model, usual + 2))
    methods = []
    if free <= MAX_ANTENNAS_WITH_FALLBACK:
        methods.append((_COVARIANCE_COST * free, _on_the_covariance))
    if min(receivers, free) <= MAX_RECEIVERS_WITH_FALLBACK:
        methods.append((_system_size(model, usual), _on_the_beams))
    for _, method in sorted(methods, key=lambda entry: entry[0]):
        yield from method(model)


def local_optimum(model: Model, start: ComplexArray) -> ComplexArray:
    """The best feasible beams near `start`, and as many."""
    if _system_size(model, len(start)) > _LARGE_SYSTEM:
        return climb(model, start)
    return model.feasible(InteriorPoint(model).run(start, _WARM_BARRIER).beams)


def has_many_receivers(model: Model) -> bool:
    """Whether the optimum is too large a job for the interior-point method on the beams."""
    return not is_small(model, _usual_beams(model, min(len(model.gains), model.free_dimensions)))


def is_small(model: Model, beams: int) -> bool:
    """Whether a local optimum with this many beams takes only milliseconds."""
    return _system_size(model, beams) <= _SMALL_SYSTEM


def _system_size(model: Model, beams: int) -> int:
    """The most real unknowns that a Newton step on the beams can have."""
    receivers, antennas = model.gains.shape
    return int(2 * min(receivers + len(model.nulls), antennas) * beams + model.groups.shape[1])


def _usual_beams(model: Model, rank: int) -> int:
    """A fit to room channels, with a beam or so to spare."""
    scale = 0.8 if model.groups.shape[1] > 1 else 0.5
    usual = rank**0.25 * math.log2(1 + model.gains.shape[1]) ** 0.6 * scale
    return min(rank, max(2, math.ceil(usual)))


def _scattered_beams(model: Model, count: int, skipped: int = 0) -> ComplexArray:
    fields = fixed_noise(count + skipped, len(model.gains))[skipped:]
    return fields @ unit_rows(model.gains).conj()


def _on_the_covariance(model: Model) -> Iterator[Answer]:
    yield optimum_of_covariance(model)


def _on_the_beams(model: Model) -> Iterator[Answer]:
    """The usual number of beams, and then more."""
    method = InteriorPoint(model)
    count = _usual_beams(model, method.rank)
    for attempt in range(_ATTEMPTS):
        yield method.run(_scattered_beams(model, count, attempt), _COLD_BARRIER)
        count = min(method.rank, math.ceil(1.4 * count))
