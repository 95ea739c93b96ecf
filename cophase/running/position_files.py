"""Lists the points of a room's files and regions in the scenario, so that nothing later has to."""

from pathlib import Path
from typing import Any

from cophase.channel_files.vocabulary import Role
from cophase.equipment_files.positions import read_positions
from cophase.settings.loading import validate
from cophase.settings.scenario import Scenario
from cophase.wording import excerpt, nearest
from protocol.errors import InputError


def with_positions_read(scenario: Scenario) -> Scenario:
    """A list of names in the scenario chooses among those of the file, and orders them."""
    scenario = _with_file_read(scenario, Role.ANTENNA, "antennas", "antenna_positions")
    scenario = _with_file_read(scenario, Role.RECEIVER, "receivers", "receiver_positions")
    return _with_regions_listed(scenario)


def _with_regions_listed(scenario: Scenario) -> Scenario:
    """The points of the region `shelf` become the receivers shelf.0, shelf.1 and so on."""
    room = scenario.room
    if not room or not room.regions:
        return scenario
    names, points = [], []
    for region, own in room.regions.items():
        names += [f"{region}.{index}" for index in range(len(own))] if len(own) > 1 else [region]
        points += own
    if scenario.receivers not in (None, len(names), names):
        raise InputError("receivers: room.regions names and counts them itself; leave it out")
    try:
        validate({"receivers": names})
    except InputError as error:
        raise InputError(f"room.regions: {error}") from None
    listed = room.model_copy(update={"regions": None, "receiver_positions": points})
    return scenario.model_copy(update={"room": listed, "receivers": names})


def _with_file_read(scenario: Scenario, role: Role, names_key: str, points_key: str) -> Scenario:
    room, path = scenario.room, getattr(scenario.room, points_key, None)
    if not room or not isinstance(path, Path):
        return scenario
    found = read_positions(path, role)
    names, rows = getattr(scenario, names_key), list(range(len(found.points)))
    try:
        if found.names and isinstance(names, list):
            rows = _rows_named(names, found.names)
        elif found.names and names in (None, len(rows)):  # `Setup` refuses any other count
            names = list(found.names)
        changes: dict[str, Any] = {points_key: found.points[rows].tolist()}
        needs_directions = room.pattern != "isotropic" and not room.antenna_directions
        if role == Role.ANTENNA and needs_directions and found.directions is not None:
            changes["antenna_directions"] = found.directions[rows].tolist()
        filled = validate({"room": room.model_dump() | changes}).room
    except InputError as error:
        raise InputError(f"{excerpt(path, 200)}: {error}") from None
    assert filled
    filled.remember_files(room.files)
    return scenario.model_copy(update={"room": filled, names_key: names})


def _rows_named(wanted: list[str], in_file: tuple[str, ...]) -> list[int]:
    rows = {name: row for row, name in enumerate(in_file)}
    for name in wanted:
        if name not in rows:
            raise InputError(f"there is no {name!r}; did you mean {nearest(name, in_file)!r}?")
    return [rows[name] for name in wanted]
