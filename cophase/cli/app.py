"""Picks the command, and turns its errors into one line and an exit code."""

import contextlib
import gc
import logging
import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

import cophase
from cophase.cli.terminal import spell_out_missing_signs, wrapped
from cophase.processes.children import ONE_BLAS_THREAD
from cophase.processes.files import is_closed_pipe
from cophase.processes.interrupts import discard_output, raise_on_interrupt
from cophase.processes.output import finish_writing, stop_dropping_lines, write_in_background
from protocol.errors import InputError, RunError
from protocol.names import printable

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
# The panels of --help. Each command has the arguments of its example.
_PANELS = {
    "Try it without hardware": {
        "demo": "--antennas 16 --room --antenna-power 20dBm --interval 100ms",
        "examples": "examples",
        "simulate": "examples/labels.toml --out run.sqlite",
        "sweep": "--room --vary carrier_hz=868MHz,2.4GHz --plot fig.pdf",
        "paper": "--draws 100",
    },
    "Work with measurements": {
        "solve": "channel.csv --antenna-power 100mW --beams auto",
        "inspect": "channel.mat",
        "fit": "log.csv --out channel.csv",
    },
    "Look at a recorded run": {
        "report": "run.sqlite --out run.html",
        "replay": "run.sqlite --method sub1",
        "export": "run.sqlite --out rounds.csv",
    },
    "Run an array, role by role": {
        "coordinator": "--antennas 3 --interval 200ms",
        "node": "--name a00,a01,a02 --antenna-power 100mW",
        "receiver": "--name r0",
        "air": "--antennas 3",
        "keygen": "keys --antennas 3",
        "check-node": "-- python examples/minimal_node.py",
    },
}
COMMANDS = {name: panel for panel, names in _PANELS.items() for name in names}
# These hold a beam up, so a reader of their output must not be able to stall them.
_LONG_RUNNING = ("demo", "coordinator", "node", "receiver", "air")


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _print_to_stderr(record.getMessage())


class _BareSwitches:
    """Keeps Typer from showing `<bool>` beside a flag that takes no value."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_BareSwitches, TyperCommand):
    pass


class _Group(_BareSwitches, TyperGroup):
    pass


def _show_version(asked: bool) -> None:
    if asked:
        print(f"cophase {cophase.__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Distributed energy beamforming over ZeroMQ. Start with `cophase demo`."""


def run() -> NoReturn:
    arguments = sys.argv[1:] or ["--help"]
    # This must happen before numpy loads. Our matrices are small, and more threads were measured
    # to take up to ten times as long. The user's own settings win.
    os.environ.update(ONE_BLAS_THREAD | dict(os.environ))
    log = logging.getLogger("cophase")
    log.addHandler(_StderrHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    spell_out_missing_signs()
    raise_on_interrupt()
    if arguments[0] in _LONG_RUNNING:
        write_in_background()
    code = FAILED
    try:
        code = _exit_code_of(lambda: _run_command(arguments))
    finally:
        code = _exit_code_of(lambda: _finish_output(code))
    sys.exit(code)


def _run_command(arguments: list[str]) -> int:
    app = _app(arguments[0])
    gc.freeze()  # or each full collection would go through all that was imported
    gc.enable()
    code = app(arguments, prog_name="cophase", standalone_mode=False)
    sys.stdout.flush()
    return code or 0


def _finish_output(code: int) -> int:
    try:
        finish_writing(hurry=code == INTERRUPTED)
    except OSError:
        if not code:  # or else the command has already said what went wrong
            raise
    return code


def _exit_code_of(work: Callable[[], int]) -> int:
    try:
        return work()
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except typer.TyperException as error:
        return _print_error(" ".join(error.format_message().split()), BAD_INPUT)
    except InputError as error:
        return _print_error(str(error), BAD_INPUT)
    except (RunError, OSError) as error:
        if isinstance(error, OSError) and is_closed_pipe(error):
            discard_output()
            return FAILED
        return _print_error(str(error), FAILED)
    except MemoryError:
        return _print_error("out of memory", FAILED)


def _app(first_argument: str) -> typer.Typer:
    app = typer.Typer(
        cls=_Group,
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )
    app.callback()(_overview)
    # Only the command that was asked for is imported: start-up is quick, and a node stays light.
    for name in [first_argument] if first_argument in COMMANDS else COMMANDS:
        module = import_module(f"cophase.cli.{name.replace('-', '_')}")
        panel = COMMANDS[name]
        example = f"Example: `cophase {name} {_PANELS[panel][name]}`"
        app.command(name, cls=_Command, rich_help_panel=panel, epilog=example)(module.command)
    return app


def _print_error(text: str, code: int) -> int:
    stop_dropping_lines()
    with contextlib.suppress(OSError):  # the exit code still tells
        _print_to_stderr(f"cophase: {text}")
    return code


def _print_to_stderr(text: str) -> None:
    # sys.stderr is looked up each time, because it gets replaced. One write keeps the line whole
    # when several threads log.
    if stream := sys.stderr:
        stream.write(f"{wrapped(printable(text), stream)}\n")
        stream.flush()
