"""Holds examples/techtile.toml against the lab's measurements, for docs/measurements.md.

    python -m scripts.fidelity FOLDER [--figure docs/images/fidelity.png] [--set KEY=VALUE]

FOLDER holds the lab's files. The exit code is 1 if a figure misses its tolerance.
"""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import uniform_filter
from scipy.optimize import minimize

from cophase.analysis.plotting import BLUE, ORANGE, drawing
from cophase.analysis.report.room_map import power_on_grid
from cophase.physics.propagation import line_of_sight, patch_pattern
from cophase.running.inputs import load_setup
from cophase.running.simulation import Simulation
from cophase.settings.loading import load_scenario, parse_value, validate
from scripts.techtile_data import P1, Lab

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "techtile.toml"
BACKGROUND_BEYOND_M = 0.3
CREDIT = "Measurements: Techtile, DRAMCO, KU Leuven (github.com/techtile-by-dramco, MIT licence)"


@dataclass(frozen=True)
class Comparison:
    name: str
    measured: float
    by_seed: np.ndarray
    tolerance: float

    @property
    def holds(self) -> bool:
        return bool(abs(self.by_seed.mean() - self.measured) <= self.tolerance)


@dataclass(frozen=True)
class Nulls:
    """dBm for each of the lab's trials. Emulated ones have a column for each draw."""

    labels: list[str]
    measured_device: np.ndarray
    measured_null: np.ndarray
    device: np.ndarray
    null: np.ndarray
    device_errors: np.ndarray  # of all the device's readings, with and without a null

    @property
    def device_rms(self) -> float:
        return float(np.sqrt(np.mean(self.device_errors**2)))

    @property
    def median_error(self) -> float:
        return float(np.median(self.null) - np.median(self.measured_null))


def decibels(power):
    return 10 * np.log10(power)


def example(**overrides):
    return load_setup(load_scenario(EXAMPLE, overrides), is_offline=True)


def channel_figures(gains, ideal=None) -> dict[str, float]:
    """Of one receiver's N gains. `ideal` is the direct path that coordinates predict."""
    amplitudes = np.abs(gains)
    figures = {
        "gain over independent antennas, dB": decibels(
            amplitudes.sum() ** 2 / (amplitudes**2).sum()
        ),
        "deviation of amplitudes, dB": decibels(amplitudes**2).std(),
    }
    if ideal is not None:
        focused = abs(gains @ np.exp(-1j * np.angle(ideal)))
        figures["geometry-only loss, dB"] = decibels(amplitudes.sum() ** 2 / focused**2)
    return figures


def spot_figures(xs, ys, power) -> dict[str, float]:
    """Of a map, around the highest mean of 3 × 3 cells within reach of the map's middle."""
    smooth = uniform_filter(power, 3)
    is_central = np.hypot(xs - xs.mean(), ys[:, None] - ys.mean()) < BACKGROUND_BEYOND_M
    row, column = np.unravel_index((smooth * is_central).argmax(), smooth.shape)
    is_far = np.hypot(xs - xs[column], ys[:, None] - ys[row]) > BACKGROUND_BEYOND_M
    return {
        "peak over background, dB": decibels(smooth[row, column] / power[is_far].mean()),
        "width in x, cm": 100 * half_power_width(xs, smooth[row], column),
        "width in y, cm": 100 * half_power_width(ys, smooth[:, column], row),
    }


def half_power_width(places, power, peak: int) -> float:
    edges = []
    for step in (-1, 1):
        side, where = power[peak::step] / power[peak], places[peak::step]
        first_below = np.flatnonzero(side < 0.5)[0]
        pair = [first_below, first_below - 1]
        edges.append(np.interp(0.5, side[pair], where[pair]))
    return float(edges[1] - edges[0])


def emulated_map(setup, seed: int, xs, ys, stride: int = 1):
    """After one round, at the receiver's height. A `stride` saves time by interpolating."""
    array = Simulation(setup, seed)
    measurement = array.step().measurement
    height = measurement.receiver_positions[0, 2]
    some_xs, some_ys = (np.union1d(each[::stride], each[-1]) for each in (xs, ys))
    power = power_on_grid(array.world.model, measurement.radiated, some_xs, some_ys, height)
    return power if stride == 1 else RectBivariateSpline(some_ys, some_xs, power)(ys, xs)


