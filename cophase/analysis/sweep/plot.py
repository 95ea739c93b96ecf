"""Means with their confidence bands."""

import logging
import math
import re
from collections.abc import Iterable, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cophase.analysis.plotting import drawing
from cophase.analysis.sweep.draws import METRICS, UNITS
from cophase.analysis.sweep.rows import TOTAL_POWER, Row, varied_keys
from cophase.settings.loading import setting_of
from cophase.user_files.writing import replacing
from cophase.wording import excerpt, nearest, prefixed_unit, with_prefix
from protocol.arrays import FloatArray
from protocol.errors import InputError

log = logging.getLogger("cophase")
_MAX_LEGEND = 14
_LOG_SPREAD = 100
# The symbols of the units that settings declare. The first kind takes prefixes.
_SI_SYMBOLS = {"watts": "W", "seconds": "s", "Hz": "Hz", "farads": "F", "volts": "V"}
_SYMBOLS = _SI_SYMBOLS | {"degrees": "°", "metres": "m"}
_ENDINGS_FOR_A_UNIT = {"deg", "db", "hz", "ppb", "mw", "samples"}


def check_plot(metric: str, db: bool, width: float) -> None:
    if metric not in METRICS:
        raise InputError(
            f"there is no metric {metric!r}; did you mean {nearest(metric, METRICS)!r}?"
        )
    if db and metric in UNITS:
        raise InputError(f"a dB axis needs a power, and {metric} is none")
    if not 2 <= width <= 20:
        raise InputError(f"the width is in inches, from 2 to 20, not {width:g}; a column has 3.5")


def height_for(width: float) -> float:
    return 1.2 + 0.4 * width  # the text around the axes does not shrink with them


def save_plot(
    rows: Sequence[Row], path: Path, metric: str, db: bool = False, width: float = 7.5
) -> None:
    with replacing(path) as draft, drawing(draft, height_for(width), width) as (_, axes):
        draw_sweep(axes, rows, metric, db)


def draw_sweep(axes: Axes, rows: Sequence[Row], metric: str, db: bool) -> None:
    """The first varied key is the x axis, and each combination of the others makes a line."""
    shown = [row for row in rows if row["metric"] == metric]
    x_key, *line_keys = varied_keys(rows) or [""]
    places = _draw_x_axis(axes, x_key, [row.get(x_key, "") for row in shown], db)
    figures = np.array([[row[key] for row in shown] for key in ("mean", "ci_low", "ci_high")])
    figures, unit = _in_one_unit(figures, metric, shown[0]["unit"], db)
    means, lows, highs = figures
    columns = [_value_names(key, [row[key] for row in shown]) for key in line_keys]
    lines: dict[str, list[int]] = {}
    for index in range(len(shown)):
        label = ", ".join(column[index] for column in columns if column[index])
        lines.setdefault(label, []).append(index)
    styles = cycle(["o-", "s--", "^:", "d-."])  # lines often lie on top of each other
    for label, line in lines.items():
        line.sort(key=lambda index: places[index])
        name = excerpt(label, 60).replace("_", " ")  # a legend drops names that start with _
        (drawn,) = axes.plot(
            places[line], means[line], next(styles), ms=4, lw=1.3, mfc="none", label=name
        )
        axes.fill_between(
            places[line], lows[line], highs[line], color=drawn.get_color(), alpha=0.15, lw=0
        )
    if metric not in UNITS and not db:
        if _is_wide(means[np.isfinite(means)]):
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
        else:
            axes.set_ylim(0, 1.06 * axes.get_ylim()[1])
    axes.set_ylabel(_label(rows, metric) + (f" ({unit})" if unit else ""), wrap=True)
    axes.grid(axis="y")
    draws = max(row["draws"] for row in rows)
    up_to = "up to " if any(row["draws"] < draws for row in shown) else ""
    title = f"Mean of {up_to}{draws:,} draws, with its 95% confidence band"
    axes.set_title(title + _total_power_note(shown), fontsize="medium", loc="left", wrap=True)
    if 1 < len(lines) <= _MAX_LEGEND:
        axes.legend(title=", ".join(map(_key_words, line_keys)), alignment="left")


