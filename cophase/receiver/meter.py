"""What a receiver needs from its hardware."""

from collections.abc import Callable
from contextlib import closing
from typing import Protocol, runtime_checkable

from antenna_node.call_watch import CallWatch
from antenna_node.context import NodeContext
from antenna_node.link import Link
from antenna_node.side_thread import SideThread
from protocol.endpoints import Endpoint
from protocol.limits import MAX_MAGNITUDE
from protocol.messages import Message, MeterRequest, Reading, ReadingRequest

_PATIENCE_S = 1.0
Deliver = Callable[[ReadingRequest, float | None, float | None], None]  # watts, then volts


@runtime_checkable
class Meter(Protocol):
    """One receiver's power meter. Implement `read`; there is no need to inherit.

    `cophase receiver --meter MODULE:FACTORY` calls the factory to make one for each receiver. A
    meter may also have these methods:

    - `storage_voltage(epoch, round_number)` is called after each `read`. It returns the volts of
      the device's storage, or None. An error costs only that voltage.
    - `send_pilot(epoch, round_number)` is called as a round begins, if nodes are to measure in it.
    - `close()` is called once, when the receiver stops.
    """

    def read(self, epoch: int, round_number: int, /) -> float | None:
        """Measure the RF power that is arriving now. The beam is up and has settled.

        This runs in a thread of its own, so it may block. It is never called twice at once.
        A call that takes over 5 s is logged, and if it holds up later rounds, the receiver sends
        no hellos until it returns.

        Args:
            epoch: Identifies one life of the coordinator. It changes when that restarts.
            round_number: The round, counted from 1.

        Returns:
            Watts, or None if nothing could be read.

        Raises:
            Exception: Any error, `sys.exit` too, is logged, and gives no reading in this round.
        """


class MeterDriver(Protocol):
    """A meter as the receiver's event loop needs it: nothing here blocks."""

    sends_pilot: bool

    @property
    def is_stuck(self) -> bool:
        """Whether a call that does not end keeps later ones from starting."""

    def start_reading(self, request: ReadingRequest, deliver: Deliver) -> None:
        """Later, pass the power and voltage to `deliver`. This replaces an earlier request."""

    def send_pilot(self, epoch: int, round_number: int) -> None: ...

    def close(self) -> None: ...


class ThreadedMeter:
    """Drives a user's Meter, with one call at a time."""

    def __init__(self, meter: Meter, context: NodeContext) -> None:
        self.sends_pilot = hasattr(meter, "send_pilot")
        self._meter = meter
        self._warnings = context.warnings
        self._thread = SideThread(context)
        self._name = context.name

    @property
    def is_stuck(self) -> bool:
        return self._thread.is_stuck

    def start_reading(self, request: ReadingRequest, deliver: Deliver) -> None:
        has_voltage = callable(getattr(self._meter, "storage_voltage", None))
        errors: dict[str, BaseException] = {}  # only the event loop may log them

        def attempt(what: str, call: Callable[[ReadingRequest], float | None]) -> float | None:
            try:
                return call(request)
            except BaseException as error:
                errors[what] = error
                return None

        def read_both() -> tuple[float | None, float | None]:
            power = attempt("read", self._read)
            return power, attempt("give its voltage", self._voltage) if has_voltage else None

        def finish(values: tuple[float | None, float | None]) -> None:
            for what, error in errors.items():
                self._warnings.add(what, f"the meter could not {what}: {error!r}")
            deliver(request, *values)

        calls = "the meter's `read` or `storage_voltage`" if has_voltage else "the meter's `read`"
        self._thread.run(calls, read_both, finish, lambda _: finish((None, None)))

    def send_pilot(self, epoch: int, round_number: int) -> None:
        self._thread.run(
            "the meter's `send_pilot`",
            lambda: self._meter.send_pilot(epoch, round_number),  # type: ignore[attr-defined]
            lambda _: None,
            lambda error: self._warnings.add(
                "pilot", f"the meter could not send its pilot: {error!r}"
            ),
        )

    def close(self) -> None:
        self._thread.close()
        if hasattr(self._meter, "close"):
            with closing(CallWatch(self._name)) as watch, watch.during("the meter's `close`"):
                self._meter.close()

    def _read(self, request: ReadingRequest) -> float | None:
        power = self._meter.read(request.epoch, request.round)
        if power is not None and not 0 <= float(power) <= MAX_MAGNITUDE:
            hint = "; if that is dBm, convert it" if float(power) < 0 else ""
            raise ValueError(f"{power} is not a power in watts{hint}")
        return None if power is None else float(power)

    def _voltage(self, request: ReadingRequest) -> float | None:
        volts = self._meter.storage_voltage(request.epoch, request.round)  # type: ignore[attr-defined]
        if volts is not None and not 0 <= float(volts) <= MAX_MAGNITUDE:
            raise ValueError(f"{volts} is not a voltage from 0 to {MAX_MAGNITUDE:g} V")
        return None if volts is None else float(volts)


class AirMeter:
    """The emulated meter, which asks the air process."""

    sends_pilot = is_stuck = False

    def __init__(self, context: NodeContext, air: Endpoint) -> None:
        self._name = context.name
        self._waiting: tuple[ReadingRequest, Deliver] | None = None
        self._link = Link(context, "air", air, self._on_message, overlap=False)

    def start_reading(self, request: ReadingRequest, deliver: Deliver) -> None:
        self._waiting = (request, deliver)
        question = MeterRequest(self._name, request.epoch, request.round, request.transmitters)
        self._link.ask(question, _PATIENCE_S)

    def send_pilot(self, epoch: int, round_number: int) -> None:
        """The air gives every node the channel without one."""

    def close(self) -> None:
        self._link.close()

    def _on_message(self, message: Message) -> None:
        if type(message) is Reading and self._waiting:
            request, deliver = self._waiting
            if (message.epoch, message.round) == (request.epoch, request.round):
                self._waiting = None
                deliver(request, message.power, message.voltage)