def compare_channels(lab: Lab, seeds: int, **overrides) -> list[Comparison]:
    """At P1. The lab does not state where P2 was, so it is held against the same figures."""
    setup = example(**overrides, **{"room.receiver_positions": [P1]})
    rooms = [Simulation(setup, seed).world.model for seed in range(seeds)]
    ideal = line_of_sight(np.array([P1]), rooms[0].stated_antenna_positions)[0]
    emulated = [channel_figures(room.gains(1)[0], ideal) for room in rooms]
    p1, p2 = lab.gains[:, [lab.csi.antennas.index(name) for name in setup.antennas]]
    return [
        Comparison(f"{receiver}: {key}", value, np.array([each[key] for each in emulated]), 1.0)
        for receiver, measured in (("P1", channel_figures(p1, ideal)), ("P2", channel_figures(p2)))
        for key, value in measured.items()
    ]


def fit_direct_path(lab: Lab) -> tuple[float, float]:
    """The Rician factor at P1, and the metres from its stated place to where it fits best."""
    setup = example()
    antennas = np.array(setup.scenario.room.antenna_points)
    gains = lab.gains[0, [lab.csi.antennas.index(name) for name in setup.antennas]]

    def unexplained(place):
        pattern = patch_pattern(place[None], antennas, np.array([[0, 0, -1.0]]))
        direct = (line_of_sight(place[None], antennas) * pattern)[0]
        return (
            1 - (abs(np.vdot(direct, gains)) / np.linalg.norm(direct) / np.linalg.norm(gains)) ** 2
        )

    best = minimize(unexplained, P1)
    return 1 / best.fun - 1, float(np.linalg.norm(best.x - P1))


def compare_spots(lab: Lab, seeds: int, stride: int = 1, **overrides) -> list[Comparison]:
    xs, ys, measured = lab.power_map("reciprocity_rf")
    setup = example(**overrides)
    emulated = [
        spot_figures(xs, ys, emulated_map(setup, seed, xs, ys, stride)) for seed in range(seeds)
    ]
    return [
        Comparison(
            f"spot: {key}",
            value,
            np.array([each[key] for each in emulated]),
            0.15 * value if key.startswith("width") else 1.0,
        )
        for key, value in spot_figures(xs, ys, measured).items()
    ]


def emulated_trial(lab: Lab, trial: dict[str, str], draws: int, **goal):
    """Decibels at P1 and P2 by draw, with the trial's antennas all sending an amplitude of 1."""
    count = int(trial["antennas"])
    chosen = slice(count) if trial["subset"] == "first" else slice(-count, None)
    channel = replace(lab.csi, gains=lab.gains[:, chosen], antennas=lab.csi.antennas[chosen])
    settings = {"antenna_power": 1, "phase_error_deg": lab.phase_error_deg(), "waveform_length": 1}
    setup = load_setup(validate(settings | goal), channel, is_offline=True)
    array = Simulation(setup)
    first = array.step()
    # The channel stays, and so does the plan. Only the phase errors are new in each round.
    samples = setup.waveform.scaled(first.weights)
    powers = [
        array.world.measure(number, first.channel, samples, 1).received_power
        for number in range(1, draws + 1)
    ]
    return decibels(np.transpose(powers))


def compare_nulls(lab: Lab, draws: int) -> Nulls:
    """Each receiver's scale is fitted to the trials without a null, so nulls are predictions."""
    trials = lab.null_readings()
    focused = [trial for trial in trials if trial["focus_device_dbm"]]

    def read(some, kind):
        return np.array(
            [[float(each[f"{kind}_{who}_dbm"]) for who in ("reader", "device")] for each in some]
        )

    focus = np.array(
        [emulated_trial(lab, each, draws, receiver_weights=[0, 1]) for each in focused]
    )
    scales = (read(focused, "focus") - focus.mean(axis=2)).mean(axis=0)
    goal = {"power_caps": {"P1": 0}, "phase_only": True}
    null = np.array([emulated_trial(lab, each, draws, **goal) for each in trials]) + scales[:, None]
    measured = read(trials, "null")
    errors = [
        null[:, 1].mean(axis=1) - measured[:, 1],
        focus[:, 1].mean(axis=1) + scales[1] - read(focused, "focus")[:, 1],
    ]
    return Nulls(
        labels=[f"{each['subset']} {each['antennas']}" for each in trials],
        measured_device=measured[:, 1],
        measured_null=measured[:, 0],
        device=null[:, 1],
        null=null[:, 0],
        device_errors=np.concatenate(errors),
    )


