"""What a node needs from its hardware."""

from collections.abc import Awaitable
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from protocol.arrays import ComplexArray


@runtime_checkable
class Radio(Protocol):
    """Implement these four methods; there is no need to inherit."""

    def measure(self, epoch: int, round_number: int, /) -> ArrayLike | Awaitable[ArrayLike]:
        """This antenna's complex gain to each receiver. The radio is silent when this is called.

        A plain method runs in a worker thread, so it may block. An `async def` runs in the node's event loop and is
        cancelled when a newer round begins.
        """

    def transmit(self, samples: ComplexArray, duration_s: float, /) -> None:
        """Start repeating `samples` (in √W), for `duration_s` at most. Return at once."""

    def silence(self) -> None:
        """Stop transmitting. Return at once."""

    def close(self) -> None:
        """Release the hardware."""
