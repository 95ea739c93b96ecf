"""What `demo` and `coordinator` do around their rounds: check the outputs, and sum up."""

import contextlib
import logging
import sys
import tempfile
from collections.abc import Callable, Coroutine, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cophase.cli.display import Display, choose_display
from cophase.processes.interrupts import run_until_interrupted
from cophase.processes.output import stop_dropping_lines
from cophase.records.events import EventStream
from cophase.records.run import Run, load_run
from cophase.records.summary import Summary
from cophase.running.outputs import check_outputs, recorder_of
from cophase.settings.scenario import Scenario
from protocol.errors import RunError

if TYPE_CHECKING:
    from cophase.web.view import LiveView

log = logging.getLogger("cophase")
Web = Annotated[
    bool,
    typer.Option(
        "--web",
        help="Show the run live in a browser. Without --rounds, it goes on until Ctrl-C.",
        rich_help_panel="Output",
    ),
]


@contextlib.contextmanager
def open_view(is_wanted: bool) -> "Iterator[LiveView | None]":
    """Serve the live view inside this block. Only then is the web server imported."""
    if not is_wanted:
        yield None
        return
    from cophase.web.view import LiveView

    with contextlib.closing(LiveView()) as view:
        yield view


def announce(view: "LiveView | None", scenario: Scenario) -> None:
    """Print the page's address, unwrapped. Standard output stays free for JSON lines."""
    if view:
        stream = sys.stderr if scenario.json_lines else sys.stdout
        print(f"Watch it at {view.url}", file=stream, flush=True)


def run_live(
    scenario: Scenario,
    scenario_file: Path | None,
    hold_rounds: Callable[[EventStream], Coroutine[Any, Any, None]],
    view: "LiveView | None" = None,
) -> None:
    """`hold_rounds` gets the stream for its events, which is closed afterwards."""
    check_outputs(scenario, scenario_file)
    display = choose_display(scenario.json_lines, not view, view.url if view else None)
    with contextlib.ExitStack() as stack:
        out = scenario.out
        if scenario.report and not out:
            out = (
                Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cophase-")))
                / "run.sqlite"
            )
        recorders = [recorder_of(scenario, out)] if out else []
        events = EventStream(*recorders, *([view] if view else []), display)
        summary = events.summary

        async def run() -> None:
            async with events:
                await hold_rounds(events)

        interrupted = run_until_interrupted(run())
        stop_dropping_lines()
        if scenario.report and out and summary.rounds:
            write_report_of(load_run(out), scenario.report)
    conclude(display, summary, interrupted)


def conclude(display: Display, summary: Summary, interrupted: bool) -> None:
    """Sum up, and raise what gives the exit code."""
    if display.started:
        display.sum_up(summary, interrupted)
    if interrupted:
        raise KeyboardInterrupt
    if summary.all_failed:
        raise RunError("every round failed")


def write_report_of(run: Run, report: Path) -> None:
    from cophase.analysis.report.page import write_report

    if run.rounds:  # Ctrl-C may have come before the first was written
        write_report(run, report)
        log.info("Wrote %s", report)
