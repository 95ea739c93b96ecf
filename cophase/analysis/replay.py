"""Gives a strategy a record's reports and readings again, and compares its weights."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from coordinator.planner import Planner
from coordinator.planning import Plan, received_power
from coordinator.strategies import CheckedStrategy, Strategy, Task
from cophase.records.round import Round
from cophase.records.run import Run
from cophase.settings.loading import Settings, merge, validate
from cophase.settings.own_code import flag_for, names_code, with_code_found
from cophase.settings.resolving import goal_of, strategy_of, task_of, time_to_plan
from cophase.settings.scenario import GoalSettings, Scenario, StrategySettings
from cophase.user_code.time_limit import in_time
from cophase.wording import excerpt
from protocol.arrays import ComplexArray
from protocol.errors import InputError

log = logging.getLogger("cophase")
SAME_WEIGHTS = 1e-6
_RECORDED_KEYS = (*GoalSettings.names(), *StrategySettings.names(), "seed", "deadline")


@dataclass(frozen=True)
class Comparison:
    """Both values are of the replay's objective, on the channel that the run believed in.

    They are NaN if it had none.
    """

    round: int
    recorded_value: float
    replayed_value: float
    weight_difference: float  # relative
    probe: bool  # in the record or in the replay


def replay_scenario(run: Run, overrides: Settings) -> Scenario:
    """The recorded settings under the flags. Raises InputError if a flag must supply code."""
    given = with_code_found(merge({}, overrides))
    recorded = {key: run.settings[key] for key in _RECORDED_KEYS if key in run.settings}
    for key in ("strategy", "method"):
        if key not in given and names_code(name := recorded.get(key, "")):
            raise InputError(
                f"the run used your own {key} {excerpt(name, 120)}, and a record cannot make "
                f"cophase run code; pass {flag_for(key, name)}, or a built-in {key}"
            )
    method = given.get("method", "newton")
    if isinstance(method, str) and method.lower() != "newton":
        # The other built-in methods have none of these.
        recorded |= {"beams": 1, "phase_bits": None, "phase_only": False}
    return validate(recorded | given)


def replay(run: Run, scenario: Scenario) -> list[Comparison]:
    """Rounds that ended before a plan are left out.

    Raises:
        InputError: The strategy cannot serve the goal or the record, fails, or hangs.
    """
    rounds = [each for each in run.rounds if each.status != "failed" or each.silenced]
    if not rounds:
        return []
    kind, goal = strategy_of(scenario), goal_of(scenario, run.receivers)
    task = run.header.with_calibration(
        task_of(scenario, goal, run.header.receivers, len(run.antennas), scenario.seed)
    )
    task = replace(task, devices=run.header.stated_devices)
    if kind.needs_geometry:
        task = replace(task, geometry=run.header.geometry_for_task(run.antennas))
    CheckedStrategy(kind, task).check()
    if kind.needs_csi and not run.header.strategy.needs_csi:
        raise InputError(f"the strategy {scenario.strategy} needs CSI, and this run measured none")
    if kind.needs_readings and all(np.isnan(each.readings).all() for each in rounds):
        log.warning("The run has no readings, so the strategy %s learns nothing", scenario.strategy)
    seconds = time_to_plan(scenario, len(run.antennas))
    return list(in_time(_comparisons(rounds, kind, task), scenario.own_code, seconds))


def _comparisons(rounds: list[Round], kind: type[Strategy], task: Task) -> Iterator[Comparison]:
    epoch = None
    for each in rounds:
        if each.epoch != epoch:  # a restarted coordinator remembers nothing
            epoch, planner = each.epoch, Planner(kind, task, is_strict=True)
        plan = planner.plan(each.reports)
        assert isinstance(plan, Plan)
        planner.learn(each)
        channel, recorded = each.known_channel[:, each.reported], each.weights[each.reported]
        yield Comparison(
            round=each.number,
            recorded_value=task.goal.value(received_power(channel, recorded)),
            replayed_value=task.goal.value(received_power(channel, plan.weights)),
            weight_difference=_difference(recorded, plan.weights),
            probe=each.probe or plan.probe,
        )


def _difference(first: ComplexArray, second: ComplexArray) -> float:
    beams = max(first.shape[1], second.shape[1])
    first, second = (np.pad(each, [(0, 0), (0, beams - each.shape[1])]) for each in (first, second))
    scale = max(np.linalg.norm(first), np.linalg.norm(second))
    return float(np.linalg.norm(first - second) / scale) if scale else 0.0
