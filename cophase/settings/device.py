"""The table `device` of a scenario. Each key is one number, a list, or a table by name."""

from typing import Annotated

from cophase.settings.declaring import About, Group
from cophase.settings.kinds import OneEach


class Device(Group):
    capacitance: Annotated[
        OneEach,
        About(
            "Of the storage, from 1 pF. A receiver without one is always awake.", "farads", "none"
        ),
    ] = 0.0
    on_voltage: Annotated[OneEach, About("It wakes at this voltage.", "volts")] = 1.8
    off_voltage: Annotated[OneEach, About("It browns out at this one.", "volts")] = 1.5
    max_voltage: Annotated[OneEach, About("Its storage takes no more than this.", "volts")] = 3.3
    initial_voltage: Annotated[OneEach, About("It starts with this.", "volts")] = 0.0
    load: Annotated[OneEach, About("It draws this while it is awake.", "watts")] = 0.0
    leakage: Annotated[OneEach, About("It always loses this.", "watts")] = 0.0
