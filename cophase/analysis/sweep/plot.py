"""Means with their confidence bands."""

from collections.abc import Callable, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from cophase.analysis.plotting import drawing, power_axis
from cophase.analysis.sweep.draws import METRICS, UNITS
from cophase.analysis.sweep.estimates import Estimate
from cophase.user_files.writing import replacing
from cophase.wording import excerpt

_MAX_LEGEND = 14
_LOG_SPREAD = 100


def plot_sweep(
    estimates: Sequence[Estimate],
    path: Path,
    x_key: str,
    metric: str,
    label_of: Callable[[Estimate], str] | None = None,
) -> None:
    """A line for each combination of the other keys."""
    lines: dict[str, list[Estimate]] = {}
    for each in estimates:
        others = ", ".join(
            f"{key} = {value}" for key, value in each.point.values.items() if key != x_key
        )
        lines.setdefault(label_of(each) if label_of else others, []).append(each)
    xs = [each.point.values.get(x_key, "") for each in estimates]
    is_numeric = all(type(x) in (int, float) and np.isfinite(x) for x in xs)
    styles = cycle(["o-", "s--", "^:", "d-."])  # lines often lie on top of each other
    with replacing(path) as draft, drawing(draft, 4.2, 7.5) as (_, axes):
        for label, line in lines.items():
            if is_numeric:
                line.sort(key=lambda each: each.point.values[x_key])
            values = [each.point.values.get(x_key, "") for each in line]
            places = np.array(values if is_numeric else [excerpt(value) for value in values])
            mean, margin = np.array([(each.mean[metric], each.margin[metric]) for each in line]).T
            (drawn,) = axes.plot(
                places, mean, next(styles), ms=4, lw=1.3, mfc="none", label=excerpt(label, 60)
            )
            axes.fill_between(
                places, mean - margin, mean + margin, color=drawn.get_color(), alpha=0.15, lw=0
            )
        means = [each.mean[metric] for each in estimates if each.counts[metric]] or [0.0]
        if metric in UNITS:
            axes.set_ylabel(METRICS[metric])
        else:
            is_wide = max(means) > _LOG_SPREAD * min(means) > 0
            power_axis(axes, _label(estimates, metric), estimates[0].point.setup.relative, is_wide)
        if is_numeric and max(xs) > _LOG_SPREAD * min(xs) > 0:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
        elif all(type(x) is int for x in xs):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlabel(x_key)
        up_to = "up to " if any(each.counts[metric] < each.draws for each in estimates) else ""
        axes.set_title(
            f"Mean of {up_to}{estimates[0].draws:,} draws, with its 95% confidence band",
            fontsize=10,
            loc="left",
        )
        if 1 < len(lines) <= _MAX_LEGEND:
            axes.legend()


def _label(estimates: Sequence[Estimate], metric: str) -> str:
    """The metric's label. An unweighted objective that all points share has a plainer one."""
    goals = {
        (each.point.setup.goal.objective, bool(each.point.setup.goal.receiver_weights))
        for each in estimates
    }
    if metric == "measured_value" and goals in ({("sum", False)}, {("max-min", False)}):
        return METRICS["measured_power" if goals == {("sum", False)} else "weakest_power"]
    return METRICS[metric]