def _draw_x_axis(axes: Axes, key: str, values: list[Any], db: bool) -> FloatArray:
    """Returns each value's place on it."""
    if not _are_numbers(values):
        axes.set_xlabel(_key_words(key))
        names = _short_names(values)
        place_of = {name: place for place, name in enumerate(dict.fromkeys(names))}
        axes.set_xticks(range(len(place_of)), [excerpt(name) for name in place_of])
        return np.array([place_of[name] for name in names], float)
    places, symbol = np.array(values, float), _symbol(key)
    if db and symbol == "W" and places.min() > 0:
        axes.set_xlabel(f"{_key_words(key)} (dBm)")
        return np.asarray(10 * np.log10(places) + 30)
    if symbol in _SI_SYMBOLS.values():
        size, symbol = prefixed_unit(np.abs(places).max(), symbol)
        places /= size
    axes.set_xlabel(_key_words(key) + (f" ({symbol})" if symbol else ""))
    if _is_wide(places):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    elif all(type(x) is int for x in values):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 4, 5, 10]))
    return places


def _is_wide(values: FloatArray) -> bool:
    return len(values) > 0 and bool(values.max() > _LOG_SPREAD * values.min() > 0)


def _in_one_unit(figures: FloatArray, metric: str, unit: str, db: bool) -> tuple[FloatArray, str]:
    """Means and the ends of their bands. They are scaled, so any new ticks fit the label too."""
    if db:
        # No power has no place on this axis. A band that reaches it ends 10 dB below the rest.
        lowest = figures[figures > 0].min(initial=np.inf)
        figures = np.where(figures <= 0, [[np.nan], [lowest / 10], [np.nan]], figures)
        levels = 10 * np.log10(figures)
        return (levels + 30, "dBm") if unit == "W" else (levels, "dB, relative")
    if metric == "uptime":
        return 100 * figures, "%"
    if unit == "W":
        size, unit = prefixed_unit(np.nanmax(figures[0], initial=0), unit)
        return figures / size, unit
    return figures, unit


def _short_names(values: Iterable[Any]) -> list[str]:
    """Code goes by its own name, as "strongest" for "lab:strongest", if that tells it apart."""
    names = [str(value) for value in values]
    short = [re.sub(r"^[\w./-]+:(?=\w+$)", "", name) for name in names]
    return short if len(set(short)) == len(set(names)) else names


def _value_names(key: str, values: list[Any]) -> list[str]:
    """As in "868 MHz" and "20°", unless so few digits would make two values alike."""
    names, symbol = _short_names(values), _symbol(key)
    if not (symbol and _are_numbers(values)):
        return names
    if symbol in _SI_SYMBOLS.values():
        short = [with_prefix(value, symbol) for value in values]
    else:
        short = [f"{value:g} {symbol}".replace(" °", "°") for value in values]
    return short if len(set(short)) == len(set(names)) else [f"{name} {symbol}" for name in names]


def _are_numbers(values: list[Any]) -> bool:
    return all(type(value) in (int, float) and math.isfinite(value) for value in values)


def _symbol(key: str) -> str:
    unit = setting.unit if (setting := setting_of(key)) else ""
    return _SYMBOLS.get(unit, unit)


def _key_words(key: str) -> str:
    """As in "phase error" for phase_error_deg."""
    words = re.split(r"[._]", excerpt(key, 60))
    return " ".join(words[:-1] if words[-1] in _ENDINGS_FOR_A_UNIT else words)


def _label(rows: Sequence[Row], metric: str) -> str:
    """The metric's label. An objective that is a plain power at every point has that power's."""

    def means(name: str) -> list[float]:
        return [row["mean"] for row in rows if row["metric"] == name]

    own = means(metric)
    for plain in ("measured_power", "weakest_power") if metric == "measured_value" else ():
        if len(means(plain)) == len(own) and np.allclose(means(plain), own, atol=0, equal_nan=True):
            return METRICS[plain]
    return METRICS[metric]


def _total_power_note(rows: Sequence[Row]) -> str:
    """A further line for the title, if the number of antennas varies."""
    if TOTAL_POWER not in rows[0]:
        if len({str(row.get("antennas")) for row in rows}) > 1:
            log.warning("This sweep is too old to say whether the total power was held fixed")
        return ""
    totals = [row[TOTAL_POWER] for row in rows]
    least, most = with_prefix(min(totals), "W"), with_prefix(max(totals), "W")
    if least == most:
        return f"\nTotal transmit power fixed at {most}"
    return f"\nTotal transmit power not fixed: {least} to {most}"
