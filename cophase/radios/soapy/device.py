"""Opens and tunes a SoapySDR device, and says clearly what it cannot do."""

import importlib
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cophase.radios.soapy.models import MODELS, Model
from protocol.errors import InputError

_LOCK_WAIT_S = 5.0
_WRITE_TIMEOUT_US = 20_000
# A synthesizer's steps are far finer than this. A larger miss means that the driver clamped.
_TUNING_TOLERANCE = 1e-4
# Nodes of one process share their options, and SoapySDR would hand them the same device.
_in_use: set[str] = set()


class StreamBroken(Exception):
    """The device has lost its place in the burst, but can begin another."""


class Transmitter:
    """One transmit channel, and its stream. Only one thread at a time may use it."""

    def __init__(self, arguments: str, channel: int) -> None:
        self._soapy = soapy = _import_soapy()
        if not dict(soapy.KwargsFromString(arguments)).get("driver"):
            raise InputError(
                "name the driver, as in device=driver=uhd,serial=31A2B3C; "
                "without one, SoapySDR would search the network and take any device"
            )
        if arguments in _in_use:
            raise InputError("each node needs a device of its own, so give --name only one name")
        self.device: Any = soapy.Device(arguments)
        self.model = MODELS.get(self.device.getDriverKey(), Model())
        self.frequency_hz = math.nan  # as tuned
        self._arguments = arguments
        self._channel = channel
        self._tx = (soapy.SOAPY_SDR_TX, channel)
        self._stream: Any = None
        self._written = 0  # samples, in all
        _in_use.add(arguments)

    def require_pps(self, time_source: str | None) -> None:
        """Raise InputError unless bursts can be timed on a clock that all nodes share."""
        if not (self.device.hasHardwareTime() and self.device.hasHardwareTime("PPS")):
            raise InputError(
                "this device cannot time its bursts from a PPS signal, so it needs a constant "
                "tone: pass --waveform-length 1 to every node and to the coordinator"
            )
        if time_source is None:
            raise InputError(
                "nodes need a shared PPS signal to start together: pass --radio-option "
                "time_source=external, or use a constant tone with --waveform-length 1"
            )

    def use_references(self, clock_source: str | None, time_source: str | None) -> None:
        device = self.device
        if clock_source is not None:
            _require_among("clock_source", clock_source, device.listClockSources())
            device.setClockSource(clock_source)
        if time_source is not None:
            _require_among("time_source", time_source, device.listTimeSources())
            device.setTimeSource(time_source)
        if clock_source not in (None, "internal") and "ref_locked" in device.listSensors():
            give_up = time.monotonic() + _LOCK_WAIT_S
            while device.readSensor("ref_locked") != "true":
                if time.monotonic() > give_up:
                    raise InputError(
                        f"the device does not lock to the clock_source {clock_source}; "
                        "check the 10 MHz cable and its level"
                    )
                time.sleep(0.05)

    def tune(self, frequency_hz: float, rate: float, gain_db: float, antenna: str | None) -> float:
        """Return the device's true sample rate. Tune only once, since it changes the phase."""
        device, tx = self.device, self._tx
        channels = device.getNumChannels(self._soapy.SOAPY_SDR_TX)
        if self._channel >= channels:
            raise InputError(f"no transmit channel {self._channel}: the device has {channels}")
        if antenna is not None:
            _require_among("antenna", antenna, device.listAntennas(*tx))
            device.setAntenna(*tx, antenna)

        try:
            device.setSampleRate(*tx, rate)
        except RuntimeError as error:
            lowest = min((each.minimum() for each in device.getSampleRateRange(*tx)), default=0)
            hint = f"; sample_rate_hz must be {lowest:.10g} or more" if rate < lowest else ""
            raise InputError(f"the device refuses {rate:.10g} samples/s: {error}{hint}") from None
        true_rate = float(device.getSampleRate(*tx))
        if not math.isclose(true_rate, rate, rel_tol=1e-6):
            raise InputError(
                f"the device makes {true_rate:.10g} samples/s, not {rate:.10g}; "
                "choose a sample_rate_hz that every device can make"
            )

        # A USRP's digital mixer starts afresh with each burst, which would turn the phase.
        no_digital_mixer = {"BB": "0"} if "BB" in device.listFrequencies(*tx) else {}
        device.setFrequency(*tx, frequency_hz, no_digital_mixer)
        self.frequency_hz = float(device.getFrequency(*tx))
        if not math.isclose(self.frequency_hz, frequency_hz, rel_tol=_TUNING_TOLERANCE):
            raise InputError(
                f"the device tunes to {self.frequency_hz:.10g} Hz, not {frequency_hz:.10g}"
            )

        gains = device.getGainRange(*tx)
        if not gains.minimum() <= gain_db <= gains.maximum():
            raise InputError(
                f"gain_db must be from {gains.minimum():g} to {gains.maximum():g} on this device"
            )
        device.setGain(*tx, gain_db)
        return true_rate

    def open_stream(self) -> None:
        soapy = self._soapy
        self._stream = self.device.setupStream(
            soapy.SOAPY_SDR_TX, soapy.SOAPY_SDR_CF32, [self._channel]
        )
        if code := self.device.activateStream(self._stream):
            raise InputError(f"the device cannot start its stream: {soapy.errToStr(code)}")

    @property
    def packet_length(self) -> int:
        return int(self.device.getStreamMTU(self._stream))

    def write(self, samples: NDArray[np.complex64], time_ns: int | None) -> int:
        """Queue samples, at a device time or after the last. Return how many were taken.

        Raises:
            StreamBroken: They came too late.
            OSError: The stream has failed.
        """
        flags = 0 if time_ns is None else self._soapy.SOAPY_SDR_HAS_TIME
        return self._write(samples, flags, time_ns or 0)

    def end_burst(self) -> int:
        """Queue zeros as the burst's end. Return how many, or 0 if the device took none yet."""
        count = 1
        if self.model.ignores_end_of_burst:  # or the burst's tail would begin the next one
            count = self.packet_length - self._written % self.packet_length
        try:
            return self._write(np.zeros(count, np.complex64), self._soapy.SOAPY_SDR_END_BURST, 0)
        except StreamBroken:
            return 0

    def next_fault(self) -> str | None:
        """The oldest underflow, late burst or lost packet that has not been asked for yet."""
        soapy = self._soapy
        code = 0
        while code == 0:  # only says that a burst has ended
            code = self.device.readStreamStatus(self._stream, timeoutUs=0).ret
        if code in (soapy.SOAPY_SDR_TIMEOUT, soapy.SOAPY_SDR_NOT_SUPPORTED):
            return None
        return str(soapy.errToStr(code))

    def close(self) -> None:
        _in_use.discard(self._arguments)
        try:
            if self._stream is not None:
                self.device.deactivateStream(self._stream)
                self.device.closeStream(self._stream)
        finally:
            self.device.close()

    def _write(self, samples: NDArray[np.complex64], flags: int, time_ns: int) -> int:
        soapy = self._soapy
        result = self.device.writeStream(
            self._stream, [samples], len(samples), flags, time_ns, _WRITE_TIMEOUT_US
        ).ret
        if result in (soapy.SOAPY_SDR_UNDERFLOW, soapy.SOAPY_SDR_TIME_ERROR):
            raise StreamBroken(soapy.errToStr(result))
        if result < 0 and result != soapy.SOAPY_SDR_TIMEOUT:
            raise OSError(f"writeStream gave {soapy.errToStr(result)}")
        taken = max(int(result), 0)
        self._written += taken
        return taken


def _import_soapy() -> Any:
    try:
        return importlib.import_module("SoapySDR")
    except ImportError as error:
        raise InputError(
            f"the radio soapy needs SoapySDR's Python module ({error}); on Debian, install "
            "python3-soapysdr, and make the virtual environment with --system-site-packages"
        ) from None


def _require_among(option: str, value: str, choices: Sequence[str]) -> None:
    """SoapySDR ignores a choice that a driver does not have, so ask first."""
    if value not in choices:
        offer = f"it has {', '.join(choices)}" if choices else "leave that option out"
        raise InputError(f"the device has no {option} {value!r}; {offer}")
