"""How each receiver has fared in a run so far, in constant memory."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from cophase.records.header import Header
from cophase.records.round import Round
from cophase.wording import counted, duration_text, listing
from protocol.arrays import BoolArray, FloatArray
from protocol.names import receiver_names


class DeviceTally:
    """Its arrays follow the K receivers.

    Attributes:
        wake_time: Seconds until each was first awake, or NaN.
        time: The seconds that it covers.
    """

    def __init__(self) -> None:
        self.wake_time: FloatArray = np.zeros(0)
        self._awake_s: FloatArray = np.zeros(0)
        self._has_dc: BoolArray = np.zeros(0, bool)
        self.time = 0.0

    def add(self, finished: Round) -> None:
        count, measurement = len(finished.dc_power), finished.measurement
        if count > len(self.wake_time):  # a coordinator may learn their number only late
            self.wake_time, self._awake_s = np.full(count, np.nan), np.zeros(count)
            self._has_dc = np.zeros(count, bool)
        if count < len(self.wake_time):
            return
        self._has_dc |= finished.dc_power != 0  # NaN too, which says nothing against it
        if measurement and measurement.wake_time is not None and measurement.awake_s is not None:
            self.wake_time, self._awake_s = measurement.wake_time, measurement.awake_s
            self.time = measurement.charged_until or 0.0
        elif finished.status != "failed":  # Without an air, only the rounds show who is awake.
            self._awake_s = self._awake_s + (finished.time - self.time) * (
                finished.awake & np.isfinite(self.wake_time)
            )
            self.wake_time = np.fmin(
                self.wake_time, np.where(finished.awake, finished.time, np.nan)
            )
            self.time = finished.time

    @property
    def uptime(self) -> FloatArray:
        """The shares of the time since then in which they were awake, and 0 if they never were."""
        since = self.time - self.wake_time
        shares = np.divide(self._awake_s, since, out=1.0 * (since >= 0), where=since > 0)
        # Otherwise rounding in the sums would look like a brown-out.
        return np.asarray(np.round(shares, 9), float)

    def sentences(self, header: Header) -> Iterator[str]:
        names = header.receivers or receiver_names(len(self.wake_time))
        if not len(self.wake_time):
            return
        if header.is_device:
            yield from self._of_devices(names, np.array(header.is_device))
            yield from self._of_short_wakings(names, header)
        is_served = header.solver_goal.receiver_factors(len(names)) > 0
        if starved := list(compress(names, is_served & ~self._has_dc)):
            verb = "harvested" if header.is_emulated else "were predicted to harvest"
            yield (
                f"{len(starved):,} of {counted(len(names), 'receiver')} {verb} nothing: "
                f"{listing(starved, len(starved))}."
            )

    def _of_devices(self, names: Sequence[str], is_device: BoolArray) -> Iterator[str]:
        has_woken = is_device & np.isfinite(self.wake_time)
        sentence = f"{has_woken.sum():,} of {counted(int(is_device.sum()), 'device')} woke"
        if has_woken.any():
            worst = int(np.argmin(np.where(has_woken, self.uptime, np.inf)))
            # Rounded down, so that only a device that never browned out gets 100%.
            share = np.floor(1000 * self.uptime[worst] + 1e-6) / 10
            sentence += (
                f", the last after {duration_text(self.wake_time[has_woken].max())}. Once awake, "
                f"their worst uptime was {share:g}%{f', for {names[worst]}' if share < 100 else ''}"
            )
        yield f"{sentence}."
        if asleep := list(compress(names, is_device & ~has_woken)):
            who = listing(asleep, len(asleep))
            yield f"In {duration_text(self.time)}, these never woke: {who}."

    def _of_short_wakings(self, names: Sequence[str], header: Header) -> Iterator[str]:
        """Pilots come once a round, so a device that is awake for less may never send one."""
        devices, step = header.stated_devices, header.time_step or 0.0
        assert devices
        stored = devices.joules_at(devices.on_voltage) - devices.joules_at(devices.off_voltage)
        drain = devices.load + devices.leakage
        is_short = np.isfinite(self.wake_time) & (self.uptime < 1) & (stored < drain * step)
        if short := list(compress(names, is_short)):
            longest = duration_text((stored[is_short] / drain[is_short]).max())
            yield (
                f"The energy stored at waking runs {listing(short, len(short))} for only "
                f"{longest} or less. That is under time_step, so the array may never hear a "
                "pilot; lower time_step, or raise device.capacitance."
            )
