"""The meter `scpi`: a power meter or a spectrum analyser, through PyVISA."""

import re
from collections.abc import Callable

from cophase.receiver.scpi_link import ScpiLink, number_in
from protocol.errors import InputError

_TO_WATTS: dict[str, Callable[[float], float]] = {
    "W": lambda value: value,
    "mW": lambda value: value * 1e-3,
    "uW": lambda value: value * 1e-6,
    "nW": lambda value: value * 1e-9,
    "dBW": lambda value: 10 ** (value / 10),
    "dBm": lambda value: 10 ** (value / 10) * 1e-3,
}
_UNITS = {unit.lower(): unit for unit in _TO_WATTS}  # SCPI ignores case, so its MW is a milliwatt
_UNIT_AT_END = re.compile(f"({'|'.join(_UNITS)})$", re.IGNORECASE)
_LINE_ENDS = {"LF": "\n", "CR": "\r", "CRLF": "\r\n"}
# SCPI writes the infinities as ±9.9e37 and "not a number" as 9.91e37. Some meters round them.
_NO_READING = 9.8e37
# With no signal, a sensor's zero error can make it read a little below nothing.
_ZERO_ERROR_WATTS = 1e-6
# Common sensors end at +20 dBm. So watts stay below this number, while decibels rarely do.
_MOST_LIKELY_WATTS = 0.1


class ScpiMeter:
    """Asks an instrument one query for each reading.

    Options come from the command line, so they are text.

    Args:
        name: The receiver's name.
        resource: The VISA address, such as `TCPIP::192.0.2.7::5025::SOCKET`.
        query: What makes the instrument measure and answer, such as `READ?`.
        unit: The unit of an answer that names none: W, mW, uW, nW, dBW or dBm.
        setup: Commands to send after each connection, with `;` between them.
        timeout_s: How long to wait for an answer.
        field: Which number of a list is the power, counted from 1.
        line_end: LF, CR or CRLF.
        baud_rate: Of a serial port.
        visa_library: `@py` for PyVISA-py, and `@ivi` or a path for the maker's VISA.

    Raises:
        InputError: An option is wrong, PyVISA is missing, or the instrument cannot be reached.
    """

    def __init__(
        self,
        name: str,
        resource: str,
        query: str,
        unit: str,
        setup: str = "",
        timeout_s: str = "2",
        field: str | None = None,
        line_end: str = "LF",
        baud_rate: str | None = None,
        visa_library: str = "@py",
    ) -> None:
        if unit not in _TO_WATTS:
            raise InputError(f"unit must be one of {', '.join(_TO_WATTS)}, not {unit!r}")
        timeout = number_in(timeout_s) or 0.0
        if not 0.001 <= timeout <= 3600:
            raise InputError(f"timeout_s must be a number from 0.001 to 3600, not {timeout_s!r}")
        if not (end := _LINE_ENDS.get(line_end.upper())):
            raise InputError(f"line_end must be one of {', '.join(_LINE_ENDS)}, not {line_end!r}")
        attributes: dict[str, object] = {"read_termination": end[-1], "write_termination": end}
        if baud_rate is not None:
            attributes["baud_rate"] = _whole_number("baud_rate", baud_rate)
        self._field = None if field is None else _whole_number("field", field)
        self._query, self._unit = query, unit
        self._is_first_reading = True
        self._link = ScpiLink(name, resource, setup, timeout, visa_library, attributes)

    def read(self, epoch: int, round_number: int, /) -> float | None:
        """As `Meter.read`. None if the instrument answers that it is out of range."""
        try:
            value, own_unit = self._parse(self._link.ask(self._query))
        except ValueError:
            self.close()  # more of that answer may follow
            raise
        if not abs(value) < _NO_READING:
            return None
        unit = own_unit or self._unit
        watts = _TO_WATTS[unit](value)
        if watts < -_ZERO_ERROR_WATTS:
            raise ValueError(f"{value:g} {unit} is no power; is the unit dBm?")
        if unit != self._unit:
            self._link.warn_once(
                f"the instrument answers in {unit}, so unit={self._unit} is unused"
            )
        elif self._is_first_reading and not own_unit:  # a later one may pass 0 dBm by chance
            self._warn_of_unlikely_unit(value)
        self._is_first_reading = False
        return max(watts, 0.0)

    def close(self) -> None:
        """Disconnect. A later `read` connects again."""
        self._link.close()

    def _parse(self, answer: str) -> tuple[float, str | None]:
        """The answer's number, and its unit if it names one."""
        fields = re.split("[,;]", answer)
        if self._field is None and len(fields) > 1:
            raise ValueError(
                f"the answer to {self._query} is a list: {answer[:80]!r}; "
                "say which number is the power, as in --meter-option field=1"
            )
        if (place := self._field or 1) > len(fields):
            raise ValueError(f"the answer to {self._query} has no field {place}: {answer[:80]!r}")
        text = fields[place - 1].strip()
        unit = _UNIT_AT_END.search(text)
        if (value := number_in(text[: unit.start()] if unit else text)) is None:
            raise ValueError(f"the answer to {self._query} is not one number: {answer[:80]!r}")
        return value, _UNITS[unit[0].lower()] if unit else None

    def _warn_of_unlikely_unit(self, value: float) -> None:
        if self._unit.startswith("dB") and abs(value) < _MOST_LIKELY_WATTS:
            likely = "W"
        elif self._unit == "W" and value > _MOST_LIKELY_WATTS:
            likely = "dBm"
        else:
            return
        self._link.warn_once(
            f"a reading of {value:g} {self._unit} is unusual; "
            f"if the instrument answers in {likely}, pass --meter-option unit={likely}"
        )


def _whole_number(option: str, text: str) -> int:
    if not (text.isdecimal() and int(text) >= 1):
        raise InputError(f"{option} must be a whole number from 1, not {text!r}")
    return int(text)
