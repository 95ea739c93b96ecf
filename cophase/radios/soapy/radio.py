"""The radio's options, and its guards against clipping."""

import logging
import math
from contextlib import ExitStack

import numpy as np

from cophase.radios.soapy.clock import DeviceClock, HostClock, exact_rate, set_time_on_pps
from cophase.radios.soapy.device import Transmitter
from cophase.radios.soapy.feeder import Feeder
from protocol.arrays import ComplexArray
from protocol.errors import InputError

log = logging.getLogger("cophase")
# Drivers for 12 bits multiply by 2048 and cast, so that exactly 1.0 would wrap around.
_LARGEST_SAMPLE = 2047 / 2048
_ROUNDING = 1e-9
# A device interpolates, and between its samples QPSK peaks at nearly twice their magnitude.
_HEADROOM = 4
_MAX_BUFFERED_SAMPLES = 10**7


class SoapyRadio:
    """One transmit channel of an SDR. It measures no CSI.

    The node gives the first three arguments. The others come from the command line, so they are
    text; docs/reference/hardware.md describes them.

    Raises:
        InputError: An option is wrong, or the device cannot do what it asks for.
    """

    changes_while_sending = True  # new samples follow the queued ones in the same burst

    def __init__(
        self,
        name: str,
        waveform_length: int,
        power_limit: float,
        device: str,
        frequency_hz: str,
        sample_rate_hz: str,
        gain_db: str,
        full_scale_watts: str,
        clock_source: str | None = None,
        time_source: str | None = None,
        channel: str = "0",
        antenna: str | None = None,
        buffer_s: str = "0.1",
    ) -> None:
        frequency = _number("frequency_hz", frequency_hz, 1, 1e12)
        wanted_rate = _number("sample_rate_hz", sample_rate_hz, 1e3, 1e9)
        gain = _number("gain_db", gain_db, -200, 200)
        buffer = _number("buffer_s", buffer_s, 0.005, 10)
        self._full_scale = _number("full_scale_watts", full_scale_watts, 1e-15, 1e6)
        if not channel.isdecimal():
            raise InputError(f"channel must be a whole number from 0, not {channel!r}")
        if buffer * wanted_rate > _MAX_BUFFERED_SAMPLES:
            raise InputError(
                f"buffer_s times sample_rate_hz may be {_MAX_BUFFERED_SAMPLES:,} at most"
            )
        self._name = name
        self._clean_watts = self._full_scale / (_HEADROOM if waveform_length > 1 else 1)
        self._has_warned_of_headroom = False
        if float(power_limit) > self._full_scale:
            raise InputError(
                f"the limit of {power_limit} W is above full scale, so the device would clip; "
                f"pass --antenna-power {self._clean_watts:g} or less"
            )
        with ExitStack() as stack:
            transmitter = Transmitter(device, int(channel))
            stack.callback(transmitter.close)
            if waveform_length > 1:
                transmitter.require_pps(time_source)
            transmitter.use_references(clock_source, time_source)
            rate = exact_rate(transmitter.tune(frequency, wanted_rate, gain, antenna))
            transmitter.open_stream()
            for warning in transmitter.model.warnings(gain, self._full_scale):
                log.warning("%s: %s", name, warning)
            self._warn_of_headroom(float(power_limit))
            needed_time_source = time_source if waveform_length > 1 else None
            _warn_of_own_references(name, transmitter, clock_source, needed_time_source)
            clock: DeviceClock | HostClock = HostClock(rate)
            if waveform_length > 1:
                set_time_on_pps(transmitter.device, rate, waveform_length, name)
                clock = DeviceClock(transmitter.device, rate)
            # Drivers pass on whole packets only, so the queue must hold more than one.
            ahead = max(math.ceil(buffer * rate), 2 * transmitter.packet_length)
            self._feeder = Feeder(name, transmitter, clock, waveform_length, ahead)
            stack.callback(self._feeder.close)
            self._resources = stack.pop_all()
        log.info(
            "%s: ready at %.3f Hz and %.10g samples/s; settling_time must be %.3f s or more",
            name,
            transmitter.frequency_hz,
            rate,
            self._feeder.latency_s,
        )

    def transmit(self, samples: ComplexArray, duration_s: float, /) -> None:
        """As `Radio.transmit`. Raises ValueError if a sample is above full scale."""
        peak_watts = float(np.max(np.abs(samples))) ** 2
        if not peak_watts <= self._full_scale * (1 + _ROUNDING):
            raise ValueError(
                f"a peak of {peak_watts:.4g} W would clip at full scale, {self._full_scale:g} W; "
                "lower --antenna-power, or use fewer beams"
            )
        self._warn_of_headroom(peak_watts)
        self._feeder.play(samples * (_LARGEST_SAMPLE / math.sqrt(self._full_scale)), duration_s)

    def silence(self) -> None:
        """As `Radio.silence`. What the device has queued still goes out."""
        self._feeder.stop()

    def close(self) -> None:
        """As `Radio.close`."""
        self._resources.close()

    def _warn_of_headroom(self, peak_watts: float) -> None:
        if peak_watts > self._clean_watts * (1 + _ROUNDING) and not self._has_warned_of_headroom:
            self._has_warned_of_headroom = True
            log.warning(
                "%s: samples of %.4g W leave under 6 dB of headroom, so QPSK can clip inside the "
                "device; lower --antenna-power until they are %g W or less",
                self._name,
                peak_watts,
                self._clean_watts,
            )


def _number(option: str, text: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise InputError(f"{option} must be a number from {low:g} to {high:g}, not {text!r}")
    return value


def _warn_of_own_references(
    name: str, transmitter: Transmitter, clock_source: str | None, time_source: str | None
) -> None:
    if not transmitter.device.listClockSources():
        log.warning("%s: this driver has no clock_source; share a reference by other means", name)
    elif clock_source in (None, "internal"):
        log.warning("%s: no shared clock_source is chosen; without one, phases drift apart", name)
    if time_source == "internal":
        log.warning("%s: with an internal time_source, nodes do not start together", name)
