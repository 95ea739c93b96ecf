"""Notices when receivers get more watts than the antennas send, and says why.

No passive channel does that, so the gains are wrong, or their model is used where it does not hold.
"""

import logging
from dataclasses import dataclass

import numpy as np

from coordinator.result import RoundResult
from cophase.physics.models import ChannelModel, PaperCell
from cophase.physics.propagation import SPEED_OF_LIGHT
from cophase.physics.rooms import RoomModel
from cophase.physics.world import Measurement
from cophase.wording import counted, with_prefix
from protocol.arrays import ComplexArray, FloatArray

log = logging.getLogger("cophase")
_ROUNDING = 1e-6  # a lossless channel that was stored in single precision is still passive
_NOT_PASSIVE = (
    "are marked as calibrated, but no passive channel has them. They may be normalised, or "
    "include an amplifier's gain; without `calibrated`, powers are shown as relative"
)


@dataclass(frozen=True)
class Excess:
    """More watts received than sent."""

    received: float
    sent: float
    round_number: int = 1
    is_predicted: bool = False
    is_from_estimates: bool = False  # the true channel gives no excess for the same weights

    def warning(self, model: ChannelModel | None) -> str:
        """The sentence for users. `model` is None if the gains come from real nodes."""
        verb = "are predicted to get" if self.is_predicted else "get"
        return (
            f"Receivers {verb} {with_prefix(self.received, 'W')} of the "
            f"{with_prefix(self.sent, 'W')} sent, which is impossible: {self._cause(model)}."
        )

    def _cause(self, model: ChannelModel | None) -> str:
        if self.is_from_estimates:
            return "errors in the reported CSI, such as pilot noise, make the gains look too large"
        if model is None:
            return f"the gains that the nodes report {_NOT_PASSIVE}"
        if isinstance(model, RoomModel):
            return _room_cause(model, self.round_number)
        if isinstance(model, PaperCell):
            return (
                "the paper's cell draws each link by itself, without coupling, so the power "
                "grows without limit with the numbers of antennas and receivers"
            )
        return f"the channel's gains {_NOT_PASSIVE}"


def excess_of(channel: ComplexArray, weights: ComplexArray) -> Excess | None:
    """For a K×N channel of absolute gains and N×r weights in √W. None if all is well."""
    fields = channel @ weights
    received, sent = float(np.vdot(fields, fields).real), float(np.vdot(weights, weights).real)
    return Excess(received, sent) if received > sent * (1 + _ROUNDING) else None


def excess_on_air(round_number: int, measurement: Measurement) -> Excess | None:
    """In what really left the antennas."""
    found = excess_of(measurement.channel, measurement.radiated)
    return found and Excess(found.received, found.sent, round_number)


def excess_in_round(result: RoundResult, measurement: Measurement | None) -> Excess | None:
    """In the measured power, or else in the predicted."""
    if measurement and (found := excess_on_air(result.number, measurement)):
        return found
    weights = result.applied_weights
    if not (found := excess_of(result.csi, weights)):
        return None
    is_from_estimates = measurement is not None and not excess_of(measurement.channel, weights)
    return Excess(
        found.received,
        found.sent,
        result.number,
        is_predicted=True,
        is_from_estimates=is_from_estimates,
    )


class EnergyWatch:
    """Logs a warning for a run's first excess.

    Args:
        model: Where the gains come from, or None for real nodes.
        relative: Whether powers are in unknown units. Then they cannot be compared.
    """

    def __init__(self, model: ChannelModel | None, relative: bool) -> None:
        self._model = model
        self._is_watching = not relative

    def check(self, excess: Excess | None) -> None:
        if excess and self._is_watching:
            self._is_watching = False
            log.warning("%s", excess.warning(self._model))


def _room_cause(model: RoomModel, round_number: int) -> str:
    """Each of the room's assumptions that does not hold."""
    from scipy.spatial import KDTree

    wavelength = SPEED_OF_LIGHT / model.carrier_hz
    antennas, receivers = model.antenna_positions, model.receiver_positions(round_number)
    causes = []
    closest = float(np.min(KDTree(antennas).query(receivers)[0]))
    if closest < wavelength:
        causes.append(
            f"a receiver is {_metres(closest)} from an antenna, within the wavelength of "
            f"{_metres(wavelength)}, where the formula for free-space loss does not hold"
        )
    for noun, positions in (("antenna", antennas), ("receiver", receivers)):
        if (spacing := _typical_spacing(positions)) < wavelength / 2:
            causes.append(
                f"the {counted(len(positions), noun)} are about {_metres(spacing)} apart, under "
                f"half a wavelength ({_metres(wavelength / 2)}), and their coupling is not modelled"
            )
    return "; and ".join(causes) or (
        "the room draws each link's scattering by itself, and nothing in it casts a shadow, so "
        "the power grows without limit with the numbers of antennas and receivers"
    )


def _typical_spacing(positions: FloatArray) -> float:
    """The median distance to the nearest neighbour, which is infinite for a single point."""
    from scipy.spatial import KDTree

    distances, _ = KDTree(positions).query(positions, k=[2])
    return float(np.median(distances))


def _metres(length: float) -> str:
    return with_prefix(length, "m", 2)
