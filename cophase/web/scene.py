"""What is known of a run, and the JSON messages that tell it to a page."""

import base64
import json
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cophase.physics.rooms import MultipathRoom
from cophase.records.events import Started
from cophase.records.round import Round, finite_or_none
from cophase.web.field import Field
from cophase.web.history import COLUMNS, History, received_by_receiver, total_received
from cophase.web.node_states import STATES, NodeStates
from protocol.names import receiver_names

Message = dict[str, Any]
_BUSY_SHARE = 0.7  # of the interval
_BUSY_INTERVAL_S = 0.05
_WATCHED_PROBE_S = 0.1  # slow enough to follow, and a search of 100 probes takes only ten seconds


class Scene:
    """Any thread may add to it, which is cheap. The messages are made only when asked for.

    Args:
        started: The run's first event.
        on_change: Called when the room's field is ready, so that there is more to show.
    """

    def __init__(self, started: Started, on_change: Callable[[], None]) -> None:
        self._header = started.header
        self._interval = float(self._header.settings["interval"])
        self.probe_interval = min(self._interval, _WATCHED_PROBE_S)  # in a demo with a page open
        nodes: Any = started.details["nodes"]
        self._nodes = NodeStates({each["name"]: each["pid"] for each in nodes if each["pid"]})
        room = self._header.room_model()
        self._field = Field(room, on_change) if room else None
        self._history = History()
        self._latest: Round | None = None
        self._followed: int | None = None  # the receiver at whose height the field is shown
        self._lock = threading.Lock()  # never held for long, since `add` waits for it

    def add(self, finished: Round) -> None:
        with self._lock:
            self._latest = finished
            self._history.add(finished)
            for fault in finished.faults:
                self._follow(fault)

    def note(self, fault: str) -> None:
        """Show a fault now, ahead of the round that will list it."""
        with self._lock:
            self._follow(fault)

    def prepare_map(self) -> bool:
        """Begin the map for the first round. Returns whether nothing is left to wait for."""
        if not self._field:
            return True
        height = float(self._field.model.receiver_positions(1)[0, 2])
        return self._field.plane_at(height) is not None

    def close(self) -> None:
        if self._field:
            self._field.close()

    @property
    def is_busy(self) -> bool:
        """Whether the rounds leave little time between them."""
        if not (latest := self._latest):
            return False
        if latest.probe and not self._header.is_emulated:  # only a demo paces them for a page
            return True
        interval = self.probe_interval if latest.probe else self._interval
        fills_the_interval = latest.latency_s > _BUSY_SHARE * interval
        return fills_the_interval or interval < _BUSY_INTERVAL_S

    def description(self) -> Message:
        """What stays the same throughout the run."""
        header, room, devices = self._header, None, self._header.stated_devices
        if self._field:
            model = self._field.model
            room = {
                "size": model.room.size,
                "antennas": _packed(model.antenna_positions, "<f8"),
                "carrier_hz": model.carrier_hz,
                "is_multipath": isinstance(model, MultipathRoom),
            }
        return {
            "is_emulated": header.is_emulated,
            "relative": header.has_relative_powers,
            "strategy": str(header.settings["strategy"]),
            "objective": header.goal["objective"],
            "caps": header.goal["power_caps"],
            "full_volts": devices and np.where(devices.is_device, devices.max_voltage, 0).tolist(),
            "processes": self._nodes.processes,
            "states": STATES,
            "columns": list(COLUMNS),
            "room": room,
        }

    def frame(self) -> Message | None:
        """All that the page shows, so that it may skip any frame. None before the first round."""
        with self._lock:
            if not (latest := self._latest):
                return None
            states, events = self._nodes.of(latest), list(self._history.events)
            recent, whole = self._history.recent(), self._history.whole()
        return {
            "round": latest.number,
            "status": latest.status,
            "probe": latest.probe,
            "state": latest.state,
            "is_busy": self.is_busy,
            "reason": latest.reason,
            "received": finite_or_none(total_received(latest)),
            "predicted": finite_or_none(latest.predicted_power),
            "gain_db": finite_or_none(latest.gain_db),
            "latency_s": latest.latency_s,
            "nodes": _nodes_of(latest) | {"states": _packed(states, "u1")},
            "receivers": self._receivers_of(latest),
            "field": self._field_of(latest),
            "recent": _packed(recent, "<f8"),
            "whole": _packed(whole, "<f8"),
            "events": events,
        }

    def _follow(self, fault: str) -> None:
        self._nodes.note(fault)
        if fault.startswith("move "):
            name = fault.removeprefix("move ").rpartition(" to ")[0]
            self._followed = self._header.receivers.index(name)

    def _receivers_of(self, latest: Round) -> Message:
        places = latest.measurement.receiver_positions if latest.measurement else None
        return {
            "names": self._header.receivers or receiver_names(len(latest.csi)),
            "received": _packed(received_by_receiver(latest), "<f8"),
            "predicted": _packed(latest.predicted_by_receiver, "<f8"),
            "readings": _packed(latest.readings, "<f8"),
            "volts": _packed(latest.voltage, "<f8"),
            "awake": _packed(latest.awake, "<f8"),
            "positions": None if places is None else _packed(places, "<f8"),
        }

    def _field_of(self, latest: Round) -> Message | None:
        measurement = latest.measurement
        if not (self._field and measurement and measurement.receiver_positions is not None):
            return None
        if self._followed is None and latest.status != "failed" and not latest.probe:
            self._followed = int(measurement.received_power.argmax())
        height = float(measurement.receiver_positions[self._followed or 0, 2])
        if not (plane := self._field.plane_at(height)):
            return None
        watts = np.nan_to_num(plane.watts(measurement.radiated), posinf=0.0)
        peak = float(watts.max())
        return {
            "height": plane.height,
            "shape": plane.shape,
            "peak": peak,
            "amplitudes": _packed(np.rint(255 * np.sqrt(watts / (peak or 1))), "u1"),
        }


def as_json(kind: str, **fields: object) -> str:
    """One message for the page."""
    return json.dumps({"kind": kind, **fields}, allow_nan=False, separators=(",", ":"))


def _nodes_of(latest: Round) -> Message:
    """With several beams, the phase is the first beam's."""
    return {
        "names": latest.antennas,
        "applied": int(latest.applied.sum()),
        "phases": _packed(np.angle(latest.weights[:, 0]), "<f4"),
        "watts": _packed((np.abs(latest.weights) ** 2).sum(axis=1), "<f8"),
    }


def _packed(values: ArrayLike, dtype: str) -> str:
    """An array's bytes as base64. Unlike a JSON list, that is quick to make and keeps NaN."""
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()
