"""What the report says of the power that was sent, and of its density in a room."""

from collections.abc import Iterator

import numpy as np

from cophase.physics import exposure
from cophase.records.run import Run
from cophase.records.sent import most_received, sent_by_antenna, sent_sentence


def sent_findings(run: Run) -> Iterator[str]:
    totals = (float(sent_by_antenna(each).sum()) for each in run.rounds)
    yield sent_sentence(max(totals, default=0.0), run.header.is_emulated)
    if run.settings.get("room") and (strongest := _strongest_receiver(run)):
        name, watts = strongest
        if warning := exposure.exposure_warning(name, watts, run.settings["carrier_hz"]):
            yield warning


def exposure_section(run: Run, map_watts: float | None) -> dict[str, object] | None:
    """None without a room. `map_watts` is the highest power on the map, if there is one."""
    if not run.settings.get("room"):
        return None
    carrier_hz, places = run.settings["carrier_hz"], {}
    if strongest := _strongest_receiver(run):
        name, watts = strongest
        places[f"highest at a receiver ({name})"] = watts
    if map_watts is not None:
        places["highest on the map"] = map_watts
    level = exposure.reference_level(carrier_hz)
    return {
        "densities": {
            place: exposure.density_text(exposure.power_density(watts, carrier_hz))
            for place, watts in places.items()
        },
        "level": exposure.density_text(level) if level else None,
        "carrier": f"{carrier_hz / 1e6:g} MHz",
        "source": exposure.SOURCE,
        "antennas": _antenna_rows(run),
    }


def _strongest_receiver(run: Run) -> tuple[str, float] | None:
    """The name and watts of the receiver that got most in any round, if watts are known."""
    known = filter(None, (most_received(each, run.header.relative) for each in run.rounds))
    most = max(known, default=None)
    return (run.receivers[most[1]], most[0]) if most else None


def _antenna_rows(run: Run) -> list[tuple[str, float, float]]:
    """Each antenna's name, with its mean and its highest watts over the rounds."""
    column = {name: index for index, name in enumerate(run.antennas)}
    watts = np.zeros((len(run.rounds), len(column)))
    for row, each in zip(watts, run.rounds, strict=True):
        row[[column[name] for name in each.antennas]] = sent_by_antenna(each)
    return list(zip(run.antennas, watts.mean(axis=0), watts.max(axis=0), strict=True))
