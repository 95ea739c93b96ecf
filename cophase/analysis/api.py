"""`cophase.simulate`, `cophase.sweep` and `cophase.report`."""

import logging
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cophase.analysis.progress import progress_for_python
from cophase.analysis.sweep.estimates import estimate_points, rows_of
from cophase.analysis.sweep.points import grid_points
from cophase.analysis.sweep.pools import pool_of
from cophase.analysis.sweep.rows import read_rows
from cophase.records.header import Header
from cophase.records.run import Run, load_run
from cophase.running.simulated_run import simulated_rounds, simulation_of
from cophase.settings.scenario import OutputSettings
from cophase.user_files.reading import FilePath
from cophase.user_files.writing import check_output
from protocol.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

log = logging.getLogger("cophase")


def simulate(
    scenario: FilePath | None = None, *, progress: bool | None = None, **settings: Any
) -> Run:
    """Give the run that a `LocalTestbed` would, without processes and without waiting.

        run = cophase.simulate(room=True, fading_correlation=1, phase_drift_deg=5, rounds=3600)

    Without `rounds`, it ends after ten delivering rounds. There is no real time, so latencies
    are 0, and `duty` and `energy` follow from `time_step` and `pilot_window` or `pilot_delay`.
    Without CSI and caps, the duty is 1.

    Args:
        scenario: A scenario file.
        progress: Whether to show progress. By default a notebook shows a bar, and nothing else
            shows anything.
        settings: Scenario keys, as for `LocalTestbed`. `out` records the run, and `report` writes
            its page.

    Returns:
        The whole run, in memory. A round whose plan failed is in it too, with its `reason`.

    Raises:
        InputError: A setting or a file cannot be used, a setting needs processes, as `faults`
            does, or your own code hangs.
        RunError: The strategy probes without end, or the record cannot be written.
    """
    simulation = simulation_of(scenario, settings)
    chosen, header = simulation.setup.scenario, Header.of_world(simulation.world, "simulation")
    if chosen.json_lines:
        log.warning("cophase.simulate ignores `json`, since it prints nothing")
    rounds = simulated_rounds(
        simulation, header, lambda total: progress_for_python(total, "rounds", progress)
    )
    run = Run(header, tuple(rounds))
    if chosen.report:
        report(run, chosen.report, overwrite=chosen.overwrite)
    return run


def sweep(
    scenario: FilePath | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    draws: int = 100,
    jobs: int | None = None,
    scheduler: str | None = None,
    insecure: bool = False,
    progress: bool | None = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Vary scenario values over a grid, with many random draws at each point.

        rows = cophase.sweep(vary={"antennas": [8, 16]}, draws=50, room=True)

    It gives the numbers of `cophase sweep`, but writes no file, and so cannot be resumed. It may
    be called from any thread, and a script needs no `if __name__ == "__main__"` for it.

    Args:
        scenario: A scenario file.
        vary: The values for each scenario key, which may be dotted, as in "room.size". Every
            combination is a point.
        draws: Runs at each point, with the seeds `seed`, `seed` + 1, and so on.
        jobs: The most local processes. The default is one for each core. With 1, the draws run in
            your own process.
        scheduler: The address of a running Dask cluster to use instead.
        insecure: Allow a scheduler beyond loopback without TLS.
        progress: Whether to show progress. By default a notebook shows a bar, and nothing else
            shows anything.
        settings: Scenario keys, which override the file. Here and in `vary`, `method` may be your
            function, `strategy` your class, and `channel` an array or a function of the round.

    Returns:
        A dict for each point and metric, as in the command's CSV. It holds the keys of `vary`,
        then "metric", "unit", "mean", "ci_low", "ci_high" and "draws". The interval is the 95%
        one of the mean. Means leave probes out, so if a strategy may probe, "mean_with_probes"
        follows, over all rounds. If the number of antennas varies, "total_power_limit" is the sum
        of their limits in watts. A figure that is not known is NaN. Code that was varied appears by
        its name, and channel arrays as "array 1", "array 2" and so on.

    Raises:
        InputError: A setting or a file cannot be used, or your own code failed.
        RunError: A worker process or the cluster failed.
    """
    for name, count in (("draws", draws), ("jobs", 1 if jobs is None else jobs)):
        if not isinstance(count, Integral) or count < 1:
            raise InputError(f"{name} must be a whole number from 1, not {count!r}")
    if outputs := [key for key in OutputSettings.names() if key in settings]:
        raise InputError(
            f"cophase.sweep returns its rows and writes nothing; leave {outputs[0]} out"
        )
    pool = pool_of(jobs, scheduler, insecure)
    points = grid_points(scenario, settings, {} if vary is None else vary)
    with progress_for_python(len(points) * draws, "draws", progress) as advance:
        return rows_of(estimate_points(points, draws, pool, advance))


def plot_sweep(
    rows: Iterable[Mapping[str, Any]] | FilePath,
    metric: str = "measured_value",
    *,
    db: bool = False,
    width: float = 7.5,
    axes: "Axes | None" = None,
) -> "Axes":
    """Plot a sweep as `cophase sweep` does, and give the axes to restyle.

        cophase.plot_sweep("errors.csv", db=True, width=3.5).figure.savefig("errors.pdf")

    The first varied key is the x axis, and the others make the lines. The lines' data are in the
    unit that the y axis names.

    Args:
        rows: What `sweep` returned, or some of those rows, or the file of a sweep's CSV.
        metric: The one to plot.
        db: Plot a power in dBm, or in dB if it is relative.
        width: Of a new figure, in inches. A paper's column has about 3.5.
        axes: Matplotlib axes to draw on. The default is a new pyplot figure, which embeds TrueType
            fonts in a PDF. For your own figure, set `rcParams["pdf.fonttype"] = 42`.

    Returns:
        The axes.

    Raises:
        InputError: These are no sweep's rows, they lack the metric, or `db` or `width` is unfit.
    """
    from cophase.analysis.plotting import PaperFigure, styled  # a sweep need not load matplotlib
    from cophase.analysis.sweep.plot import check_plot, draw_sweep, height_for

    check_plot(metric, db, width)
    rows = read_rows(rows)
    if not any(row["metric"] == metric for row in rows):
        raise InputError(f"this sweep has no rows of the metric {metric}")
    with styled(width):
        if axes is None:
            from matplotlib import pyplot  # only here, since it starts a backend

            size = (width, height_for(width))
            _, axes = pyplot.subplots(figsize=size, layout="constrained", FigureClass=PaperFigure)
        draw_sweep(axes, rows, metric, db)
    return axes


def report(run: Run | FilePath, path: FilePath, *, overwrite: bool = False) -> list[str]:
    """Write one self-contained HTML page about a run, as `cophase report` does.

    Args:
        run: A run from `load_run` or `simulate`, or the file of its record.
        path: The page to write.
        overwrite: Replace the page if it exists.

    Returns:
        The page's opening sentence and then its findings, as sentences.

    Raises:
        InputError: The record cannot be read or has no rounds, or the page exists already.
        RunError: The page could not be written.
    """
    from cophase.analysis.report.page import write_report  # a sweep need not load matplotlib

    record = None
    if not isinstance(run, Run):
        if not (isinstance(run, str) or hasattr(run, "__fspath__")):
            raise InputError(
                f"a report needs a Run or a record's file, not a {type(run).__name__}; record the "
                'rounds with out="run.sqlite"'
            )
        record, run = Path(run), load_run(run)
    check_output(Path(path), overwrite, sources=(record,))
    return write_report(run, Path(path))
