"""Serves the clients of KU Leuven's Techtile, by translating their messages to ours."""

import asyncio
import cmath
import contextlib
import json
import re
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import zmq

from coordinator.result import RoundResult
from coordinator.rules import Rules
from coordinator.shell import Shell
from cophase.techtile.schedule import Schedule, TileMachine
from protocol import limits
from protocol.arrays import ComplexArray
from protocol.endpoints import Endpoint
from protocol.errors import ProtocolError
from protocol.messages import Applied, Command, CsiReport, Goodbye, Hello, Message, random_id
from protocol.names import MAX_NAME_LENGTH, NAME_RULE, is_name
from protocol.socket_reader import SocketReader
from protocol.sockets import LINGER_MS, bind, new_context, new_socket
from protocol.trace import quoted, tracer_for

_PILOT_NAME = re.compile(r"PILOT [0-9]{1,9}")


@dataclass(frozen=True)
class Site:
    host: str
    ports: tuple[int, ...]  # sync, alive, CSI
    pilots: int  # devices that check in but report nothing, or 0 to go by their names
    settle: float  # from the last check-in to the sync, so that fresh subscriptions are in place
    schedule: Schedule
    power_limit: Callable[[str], float]

    def descriptors(self, tiles: int) -> int:
        """How many connections to allow for, with that many tiles."""
        return 4 * (tiles + max(self.pilots, 2))


