"""Monte Carlo sweeps over scenario values, in parts that can be done anywhere and in any order."""

import csv
import logging
import math
import sqlite3
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cophase.analysis.sweep.checkpoint import fingerprint, keep, resume
from cophase.analysis.sweep.draws import (
    METRICS,
    OF_DEVICES,
    UNITS,
    Part,
    portable,
    rounds_in_a_draw,
    run_draws,
)
from cophase.analysis.sweep.points import Point
from cophase.analysis.sweep.pools import LocalPool, Pool
from cophase.analysis.sweep.rows import TOTAL_POWER
from cophase.physics.setup import Setup
from cophase.user_files.writing import replacing, spreadsheet_text
from cophase.wording import counted
from protocol.errors import InputError, RunError

log = logging.getLogger("cophase")
MAX_ROUNDS = 20_000_000  # over all points and draws
_ROUNDS_A_PART = 100
_MAX_REMARKS = 10


@dataclass(frozen=True, eq=False)
class Estimate:
    """By metric: the mean, its 95% confidence interval, and how many draws had a figure for it.

    The mean is NaN if none had, and the margin if fewer than two had. It leaves probes out.
    """

    point: Point
    draws: int
    mean: dict[str, float]
    margin: dict[str, float]
    counts: dict[str, int]
    mean_with_probes: dict[str, float]


def estimate_points(
    points: Sequence[Point],
    draws: int,
    pool: Pool,
    on_progress: Callable[[int], None],
    checkpoint: Path | None = None,
) -> list[Estimate]:
    """Draw d of a point is the run with its seed plus d. Parts in `checkpoint` are not repeated."""
    _check_work(points, draws)
    if not _ask_own_channels(points):
        log.info(
            "The draws run in this process, since probes need the channel as they go; to "
            "use more, set rounds"
        )
        pool = LocalPool(1)
    parts = [
        (index, seeds) for index, point in enumerate(points) for seeds in _split(point.setup, draws)
    ]
    try:
        with ExitStack() as stack:
            database, done = None, {}
            if checkpoint:
                database = sqlite3.connect(checkpoint, isolation_level=None)
                stack.callback(database.close)
                done = resume(database, fingerprint(points, draws), checkpoint)
            draws_done = sum(len(part.rows) for part in done.values())
            if done:
                log.info("Resuming: %s draws were done before", f"{draws_done:,}")
            on_progress(draws_done)
            jobs = {
                key: (portable(points[index].setup), seeds)
                for key, (index, seeds) in enumerate(parts)
                if key not in done
            }
            for key, part in pool.run(run_draws, jobs):
                if database:
                    keep(database, key, part)
                done[key] = part
                on_progress(len(part.rows))
    except sqlite3.Error as error:
        raise RunError(f"cannot keep the sweep's progress in {checkpoint}: {error}") from None
    by_point: dict[Point, list[Part]] = {point: [] for point in points}
    for key, (index, _) in enumerate(parts):
        by_point[points[index]].append(done[key])
    estimates = [_estimate(*each) for each in by_point.items()]
    _warn_once(by_point, lambda part: part.excess, "Receivers also get more than is sent")
    _warn_once(by_point, lambda part: part.misfit, "DC power may also be far too high")
    _warn_of_strategies(estimates, by_point)
    return estimates


def _check_work(points: Sequence[Point], draws: int) -> None:
    rounds = [rounds_in_a_draw(point.setup) for point in points]
    if sum(rounds) * draws <= MAX_ROUNDS:
        return
    longest = points[rounds.index(max(rounds))].setup
    message = (
        f"points times draws times rounds may be {MAX_ROUNDS:,} at most; this sweep has "
        f"{counted(len(points), 'point')} with {counted(draws, 'draw')} of up to "
        f"{counted(max(rounds), 'round')}"
    )
    if longest.strategy.may_probe and not longest.scenario.rounds:
        message += ", with the probes of one search; lower max_probes, or set rounds"
    elif max(rounds) > 1 and not longest.scenario.rounds:
        message += ", one for each block of the channel file unless rounds is set"
    raise InputError(message)


def _ask_own_channels(points: Sequence[Point]) -> bool:
    """Ask users' functions here, so that all draws get the same answers and no worker runs them.

    Returns False if it is not known beforehand which rounds the draws will need.
    """
    for setup in (point.setup for point in points):
        if setup.own_channel and setup.strategy.may_probe and not setup.scenario.rounds:
            return False
        if setup.own_channel:
            setup.own_channel.ask_up_to(rounds_in_a_draw(setup))
    return True