def draw(path: Path, lab: Lab, nulls: Nulls, **overrides) -> None:
    xs, ys, measured = lab.power_map("reciprocity_rf")
    maps = {"Measured": measured, "Emulated, seed 0": emulated_map(example(**overrides), 0, xs, ys)}
    with drawing(path, 7.2, 8.0) as (figure, unused):
        unused.remove()
        panels = figure.subplot_mosaic([list(maps), ["nulls"] * 2], height_ratios=(1.25, 1))
        for title, power in maps.items():
            levels = decibels(power / power.max())
            image = panels[title].pcolormesh(xs, ys, levels, cmap="magma", vmin=-30, vmax=0)
            panels[title].set(title=title, xlabel="x (m)", ylabel="y (m)", aspect="equal")
        figure.colorbar(image, ax=[panels[title] for title in maps], label="dB from the peak")
        axes = panels["nulls"]
        for emulated, seen, colour, who in (
            (nulls.device, nulls.measured_device, BLUE, "device"),
            (nulls.null, nulls.measured_null, ORANGE, "null"),
        ):
            low, high = np.percentile(emulated, (5, 95), axis=1)
            label = f"{who}, 90% of emulated rounds"
            axes.vlines(nulls.labels, low, high, colour, lw=14, alpha=0.45, label=label)
            axes.plot(nulls.labels, seen, "o", color=colour, mec="black", label=f"{who}, measured")
        axes.set(xlabel="antennas in use, in the order of the lab's file", ylabel="RF power (dBm)")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
        figure.supxlabel(CREDIT, fontsize=8)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="with CSI.csv and the lab's other files")
    parser.add_argument("--seeds", type=int, default=40, help="for spots; channels get 10 times")
    parser.add_argument("--figure", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    pairs = (text.partition("=") for text in arguments.set)
    overrides = {key: parse_value(value) for key, _, value in pairs}
    lab = Lab(arguments.folder)
    comparisons = compare_channels(lab, 10 * arguments.seeds, **overrides)
    comparisons += compare_spots(lab, arguments.seeds, **overrides)
    print(f"{'':42} measured  emulated ± deviation over seeds")
    for each in comparisons:
        print(
            f"{each.name:42} {each.measured:8.2f}  {each.by_seed.mean():8.2f} ± "
            f"{each.by_seed.std():.2f}{'' if each.holds else '  MISSED'}"
        )
    nulls = compare_nulls(lab, 1000)
    low, high = np.percentile(nulls.null, (5, 95), axis=1)
    inside = (low <= nulls.measured_null) & (nulls.measured_null <= high)
    misses = np.median(nulls.null, axis=1) - nulls.measured_null
    factor, moved = fit_direct_path(lab)
    print(f"direct path at P1: Rician factor {factor:.1f}, {100 * moved:.1f} cm from its place")
    print(f"phase error of one radio: {lab.phase_error_deg():.1f}°")
    print(f"device powers: {nulls.device_rms:.2f} dB rms (target 1)")
    print(
        f"median null: {np.median(nulls.null):.1f} dBm, "
        f"measured {np.median(nulls.measured_null):.1f} (target within 3 dB)"
    )
    print(
        f"single nulls: off by {misses.min():.1f} to {misses.max():.1f} dB; 90% of rounds span "
        f"{(high - low).mean():.1f} dB, which holds {inside.sum()} of {len(inside)} readings"
    )
    if arguments.figure:
        draw(arguments.figure, lab, nulls, **overrides)
    nulls_hold = nulls.device_rms <= 1 and abs(nulls.median_error) <= 3
    return 0 if nulls_hold and all(each.holds for each in comparisons) else 1


if __name__ == "__main__":
    raise SystemExit(main())
