import dataclasses
import logging
import math
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from coordinator import solver
from cophase.cli.common import print_json, refuse_scenario
from cophase.cli.flags import scenario_flags
from cophase.cli.tables import print_table
from cophase.fitting.logs import looks_like_log
from cophase.physics.energy import EnergyWatch, excess_of
from cophase.physics.models import StoredChannel
from cophase.physics.setup import Setup
from cophase.running.inputs import load_setup
from cophase.settings.loading import Settings, load_scenario
from cophase.settings.resolving import time_to_plan
from cophase.settings.scenario import (
    GoalSettings,
    ReadingSettings,
    UnitSettings,
)
from cophase.user_code.time_limit import in_time
from cophase.wording import RELATIVE_NOTE, counted, decibels, power_text
from protocol.arrays import ComplexArray
from protocol.errors import InputError


@scenario_flags("antenna_power", GoalSettings, ReadingSettings, UnitSettings, "deadline", "json")
def command(
    file: Annotated[Path, typer.Argument(help="A channel file.")], *, overrides: Settings
) -> None:
    """Solve a channel file offline, and say how good the answer is."""
    setup = _load(file, overrides)
    assert setup.channel
    blocks = setup.channel.blocks
    solutions = _solve(blocks, setup)
    energy = EnergyWatch(StoredChannel(blocks), setup.relative)
    for block, solution in zip(blocks, solutions, strict=True):
        energy.check(excess_of(block, solution.weights))
    if setup.scenario.json_lines:
        for solution in solutions:
            print_json(_as_object(solution, setup))
        return
    if len(blocks) == 1:
        _describe(solutions[0], blocks[0], setup)
    else:
        _describe_many(solutions, setup)
    if setup.relative:
        print(RELATIVE_NOTE)


def _load(file: Path, overrides: Settings) -> Setup:
    scenario = load_scenario(None, overrides | {"channel": file})
    hint = "this looks like a log of patterns and readings, which `cophase fit` takes"
    try:
        setup = load_setup(scenario, is_offline=True)
    except InputError as error:
        refuse_scenario(file)
        if looks_like_log(file):
            raise InputError(f"{error}; {hint}") from None
        raise
    if looks_like_log(file):  # one with amplitudes can pass for a channel
        logging.getLogger("cophase").warning(hint)
    return setup


def _solve(blocks: ComplexArray, setup: Setup) -> list[solver.Solution]:
    scenario, limits, options = setup.scenario, setup.power_limits, setup.goal.as_options()
    if not scenario.own_code:
        return solver.solve_many(blocks, limits, **options)
    solutions = (solver.solve(block, limits, **options) for block in blocks)
    return list(in_time(solutions, scenario.own_code, time_to_plan(scenario, len(limits))))


def _as_object(solution: solver.Solution, setup: Setup) -> dict[str, object]:
    values = {field.name: getattr(solution, field.name) for field in dataclasses.fields(solution)}
    values["weights"] = np.stack([solution.weights.real, solution.weights.imag], axis=-1)
    names = {"antennas": setup.antennas, "receivers": setup.receivers, "relative": setup.relative}
    names["doubts"] = _doubts(setup)
    return {
        key: value.tolist() if isinstance(value, np.ndarray) else value
        for key, value in values.items()
    } | names