class TechtileServer(Shell):
    def __init__(self, rules: Rules, site: Site) -> None:
        self._site = site
        self._tracer = tracer_for("coordinator")
        self._patience = rules.deadline
        self._run_id = time.strftime("%Y%m%d%H%M%S", time.gmtime())
        self._number = 0
        self._checked_in: set[str] = set()  # for the next cycle
        self._in_cycle: set[str] = set()
        self._regulars: set[str] = set()  # those that the next cycle waits for
        self._has_met_a_pilot = False
        self._is_running = False
        self._tiles = set(rules.roster)  # only a report tells a tile from an unnamed pilot
        self._routing_ids: dict[Hashable, bytes] = {}
        self._context = new_context(site.descriptors(rules.expected))
        sockets = [new_socket(self._context, kind) for kind in (zmq.PUB, zmq.ROUTER, zmq.ROUTER)]
        self._sync, self._alive, self._csi = sockets
        self._csi.router_handover = (
            True  # a tile comes back under the same routing id in every cycle
        )
        try:
            self.endpoints = [
                bind(s, Endpoint(site.host, port))
                for s, port in zip(sockets, site.ports, strict=True)
            ]
        except BaseException:
            self._context.destroy(0)
            raise
        self.endpoint = self.endpoints[1]
        super().__init__(
            replace(rules, nodes_send_heartbeats=False), partial(TileMachine, site.schedule)
        )
        self._alive_reader = SocketReader.of_frames(self._alive, self._on_alive)
        self._csi_reader = SocketReader.of_frames(self._csi, self._on_csi)

    async def wait_to_begin(self, patience: float) -> None:
        """Tiles check in anew for every cycle, so each round waits for itself."""
        self._patience = patience

    async def run_round(self, number: int, wait_for: int = 0) -> RoundResult:
        await self._wait_for_check_ins()
        for name in self._in_cycle:
            if self.session_of(name):
                self.deliver(name, Goodbye(self._machine.epoch))
        self._number, self._in_cycle, self._checked_in = number, self._checked_in, set()
        self._routing_ids.clear()
        pilots = _named_pilots(self._in_cycle)
        candidates = self._in_cycle - pilots
        # If pilots go by name, an absent one must not make the round wait for one tile fewer.
        tiles = len(candidates) if pilots else self._count_tiles(candidates)
        are_all_tiles = (
            self._count_tiles(self._in_cycle) == len(candidates) and not self.rules.roster
        )
        for name in candidates if are_all_tiles else candidates & self._tiles:
            self._enrol(name)
        sync = f"{number} {self._run_id}".encode()
        self._sync.send(sync)
        self._trace("->", "sync", b"", sync)
        self._is_running = True
        result = await super().run_round(number, min(tiles, self.rules.expected))
        self._is_running = False
        self._regulars = self._in_cycle - set(result.missing)
        return self._without_silence(result)

    def transmit(self, peer: Hashable, message: Message) -> None:
        if type(message) is Command:
            body = json.dumps({"phi_BF": message.phase}).encode()
            self._csi.send_multipart([self._routing_ids[peer], body])
            self._trace("->", "CSI", self._routing_ids[peer], body)
            self._csi_reader.recheck()

    def close(self) -> None:
        super().close()
        self._alive_reader.close()
        self._csi_reader.close(LINGER_MS)
        self._context.destroy(0)

    def _trace(self, arrow: str, port: str, routing_id: bytes, body: bytes) -> None:
        if self._tracer:
            peer = repr(routing_id[:MAX_NAME_LENGTH])[1:] if routing_id else "all"
            text = quoted(body[: limits.MAX_TEXT_BYTES].decode(errors="replace"))
            self._tracer.show(arrow, f"{peer} on the {port} port", text)

    async def _wait_for_check_ins(self) -> None:
        await self.until(lambda: self._count_tiles(self._checked_in) >= self.rules.quorum)
        give_up_at = self._loop.time() + self._patience
        while True:
            were_all_here = await self.until(self._all_checked_in, give_up_at - self._loop.time())
            await asyncio.sleep(self._site.settle)
            # The first pilot may have come just now, which shows that there are more to wait for.
            if not were_all_here or self._all_checked_in():
                break
        if self._lacks_a_pilot():
            self.warnings.add(
                "pilot", "a pilot device has not checked in, so the CSI for it may be noise"
            )

    def _count_tiles(self, names: set[str]) -> int:
        return len(names) - max(self._site.pilots, len(_named_pilots(names)))

    def _lacks_a_pilot(self) -> bool:
        """Each receiver has a pilot device. They are awaited only where the lab has shown one."""
        if self._site.pilots or not self._has_met_a_pilot:
            return False
        return len(_named_pilots(self._checked_in)) < (self.rules.receivers or 2)

    def _all_checked_in(self) -> bool:
        everyone = self._count_tiles(self._checked_in) >= self.rules.expected
        regulars = bool(self._regulars) and self._regulars <= self._checked_in
        return (everyone or regulars) and not self._lacks_a_pilot()

    def _without_silence(self, result: RoundResult) -> RoundResult:
        """A tile has no lease and cannot be stopped, so any that is missing may be sending."""
        reason = result.reason
        if result.silenced:
            reason += "; the tiles that got a phase cannot be stopped"
        is_assured = result.status == "ok" if self.rules.goal.power_caps else None
        return replace(result, silenced=False, reason=reason, caps_assured=is_assured)

    def _on_pilot(self, name: str) -> None:
        self._has_met_a_pilot = True
        if self._is_running and name not in self._in_cycle:
            self.warnings.add(
                ("pilot", name),
                f"{name} checked in after the sync, so this cycle's CSI for it may be noise; "
                "--techtile-pilots makes the first cycle wait",
            )

    def _enrol(self, name: str) -> None:
        self.deliver(
            name,
            Hello(name, random_id(), 1, self._site.power_limit(name), self.rules.waveform_hash),
        )

    def _on_alive(self, frames: list[bytes]) -> None:
        *envelope, body = frames
        self._alive.send_multipart([*envelope, b"ok"])
        self._trace("<-", "alive", envelope[0], body)
        self._trace("->", "alive", envelope[0], b"ok")
        text = body[: limits.MAX_TEXT_BYTES].decode(errors="replace").strip()
        name = text.removesuffix(" TX")
        if not is_name(name):
            self.warnings.add("name", f"ignored a check-in: a name has {NAME_RULE}")
        elif name != text:
            if self.session_of(name):
                self.deliver(name, Applied(self._machine.epoch, self._number))
        elif len(self._checked_in) < limits.MAX_NODES:
            self._checked_in.add(name)
            if _PILOT_NAME.fullmatch(name):
                self._on_pilot(name)
            self._work()

    def _on_csi(self, frames: list[bytes]) -> None:
        routing_id, body = frames[0], frames[-1]
        self._trace("<-", "CSI", routing_id, body)
        try:
            name, csi = _read_report(body, self.rules.receivers or 2)
        except ProtocolError as error:
            sender = routing_id[:MAX_NAME_LENGTH].decode(errors="replace")
            self.warnings.add(("csi", routing_id), f"dropped the CSI of {sender!r}: {error}")
            return
        if name not in self._in_cycle:
            # Their reports carry no round number, so this is the only sign of one that is late.
            self.warnings.add(
                "late", f"ignored CSI from {name}, which had not checked in for this cycle"
            )
            self._checked_in.discard(name)
            return
        self._routing_ids.setdefault(name, routing_id)
        if not self.session_of(name):
            self._enrol(name)
        if self.session_of(name):
            self._tiles.add(name)
            self.deliver(name, CsiReport(self._machine.epoch, self._number, csi))


def _named_pilots(names: set[str]) -> set[str]:
    return set(filter(_PILOT_NAME.fullmatch, names))


def _read_report(body: bytes, receivers: int) -> tuple[str, ComplexArray]:
    report = None
    if len(body) <= limits.MAX_CONTROL_BYTES:
        with contextlib.suppress(ValueError, RecursionError):
            report = json.loads(body)
    if not isinstance(report, dict):
        raise ProtocolError("it is not a JSON object")
    if not isinstance(name := report.get("host"), str) or not is_name(name):
        raise ProtocolError("the field 'host' is missing, or is not a name")

    def number(key: str) -> float:
        if key not in report:
            raise ProtocolError(f"the field {key!r} is missing")
        if type(report[key]) not in (int, float) or not abs(report[key]) <= limits.MAX_MAGNITUDE:
            raise ProtocolError(f"the field {key!r} is not a finite number")
        return float(report[key])

    return name, np.array(
        [cmath.rect(number(f"ampl_P{k}"), number(f"phi_P{k}")) for k in range(1, receivers + 1)]
    )
