"""What a node needs from its hardware."""

from collections.abc import Callable
from contextlib import closing
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from antenna_node.call_watch import CallWatch
from antenna_node.context import NodeContext
from antenna_node.machine import Measure
from antenna_node.side_thread import SideThread
from protocol.arrays import ComplexArray

Deliver = Callable[[Measure, ComplexArray | None], None]


@runtime_checkable
class Radio(Protocol):
    """One antenna's hardware. Implement these methods; there is no need to inherit.

    `cophase node --radio MODULE:FACTORY` calls the factory to make one for each node. The node
    keeps to its power limit and its lease, so the radio only has to do as it is told. The factory
    gets `name`, `waveform_length`, `power_limit` (in watts) and `insecure`, if it has such
    parameters. `measure` is optional.

    Under a strategy without CSI, a node goes from one command straight to the next: it calls
    `silence` and at once `transmit`. If the radio has the attribute `changes_while_sending = True`,
    it calls only `transmit`, whose samples and duration then replace the earlier ones.
    """

    def measure(self, epoch: int, round_number: int, /) -> ArrayLike:
        """Estimate the channel from the receivers' pilots.

        This runs in a thread of its own while the radio is silent, so it may block. It is never
        called twice at once. A radio that can only transmit leaves this method out, and then needs
        a strategy without CSI. A call that takes over 5 s is logged, and if it holds up later
        rounds, the node sends no hellos until it returns.

        Args:
            epoch: Identifies one life of the coordinator. It changes when that restarts.
            round_number: The round, counted from 1.

        Returns:
            This antenna's complex gain to each of the K receivers, unconjugated.

        Raises:
            Exception: Any error, `sys.exit` too, is logged, and the node misses this round.
        """

    def transmit(self, samples: ComplexArray, duration_s: float, /) -> None:
        """Start repeating `samples`, and return at once.

        All nodes must play the same sample at the same time. So start only at a multiple of
        `len(samples)` on a sample clock that they share, unless there is only one sample.

        Args:
            samples: One period of the signal, in √W. Its mean power is within the node's limit,
                but with B beams its peaks can have B times that power. Raise rather than clip.
            duration_s: The longest time to send for. Stop by yourself then if you can, because a
                frozen process cannot call `silence`.

        Raises:
            Exception: Any error is logged. The node calls `silence`, and does not acknowledge.
        """

    def silence(self) -> None:
        """Stop transmitting, and return at once.

        Raises:
            Exception: Any error ends the node, since it can no longer promise silence.
        """

    def close(self) -> None:
        """Release the hardware. This is called once, when the node stops."""


class Driver(Protocol):
    """A radio as the node's event loop needs it: nothing here blocks."""

    measures_csi: bool

    @property
    def is_stuck(self) -> bool:
        """Whether a measurement that does not end keeps later ones from starting."""

    def start_measuring(self, request: Measure, deliver: Deliver) -> None:
        """Do as `Measure` says, and pass the CSI to `deliver`. This replaces an earlier request."""

    def prepare(self, samples: ComplexArray, /) -> None:
        """Fall silent if that must come before these samples. It fails as `silence` does."""

    def transmit(self, samples: ComplexArray, duration_s: float, /) -> None:
        """As `Radio.transmit`."""

    def resume(self, samples: ComplexArray, duration_s: float, /) -> None:
        """The same, for the command of an earlier round."""

    def silence(self) -> None:
        """As `Radio.silence`."""

    def close(self) -> None:
        """As `Radio.close`."""


class ThreadedDriver:
    """Drives a user's Radio. It measures in one thread, so never twice at once."""

    def __init__(self, radio: Radio, node: NodeContext) -> None:
        self._radio = radio
        self._node = node
        self._thread = SideThread(node)
        self._watch = CallWatch(node.name)  # for the calls that are made in the event loop
        self._is_transmitting = False
        self._changes_while_sending = getattr(radio, "changes_while_sending", False) is True
        self._is_silence_put_off = False  # from the request until the command
        # A class that inherits from Radio without writing `measure` has only the empty one.
        measure = getattr(radio, "measure", None)
        self.measures_csi = getattr(measure, "__func__", measure) not in (None, Radio.measure)

    @property
    def is_stuck(self) -> bool:
        return self._thread.is_stuck

    def start_measuring(self, request: Measure, deliver: Deliver) -> None:
        self._is_silence_put_off = request.keep_sending and not self._changes_while_sending
        if not request.keep_sending:
            self.silence()
        if request.skip_csi:
            deliver(request, None)
            return
        self._thread.run(
            "the radio's `measure`",
            lambda: np.array(self._radio.measure(request.epoch, request.round), complex).ravel(),
            lambda csi: deliver(request, csi),
            lambda error: self._node.warnings.add(
                "measure", f"the radio could not measure: {error!r}"
            ),
        )

    def prepare(self, samples: ComplexArray, /) -> None:
        if self._is_silence_put_off or not samples.any():
            self.silence()

    def transmit(self, samples: ComplexArray, duration_s: float, /) -> None:
        if not samples.any():
            return  # `prepare` has silenced it, since a radio that sends zeros leaks its carrier
        self._is_transmitting = True
        with self._watch.during("the radio's `transmit`"):
            self._radio.transmit(samples, duration_s)

    resume = transmit

    def silence(self) -> None:
        if self._is_transmitting:
            self._is_transmitting = False
            with self._watch.during("the radio's `silence`"):
                self._radio.silence()

    def close(self) -> None:
        self._thread.close()
        with closing(self._watch), self._watch.during("the radio's `close`"):
            self._radio.close()
