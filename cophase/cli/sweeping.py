"""What `sweep` and `paper` share: their options and the checkpoint."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from cophase.analysis.progress import terminal_progress
from cophase.analysis.sweep.estimates import Estimate, estimate_points, write_csv
from cophase.analysis.sweep.points import Point
from cophase.analysis.sweep.pools import Pool
from protocol.errors import InputError

log = logging.getLogger("cophase")
_PANEL = "Where it runs"

Draws = Annotated[
    int, typer.Option(min=1, help="Runs at each point, with the seeds SEED, SEED+1, …")
]
Jobs = Annotated[
    int | None,
    typer.Option(
        min=1, max=1024, help="Local processes (default: all cores).", rich_help_panel=_PANEL
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Use this running Dask cluster.", rich_help_panel=_PANEL),
]


def sweep_to_csv(points: Sequence[Point], draws: int, pool: Pool, out: Path) -> list[Estimate]:
    """Run the sweep, and write `out`. Until then a checkpoint beside it allows resuming."""
    checkpoint = out.with_name(f"{out.name}.partial")
    is_new = not checkpoint.exists()
    try:
        with terminal_progress(len(points) * draws, "draws", log.info) as advance:
            estimates = estimate_points(points, draws, pool, advance, checkpoint)
    except KeyboardInterrupt:
        log.warning("Interrupted. The same command resumes from %s", checkpoint)
        raise
    except InputError:
        if is_new:  # the same command would only fail again
            checkpoint.unlink(missing_ok=True)
        raise
    write_csv(estimates, out)
    checkpoint.unlink()
    return estimates
