"""The power that a round's antennas sent, and what a run says of it."""

import logging

import numpy as np

from cophase.physics.exposure import exposure_warning
from cophase.physics.setup import Setup
from cophase.records.round import Round
from cophase.wording import decibels, with_prefix
from protocol.arrays import FloatArray

log = logging.getLogger("cophase")


def sent_by_antenna(finished: Round) -> FloatArray:
    """N watts, whatever the channel's scale: as radiated, or without an air as acknowledged."""
    measurement = finished.measurement
    if measurement and measurement.radiated_power is not None:
        return measurement.radiated_power
    weights = measurement.radiated if measurement else finished.applied_weights
    return np.asarray((np.abs(weights) ** 2).sum(axis=1))


def sent_sentence(watts: float, is_emulated: bool) -> str:
    """For the highest total of any round."""
    if not watts:
        return "The antennas sent nothing."
    total = f"{with_prefix(watts, 'W')} ({decibels(watts, 1e-3):z.1f} dBm)"
    condition = "" if is_emulated else ", if the nodes' limits are true watts"
    return f"The antennas sent up to {total} in all{condition}."


def most_received(finished: Round, relative: bool) -> tuple[float, int] | None:
    """The watts and row of the receiver that got most, or None if no power is known in watts."""
    watts = finished.readings if relative else finished.received_power
    if not finished.measurement:  # a reading beats a prediction
        watts = np.where(np.isnan(finished.readings), watts, finished.readings)
    return None if np.isnan(watts).all() else (float(np.nanmax(watts)), int(np.nanargmax(watts)))


class SentWatch:
    """Each message comes once. Probes count, since they are on the air too."""

    def __init__(self, setup: Setup, relative: bool) -> None:
        self._setup, self._relative = setup, relative
        self._total, self._warning = 0.0, ""

    def check(self, finished: Round) -> None:
        if not (self._total or finished.measurement):  # for real radios, the summary is too late
            self._total = float(sent_by_antenna(finished).sum())
            if self._total:
                log.info("Round %d: %s", finished.number, sent_sentence(self._total, False))
        scenario, names = self._setup.scenario, self._setup.receivers
        if (
            scenario.room
            and not self._warning
            and (most := most_received(finished, self._relative))
        ):
            watts, row = most
            self._warning = exposure_warning(names[row], watts, scenario.carrier_hz)
            if self._warning:
                log.warning("%s", self._warning)
