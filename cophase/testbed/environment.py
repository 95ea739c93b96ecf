"""How a node that cophase starts for the user learns where to connect and what to be."""

import re
from collections.abc import Mapping, Sequence

from cophase.settings.scenario import Scenario
from protocol.endpoints import Endpoint
from protocol.errors import InputError

_PREFIX = "COPHASE_"


def node_environment(
    name: str, power_limit: float, coordinator: Endpoint, air: Endpoint, scenario: Scenario
) -> dict[str, str]:
    """The COPHASE_* variables that docs/reference/check-node.md lists."""
    values = {
        "NAME": name,
        "ANTENNA_POWER": float(power_limit),
        "COORDINATOR": coordinator,
        "AIR": air,
        "WAVEFORM_SEED": scenario.waveform_seed,
        "WAVEFORM_LENGTH": scenario.waveform_length,
        "WAVEFORM": scenario.waveform and scenario.waveform.resolve(),
    }
    return {_PREFIX + key: str(value) for key, value in values.items() if value is not None}


def filled_in(command: Sequence[object], environment: Mapping[str, str]) -> list[str]:
    """Replace {name}, {coordinator} and so on. No shell sees the result."""
    if isinstance(command, str) or not command:
        raise InputError("give the node's command as a list: the program, then its arguments")
    return [
        re.sub(
            r"\{([a-z_]+)\}",
            lambda field: environment.get(_PREFIX + field[1].upper(), field[0]),
            str(word),
        )
        for word in command
    ]
