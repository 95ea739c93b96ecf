"""The channel model that asks a user's function, once for each round."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.code_thread import CodeThread
from coordinator.solver.checks import as_numbers
from coordinator.solver.own_code import blaming
from cophase.channel_files import Channel
from cophase.channel_files.limits import MAX_GAINS
from cophase.physics.models import ChannelModel
from cophase.user_code.channel_function import ChannelFunction
from cophase.user_code.time_limit import too_slow
from protocol.arrays import ComplexArray
from protocol.errors import InputError
from protocol.limits import MAX_MAGNITUDE
from protocol.names import antenna_names, receiver_names

_RECENT_ROUNDS = 16  # more than the air keeps open


class OwnChannel(ChannelModel):
    """Keeps the answers, since the function may be slow, and may not repeat itself.

    A copy in another process has those answers and no function. It can be given more.

    Args:
        code: The function, which is asked for round 1 at once.
        seconds: The time that it gets for each answer.
        keeps_all: Whether old rounds will be wanted again, as by the draws of a sweep.

    Raises:
        InputError: As in `gains`.
    """

    def __init__(self, code: ChannelFunction, seconds: float, keeps_all: bool) -> None:
        self._code = code
        self._seconds = seconds
        self._keeps_all = keeps_all
        self._thread = CodeThread()
        self._calls: dict[int, Future[ComplexArray]] = {}
        self._answers: dict[int, ComplexArray] = {}  # oldest first
        self._shape: tuple[int, ...] | None = None
        self._shape = self.gains(1).shape

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_thread": None, "_calls": {}}

    def gains(self, round_number: int) -> ComplexArray:
        """Raises InputError if the function fails, hangs, or returns what is no such channel."""
        if round_number not in self._answers:
            if self._code.function is None:
                # A node has asked for a round that is not being held. It hears the channel of now.
                return next(reversed(self._answers.values()))
            self.wait_for(round_number, self._seconds - self._thread.busy_s)
            call = self._calls.pop(round_number)
            if not call.done():
                raise too_slow(self._who(round_number), self._seconds)
            self.keep(round_number, call.result())
        return self._answers[round_number]

    def wait_for(self, round_number: int, seconds: float) -> bool:
        """Ask for that round, and wait at most that long. Returns whether `gains` need not wait."""
        if round_number in self._answers:
            return True
        if round_number not in self._calls:
            assert self._code.function is not None
            who = self._who(round_number)
            self._calls[round_number] = self._thread.submit(
                _checked_answer, self._code.function, round_number, who, self._shape
            )
        is_done = wait([self._calls[round_number]], seconds).done
        return bool(is_done) or self._thread.busy_s >= self._seconds

    def ask_up_to(self, last_round: int) -> None:
        """Get the answers that copies in other processes will need. Errors are as in `gains`."""
        self._check_size(last_round)
        for number in range(1, last_round + 1):
            self.gains(number)

    def keep(self, round_number: int, gains: ComplexArray) -> None:
        self._answers[round_number] = gains
        if self._keeps_all:
            self._check_size(len(self._answers))
        elif len(self._answers) > _RECENT_ROUNDS:
            del self._answers[next(iter(self._answers))]

    def _check_size(self, rounds: int) -> None:
        size = next(iter(self._answers.values())).size
        if rounds * size > MAX_GAINS:
            raise InputError(
                f"a sweep keeps at most {MAX_GAINS:,} gains of the channel {self._code}, which is "
                f"{MAX_GAINS // size:,} rounds; set rounds to fewer"
            )

    def _who(self, round_number: int) -> str:
        return f"the channel {self._code}, in round {round_number},"


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstAnswer(Channel):
    """A function's channel in round 1, which gives a run its sizes as a channel file does."""

    model: OwnChannel

    @classmethod
    def of(cls, model: OwnChannel) -> "FirstAnswer":
        gains = model.gains(1)
        receivers, antennas = gains.shape
        names = antenna_names(antennas), receiver_names(receivers)
        return cls(gains, *names, "a function", model=model)


def _checked_answer(
    function: Callable[[int], Any], round_number: int, who: str, shape: tuple[int, ...] | None
) -> ComplexArray:
    """A copy, since the function may fill the same array again. `shape` is that of round 1."""
    with blaming(who):
        answer = function(round_number)
    if answer is None:
        raise InputError(f"{who} returned nothing; it must return K×N gains")
    gains = as_numbers(f"the answer of {who}", answer, kinds="iufc").astype(complex, order="C")
    if gains.ndim != 2 or not gains.size:
        raise InputError(
            f"{who} returned the shape {gains.shape}; it must be K×N, receivers by antennas"
        )
    if shape and gains.shape != shape:
        raise InputError(f"{who} returned the shape {gains.shape}, but {shape} in round 1")
    if not (is_finite := np.isfinite(gains)).all():
        receiver, antenna = np.argwhere(~is_finite)[0]
        raise InputError(
            f"{who} returned a gain that is not finite, for receiver {receiver} and antenna "
            f"{antenna}; use 0 where there is no path"
        )
    if np.abs(gains).max() > MAX_MAGNITUDE or np.linalg.norm(gains, axis=0).max() > MAX_MAGNITUDE:
        raise InputError(
            f"{who} returned gains above {MAX_MAGNITUDE:g}, the most that a node can report"
        )
    return gains