def _describe(solution: solver.Solution, channel: ComplexArray, setup: Setup) -> None:
    goal, power = setup.goal, partial(power_text, relative=setup.relative)
    sent = (np.abs(solution.weights) ** 2).sum(axis=1)
    print_table(
        ["antenna", "phase (rad)", "phase (deg)", "sends"],
        (
            [
                name,
                f"{phase:.6f}",
                f"{math.degrees(phase):.2f}",
                power_text(watts, False) if watts else "silent",
            ]
            for name, phase, watts in zip(setup.antennas, solution.phases, sent, strict=True)
        ),
    )
    print()
    caps = [
        f"cap {power(goal.power_caps[k])}" if k in goal.power_caps else ""
        for k in range(len(channel))
    ]
    rows = zip(setup.receivers, map(power, solution.received_power), caps, strict=True)
    print_table(["receiver", "power", ""], [*rows, ["total", power(solution.total_power), ""]])
    print()
    baselines = solver.baseline_powers(channel, setup.power_limits, goal.receiver_weights)
    ours = float(solution.received_power @ (goal.receiver_weights or np.ones(len(channel))))
    print_table(
        ["baseline", "weighted sum" if goal.receiver_weights else "total", "this answer"],
        (
            [name, power(value), f"{decibels(ours, value):+.2f} dB" if value else "-"]
            for name, value in baselines.items()
        ),
    )
    print()
    _print_verdict(_verdict(solution, channel, setup), setup)
    if solution.beams > 1:
        print(
            "The phases are the first beam's. Peak-to-average power is at most "
            f"{solution.peak_to_average:.2f}."
        )


def _doubts(setup: Setup) -> tuple[str, ...]:
    return setup.channel.warnings if setup.channel else ()


def _print_verdict(verdict: str, setup: Setup) -> None:
    """A proof holds for the gains as they were read, so doubts about those go on its line."""
    if doubts := _doubts(setup):
        verdict += " That holds only if the file was read as meant, which is in doubt: "
        verdict += f"{'; '.join(doubts)}."
    print(verdict)


def _verdict(solution: solver.Solution, channel: ComplexArray, setup: Setup) -> str:
    goal, power = setup.goal, partial(power_text, relative=setup.relative)
    reached = (
        f"{power(solution.value)} ({goal.objective} objective, {counted(solution.beams, 'beam')})"
    )
    if goal.method == "sum-power":
        return (
            f"{reached} is the best under one shared power budget. It may break the antennas' "
            "own limits."
        )
    if solution.certified:
        return f"This is optimal: no choice of phases or number of beams can beat {reached}."
    free = goal.relaxed()
    best = solver.solve(channel, setup.power_limits, **free.as_options())
    if best.value <= solution.value * (1 + 1e-6) and best.certified:
        return f"This is optimal: more beams would add nothing to {reached}."
    change = (
        "Free amplitudes"
        if goal.phase_only and best.beams == 1 and goal.is_constrained
        else "More beams"
        if best.beams > solution.beams and not setup.scenario.own_code
        else "Free phases"
        if goal.phase_bits and not setup.scenario.own_code
        else "The optimum"
    )
    flags = "--beams auto" if goal.method == "newton" else "--method newton --beams auto"
    if goal.phase_only:
        flags += ", without --phase-only"
    added = f"{best.value / solution.value - 1:.3%}" if solution.value else power(best.value)
    return (
        f"This reaches {reached}. {change} would add {added}: {power(best.value)} with "
        f"{counted(best.beams, 'beam')} "
        f"({flags}), at a peak-to-average power of up to {best.peak_to_average:.2f}."
    )


def _describe_many(solutions: list[solver.Solution], setup: Setup) -> None:
    power = partial(power_text, relative=setup.relative)
    print_table(
        ["block", "total power", "objective", "upper bound", "beams", "optimal"],
        (
            [
                block,
                power(s.total_power),
                power(s.value),
                power(s.upper_bound),
                s.beams,
                "yes" if s.certified else "?",
            ]
            for block, s in enumerate(solutions)
        ),
    )
    proved = sum(solution.certified for solution in solutions)
    _print_verdict(f"{proved} of {len(solutions)} are proved optimal.", setup)
    print("--json gives each block's phases.")
    if proved < len(solutions) and setup.scenario.own_code:
        print("Each upper bound is the true optimum, which --method newton --beams auto reaches.")
    elif proved < len(solutions) and setup.goal.beams != "auto":
        print("--beams auto shows what more beams would add to the others.")
