"""Channel models: what the true channel is in each round."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from cophase.physics.propagation import cell_amplitudes, cell_channel, complex_normal
from cophase.physics.randomness import LONGEST_CATCH_UP, Effect, Randomness
from protocol.arrays import ComplexArray, FloatArray


class ChannelModel(ABC):
    """A model gives the same answer for a round whenever it is asked, and in any order."""

    # For a channel that changes within a round: how fast a path can turn, and the work it takes.
    doppler_hz = 0.0
    products_a_channel = 0

    @abstractmethod
    def gains(self, round_number: int) -> ComplexArray:
        """The K×N channel of a round. Rounds count from 1."""

    def gains_after(self, round_number: int, seconds: float) -> ComplexArray:
        """The channel that long after the round's transmission began, or before it if negative."""
        return self.gains(round_number)

    def receiver_positions(self, round_number: int) -> FloatArray | None:
        """K×3 metres, or None for a model without geometry."""
        return None


@dataclass
class StoredChannel(ChannelModel):
    """Round n uses block n of a B×K×N array, starting over after the last."""

    blocks: ComplexArray

    def gains(self, round_number: int) -> ComplexArray:
        return np.asarray(self.blocks[(round_number - 1) % len(self.blocks)])


class PaperCell(ChannelModel):
    """The paper's cell. Distances are new in each round, unless the fading has a correlation."""

    def __init__(
        self, shape: tuple[int, int], correlation: float | None, random: Randomness
    ) -> None:
        self._shape = shape
        self._random = random
        self._fading = None if correlation is None else Fading(shape, correlation, random)

    def gains(self, round_number: int) -> ComplexArray:
        if self._fading is None:
            return cell_channel(self._random.of(Effect.CELL, round_number), *self._shape)
        amplitudes = cell_amplitudes(self._random.of(Effect.CELL), self._shape[0])
        return amplitudes * self._fading.at(round_number)


@dataclass
class Fading:
    """CN(0, 1) entries that follow a first-order autoregression over the rounds."""

    shape: tuple[int, int]
    correlation: float
    random: Randomness
    _last: tuple[int, ComplexArray] | None = None

    def at(self, round_number: int) -> ComplexArray:
        if self.correlation in (0, 1):
            return self._innovation(1 if self.correlation else round_number)
        if self._last and 0 <= round_number - self._last[0] <= LONGEST_CATCH_UP:
            start, fading = self._last
        else:
            start = max(1, round_number - LONGEST_CATCH_UP)
            fading = self._innovation(start)
        renewed = np.sqrt(1 - self.correlation**2)
        for number in range(start + 1, round_number + 1):
            fading = self.correlation * fading + renewed * self._innovation(number)
        self._last = (round_number, fading)
        return fading

    def _innovation(self, round_number: int) -> ComplexArray:
        return complex_normal(self.random.of(Effect.FADING, round_number), *self.shape)
