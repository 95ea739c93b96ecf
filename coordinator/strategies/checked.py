"""Every strategy is run through this, so that no plan can break a limit."""

import inspect
import math
from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coordinator.planning import Feedback, Plan, Reports, make_plan
from coordinator.solver.checks import MAX_MAGNITUDE, as_numbers, shown
from coordinator.solver.own_code import (
    at_their_limits,
    blaming,
    check_caps,
    checked_weights,
    name_of,
    one_line,
)
from coordinator.strategies.base import Strategy, Task
from coordinator.strategies.probes import random_numbers
from coordinator.strategies.traits import can_learn
from protocol.arrays import ComplexArray
from protocol.errors import InputError

_ROUNDING = 1e-9


def check_is_strategy(kind: Any) -> None:
    """Raise InputError unless `kind` is a complete subclass of Strategy."""
    who = f"the strategy {name_of(kind)}"
    if isinstance(kind, Strategy):
        raise InputError(f"{who} is an object; give its class, since each run makes a new one")
    if not (isinstance(kind, type) and issubclass(kind, Strategy)):
        raise InputError(f"{who} is not a subclass of cophase.Strategy")
    if inspect.isabstract(kind):
        raise InputError(f"{who} lacks the method {min(kind.__abstractmethods__)}")


class CheckedStrategy:
    """A strategy whose plans are complete, and are what the nodes will really send.

    Ours and users' are held to the same rules. A strategy gets copies of all arrays, and its own
    are copied, so it cannot alter what is recorded. Whatever a user's raises becomes an InputError
    that names it.

    Raises:
        InputError: `kind` is not a subclass of Strategy.
    """

    def __init__(self, kind: type[Strategy], task: Task) -> None:
        check_is_strategy(kind)
        self._kind, self._task = kind, task
        self.can_learn = can_learn(kind)
        self._is_users = not kind.__module__.startswith(f"{__package__}.")
        self._who = f"the strategy {name_of(kind)}" if self._is_users else "this strategy"
        self._strategy: Strategy | None = None

    def check(self) -> None:
        """Raise InputError if the strategy cannot serve its task."""
        if self._kind.needs_geometry and not self._task.geometry:
            raise InputError(
                f"{self._who} needs a room, and this run has none; give a scenario with "
                "antenna_positions and receiver_positions under [room], or emulate one with --room"
            )
        with self._running("check"):
            self._kind.check(_copy_of(self._task))

    def plan(self, reports: Reports) -> Plan:
        """Raises InputError if the strategy fails, or if its plan cannot be sent."""
        strategy = self._started()
        with self._running("plan"):
            answer = strategy.plan(_copy_of_reports(reports))
        given = answer if isinstance(answer, Plan) else Plan(answer)  # type: ignore[arg-type]
        plan = self._well_formed(given, reports)
        if not plan.weights.any() and self._has_only_sleepers(reports):
            return self._waking_plan(reports)
        believed = reports.csi if plan.channel is None else plan.channel
        self._check_caps(plan, believed, reports)
        if math.isnan(plan.upper_bound) and not plan.probe and np.isfinite(believed).all():
            goal = self._task.goal
            # Under phase_only no node is kept silent, so the bound must count them all.
            scales = reports.scales_amplitude | goal.phase_only
            free = replace(reports, csi=believed, scales_amplitude=scales)
            optimum = make_plan(free, goal.relaxed())
            return replace(plan, upper_bound=optimum.upper_bound)
        return plan

    def learn(self, feedback: Feedback) -> None:
        """Raises InputError if the strategy fails."""
        strategy = self._started()
        copy = replace(
            feedback,
            reports=_copy_of_reports(feedback.reports),
            weights=feedback.weights.copy(),
            readings=feedback.readings.copy(),
            voltages=feedback.voltages.copy(),
        )
        with self._running("learn"):
            strategy.learn(copy)

    def _has_only_sleepers(self, reports: Reports) -> bool:
        goal = self._task.goal
        # A strategy that learns keeps its caps on another channel than the reported one.
        if not (self._task.devices and self._kind.needs_csi) or (
            goal.power_caps and self.can_learn
        ):
            return False
        return not reports.csi[goal.receiver_factors(len(reports.csi)) > 0].any()

    def _waking_plan(self, reports: Reports) -> Plan:
        """Sleepers send no pilot, and silence would never wake them. So aim at a random channel."""
        goal, csi = self._task.goal, reports.csi.copy()
        turns = random_numbers(self._task, reports.round).random(csi.shape[1])
        csi[goal.receiver_factors(len(csi)).argmax()] = np.exp(2j * np.pi * turns)
        weights = make_plan(replace(reports, csi=csi), replace(goal, method="newton")).weights
        note = "No device is awake to be aimed at, so the phases are random."
        return Plan(weights, 0.0, note=note, steering=False)

    def _started(self) -> Strategy:
        # Made at its first use, so that a constructor runs under the same deadline as a plan.
        if self._strategy is None:
            with self._running("__init__"):
                self._strategy = self._kind(_copy_of(self._task))
        return self._strategy

    def _running(self, method: str) -> AbstractContextManager[None]:
        return blaming(f"{self._who}, in {method},") if self._is_users else nullcontext()

    def _well_formed(self, given: Plan, reports: Reports) -> Plan:
        receivers, antennas = reports.csi.shape
        channel = self._array("channel", given.channel, (receivers, antennas), complex)
        if channel is None and not self._kind.needs_csi:
            channel = np.full((receivers, antennas), np.nan, complex)
        bound = given.upper_bound
        if not isinstance(bound, Real) or bound < 0 or bound == math.inf:
            raise InputError(
                f"{self._who} returned the upper_bound {shown(bound)}; it must be watts, or NaN"
            )
        for name, flag in (("probe", given.probe), ("steering", given.steering)):
            if not isinstance(flag, int | np.bool_):
                raise InputError(
                    f"{self._who} returned {name}={shown(flag)}; it must be True or False"
                )
        with self._running("its note"):
            note = "" if given.note is None else one_line(given.note)
        return Plan(
            self._sendable(given.weights, reports),
            float(bound),
            probe=bool(given.probe),
            channel=channel,
            learned_errors=self._array(
                "learned_errors", given.learned_errors, (antennas,), complex
            ),
            learned_scales=self._array("learned_scales", given.learned_scales, (receivers,), float),
            learned_drift=self._array("learned_drift", given.learned_drift, (antennas,), float),
            note=note,
            steering=bool(given.steering),
        )

    def _array(
        self, field: str, given: Any, shape: tuple[int, ...], kind: type
    ) -> NDArray[Any] | None:
        """A copy of an optional array of the plan. NaN stands for an unknown entry."""
        if given is None:
            return None
        kinds = "iufc" if kind is complex else "iuf"
        array: NDArray[Any] = as_numbers(f"the {field} of {self._who}", given, kinds).astype(kind)
        if array.shape != shape:
            raise InputError(
                f"{self._who} returned {field} of shape {array.shape}; it must be {shape}"
            )
        if (np.abs(array) > MAX_MAGNITUDE).any():
            raise InputError(
                f"{self._who} returned {field} with an entry that is infinite or above "
                f"{MAX_MAGNITUDE:g}; use NaN for what is unknown"
            )
        return array

    def _sendable(self, given: Any, reports: Reports) -> ComplexArray:
        goal, limits = self._task.goal, reports.power_limits
        # The baseline sum-power shares one budget. It is compared with, but never sent.
        most = np.full(len(limits), limits.sum()) if goal.method == "sum-power" else limits
        weights = checked_weights(self._who, given, most, goal.phase_bits, reports.antennas)
        if goal.phase_only:
            return at_their_limits(self._who, weights, limits)
        powers = (np.abs(weights) ** 2).sum(axis=1)
        # A node that cannot scale its amplitude sends at its limit, or under caps not at all.
        is_fixed = ~reports.scales_amplitude & (powers > 0) & (powers < limits * (1 - _ROUNDING))
        raised = 0 if goal.power_caps else np.sqrt(limits[is_fixed] / powers[is_fixed])[:, None]
        weights[is_fixed] *= raised
        return weights

    def _check_caps(self, plan: Plan, believed: ComplexArray, reports: Reports) -> None:
        task = self._task
        if plan.probe and task.lift_caps_while_probing:
            return
        who = f"{self._who}, in a probe without lift_caps_while_probing,"
        check_caps(
            who if plan.probe else self._who,
            plan.weights,
            believed,
            reports.power_limits,
            task.goal.power_caps,
            task.receivers,
        )


def _copy_of_reports(reports: Reports) -> Reports:
    return reports.of(np.ones(len(reports.antennas), bool))


def _copy_of(task: Task) -> Task:
    return replace(
        task,
        goal=replace(task.goal, power_caps=dict(task.goal.power_caps)),
        known_errors=dict(task.known_errors),
        known_scales=dict(task.known_scales),
        geometry=deepcopy(task.geometry),
        devices=deepcopy(task.devices),
    )
