"""What `demo --web` shows when the user has chosen no world: a room that is worth watching."""

from pathlib import Path

from cophase.settings.loading import Settings, merge
from cophase.settings.scenario import GoalSettings, StrategySettings

_CHANNEL_KEYS = ("room", "channel", "fading_correlation")
# All in one plane. They stand still, since a walk would hide the dip from one killed node.
_RECEIVER_POSITIONS = [[1.9, 2.6, 1.0], [4.2, 1.3, 1.0], [6.2, 2.5, 1.0]]


def showcase_for(scenario_file: Path | None, overrides: Settings) -> Settings:
    """Settings to add to the user's, none of which they have set themselves.

    There are none if they gave a scenario or chose a channel, so that their numbers stay the same.
    """
    given = merge({}, overrides)
    if scenario_file or any(key in given for key in _CHANNEL_KEYS):
        return {}
    added: Settings = {"room.model": "multipath", "room.layout": "grid"}
    added |= {"antennas": 50, "interval": 0.1}
    if "receivers" not in given:
        added["room.receiver_positions"] = _RECEIVER_POSITIONS
    # Not every strategy or method can share power fairly.
    if not any(key in given for key in (*GoalSettings.names(), *StrategySettings.names())):
        added["objective"] = "max-min"
    return {key: value for key, value in added.items() if key not in given}


def described(showcase: Settings) -> str:
    """One sentence that names everything in it."""
    pairs = ", ".join(f"{key}={str(value).replace(' ', '')}" for key, value in showcase.items())
    return f"With no scenario or channel given, --web shows a room: {pairs}."
