import math
import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from cophase.analysis.sweep.draws import METRICS, OF_DEVICES, UNITS
from cophase.analysis.sweep.estimates import Estimate, rows_of
from cophase.analysis.sweep.points import MAX_POINTS, grid_points
from cophase.analysis.sweep.pools import pool_of
from cophase.cli.common import Insecure, Overwrite, ScenarioFile, assignments, warn_of_one_unit
from cophase.cli.flags import scenario_flags
from cophase.cli.sweeping import Draws, Jobs, Scheduler, sweep_to_csv
from cophase.cli.tables import print_table
from cophase.quantities import SYMBOL
from cophase.settings.loading import Settings, parse_value
from cophase.settings.scenario import (
    ArraySettings,
    GoalSettings,
    ImpairmentSettings,
    ReadingSettings,
    StrategySettings,
    UnitSettings,
    WaveformSettings,
    WorldSettings,
)
from cophase.user_files.writing import check_output, warn_of_ending
from cophase.wording import RELATIVE_NOTE, power_text
from protocol.errors import InputError

_NUMBER = rf"\s*(-?\d{{1,15}}(?:\.\d{{1,15}})?(?:e-?\d{{1,2}})?)\s*(?:({SYMBOL})\s*)?"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")
_PLOT_ENDINGS = (".png", ".svg", ".pdf")
_MAX_PRINTED = 60


@scenario_flags(
    ArraySettings,
    "rounds",
    "deadline",
    "pilot_window",
    WorldSettings,
    ImpairmentSettings,
    GoalSettings,
    StrategySettings,
    ReadingSettings,
    UnitSettings,
    WaveformSettings,
    "set",
)
def command(
    scenario: ScenarioFile = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A,B,C or FIRST:LAST[:STEP]. Repeat for a grid; the first is the x axis.",
        ),
    ] = None,
    draws: Draws = 100,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV to write.")] = Path(
        "sweep.csv"
    ),
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .png, .svg or .pdf. By default, --out with .png."),
    ] = None,
    metric: Annotated[
        str, typer.Option(metavar="NAME", help=f"What to plot: {', '.join(METRICS)}.")
    ] = "measured_value",
    db: Annotated[bool, typer.Option("--db", help="Plot the power in dBm, or dB.")] = False,
    width: Annotated[
        float, typer.Option(metavar="INCHES", help="The plot's width. A paper's column has 3.5.")
    ] = 7.5,
    overwrite: Overwrite = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    insecure: Insecure = False,
    *,
    overrides: Settings,
) -> None:
    """Vary scenario values over a grid with many draws, and write a CSV and a plot.

    Run it again to resume.
    """
    from cophase.analysis.sweep.plot import check_plot, save_plot

    grid = _grid(vary)
    plot = plot or out.with_suffix(".png")
    check_plot(metric, db, width)
    if plot.suffix.lower() not in _PLOT_ENDINGS:
        raise InputError(f"--plot must end in {', '.join(_PLOT_ENDINGS)}")
    points = grid_points(scenario, overrides, grid)
    may_probe = any(point.setup.strategy.may_probe for point in points)
    if metric == "probes" and not may_probe:
        raise InputError("--metric probes needs a strategy that probes, unlike csi and geometry")
    if metric in OF_DEVICES and not all(point.setup.scenario.device for point in points):
        raise InputError(f"--metric {metric} needs devices; set device.capacitance")
    inputs = (scenario, *{path for point in points for path in point.setup.scenario.input_files})
    check_output(out, overwrite, sources=inputs)
    check_output(plot, overwrite, sources=(out, *inputs))
    warn_of_ending("--out", out, "CSV", "for a picture, pass --plot")

    estimates = sweep_to_csv(points, draws, pool_of(jobs, scheduler, insecure), out)
    save_plot(rows_of(estimates), plot, metric, db, width)
    if len(estimates) <= _MAX_PRINTED:
        titles = [*grid, metric, "± (95%)", *(["with probes"] if may_probe else [])]
        rows = (
            [*map(_rounded, each.point.values.values()), *_figures(each, metric)]
            for each in estimates
        )
        print_table(titles, (row[: len(titles)] for row in rows))
    if points[0].setup.relative:
        print(RELATIVE_NOTE)
    print(f"Wrote {out} and {plot}")


def _rounded(value: Any) -> Any:
    """5dBm is 0.0031622776601683794 W, which only the CSV needs in full."""
    return f"{value:g}" if isinstance(value, float) else value


def _figures(estimate: Estimate, metric: str) -> list[str]:
    has_no_unit = metric in UNITS or estimate.point.setup.relative
    figures = (estimate.mean[metric], estimate.margin[metric], estimate.mean_with_probes[metric])
    return [power_text(figure, has_no_unit) for figure in figures]


def _grid(texts: list[str] | None) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for key, text in assignments("--vary", texts):
        if key in grid:
            raise InputError(f"--vary names {key} twice")
        grid[key] = _quantities(match) if (match := _RANGE.fullmatch(text)) else _list(text)
        warn_of_one_unit(key, text)
        if not grid[key]:
            raise InputError(f"--vary {key}={text} has no values")
    return grid


def _list(text: str) -> list[Any]:
    # As TOML first, so that a value may itself be a list.
    values = parse_value(f"[{text}]")
    return (
        values
        if isinstance(values, list)
        else [parse_value(item) for item in text.split(",") if item.strip()]
    )


def _quantities(match: re.Match[str]) -> list[Any]:
    """The values of a range, whose parts share one unit, as in 0:20:5dBm or 1ms:5ms."""
    numbers = _range(*match.group(1, 3, 5))
    symbols = set(filter(None, match.group(2, 4, 6)))
    if symbols == {"dBm", "dB"} and match[6] == "dB":  # the step between two levels
        symbols = {"dBm"}
    if len(symbols) > 1:
        raise InputError(f"--vary: write the range {match[0]} in one unit")
    return [f"{number}{symbol}" for symbol in symbols for number in numbers] or numbers


def _range(first: str, last: str, step: str | None) -> list[Any]:
    start, stop, stride = Decimal(first), Decimal(last), Decimal(step or 1)
    count = min(math.floor((stop - start) / stride) + 1, MAX_POINTS + 1) if stride else 0
    kind = int if start == start.to_integral() and stride == stride.to_integral() else float
    return [kind(start + index * stride) for index in range(count)]
