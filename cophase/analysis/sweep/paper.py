"""The simulations and published values of Rezaei, Yazdian, Tabataba and Gazor."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from coordinator.solver import solve
from cophase.analysis.sweep.estimates import Estimate, rows_of
from cophase.analysis.sweep.plot import save_plot
from cophase.analysis.sweep.points import Point, make_points
from cophase.physics.propagation import cell_channel
from cophase.settings.loading import Settings

RECEIVERS = 10
METRIC = "measured_power"
CURVES: dict[str, Settings] = {
    "sum-power": {"method": "sum-power"},
    "optimum": {"method": "newton", "beams": "auto"},
    "sub1": {"method": "sub1"},
    "sub2": {"method": "sub2"},
    "independent": {"method": "independent"},
    "random": {"method": "random"},
}
FIGURES = {
    "figure1.png": ("sum-power", "optimum", "independent"),
    "figure2.png": ("optimum", "sub1", "sub2", "random"),
}

PUBLISHED_ANTENNAS = 5
PUBLISHED_MW = {
    "sum-power": 5.39,
    "optimum": 4.59,
    "sub1": 4.4976,
    "sub2": 4.4936,
    "independent": 1.22,
    "random": 1.2834,
}
TIMED_ANTENNAS = (5, 10, 15, 20, 25)
PUBLISHED_MS = {
    "optimum": (244, 246, 273, 331, 372),  # with CVX
    "sub1": (0.30, 0.35, 0.46, 0.76, 1.02),
    "sub2": (0.13, 0.18, 0.26, 0.39, 0.52),
}
_TIMED_DRAWS = 51


def points(seed: int) -> list[Point]:
    variations = [
        {"antennas": antennas, **curve} for curve in CURVES.values() for antennas in range(1, 26)
    ]
    return make_points({"receivers": RECEIVERS, "seed": seed}, variations)


def curve_of(estimate: Estimate) -> str:
    return next(
        name for name, curve in CURVES.items() if curve["method"] == estimate.point.values["method"]
    )


def draw_figures(estimates: Sequence[Estimate], folder: Path) -> None:
    for file, curves in FIGURES.items():
        named = []
        for each in estimates:
            if (curve := curve_of(each)) in curves:
                values = {"antennas": each.point.values["antennas"], "method": curve}
                named.append(replace(each, point=replace(each.point, values=values)))
        save_plot(rows_of(named), folder / file, METRIC)


def milliseconds(curve: str, antennas: int, seed: int) -> float:
    """The median time of one solve."""
    rng, times = np.random.default_rng(seed), []
    for _ in range(_TIMED_DRAWS):
        channel = cell_channel(rng, RECEIVERS, antennas)
        started = time.perf_counter()
        solve(channel, **CURVES[curve])
        times.append(time.perf_counter() - started)
    return 1e3 * float(np.median(times))
