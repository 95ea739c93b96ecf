"""Gives up on users' code that hangs, where there is no live round whose deadline would."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import wait
from typing import Any, TypeVar

from coordinator.code_thread import CodeThread
from cophase.user_code.parcels import Parcel
from protocol.errors import InputError

Item = TypeVar("Item")
_END: Any = object()
# A thread cannot be stopped. So code that has hung is not started again by a sweep's next part.
_hung: set[tuple[str, ...]] = set()


def in_time(items: Iterable[Item], code: Sequence[Parcel], seconds: float) -> Iterator[Item]:
    """The same items. If users' `code` makes them, each must come within `seconds`.

    Raises:
        InputError: An item took longer. Its thread is left behind, and ends with the process.
    """
    if not code:
        yield from items
        return
    key, thread, rest = tuple(each.id for each in code), CodeThread(), iter(items)
    while key not in _hung:
        call = thread.submit(next, rest, _END)
        if not wait([call], seconds).done:
            _hung.add(key)
        elif call.result() is _END:
            return
        else:
            yield call.result()
    raise too_slow(" with ".join(map(str, code)), seconds)


def too_slow(who: str, seconds: float) -> InputError:
    return InputError(
        f"{who} did not answer within {seconds:g} s; if it is only slow, raise --deadline, which "
        "gives it ten times as long"
    )
