import logging
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer

from coordinator import solver
from cophase.cli.common import Overwrite, refuse_scenario
from cophase.cli.flags import scenario_flags
from cophase.cli.tables import print_table
from cophase.fitting import outputs
from cophase.fitting.api import Fit, fit_named
from cophase.fitting.logs import Log, read_log
from cophase.settings.loading import Settings, load_scenario
from cophase.settings.resolving import goal_of
from cophase.user_files.writing import check_output, warn_of_ending
from cophase.wording import counted, decibels
from protocol.errors import InputError
from protocol.names import printable

_UNIT = typer.Option(help="For columns that name no unit.", case_sensitive=False)


@scenario_flags("objective", "receiver_weights", "power_caps", "phase_bits", "phase_only")
def command(
    file: Annotated[Path, typer.Argument(help="A table of phases and readings, or a record.")],
    phase_unit: Annotated[Literal["deg", "rad", "code"] | None, _UNIT] = None,
    reading_unit: Annotated[Literal["dBm", "W", "mW", "uW"] | None, _UNIT] = None,
    out: Annotated[Path | None, typer.Option(help="Write the channel, as CSV.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Plot predicted against read.")] = None,
    patterns: Annotated[Path | None, typer.Option(help="Write patterns to measure.")] = None,
    overwrite: Overwrite = False,
    *,
    overrides: Settings,
) -> None:
    """Find the best phases from a log of phase patterns and the power read for each."""
    scenario = load_scenario(None, overrides)
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError("--plot must end in .png, .svg or .pdf")
    written = [path for path in (out, plot, patterns) if path]
    for index, path in enumerate(written):
        check_output(path, overwrite, sources=(file, *written[:index]))
    for flag, target in (("--out", out), ("--patterns", patterns)):
        warn_of_ending(flag, target, "CSV", "for a picture, pass --plot")
    refuse_scenario(file)
    log = read_log(file, phase_unit, reading_unit, scenario.phase_bits)
    sizes = f"{counted(len(log.weights), 'pattern')} of {counted(len(log.antennas), 'antenna')}"
    logging.getLogger("cophase").info("read %s: %s", file.name, "; ".join([sizes, *log.notes]))
    goal = goal_of(scenario, log.receivers)
    if patterns:  # first, since a log that is too short to fit needs them most
        outputs.write_patterns(patterns, log, goal.phase_bits)
        print(f"Wrote {patterns}")
    fit = fit_named(log.weights, log.readings, log.antennas, log.receivers)
    _describe(log, fit, goal)
    for target, write in ((out, outputs.write_channel), (plot, outputs.write_plot)):
        if target:
            write(target, log, fit)
            print(f"Wrote {target}")


def _describe(log: Log, fit: Fit, goal: solver.Goal) -> None:
    limits = np.abs(log.weights).max(axis=0) ** 2  # No antenna is asked for more than it has sent.
    solution = solver.solve(fit.gains, limits, **goal.as_options())
    best = solution.weights[:, 0]
    turns = np.angle(best * best[(best != 0).argmax()].conj()) / (2 * np.pi)
    phases = outputs.phase_texts(turns, log.phase_unit, goal.phase_bits)
    amplitudes = (_amplitude_text(each, log.has_amplitudes_in_db) for each in abs(best))
    rows = zip(map(printable, log.antennas), phases, amplitudes, strict=True)
    print_table(["antenna", f"phase ({log.phase_unit})", "amplitude"], rows)
    print()
    expected = (f"{decibels(watts, 1e-3):.1f} dBm" for watts in solution.received_power)
    errors = ("-" if np.isnan(error) else f"{error:.2f} dB" for error in fit.error_db)
    rows = zip(map(printable, log.receivers), expected, errors, strict=True)
    print_table(["receiver", "expected", "median error on readings left out"], rows)
    print()
    # By the fit and not by the readings, of which the highest is partly luck, and some are missing.
    logged = np.abs(log.weights @ fit.gains.T) ** 2
    allowed = (logged[:, list(goal.power_caps)] <= list(goal.power_caps.values())).all(axis=1)
    if value := max(map(goal.value, logged[allowed]), default=0):
        print(f"Expect {decibels(solution.value, value):+.1f} dB over the best logged pattern.")
    else:
        print("No logged pattern meets the goal, so there is none to compare with.")
    for doubt in fit.doubts:
        print(f"In doubt: {doubt}.")
    if fit.doubts and len(log.receivers) > 1:
        print("The phases serve all receivers. To leave one out, pass --receiver-weights NAME=0.")


def _amplitude_text(amplitude: float, in_db: bool) -> str:
    if not in_db:
        return f"{amplitude:.4g}"
    return f"{20 * np.log10(amplitude):z.1f} dB" if amplitude else "off"
