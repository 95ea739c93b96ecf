"""The conversation with a SCPI instrument: connecting, setting up, and keeping answers in step."""

import logging
import math
import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from protocol.errors import InputError

log = logging.getLogger("cophase")
_COMMAND = re.compile(r"""(?:"[^"]*"|'[^']*'|[^;\n])+""")  # a quoted `;` ends nothing
_ERROR_ENTRY = re.compile(r'(?:^|[^\w.,+-])([+-]?\d+)\s*,\s*".*"$')  # -113,"Undefined header"
_PROMPT_OR_ECHO = re.compile(r"^[^,]*>|\*IDN\?")
_LONGEST_ERROR_QUEUE = 100  # instruments hold some tens, but a faulty one might never run out


class ScpiLink:
    """Asks an instrument questions, and returns no answer that belongs to an earlier one.

    SCPI's answers do not say which query they belong to. After any failure the link therefore
    connects afresh, asks `*IDN?`, and discards all that comes before that answer.

    `attributes` go to PyVISA's `open_resource`. Raises InputError if it cannot connect.
    """

    def __init__(
        self,
        name: str,
        resource: str,
        setup: str,
        timeout_s: float,
        visa_library: str,
        attributes: dict[str, Any],
    ) -> None:
        try:
            import pyvisa

            if visa_library == "@py":
                import pyvisa_py  # noqa: F401
        except ImportError:
            raise InputError("the meter scpi needs PyVISA: pip install 'cophase[scpi]'") from None
        self._visa_error = pyvisa.VisaIOError
        self._name, self._resource, self._setup = name, resource, setup
        self._timeout_s, self._attributes = timeout_s, attributes
        self._instrument: Any = None
        self._warned: set[str] = set()
        try:
            self._manager = pyvisa.ResourceManager(visa_library)
            self._open()
            self._has_error_queue = self._take_errors() is not None  # these are not ours
            self._set_up(self._has_error_queue)
            self._identity = self._identify()
        except Exception as error:  # PyVISA-py also raises plain Exceptions
            self.close()
            reason = " ".join(str(error).split())
            if resource.upper().startswith("RSNRP") and visa_library == "@py":
                reason = "it needs the maker's VISA, so pass --meter-option visa_library=@ivi"
            raise InputError(f"cannot reach {resource}: {reason}") from None
        if not self._identity:
            self.warn_once(f"{resource} gave no name for *IDN?; check the address and line_end")
            self.close()  # its answer may still come
        elif _PROMPT_OR_ECHO.search(self._identity):
            self.close()
            raise InputError(
                f"{resource} prompts or echoes, as a telnet port does: {self._identity[:80]!r}; "
                "use the instrument's raw socket, which is usually port 5025"
            )
        else:
            log.info("%s: reading from %r", name, self._identity)

    def ask(self, query: str) -> str:
        """The instrument's answer. After an error, the next call connects again."""
        try:
            if self._instrument is None:
                self._reconnect()
            self._instrument.write(query)
            return self._read_until(
                lambda line: line != self._identity and not _ERROR_ENTRY.search(line)
            )
        except Exception:
            self.close()
            raise

    def warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s: %s", self._name, text)

    def close(self) -> None:
        instrument, self._instrument = self._instrument, None
        if instrument is not None:
            with suppress(OSError, self._visa_error):
                instrument.close()

    def _open(self) -> None:
        milliseconds = math.ceil(1000 * self._timeout_s)
        self._instrument = self._manager.open_resource(
            self._resource,
            open_timeout=milliseconds,
            timeout=milliseconds,
            encoding="latin-1",
            **self._attributes,
        )

    def _reconnect(self) -> None:
        self._open()
        errors = self._take_errors() if self._has_error_queue else None
        for error in errors or ():  # they may say why the last query failed
            self.warn_once(f"the instrument reports {error!r}")
        self._set_up(can_check=errors is not None)
        if self._identity:
            self._instrument.write("*IDN?")
            self._read_until(lambda line: line == self._identity)

    def _set_up(self, can_check: bool) -> None:
        """Send each command by itself.

        In SCPI, `A:B;C` means `A:B` and `A:C`, but people also write it for `A:B` and `C`. So the
        second meaning is sent too, unless the instrument is known to have taken the first.
        """
        path = ""
        for command in filter(None, map(str.strip, _COMMAND.findall(self._setup))):
            forms = [path + command, command] if path and command[0] not in ":*" else [command]
            for form in forms:
                self._instrument.write(form)
                if "?" in form.split()[0]:  # or the next query would interrupt this one
                    self._read_if_any(lambda line: True)
                errors = self._take_errors() if can_check else None
                can_check = errors is not None
                if errors == []:
                    break
            if errors:
                self.warn_once(f"the instrument rejected {command!r} in setup: {errors[0]!r}")
            if not form.startswith("*"):  # common commands leave the path alone
                header = form.split()[0]
                path = header[: header.rfind(":") + 1]

    def _take_errors(self) -> list[str] | None:
        """Empty the error queue. None if the instrument does not answer as one that has it."""
        errors: list[str] = []
        for _ in range(_LONGEST_ERROR_QUEUE):
            self._instrument.write("SYST:ERR?")
            entry = _ERROR_ENTRY.search(self._read_if_any(_ERROR_ENTRY.search) or "")
            if not entry:
                return None
            if int(entry[1]) == 0:
                break
            errors.append(entry[0])
        return errors

    def _identify(self) -> str | None:
        self._instrument.write("*IDN?")
        return self._read_if_any(
            lambda line: number_in(line) is None and not _ERROR_ENTRY.search(line)
        )

    def _read_if_any(self, is_wanted: Callable[[str], object]) -> str | None:
        try:
            return self._read_until(is_wanted)
        except (self._visa_error, TimeoutError):
            return None

    def _read_until(self, is_wanted: Callable[[str], object]) -> str:
        give_up = time.monotonic() + self._timeout_s
        while time.monotonic() < give_up:
            line: str = self._instrument.read().strip()
            if line and is_wanted(line):
                return line
        raise TimeoutError(f"{self._resource} keeps sending, but not what it was asked for")


def number_in(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
