"""The thread that keeps a device supplied with samples.

Times are counted in samples, and L is the waveform's length. Invariants:
- A burst starts at a multiple of L, and at the time t it holds sample t mod L of the waveform.
- After any fault the burst is ended, since a device goes on with late samples as if on time.
- Nothing is queued for later than `ahead` from now, or than the lease's end. So the device runs
  dry by itself if this process freezes, which silences it unless it holds its last sample.
"""

import logging
import math
import threading
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from antenna_node.call_watch import CallWatch
from cophase.radios.soapy.clock import DeviceClock, HostClock
from cophase.radios.soapy.device import StreamBroken, Transmitter
from protocol.arrays import ComplexArray
from protocol.errors import RunError

log = logging.getLogger("cophase")
_REFILLS_PER_BUFFER = 8
# The device's own queue may be far shorter than ours: a B210's lasts 12 ms at 5 MS/s.
_LONGEST_SLEEP_S = 0.002
_GAP_BETWEEN_BURSTS_S = 0.001
_CLOSING_WAIT_S = 5.0


@dataclass(frozen=True)
class _Signal:
    repeated: NDArray[np.complex64]  # long enough to fill the queue from any place in a waveform
    lease_ends: float  # on the host's monotonic clock


class Feeder:
    """Repeats a waveform on a transmitter, which is this thread's alone until `close`."""

    def __init__(
        self,
        name: str,
        transmitter: Transmitter,
        clock: DeviceClock | HostClock,
        waveform_length: int,
        ahead: int,
    ) -> None:
        self._name = name
        self._transmitter = transmitter
        self._clock = clock
        self._rate = float(clock.rate)
        self._length = waveform_length
        self._ahead = ahead
        self._sleep_s = min(ahead / self._rate / _REFILLS_PER_BUFFER, _LONGEST_SLEEP_S)
        hidden = transmitter.model.hidden_packets * transmitter.packet_length
        self._driver_delay_s = hidden / self._rate
        self._signal: _Signal | None = None
        self._queued_until = clock.now()
        self._is_in_burst = False
        self._is_burst_broken = False
        self._faults = 0
        self._failure: str | None = None
        self._watch = CallWatch(name)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="soapy", daemon=True)
        self._thread.start()

    @property
    def latency_s(self) -> float:
        """The longest time from `play` or `stop` until the air follows, if the host keeps up."""
        queued_s = (self._ahead + self._length) / self._rate + self._driver_delay_s
        return queued_s + self._sleep_s + _GAP_BETWEEN_BURSTS_S

    def play(self, samples: ComplexArray, duration_s: float) -> None:
        """Repeat these shares of full scale. Raises RunError if the device has failed."""
        lease_ends = time.monotonic() + duration_s - self._driver_delay_s
        self._raise_failure()
        repeats = self._ahead // self._length + 2
        self._signal = _Signal(np.tile(samples.astype(np.complex64), repeats), lease_ends)

    def stop(self) -> None:
        """Queue nothing more. Raises RunError if the device has failed."""
        self._signal = None
        self._raise_failure()

    def close(self) -> None:
        self._signal = None
        self._closing.set()
        self._thread.join(_CLOSING_WAIT_S)
        self._watch.close()

    def _raise_failure(self) -> None:
        if self._failure:
            raise RunError(self._failure)
        if self._watch.is_overdue:
            raise RunError(f"{self._name}: the device failed: its driver hangs")

    def _run(self) -> None:
        try:
            while not self._closing.is_set():
                with self._watch.during("a call to the device's driver"):
                    has_more = self._feed()
                if not has_more:
                    self._closing.wait(self._sleep_s)
            self._end_burst()
        except Exception as error:
            self._failure = f"{self._name}: the device failed: {error}"
            log.error("%s", self._failure)

    def _feed(self) -> bool:
        """Write once, if there is anything to write. True if more should follow at once."""
        while fault := self._transmitter.next_fault():
            if self._is_in_burst:  # some drivers report underflows all through a silence
                self._note_fault(fault)
        signal = self._signal
        # In this order, a delay between the two clocks can only shorten the lease.
        now = self._clock.now()
        lease_left_s = signal.lease_ends - time.monotonic() if signal else 0.0
        lease_ends = now + math.floor(lease_left_s * self._rate)

        if self._is_in_burst and now > self._queued_until:
            self._note_fault("UNDERFLOW")  # not every driver reports it
        if self._is_burst_broken or not signal or self._queued_until >= lease_ends:
            self._end_burst()
        if self._is_burst_broken or not signal:
            return False

        start = self._queued_until if self._is_in_burst else self._next_start(now)
        count = min(now + self._ahead, lease_ends) - start
        if count <= 0:
            return False
        place = start % self._length
        time_ns = None if self._is_in_burst else self._clock.time_ns(start)
        try:
            taken = self._transmitter.write(signal.repeated[place : place + count], time_ns)
        except StreamBroken as error:
            self._note_fault(str(error))
            return False
        if taken:
            self._is_in_burst, self._queued_until = True, start + taken
        return 0 < taken < count

    def _next_start(self, now: int) -> int:
        if isinstance(self._clock, HostClock):
            return max(now, self._queued_until)
        # Half of the queue's time is allowed for the first samples to reach the device.
        gap = math.ceil(_GAP_BETWEEN_BURSTS_S * self._rate)
        earliest = max(now + self._ahead // 2, self._queued_until + gap)
        return earliest + -earliest % self._length

    def _end_burst(self) -> None:
        if self._is_in_burst:
            zeros = self._transmitter.end_burst()
            self._queued_until += zeros
            # If the device has no room for the end, the next turn tries again.
            self._is_in_burst = self._is_burst_broken = zeros == 0

    def _note_fault(self, fault: str) -> None:
        if self._is_burst_broken:
            return
        self._is_burst_broken = self._is_in_burst
        self._faults += 1
        if self._faults.bit_count() == 1:  # ever more rarely
            log.warning(
                "%s: the stream broke (%s, %d so far), and starts again in step; "
                "if this goes on, lower sample_rate_hz. A larger buffer_s helps only if the "
                "device can queue that much; on a USRP, add num_send_frames=256 to device",
                self._name,
                fault,
                self._faults,
            )
