"""Where the power lands."""

from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.image import NonUniformImage
from matplotlib.patheffects import withStroke

from coordinator.planning import received_power
from cophase.analysis.plotting import SKY, drawing, legend_above
from cophase.physics.rooms import MultipathRoom, RoomModel
from cophase.physics.world import Measurement
from cophase.records.round import Round
from cophase.records.run import Run
from cophase.wording import excerpt, tick_text
from protocol.arrays import ComplexArray, FloatArray

# Map points times antennas. A link through the scattered field takes far longer.
_MAX_LINKS, _MAX_MULTIPATH_LINKS = 3e7, 4e6
_LINKS_A_BATCH = 2**19
_MAX_LABELS = 20
# The live view's colours, from web/page/field.js. They follow the amplitude, so spots stand out.
_STOPS = (0, 0.18, 0.4, 0.57, 0.71, 0.83, 0.93, 1)
_SHADES = ("#050616", "#101038", "#2c1a6c", "#76268c", "#d03e7a", "#fc864c", "#ffcd70", "#fffae0")
_COLOURS = LinearSegmentedColormap.from_list("field", list(zip(_STOPS, _SHADES, strict=True)))
# The map keeps its colours on a dark page, so it has no background, and a grey that suits both.
_ON_ANY_PAGE = {"savefig.transparent": True} | dict.fromkeys(
    ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"), "#7c7c7c"
)


@dataclass(frozen=True, eq=False)
class PowerMap:
    """Watts on a level grid, with rows along y and columns along x."""

    xs: FloatArray
    ys: FloatArray
    height: float
    watts: FloatArray


def map_of(model: RoomModel, measurement: Measurement) -> PowerMap:
    """At the height of the receiver that got most.

    A null is far narrower than a cell, so the grid also has lines through the first receivers.
    """
    assert measurement.receiver_positions is not None
    receivers, weights = measurement.receiver_positions, measurement.radiated
    height = float(receivers[measurement.received_power.argmax(), 2])
    length, width, _ = model.room.size
    finest = max(model.wavelength / 12, max(length, width) / 600)
    links = _MAX_MULTIPATH_LINKS if isinstance(model, MultipathRoom) else _MAX_LINKS
    spacing = max(finest, np.sqrt(length * width * len(weights) / links))
    xs, ys = _cell_centres(length, spacing), _cell_centres(width, spacing)
    marked = receivers[: min(_MAX_LABELS, len(xs), len(ys))]  # at most doubles each side
    xs, ys = np.union1d(xs, marked[:, 0]), np.union1d(ys, marked[:, 1])
    return PowerMap(xs, ys, height, power_on_grid(model, weights, xs, ys, height))


def power_on_grid(
    model: RoomModel, weights: ComplexArray, xs: FloatArray, ys: FloatArray, height: float
) -> FloatArray:
    """Watts for N×r weights, with rows along y and columns along x."""
    points = np.stack(np.broadcast_arrays(xs[None], ys[:, None], height), axis=-1).reshape(-1, 3)
    batches = np.array_split(
        points, min(len(points) * len(weights) // _LINKS_A_BATCH + 1, len(points))
    )
    watts = [received_power(model.gains_at(batch), weights) for batch in batches]
    return np.concatenate(watts).reshape(len(ys), len(xs))


def _cell_centres(side: float, spacing: float) -> FloatArray:
    count = int(side / spacing) + 1
    return np.asarray((np.arange(count) + 0.5) * side / count)


def draw_room(target: BinaryIO, run: Run, shown: Round) -> dict[str, object]:
    """Returns what the page says of the map: its height, its peak and what it leaves out."""
    model, measurement = run.header.room_model(), shown.measurement
    assert model and measurement and measurement.receiver_positions is not None
    length, width, _ = model.room.size
    power, is_multipath = map_of(model, measurement), isinstance(model, MultipathRoom)
    peak, height = power.watts.max(), float(np.clip(7.6 * width / length + 0.9, 2.5, 7.5))
    with rc_context(_ON_ANY_PAGE), drawing(target, height) as (figure, axes):  # type: ignore[arg-type]
        extent, scale = (0, length, 0, width), PowerNorm(0.5, 0, peak)
        image = NonUniformImage(
            axes, interpolation="bilinear", cmap=_COLOURS, norm=scale, extent=extent
        )
        image.set_data(power.xs, power.ys, power.watts)
        axes.add_image(image)
        axes.set_aspect("equal")
        bar = figure.colorbar(image, cax=axes.inset_axes((1.02, 0, 0.025, 1)), label="RF power")
        bar.ax.yaxis.set_major_formatter(tick_text(peak, "W"))
        _mark_antennas(axes, model.antenna_positions, shown)
        _mark_receivers(axes, run, measurement.receiver_positions, length, width)
        axes.set(xlabel="x (m)", ylabel="y (m)", xlim=(0, length), ylim=(0, width))
        legend_above(axes, markerscale=0.7)
    in_beams = received_power(measurement.channel, measurement.radiated)
    total = measurement.received_power.sum()
    return {
        "height": power.height,
        "highest_watts": float(power.watts.max()),
        "has_scattering": is_multipath,
        "has_distortion": not np.allclose(in_beams, measurement.received_power, 0.01, 1e-9 * total),
    }


def _mark_antennas(axes: Axes, positions: FloatArray, shown: Round) -> None:
    applied, strays = shown.applied, shown.strays
    size = float(np.clip(50 / np.sqrt(len(positions)), 3, 8))
    axes.plot(
        *positions[applied, :2].T, "v", ms=size, color=SKY, mec="black", mew=0.4, label="antenna"
    )
    for chosen, marker, label in (
        (~applied & ~strays, "X", "missing antenna"),
        (strays, "v", "stray antenna"),
    ):
        if chosen.any():
            axes.plot(
                *positions[chosen, :2].T,
                marker,
                ms=8,
                color="red",
                mec="white",
                mew=0.6,
                label=label,
            )


def _mark_receivers(
    axes: Axes, run: Run, positions: FloatArray, length: float, width: float
) -> None:
    outlined: dict[str, Any] = {
        "color": "white",
        "path_effects": [withStroke(linewidth=2.5, foreground="black")],
    }
    capped = np.isin(np.arange(len(positions)), list(run.goal.power_caps))
    size = 22 if len(positions) <= _MAX_LABELS else 12  # a wide ring leaves its spot in view
    for chosen, marker, label in ((~capped, "o", "receiver"), (capped, "s", "capped receiver")):
        if chosen.any():
            axes.plot(
                *positions[chosen, :2].T, marker, ms=size, mfc="none", label=label, **outlined
            )
    if len(positions) <= _MAX_LABELS:
        for name, (x, y, _) in zip(run.receivers, positions, strict=True):
            align, right = ("right", -15) if x > 0.85 * length else ("left", 15)
            offset = (right, -14 if y > 0.9 * width else 7)
            style: dict[str, Any] = {
                "ha": align,
                "color": "white",
                "bbox": {"fc": "#000000aa", "lw": 0, "pad": 1.5},
            }
            axes.annotate(excerpt(name, 20), (x, y), offset, textcoords="offset points", **style)
