"""Where a recorded round's gains came from."""

import numpy as np

from cophase.physics.models import ChannelModel, PaperCell, StoredChannel
from cophase.physics.randomness import Randomness
from cophase.physics.rooms import RoomModel
from cophase.records.round import Round
from cophase.records.run import Run


def model_of(run: Run, each: Round) -> ChannelModel | None:
    """None for real nodes."""
    if not each.measurement:
        return None
    if room := run.header.room_model():
        _repeat_moves(room, run, each.number)
        return room
    # The settings do not tell the paper's cell from an array that was passed in Python.
    random = Randomness(run.settings["seed"])
    cell = PaperCell(each.channel.shape, run.settings["fading_correlation"], random)
    is_cell = np.allclose(cell.gains(each.number), each.channel)
    return cell if is_cell else StoredChannel(each.channel[None])


def _repeat_moves(room: RoomModel, run: Run, last_round: int) -> None:
    """Put receivers where they were moved to during the run, up to that round."""
    for each in run.rounds:
        has_moves = any(fault.startswith("move ") for fault in each.faults)
        if has_moves and each.number <= last_round and each.measurement:
            recorded = each.measurement.receiver_positions
            assert recorded is not None
            differs = ~np.isclose(recorded, room.receiver_positions(each.number)).all(axis=1)
            for row in np.flatnonzero(differs):
                room.move_receiver(int(row), recorded[row, 0], recorded[row, 1], each.number)
