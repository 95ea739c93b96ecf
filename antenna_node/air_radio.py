"""The emulated radio: it hears pilots from, and sends its samples to, the air process."""

import asyncio

from protocol.arrays import ComplexArray
from protocol.dialer import Caller, Dialer
from protocol.endpoints import Endpoint
from protocol.messages import Emission, EmissionEnd, Message, Observation, PilotRequest, random_id


class AirRadio:
    def __init__(self, caller: Caller, air: Endpoint) -> None:
        self._caller = caller
        self._session = random_id()
        self._loop = asyncio.get_running_loop()
        self._round = (1, 1)
        self._observation: asyncio.Future[ComplexArray] | None = None
        self._link = Dialer(caller, "air", air, self._on_message)

    async def measure(self, epoch: int, round_number: int, /) -> ComplexArray:
        if self._observation and self._observation.cancelled():
            self._caller.complaints.add("air", f"{self._link.server} did not answer in round {self._round[1]}")
        self._round = (epoch, round_number)
        self._observation = self._loop.create_future()
        self._link.send(PilotRequest(self._caller.name, self._session, epoch, round_number))
        return await self._observation

    def transmit(self, samples: ComplexArray, duration_s: float, /) -> None:
        self._link.send(Emission(self._caller.name, *self._round, samples))

    def silence(self) -> None:
        self._link.send(EmissionEnd(self._caller.name, *self._round))

    def close(self) -> None:
        self._link.close()

    def _on_message(self, message: Message) -> None:
        waiting = self._observation
        if type(message) is Observation and (message.epoch, message.round) == self._round:  # noqa: SIM102
            if waiting and not waiting.done():
                waiting.set_result(message.csi)
