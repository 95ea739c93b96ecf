"""Options and helpers that several commands share. It imports nothing too heavy for a node."""

import json
import logging
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from cophase.quantities import NUMBER, SYMBOL, advice_on, how_to_write, in_unit
from protocol import trace
from protocol.endpoints import AIR_PORT, COORDINATOR_PORT, LOOPBACK
from protocol.errors import InputError
from protocol.keys import KeyFolder, Security
from protocol.names import NAME_RULE, is_name


def _start_trace(asked: bool) -> None:
    if asked:
        trace.turn_on()


ScenarioFile = Annotated[
    Path | None, typer.Argument(help="A TOML scenario. Flags override it.", show_default=False)
]
RecordFile = Annotated[
    Path, typer.Argument(help="A run record, as written by --out.", show_default=False)
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON lines.")]
# The flag acts by itself, so a command has only to list it.
Trace = Annotated[
    bool,
    typer.Option("--trace", callback=_start_trace, help="Print each message on standard error."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output that exists.")]
Bind = Annotated[
    str, typer.Option(metavar="ADDRESS", help="Where to listen.", rich_help_panel="Network")
]
Keys = Annotated[
    Path | None,
    typer.Option(
        metavar="FOLDER", help="CURVE keys from `cophase keygen`.", rich_help_panel="Network"
    ),
]
Insecure = Annotated[
    bool,
    typer.Option(
        "--insecure",
        help="Allow addresses beyond loopback without keys.",
        rich_help_panel="Network",
    ),
]
CoordinatorAddress = Annotated[
    str, typer.Option(metavar="ADDRESS", envvar="COPHASE_COORDINATOR", rich_help_panel="Network")
]
AirAddress = Annotated[
    str,
    typer.Option(
        metavar="ADDRESS",
        envvar="COPHASE_AIR",
        help="Unused with your own hardware.",
        rich_help_panel="Network",
    ),
]
COORDINATOR_ADDRESS = f"tcp://{LOOPBACK}:{COORDINATOR_PORT}"
AIR_ADDRESS = f"tcp://{LOOPBACK}:{AIR_PORT}"


def quantity_option(
    unit: str, help: str, low: float = 0, high: float = math.inf, **options: Any
) -> Any:
    """A flag that takes a quantity, and is no setting of a scenario."""

    def parse(text: str) -> float:
        try:
            number = float(in_unit(text, unit))
        except InputError as error:
            raise typer.BadParameter(str(error)) from None
        if not low <= number <= high:
            span = f"from {low:g} to {high:g}" if high < math.inf else f"at least {low:g}"
            raise typer.BadParameter(f"must be {span}, not {number:g}; {advice_on(number, unit)}")
        return number

    help += f" Give {how_to_write(unit)}."
    return typer.Option(parser=parse, metavar=unit.upper(), help=help, **options)


def warn_of_one_unit(key: str, text: str) -> None:
    """Whoever writes 1,10,100mW hardly means 1 W."""
    if re.fullmatch(rf"(?:{NUMBER}\s*,\s*)+{NUMBER}\s*{SYMBOL}", text.strip()):
        logging.getLogger("cophase").warning(
            "%s: in %s, the unit holds only for the last value; give each its own", key, text
        )


def refuse_scenario(file: Path) -> None:
    """For commands that take data, whose readers would blame something else."""
    if file.suffix.lower() == ".toml" and file.is_file():
        raise InputError(
            f"{file} is a scenario, and this command takes a file of gains or readings; "
            "run a scenario with `cophase simulate` or `cophase demo`"
        )


def hosted_names(text: str) -> list[str]:
    """The names in `--name A,B,C`."""
    names = [part.strip() for part in text.split(",")]
    if len(set(names)) < len(names):
        raise InputError(f"--name has a name twice: {text}")
    if wrong := [name for name in names if not is_name(name)]:
        raise InputError(f"{wrong[0]!r} cannot be a name: use {NAME_RULE}")
    return names


def security_of(keys: Path | None, insecure: bool) -> Security:
    return Security(KeyFolder(keys) if keys else None, insecure)


def print_json(event: Mapping[str, object]) -> None:
    print(json.dumps(event, allow_nan=False), flush=True)


def assignments(flag: str, texts: Iterable[str] | None) -> list[tuple[str, str]]:
    """Split each KEY=VALUE that was given to `flag`."""
    pairs = []
    for text in texts or ():
        key, equals, value = text.partition("=")
        if not (key.strip() and equals):
            raise InputError(f"{flag} takes KEY=VALUE, not {text!r}")
        pairs.append((key.strip(), value))
    return pairs
