import csv
from pathlib import Path
from typing import Annotated

import typer

from cophase.analysis.sweep.pools import pool_of
from cophase.cli.common import Insecure, Overwrite
from cophase.cli.sweeping import Draws, Jobs, Scheduler, sweep_to_csv
from cophase.cli.tables import print_table
from cophase.user_files.writing import check_output, replacing
from protocol.errors import InputError

_SWEEP, _TIMING = "paper.csv", "timing.csv"


def command(
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where the figures and tables go.")
    ] = Path("paper"),
    draws: Draws = 1000,
    seed: Annotated[int, typer.Option(min=0, help="For every random draw.")] = 0,
    overwrite: Overwrite = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    insecure: Insecure = False,
) -> None:
    """Redraw the paper's two figures and its timing table, and compare its values at N = 5 with
    ours."""
    from cophase.analysis.sweep import paper

    points, pool = paper.points(seed), pool_of(jobs, scheduler, insecure)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; --out takes a folder")
    out.mkdir(parents=True, exist_ok=True)
    files = (*paper.FIGURES, _SWEEP, _TIMING)
    for file in files:
        check_output(out / file, overwrite)
    estimates = sweep_to_csv(points, draws, pool, out / _SWEEP)
    paper.draw_figures(estimates, out)

    print(
        f"Total power in mW at N = {paper.PUBLISHED_ANTENNAS}, K = {paper.RECEIVERS}, over "
        f"{draws:,} draws"
    )
    compared = {
        paper.curve_of(e): e
        for e in estimates
        if e.point.values["antennas"] == paper.PUBLISHED_ANTENNAS
    }
    print_table(
        ["method", "paper", "ours", "± (95%)"],
        (
            [
                name,
                paper.PUBLISHED_MW[name],
                *(f"{1e3 * row[paper.METRIC]:.3f}" for row in (each.mean, each.margin)),
            ]
            for name, each in compared.items()
        ),
    )
    timing = [["method", "source", *(f"N={antennas}" for antennas in paper.TIMED_ANTENNAS)]]
    for curve, published in paper.PUBLISHED_MS.items():
        timing.append([curve, "paper", *map(str, published)])
        timing.append(
            [
                curve,
                "ours",
                *(f"{paper.milliseconds(curve, n, seed):.3f}" for n in paper.TIMED_ANTENNAS),
            ]
        )
    print(
        "\nMilliseconds for one solve. The paper's optimum is CVX's, on another machine; ours "
        "include the bound."
    )
    print_table(timing[0], timing[1:])
    with replacing(out / _TIMING) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows(timing)
    print(f"\nWrote {', '.join(files)} to {out}")
