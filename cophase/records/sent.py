"""What a round's antennas sent, and what is known in watts of where it arrived."""

import numpy as np

from cophase.records.round import Round
from cophase.wording import decibels, with_prefix
from protocol.arrays import FloatArray


def sent_by_antenna(finished: Round) -> FloatArray:
    """N watts: as radiated if there is an air, and else as the nodes acknowledged.

    They do not depend on the channel's scale, so they are watts where other powers are relative.
    """
    measurement = finished.measurement
    if measurement and measurement.radiated_power is not None:
        return measurement.radiated_power
    weights = measurement.radiated if measurement else finished.applied_weights
    return np.asarray((np.abs(weights) ** 2).sum(axis=1))


def total_sent(finished: Round) -> float:
    return float(sent_by_antenna(finished).sum())


def sent_sentence(watts: float, is_emulated: bool) -> str:
    """For the highest total of any round."""
    if not watts:
        return "The antennas sent nothing."
    total = f"up to {with_prefix(watts, 'W')} ({decibels(watts, 1e-3):z.1f} dBm) in all"
    if is_emulated:
        return f"The antennas sent {total}."
    return f"The antennas sent {total}, if the nodes' limits are true watts."


def watts_at_receivers(finished: Round, relative: bool) -> FloatArray:
    """K watts, with NaN where they are unknown. Without an air, a reading beats a prediction."""
    if finished.measurement and not relative:
        return finished.received_power
    if relative:
        return finished.readings
    return np.where(np.isnan(finished.readings), finished.received_power, finished.readings)
