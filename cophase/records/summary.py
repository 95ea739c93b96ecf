"""The sums of a run so far, in constant memory."""

import math
from collections import Counter, defaultdict

import numpy as np

from cophase.records.devices import DeviceTally
from cophase.records.round import Round
from cophase.records.sent import sent_by_antenna
from cophase.wording import decibels
from protocol.arrays import FloatArray


class Summary:
    """A mean leaves the probes out, unless it is asked for with them."""

    def __init__(self) -> None:
        self.statuses = Counter({"ok": 0, "degraded": 0, "failed": 0})
        self.without_beam: Counter[str] = Counter()  # by status, among those that did not fail
        self.why_no_beam = self.last_note = ""
        self.devices = DeviceTally()
        self.probes = 0
        self.is_measured = False
        self.most_beams = 1
        self.most_sent = 0.0  # watts from all antennas, in one round
        self.peak_to_average = 1.0
        self.energy: FloatArray | None = None  # K joules, probes included
        self._span_s = self._sending_s = 0.0
        # By figure: for the rounds that deliver, and for the probes.
        self._sums: defaultdict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
        self._counts: defaultdict[str, list[int]] = defaultdict(lambda: [0, 0])

    def add(self, finished: Round) -> None:
        self.statuses[finished.status] += 1
        if finished.state == "no beam":
            self.without_beam[finished.status] += 1
            self.why_no_beam = finished.note
        if finished.status != "failed":
            self.last_note = finished.note
        self.devices.add(finished)
        self.is_measured |= finished.measurement is not None
        if finished.energy is not None:
            self.energy = finished.energy + (0 if self.energy is None else self.energy)
        if (
            finished.measurement and self.rounds > 1
        ):  # before the first there was no beam to keep up
            self._span_s += finished.measurement.span_s or 0.0
            self._sending_s += (finished.measurement.span_s or 0.0) * (finished.duty or 0.0)
        self.probes += finished.probe
        figures = {
            "power": float(finished.received_power.sum()),
            "independent": finished.independent_power,
            "dc": float(finished.dc_power.sum()),
            "value": finished.value if finished.measured_value is None else finished.measured_value,
            "latency": finished.latency_s,
            "held": math.nan if finished.held_power is None else finished.held_power,
        }
        for row in np.flatnonzero(finished.readings >= 0).tolist():
            figures[f"reading {row}"] = float(finished.readings[row])
        for name, figure in figures.items():
            if math.isfinite(figure):  # a strategy without a channel predicts nothing
                self._sums[name][int(finished.probe)] += figure
                self._counts[name][int(finished.probe)] += 1
        self.most_sent = max(self.most_sent, float(sent_by_antenna(finished).sum()))
        self.most_beams = max(self.most_beams, finished.weights.shape[1])
        if finished.measurement:
            self.peak_to_average = max(self.peak_to_average, finished.measurement.peak_to_average)

    @property
    def rounds(self) -> int:
        return self.statuses.total()

    @property
    def all_failed(self) -> bool:
        return self.statuses["failed"] == self.rounds

    def gain_db(self, with_probes: bool = False) -> float:
        return decibels(self.mean("power", with_probes), self.mean("independent", with_probes))

    @property
    def duty(self) -> float:
        """From the first round to the last, probes included. NaN without an air."""
        return self._sending_s / self._span_s if self._span_s else math.nan

    def mean_readings(self, with_probes: bool = False) -> list[float]:
        """For each receiver that read anything, the mean of what it read."""
        means = [self.mean(name, with_probes) for name in self._counts if "reading" in name]
        return list(filter(math.isfinite, means))

    def mean(self, figure: str, with_probes: bool = False) -> float:
        """NaN if there were rounds, but those that count lack this figure."""
        (delivering, probing), (deliveries, probes) = self._sums[figure], self._counts[figure]
        if not self.rounds:
            return 0.0
        if with_probes and self.probes:
            return (delivering + probing) / (deliveries + probes) if probes else math.nan
        return delivering / deliveries if deliveries else math.nan
