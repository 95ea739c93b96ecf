"""The table `room` of a scenario."""

import itertools
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from cophase.settings.declaring import About, Group
from cophase.settings.default_room import RICIAN_FACTOR, ROOM_SIZE
from cophase.settings.kinds import (
    ANY_CASE,
    FILE,
    LIST,
    MAX_COUNT,
    NOT_BOOLEAN,
    Amount,
    Point,
    Points,
    Positive,
)


def _table_as_points(value: Any) -> Any:
    """The points of a table that describes a line or a grid. The last axis changes fastest."""
    if not isinstance(value, dict):
        return value
    if set(value) == {"from", "to", "count"}:
        return _evenly_spaced(value["from"], value["to"], value["count"])
    if set(value) != {"x", "y", "z"}:
        raise ValueError(
            "a grid needs exactly x, y and z, each a number or a list, or else from, to and count"
        )
    axes = [value[key] if isinstance(value[key], list | tuple) else [value[key]] for key in "xyz"]
    _check_count(math.prod(map(len, axes)))
    return list(itertools.product(*axes))


def _evenly_spaced(first: Any, last: Any, count: Any) -> list[Any]:
    """A line between two points for one count, and a grid between two corners for three."""
    try:
        ends = list(zip(*TypeAdapter(list[Point]).validate_python([first, last]), strict=True))
    except ValidationError:
        raise ValueError("from and to must each be [x, y, z]") from None
    is_grid = isinstance(count, list | tuple)
    counts = list(count) if is_grid else [count] * 3
    if len(counts) != 3 or not all(type(each) is int and each >= 1 for each in counts):
        raise ValueError("count must be a whole number from 1 for a line, or three for a grid")
    _check_count(math.prod(counts) if is_grid else count)
    axes = []
    for name, (start, end), points in zip("xyz", ends, counts, strict=True):
        if is_grid and start == end and points > 1:
            raise ValueError(f"from and to have the same {name}, so its count must be 1")
        axes.append(np.linspace(start, end, points).tolist() if points > 1 else [(start + end) / 2])
    return list(itertools.product(*axes) if is_grid else zip(*axes, strict=True))


def _check_count(points: int) -> None:
    if points > MAX_COUNT:
        raise ValueError(f"a grid may have {MAX_COUNT:,} points at most")


def _one_point_as_list(value: Any) -> Any:
    is_one = isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple)
    return [value] if is_one else value


def _file_or_list(value: Any) -> str:
    return "<file>" if isinstance(value, str | Path) else "<list>"


Places = Annotated[
    Annotated[Points, Tag("<list>")] | Annotated[Path, Tag("<file>")],
    Discriminator(_file_or_list),
    BeforeValidator(_table_as_points),
    FILE,
]
Directions = Annotated[Points, BeforeValidator(_one_point_as_list), LIST]
Region = Annotated[Points, BeforeValidator(_one_point_as_list), BeforeValidator(_table_as_points)]
_PLACES = "A list of `[x, y, z]`, a line, a grid, or a file."


class Room(Group):
    model: Annotated[
        Literal["rician", "multipath"],
        ANY_CASE,
        About("Scattering is drawn for each link (`rician`), or is a field (`multipath`)."),
    ] = "rician"
    size: Annotated[
        tuple[Positive, Positive, Positive], LIST, About("Length, width and height.", "metres")
    ] = ROOM_SIZE
    antenna_positions: Annotated[Places | None, About(_PLACES, "metres", "on the ceiling")] = None
    layout: Annotated[
        Literal["random", "grid"],
        ANY_CASE,
        About("`random` or `grid`, for antennas without given positions."),
    ] = "random"
    pattern: Annotated[
        Literal["isotropic", "patch"], ANY_CASE, About("The antennas': `isotropic` or `patch`.")
    ] = "isotropic"
    antenna_directions: Annotated[
        Directions | None,
        About("Where patches face: one `[x, y, z]`, or one for each.", default="down"),
    ] = None
    receiver_positions: Annotated[
        Places | None, About(_PLACES, "metres", "random, up to 1 m high")
    ] = None
    regions: Annotated[
        dict[str, Region] | None,
        About("Receivers by name, each name with a point, a list, a line or a grid.", "metres"),
    ] = None
    position_error: Annotated[
        Amount,
        About("Deviation of each true coordinate from the stated one, drawn once.", "metres"),
    ] = 0.0
    rician_factor: Annotated[
        float,
        Field(ge=0),
        NOT_BOOLEAN,
        About("Direct power over scattered power. With `inf`, nothing is scattered."),
    ] = RICIAN_FACTOR
    receiver_speed: Annotated[
        Amount, About("Receivers go straight, each its own way, and bounce off the walls.", "m/s")
    ] = 0.0
    _files_read: tuple[Path, ...] = PrivateAttr(())

    @property
    def files(self) -> tuple[Path, ...]:
        """The position files, also once their points have taken their place."""
        given = (self.antenna_positions, self.receiver_positions)
        return self._files_read or tuple(each for each in given if isinstance(each, Path))

    def remember_files(self, files: tuple[Path, ...]) -> None:
        self._files_read = files

    @property
    def antenna_points(self) -> Points:
        """The given positions. There are none while their file has not been read."""
        return self.antenna_positions if isinstance(self.antenna_positions, list) else []

    @property
    def receiver_points(self) -> Points:
        return self.receiver_positions if isinstance(self.receiver_positions, list) else []

    @model_validator(mode="after")
    def _check_inside(self) -> Self:
        given = {
            "antenna_positions": self.antenna_points,
            "receiver_positions": self.receiver_points,
            **{f"the region {name!r}": points for name, points in (self.regions or {}).items()},
        }
        for key, points in given.items():
            for point in points:
                if not all(0 <= x <= side for x, side in zip(point, self.size, strict=True)):
                    raise ValueError(
                        f"{key} has {list(point)}, which is outside the room's size "
                        f"{list(self.size)}"
                    )
        return self

    @model_validator(mode="after")
    def _check_regions(self) -> Self:
        if self.regions and self.receiver_positions:
            raise ValueError("give regions or receiver_positions, not both")
        return self

    @model_validator(mode="after")
    def _check_directions(self) -> Self:
        if self.antenna_directions and self.pattern == "isotropic":
            raise ValueError('antenna_directions has no effect without pattern = "patch"')
        if not all(any(direction) for direction in self.antenna_directions or ()):
            raise ValueError("antenna_directions has [0, 0, 0], which points nowhere")
        return self
