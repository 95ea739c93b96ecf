from pathlib import Path
from typing import Annotated

import typer

from cophase.channel_files import Channel
from cophase.channel_files.inventory import Inventory
from cophase.channel_files.load import read_channel
from cophase.cli.common import print_json, refuse_scenario
from cophase.cli.flags import scenario_flags
from cophase.settings.loading import Settings, load_scenario
from cophase.settings.scenario import ReadingSettings
from cophase.wording import listing
from protocol.errors import InputError


@scenario_flags(ReadingSettings, "json")
def command(
    file: Annotated[Path, typer.Argument(help="A channel file.")], *, overrides: Settings
) -> None:
    """List what a channel file holds, how it would be read, and the options for other readings."""
    scenario = load_scenario(None, overrides | {"channel": file})
    inventory, channel, refusal = Inventory(), None, None
    try:
        channel = read_channel(file, inventory, **scenario.reading_options)
    except InputError as error:
        refuse_scenario(file)
        if not inventory.contents:
            raise
        refusal = str(error)
    if scenario.json_lines:
        print_json(_as_object(inventory, channel, refusal))
        return
    print(f"Format: {inventory.format}")
    more = [("…", f"{inventory.unlisted:,} more")] if inventory.unlisted else []
    _print_list("It holds:", inventory.contents + more)
    print()
    if channel:
        print(f"It would be {channel.description}")
        print(f"Antennas: {listing(channel.antennas, len(channel.antennas))}")
        print(f"Receivers: {listing(channel.receivers, len(channel.receivers))}")
        for warning in channel.warnings:
            print(f"In doubt: {warning}")
    else:
        print(f"It would be refused: {refusal}")
    _print_list("Other readings:", list(inventory.options.items()))


def _print_list(heading: str, rows: list[tuple[str, str]]) -> None:
    if rows:
        print(f"\n{heading}")
    for name, text in rows:
        print(f"  {name.ljust(max(len(each) for each, _ in rows))}  {text}")


def _as_object(
    inventory: Inventory, channel: Channel | None, refusal: str | None
) -> dict[str, object]:
    return {
        "format": inventory.format,
        "contents": [{"name": name, "holds": holds} for name, holds in inventory.contents],
        "unlisted": inventory.unlisted,
        "description": channel and channel.description,
        "shape": channel and channel.blocks.shape,
        "doubts": channel.warnings if channel else (),
        "refusal": refusal,
        "options": inventory.options,
    }
