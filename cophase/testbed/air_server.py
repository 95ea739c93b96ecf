"""The air on a ZeroMQ ROUTER socket."""

import asyncio
import math
from collections.abc import AsyncIterator, Collection
from time import monotonic
from typing import cast

from cophase.physics.air import Air, AirRound, RoundId, Transmission
from cophase.physics.rooms import RoomModel
from cophase.physics.world import Measurement, World
from cophase.processes.limits import allow_open_files
from cophase.wording import nearest
from protocol.arrays import ComplexArray
from protocol.endpoints import Endpoint
from protocol.errors import InputError, ProtocolError
from protocol.keys import LOOPBACK_ONLY, Security
from protocol.limits import MAX_AIR_BYTES, MAX_MAGNITUDE
from protocol.listener import Listener, Peer
from protocol.messages import ForAir, Message, MeterRequest, Reading, Refusal
from protocol.waiting import Waiters

_SETTLE_S = 0.25
# A node that skips its CSI asks the air nothing, but sends to it at the pace of the fastest rounds.
_UNASKED_MESSAGES = 20_000
_SILENCE_DELAY_S = 0.05


class AirServer:
    def __init__(
        self,
        world: World,
        endpoint: Endpoint,
        security: Security = LOOPBACK_ONLY,
        usual_lease: float | None = None,
    ) -> None:
        self._air = Air(world, usual_lease or world.setup.scenario.lease or math.inf)
        self._nodes: dict[str, Peer] = {}  # that are connected
        self._receiver_rows = {name: row for row, name in enumerate(world.setup.receivers)}
        self._delayed_readings: dict[str, asyncio.Task[None]] = {}
        self._known_strays: set[Transmission] = set()
        self._most_beams = len(world.setup.waveform)
        self._own_channel = world.setup.own_channel
        self._world, self._model = world, world.model
        self._failure: InputError | None = None  # of a user's channel function
        self._waiters = Waiters()
        peers = len(world.setup.antennas) + len(world.setup.receivers)
        allow_open_files(peers)
        self._listener = Listener(
            "air",
            endpoint,
            security,
            peers=peers,
            antennas=world.setup.antennas,
            receivers=world.setup.receivers,
            max_bytes=MAX_AIR_BYTES,
            on_message=self._on_message,
            on_disconnect=self._on_disconnect,
            unasked_limit=_UNASKED_MESSAGES,
        )

    async def address(self) -> Endpoint:
        return self._listener.endpoint

    async def keep_channel(self, number: int, gains: ComplexArray) -> None:
        """Take what a user's function, which runs in another process, gave for that round."""
        assert self._own_channel
        self._own_channel.keep(number, gains)

    async def move_receiver(self, row: int, x: float, y: float, number: int) -> None:
        """As RoomModel.move_receiver, for a round that has not begun."""
        assert isinstance(self._model, RoomModel)
        self._model.move_receiver(row, x, y, number)

    async def measure(
        self,
        round_id: RoundId,
        commanded: Collection[str],
        beams: int,
        silenced: bool,
        timeout: float,
    ) -> Measurement:
        """Once the commanded nodes' samples are in: they travel apart from the acknowledgements."""
        if pending := self._air.open_round(round_id):
            arrived = pending.ended if silenced else pending.sent.keys()
            awaited = self._nodes.keys() & commanded  # the others have radios of their own
            await self._waiters.until(
                lambda: len(arrived) >= len(awaited) and arrived >= awaited, timeout
            )
        # Nodes that the round went on without were just told to stop. Each gets one short wait.
        await self._waiters.until(
            lambda: self._strays(round_id) <= self._known_strays, _SILENCE_DELAY_S
        )
        self._known_strays = self._strays(round_id)
        return self._air.measure(round_id, monotonic(), beams, silenced)

    async def watch(self) -> AsyncIterator[tuple[int, list[str], Measurement]]:
        """Each round's number, transmitters and measurement, when nobody says who was commanded."""
        while True:
            await self._waiters.until(lambda: self._first_on_air() or self._failure)
            if found := self._first_on_air():
                round_id, pending = found
                await self._settle(pending)
                if round_id in self._air.open:
                    senders = sorted({*pending.senders, *self._air.strays(round_id, monotonic())})
                    beams = self._most_beams  # since nobody says how many there are
                    yield round_id[1], senders, self._air.measure(round_id, monotonic(), beams)
            elif self._failure:
                raise self._failure

    def close(self) -> None:
        for task in self._delayed_readings.values():
            task.cancel()
        self._listener.close()

    def _first_on_air(self) -> tuple[RoundId, AirRound] | None:
        return next(
            ((round_id, pending) for round_id, pending in self._air.open.items() if pending.sent),
            None,
        )

    async def _settle(self, pending: AirRound) -> None:
        """Until all nodes have sent, a later round is on the air, or nothing more comes."""

        def is_over() -> bool:
            others = (other.sent for other in self._air.open.values() if other is not pending)
            return len(pending.sent) >= len(self._nodes) or any(others)

        count = 0
        while count < len(pending.sent) and not is_over():
            count = len(pending.sent)
            await self._waiters.until(is_over, _SETTLE_S)

    def _on_message(self, peer: Peer, message: Message) -> None:
        if self._failure:
            return
        try:
            self._answer(peer, message)
        except InputError as error:
            self._failure = error
            self._waiters.recheck()

    def _answer(self, peer: Peer, message: Message) -> None:
        if type(message) is MeterRequest:
            self._on_meter_request(peer, message)
            return
        try:
            answer = self._air.receive(message, monotonic())
        except ProtocolError as error:
            self._listener.warnings.add(peer, f"dropped a message: {error}")
        else:
            if type(answer) is not Refusal:
                self._nodes[cast(ForAir, message).name] = peer
            if answer:
                self._listener.send(peer, answer)
        self._waiters.recheck()

    def _on_meter_request(self, peer: Peer, request: MeterRequest) -> None:
        name = request.name
        if name not in self._receiver_rows:
            closest = nearest(name, self._receiver_rows)
            reason = f"the air has no receiver named {name!r}; did you mean {closest!r}?"
            self._listener.send(peer, Refusal("name", reason))
            return
        if earlier := self._delayed_readings.pop(name, None):
            earlier.cancel()
        if self._lacks_samples(request):
            self._delayed_readings[name] = asyncio.create_task(self._read_later(peer, request))
        else:
            self._read(peer, request)

    def _lacks_samples(self, request: MeterRequest) -> int:
        """How many nodes have acknowledged, but their samples are still on the way here."""
        expected = min(request.transmitters, len(self._nodes))
        return max(expected - self._air.senders_in((request.epoch, request.round)), 0)

    async def _read_later(self, peer: Peer, request: MeterRequest) -> None:
        """Once the samples are in, or no more come."""
        lacking = math.inf
        while 0 < self._lacks_samples(request) < lacking:
            lacking = self._lacks_samples(request)
            await self._waiters.until(lambda: not self._lacks_samples(request), _SETTLE_S)
        self._read(peer, request)

    def _read(self, peer: Peer, request: MeterRequest) -> None:
        round_id, row = (request.epoch, request.round), self._receiver_rows[request.name]
        values = self._air.readings(round_id, monotonic())[row], self._world.voltages()[row]
        # NaN fails this test too, and so is left out.
        power, voltage = (float(each) if each <= MAX_MAGNITUDE else None for each in values)
        self._listener.send(peer, Reading(*round_id, power, voltage))

    def _on_disconnect(self, peer: Peer) -> None:
        for name in [name for name, connection in self._nodes.items() if connection == peer]:
            del self._nodes[name]
            self._air.switch_off(name, monotonic())
        self._waiters.recheck()

    def _strays(self, round_id: RoundId) -> set[Transmission]:
        return set(self._air.strays(round_id, monotonic()).values())
