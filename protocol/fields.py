"""The types of message fields. Each carries the function that checks a decoded value."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from numpy import frombuffer

from protocol import limits
from protocol.arrays import ComplexArray
from protocol.errors import ProtocolError
from protocol.names import NAME_RULE, is_name, printable

WIRE_COMPLEX = np.dtype("<c16")
# A double's last byte holds its sign and the top of its exponent. These mean a size below 2^17, and
# even the longest vector of such numbers has a norm far below the limit.
_LAST_BYTES_OF_SMALL_DOUBLES = bytes(byte for byte in range(256) if byte & 0x7F <= 0x40)


def _count(value: object) -> int:
    if type(value) is not int or not 1 <= value <= limits.MAX_INTEGER:
        raise ProtocolError("must be an integer from 1 to 2^53 - 1")
    return value


def _node_count(value: object) -> int:
    if type(value) is not int or not 0 <= value <= limits.MAX_NODES:
        raise ProtocolError(f"must be an integer from 0 to {limits.MAX_NODES}")
    return value


def _number(low: float, high: float) -> Callable[[object], float]:
    def check(value: object) -> float:
        # Some encoders write 1.0 as an integer.
        if (type(value) is not float and type(value) is not int) or not low <= value <= high:
            raise ProtocolError(f"must be a number from {low:g} to {high:g}")
        return float(value)

    return check


def _flag(value: object) -> bool:
    if type(value) is not bool:
        raise ProtocolError("must be true or false")
    return value


def _name(value: object) -> str:
    if type(value) is not str or not is_name(value):
        raise ProtocolError(f"must be a string of {NAME_RULE}")
    return value


def _text(value: object) -> str:
    if type(value) is not str:
        raise ProtocolError("must be a string")
    return printable(value)


def _digest(value: object) -> bytes:
    if type(value) is not bytes or len(value) != 32:
        raise ProtocolError("must be 32 bytes of binary")
    return value


def _vector(longest: int) -> Callable[[object], ComplexArray]:
    def check(value: object) -> ComplexArray:
        if type(value) is not bytes or len(value) % 16 or not 0 < len(value) <= 16 * longest:
            raise ProtocolError(f"must be binary: 1 to {longest} complex numbers of 16 bytes each")
        vector = frombuffer(value, WIRE_COMPLEX)
        if not value[7::8].translate(None, _LAST_BYTES_OF_SMALL_DOUBLES):
            return vector  # the usual case, and much quicker than a call to BLAS
        if not abs(np.vdot(vector, vector)) <= limits.MAX_MAGNITUDE**2:  # NaN fails this too
            raise ProtocolError(
                f"has an entry that is not finite, or a norm above {limits.MAX_MAGNITUDE:g}"
            )
        return vector

    return check


def _unit_row(value: object) -> ComplexArray:
    row = _vector(limits.MAX_BEAMS)(value)
    if abs(np.linalg.norm(row) - 1) > 1e-6:
        raise ProtocolError("must have norm 1")
    return row


Count = Annotated[int, _count]
Flag = Annotated[bool, _flag]
Name = Annotated[str, _name]
Text = Annotated[str, _text]
Digest = Annotated[bytes, _digest]
Watts = Annotated[float, _number(0, limits.MAX_MAGNITUDE)]
Seconds = Annotated[float, _number(0, limits.MAX_SECONDS)]
NodeCount = Annotated[int, _node_count]
OptionalWatts = Annotated[float | None, _number(0, limits.MAX_MAGNITUDE)]
OptionalVolts = Annotated[float | None, _number(0, limits.MAX_MAGNITUDE)]
OptionalSeconds = Annotated[float | None, _number(0, limits.MAX_SECONDS)]
Radians = Annotated[float, _number(-7, 7)]
Fraction = Annotated[float, _number(0, 1)]
Gains = Annotated[ComplexArray, _vector(limits.MAX_RECEIVERS)]
Signal = Annotated[ComplexArray, _vector(limits.MAX_WAVEFORM_LENGTH)]
UnitRow = Annotated[ComplexArray | None, _unit_row]
