"""The look that all figures share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from coordinator.solver import Goal
from cophase.wording import tick_text

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY, GREY = "#cc79a7", "#56b4e9", "#777777"
_STYLE = {
    "text.parse_math": False,  # names are users' text, and may hold a $
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY]),
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
}


_NARROW = 5.0  # inches; below that a figure has the smaller type of a paper's captions
_DPI, _LEAST_PIXELS = 140, 1050  # across, which is 300 dpi for a column


class PaperFigure(Figure):
    """Embeds TrueType fonts, whoever saves it. Publishers reject the default, Type 3."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)


@contextmanager
def styled(width: float) -> Iterator[None]:
    style = _STYLE | {"font.size": 8 if width < _NARROW else 10}
    with mpl.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@contextmanager
def drawing(
    target: Path | BinaryIO, height: float, width: float = 9.0
) -> Iterator[tuple[Figure, Axes]]:
    """A figure that is saved at the end: as its file's ending says, or as PNG."""
    with styled(width):
        figure = PaperFigure(figsize=(width, height), layout="constrained")
        yield figure, figure.subplots()
        metadata = {"Software": None} if str(target).endswith(".png") else None
        figure.savefig(target, dpi=max(_DPI, _LEAST_PIXELS / width), metadata=metadata)


def power_axis(axes: Axes, label: str, relative: bool, logarithmic: bool = False) -> None:
    if logarithmic:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.yaxis.set_major_locator(LogLocator(numticks=8))
    else:
        axes.set_ylim(0, 1.06 * axes.get_ylim()[1])
    axes.yaxis.set_major_formatter("{x:g}" if relative else tick_text(axes.get_ylim()[1], "W"))
    axes.set_ylabel(f"{label} (relative)" if relative else label)
    axes.grid(axis="y")


def objective_label(goal: Goal) -> str:
    label = "weakest receiver" if goal.objective == "max-min" else "total"
    return f"weighted {label} RF power" if goal.receiver_weights else f"{label} RF power"


def legend_above(axes: Axes, markerscale: float = 1) -> None:
    """With the entries of all axes that lie over these."""
    twins = [each for each in axes.figure.axes if each.bbox.bounds == axes.bbox.bounds]
    handles = [handle for each in twins for handle in each.get_legend_handles_labels()[0]]
    axes.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=5,
        markerscale=markerscale,
        borderaxespad=0.2,
        columnspacing=1.4,
    )
