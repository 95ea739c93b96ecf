"""Turns settings into the indices, arrays and objects that they stand for."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coordinator.rules import solve_deadline
from coordinator.solver import Goal
from coordinator.strategies import STRATEGIES, Strategy, Task
from cophase.settings.scenario import Scenario
from cophase.user_code.parcels import Parcel
from cophase.wording import nearest
from protocol.arrays import FloatArray
from protocol.errors import InputError


def index_of(key: str, name: str, names: Sequence[str]) -> int:
    """By name, or else by position from 0. `key` is the setting to blame."""
    if name in names:
        return names.index(name)
    if name.isdecimal() and len(name) < 10 and int(name) < len(names):
        return int(name)
    raise InputError(f"{key}: there is no {name!r}; did you mean {nearest(name, names)!r}?")


def by_index(key: str, given: Mapping[str, float], names: Sequence[str]) -> dict[int, float]:
    """A table by name as one by index.

    A region's name, such as shelf, stands for shelf.0, shelf.1 and so on, except for those of them
    that have an entry of their own.
    """
    regions: dict[str, list[int]] = {}
    for index, name in enumerate(names if given else ()):
        region, _, number = name.rpartition(".")
        if region and number.isdecimal():
            regions.setdefault(region, []).append(index)
    shared, own = {}, {}
    for name, value in given.items():
        if name in regions and name not in names:
            shared.update(dict.fromkeys(regions[name], value))
        else:
            own[index_of(key, name, names)] = value
    return shared | own


def one_each(key: str, given: Any, names: Sequence[str], default: float) -> FloatArray:
    """A value for each name, from a setting that is a number, a list or a table by name."""
    values = np.full(len(names), default, float)
    if isinstance(given, Mapping):
        entries = by_index(key, given, names)
        values[list(entries)] = list(entries.values())
    elif isinstance(given, list) and len(given) != len(names):
        raise InputError(f"{key} has {len(given)} entries, but there must be {len(names)}")
    elif given is not None:
        values[:] = given
    return values


def goal_of(scenario: Scenario, receivers: Sequence[str]) -> Goal:
    weights = one_each("receiver_weights", scenario.receiver_weights, receivers, 1)
    goal = Goal(
        method=scenario.method,
        beams=scenario.beams,
        objective=scenario.objective,
        receiver_weights=None if scenario.receiver_weights is None else tuple(weights.tolist()),
        power_caps=by_index("power_caps", scenario.power_caps, receivers),
        phase_bits=scenario.phase_bits,
        phase_only=scenario.phase_only,
    )
    goal.check()
    goal.value(weights)  # refuses weights and caps that leave nobody to serve
    return goal


def strategy_of(scenario: Scenario) -> type[Strategy]:
    chosen = scenario.strategy
    return chosen.open() if isinstance(chosen, Parcel) else STRATEGIES[chosen]


def task_of(
    scenario: Scenario, goal: Goal, receivers: Sequence[str], antennas: int, seed: int
) -> Task:
    """What the strategy is told in the run with this seed, and again in its replay."""
    # Through a hash, so that no strategy can draw the true channel again from the seed.
    digest = hashlib.sha256(f"strategy {seed}".encode()).digest()
    return Task(
        goal=goal,
        receivers=tuple(receivers),
        antenna_count=antennas,
        seed=int.from_bytes(digest[:7]),
        max_probes=scenario.max_probes,
        lift_caps_while_probing=scenario.lift_caps_while_probing,
    )


def deadline_of(scenario: Scenario, antennas: int) -> float:
    return scenario.deadline or max(1.0, antennas / 100)


def time_to_plan(scenario: Scenario, antennas: int) -> float:
    """The seconds that users' code gets for a round, offline as in a live one."""
    return solve_deadline(deadline_of(scenario, antennas))