def _warn_once(
    by_point: dict[Point, list[Part]], warning_of: Callable[[Part], str], elsewhere: str
) -> None:
    """Log the first of the parts' warnings, and say at which points there were any."""
    warnings = [
        (point, text)
        for point, parts in by_point.items()
        for text in map(warning_of, parts)
        if text
    ]
    if not warnings:
        return
    first, text = warnings[0]
    if first.values:
        text += f" That is at {first}."
    if others := len({point for point, _ in warnings}) - 1:
        text += f" {elsewhere} at {counted(others, 'other point')}."
    log.warning("%s", text)


def _warn_of_strategies(estimates: Sequence[Estimate], by_point: dict[Point, list[Part]]) -> None:
    """Say where draws never delivered, and what the strategies had to say most often."""
    remarks = []
    for each in estimates:
        place = f" at {each.point}" if each.point.values else ""
        draws = counted(each.draws, "draw") + place
        if lost := each.draws - each.counts["measured_value"]:
            remarks.append(
                f"{lost:,} of {draws} never delivered, and count only towards probes; raise "
                "rounds, or leave it out"
            )
        if never := each.draws - each.counts["wake_time"]:
            remarks.append(
                f"In {never:,} of {draws} a device never woke. Those have an uptime of 0, and are "
                "left out of wake_time"
            )
        if notes := Counter(note for part in by_point[each.point] for note in part.notes):
            commonest = notes.most_common(1)[0][0]
            remarks.append(f"In {notes.total():,} of {draws} the strategy left a note: {commonest}")
    for text in remarks[:_MAX_REMARKS]:
        log.warning("%s", text)
    if (more := len(remarks) - _MAX_REMARKS) > 0:
        log.warning("There are %s like these at later points", counted(more, "more remark"))


def _estimate(point: Point, parts: list[Part]) -> Estimate:
    from scipy.special import stdtrit

    rows, with_probes = np.concatenate([part.rows for part in parts]).swapaxes(0, 1)
    counts = np.count_nonzero(~np.isnan(rows), axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):  # too few draws give NaN
        means = np.nansum(rows, axis=0) / counts
        deviations = np.sqrt(np.nansum((rows - means) ** 2, axis=0) / (counts - 1))
        margins = deviations / np.sqrt(counts) * stdtrit(counts - 1, 0.975)

    def by_metric(values: Any) -> dict[str, Any]:
        return dict(zip(METRICS, values.tolist(), strict=True))

    return Estimate(
        point, len(rows), *map(by_metric, (means, margins, counts, with_probes.mean(0)))
    )


def rows_of(estimates: Sequence[Estimate]) -> list[dict[str, Any]]:
    """A row for each point and metric. A figure that is not known is NaN."""
    keys = list(dict.fromkeys(key for each in estimates for key in each.point.values))
    has_probes = any(each.point.setup.strategy.may_probe for each in estimates)
    sizes_differ = len({len(each.point.setup.antennas) for each in estimates}) > 1
    rows = []
    for each in estimates:
        setup = each.point.setup
        is_wanted = {"capped_power": bool(setup.goal.power_caps), "probes": has_probes}
        is_wanted |= dict.fromkeys(OF_DEVICES, bool(setup.scenario.device))
        power_unit = "relative" if setup.relative else "W"
        total = {TOTAL_POWER: math.fsum(setup.power_limits)} if sizes_differ else {}
        for metric, mean in each.mean.items():
            if is_wanted.get(metric, True):
                row = {key: each.point.values.get(key, "") for key in keys}
                row |= {"metric": metric, "unit": UNITS.get(metric, power_unit)}
                margin = each.margin[metric]
                row |= {"mean": mean, "ci_low": mean - margin, "ci_high": mean + margin}
                overall = {"mean_with_probes": each.mean_with_probes[metric]} if has_probes else {}
                rows.append(row | {"draws": each.counts[metric]} | overall | total)
    return rows


def write_csv(estimates: Sequence[Estimate], path: Path) -> None:
    """The rows of `rows_of`, with an empty cell for a figure that is not known."""
    rows = rows_of(estimates)
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(rows[0])
        writer.writerows(map(_cell, row.values()) for row in rows)


def _cell(value: Any) -> object:
    if isinstance(value, int | float):
        return "" if math.isnan(value) else value
    return spreadsheet_text(str(value))


def _split(setup: Setup, draws: int) -> list[range]:
    seeds = range(setup.scenario.seed, setup.scenario.seed + draws)
    # Parts are short, so that an interruption loses little. They depend only on the point.
    is_slow = setup.goal.is_constrained or len(setup.antennas) > 256 or setup.scenario.own_code
    size = max(1, _ROUNDS_A_PART // rounds_in_a_draw(setup) // (10 if is_slow else 1))
    return [seeds[start : start + size] for start in range(0, draws, size)]
