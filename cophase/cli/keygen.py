from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from cophase.cli.flags import scenario_flags
from cophase.running.inputs import load_setup
from cophase.settings.loading import Settings, load_scenario
from cophase.wording import listing
from protocol.errors import InputError
from protocol.keys import SERVERS, KeyFolder


@scenario_flags("antennas", "receivers")
def command(
    folder: Annotated[Path, typer.Argument(help="Where the keys go.")] = Path("keys"),
    *,
    overrides: Settings,
) -> None:
    """Make CURVE keys for the coordinator, the air, each antenna and any --receivers.

    A key is for one role. Keys that exist are kept.
    """
    setup = load_setup(load_scenario(None, overrides))
    setup.check_fits_the_wire()
    receivers = setup.receivers if "receivers" in overrides else ()
    wanted = [*SERVERS, *setup.antennas, *receivers]
    if twice := [name for name, count in Counter(wanted).items() if count > 1]:
        raise InputError(
            f"an antenna or receiver with keys cannot be named {twice[0]!r}, which is taken"
        )
    try:
        new = KeyFolder(folder).generate([*SERVERS, *setup.antennas], receivers)
    except OSError as error:
        raise InputError(f"cannot write keys to {folder}: {error.strerror}") from None
    if new:
        print(f"Wrote keys to {folder} for {listing(new, len(new), 12)}.")
    if len(new) < len(wanted):
        print(f"Kept the {len(wanted) - len(new)} that were there.")
    print("Every host needs the NAME.key files. Each NAME.key_secret goes to its own host only.")
