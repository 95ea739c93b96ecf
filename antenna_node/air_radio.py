"""The emulated radio: it hears pilots from, and sends its samples to, the air process."""

from time import monotonic

from antenna_node.context import NodeContext
from antenna_node.link import Link
from antenna_node.machine import Measure
from antenna_node.radio import Deliver
from protocol.arrays import ComplexArray
from protocol.endpoints import Endpoint
from protocol.messages import Emission, EmissionEnd, Message, Observation, PilotRequest, random_id

_SLOW_S = 0.2
_PATIENCE_S = 1.0


class AirRadio:
    """A Driver that talks to the air process."""

    measures_csi = True
    is_stuck = False

    def __init__(self, node: NodeContext, air: Endpoint) -> None:
        self._node = node
        self._session = random_id()
        self._request = Measure(1, 1)
        self._sent_in = (1, 1)  # the epoch and round of the last command
        self._requested_at = 0.0
        self._deliver: Deliver | None = None
        self._is_known_to_the_air = False
        self._link = Link(node, "air", air, self._on_message, overlap=False)

    def start_measuring(self, request: Measure, deliver: Deliver) -> None:
        # The first round has a pilot in any case, so that the air knows of this node and its
        # session.
        if request.skip_csi and self._is_known_to_the_air:
            if not request.keep_sending:
                self.silence()
            self._request, self._deliver = request, None
            deliver(request, None)
            return
        now = monotonic()
        if self._deliver and now - self._requested_at > _SLOW_S:
            self._node.warnings.add(
                "air", f"{self._link.server} did not answer in round {self._request.round}"
            )
        self._request, self._requested_at, self._deliver = request, now, deliver
        # The air takes a closed connection for a dead radio. So the link may change its socket
        # only here, where the radio falls silent anyway.
        pilot = PilotRequest(self._node.name, self._session, request.epoch, request.round)
        self._link.ask(pilot, _PATIENCE_S)

    def prepare(self, samples: ComplexArray, /) -> None:
        """An emission replaces the one before it."""

    def transmit(self, samples: ComplexArray, duration_s: float, /) -> None:
        self._sent_in = (self._request.epoch, self._request.round)
        self.resume(samples, duration_s)

    def resume(self, samples: ComplexArray, duration_s: float, /) -> None:
        epoch, number = self._sent_in
        duration_s = duration_s if duration_s > 0 else 0.0
        self._link.send(Emission(self._node.name, epoch, number, samples, duration_s))

    def silence(self) -> None:
        epoch, number = self._sent_in
        self._link.send(EmissionEnd(self._node.name, epoch, number))

    def close(self) -> None:
        self._link.close()

    def _on_message(self, message: Message) -> None:
        request, deliver = self._request, self._deliver
        if (
            type(message) is Observation
            and deliver
            and (message.epoch, message.round) == (request.epoch, request.round)
        ):
            self._deliver, self._is_known_to_the_air = None, True
            deliver(request, None if request.skip_csi else message.csi)
