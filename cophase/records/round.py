"""A finished round, as users see it."""

import math
import time
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from coordinator.result import RoundResult
from cophase.physics.setup import Setup
from cophase.physics.world import Measurement
from cophase.wording import decibels, excerpt
from protocol.arrays import BoolArray, ComplexArray, FloatArray

# The single figures of a round that JSON lines and CSV exports hold.
FIGURES = (
    "predicted_power",
    "measured_power",
    "value",
    "measured_value",
    "upper_bound",
    "latency_s",
)


def finite_or_none(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return value if value is not None and math.isfinite(value) else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Round(RoundResult):
    """One round of K receivers, N antennas and r beams, from a `step` or from `Run.rounds`.

    Arrays follow `antennas`, and hold zeros for an antenna that did not report. Powers are watts,
    unless the run's gains are uncalibrated.

    Attributes:
        number: The round's number, from 1.
        time: Seconds from the start of the first round to that of this one. They are emulated in
            a testbed or a simulation, and else real.
        epoch: Changes when the coordinator restarts.
        status: "ok", "degraded" if some nodes are missing, or "failed" if nothing is sent.
        reason: Why the round failed, or "".
        silenced: Whether commands went out and were called back.
        caps_assured: Under caps, whether no antenna outside this round can have been sending.
            It is None without caps, and in records of format 1.
        faults: What was done to the processes since the round before, and any move or pause.
        antennas, missing: The names of all N antennas, and of those that did not take part.
        reported, applied: N booleans, for who sent CSI and who acknowledged a command.
        csi: K×N gains, as reported.
        weights: N×r, in √W, as commanded.
        probe: True if the round was held to learn, not to deliver.
        steering: False if the round was no probe, and still had no beam: the strategy's search
            had failed, it had lost its lock, or it kept the array silent.
        may_have_strays: Whether a node that missed the round may have been sending while the
            receivers read.
        readings: K watts as the receivers reported them, with NaN for none.
        reported_voltages: K volts that receivers reported of their storage, with NaN for none.
            It is None if no receiver gave one.
        note: What the strategy had to say, or "".
        learned_errors, learned_scales: N complex errors of nodes and K scales of receivers, as a
            strategy that calibrates believed them in this round. Otherwise None.
        learned_drift: N radians by which a tracker believed the nodes to have turned, or None.
        predicted_power: Total RF power, from the CSI as the strategy corrected it and the weights
            that nodes acknowledged. It is NaN while a strategy has no channel to predict from.
        value, measured_value: The objective, as predicted and on the air. The second may be None.
        upper_bound: No weights could give a higher `value`.
        dc_power: K watts out of the harvesters, for `received_power` in, or for its samples
            under `harvester.envelope`. For emulated devices on a table with voltages, it is
            `energy` over `time_step`.
        energy: K joules that the harvesters gave in the real time since the round before, or None
            without an air. A simulation takes `time_step` for that time. With devices, it is what
            they gave in this round's emulated `time_step`.
        missed_window: Whether the reports took longer than `pilot_window`.
        collect_s, solve_s, apply_s: The parts of `latency_s`.
        read_s: The time that the readings took after that.
    """

    ended_at: float  # in seconds since 1970
    faults: tuple[str, ...] = ()
    predicted_power: float = math.nan
    value: float = math.nan
    measured_value: float | None = None
    dc_power: Annotated[FloatArray, "K"]
    energy: Annotated[FloatArray | None, "K"] = None
    measurement: Measurement | None = None

    def __repr__(self) -> str:
        # Without a unit, since only the run knows whether its powers are watts.
        parts = [self.status, f"{len(self.nodes)} of {len(self.antennas)} nodes"]
        if self.probe:
            parts.append("probe")
        for name in ("predicted_power", "measured_power"):
            if (power := finite_or_none(getattr(self, name))) is not None:
                parts.append(f"{name}={power:.4g}")
        if self.reason:
            parts.append(excerpt(self.reason, 60))
        return f"<Round {self.number}: {', '.join(parts)}>"

    @classmethod
    def of(
        cls,
        result: RoundResult,
        setup: Setup,
        measurement: Measurement | None = None,
        faults: tuple[str, ...] = (),
        before: "Round | None" = None,
    ) -> Self:
        """Join what the coordinator knows with what the air measured, if there is one."""
        predicted, known = result.predicted_by_receiver, vars(result)
        if setup.goal.power_caps and not result.was_held:
            known = known | {"caps_assured": False}
        return cls(
            **known,
            ended_at=time.time(),
            faults=faults,
            predicted_power=float(predicted.sum()),
            value=setup.goal.value(predicted) if len(predicted) else 0.0,
            measured_value=setup.goal.value(measurement.received_power) if measurement else None,
            dc_power=_dc_power(result, setup, measurement),
            energy=_energy(before.measurement if before else None, measurement),
            measurement=measurement,
        )

    @property
    def measured_power(self) -> float | None:
        """Total RF power of the samples on the air, or None without an emulated air."""
        return float(self.measurement.received_power.sum()) if self.measurement else None

    @property
    def held_power(self) -> float | None:
        """Total RF power, averaged over the emulated time step for which the phases are held."""
        held = self.measurement.held_by_receiver if self.measurement else None
        return None if held is None else float(held.sum())

    @property
    def duty(self) -> float | None:
        """Of the real time since the round before, the share in which these nodes were sending."""
        return self.measurement.duty if self.measurement else None

    @property
    def voltage(self) -> FloatArray:
        """K volts in the devices' storage at the round's end, or else as they reported them.

        A receiver that is no device has NaN, and without an air so has one that reported none.
        """
        volts = self.measurement.voltage if self.measurement else self.reported_voltages
        return np.full(len(self.csi), np.nan) if volts is None else volts

    @property
    def awake(self) -> BoolArray:
        """K booleans, at the round's end. Without an air, who showed a pilot or gave a reading."""
        if not self.measurement:
            has_answered = np.isfinite(self.readings) | np.isfinite(self.voltage)
            return np.asarray(self.csi.any(axis=1) | has_answered)
        awake = self.measurement.awake
        return np.ones(len(self.csi), bool) if awake is None else awake

    @property
    def received_power(self) -> FloatArray:
        """K watts: measured if there is an air, and else predicted."""
        return self.measurement.received_power if self.measurement else self.predicted_by_receiver

    @property
    def channel(self) -> ComplexArray:
        """K×N gains: the true ones if there is an air, and else the coordinator's."""
        return self.measurement.channel if self.measurement else self.known_channel

    @property
    def independent_power(self) -> float:
        """The total RF power that the same nodes would deliver with independent signals.

        `strays` count with what they sent, since the measured power holds their signals too.
        """
        sent = self.power_limits * self.applied
        if self.measurement and (strays := self.strays).any():
            sent[strays] = (np.abs(self.measurement.radiated[strays]) ** 2).sum(axis=1)
        return float(((np.abs(self.channel) ** 2) @ sent).sum())

    @property
    def strays(self) -> BoolArray:
        """N booleans: who was on the emulated air without having applied this round's command."""
        if not self.measurement:
            return np.zeros(len(self.antennas), bool)
        return np.asarray(self.measurement.radiated.any(axis=1) & ~self.applied)

    @property
    def gain_db(self) -> float:
        """The gain over the same nodes with independent signals; not finite if none was sent."""
        return decibels(float(self.received_power.sum()), self.independent_power)

    def as_event(self) -> dict[str, object]:
        """The fields of this round's JSON line."""
        event: dict[str, object] = {
            "event": "round",
            "round": self.number,
            "time": self.time,
            **{
                key: getattr(self, key)
                for key in ("status", "probe", "steering", "nodes", "missing", "epoch")
            },
            **{
                key: finite_or_none(getattr(self, key))
                for key in (*FIGURES, "gain_db", "held_power", "duty")
            },
            "received_power": list(map(finite_or_none, self.received_power.tolist())),
            "readings": list(map(finite_or_none, self.readings.tolist())),
            "voltage": list(map(finite_or_none, self.voltage.tolist())),
            "awake": self.awake.tolist(),
            "dc_power": finite_or_none(float(self.dc_power.sum())),
            "beams": self.weights.shape[1],
            "peak_to_average": self.measurement.peak_to_average if self.measurement else None,
        }
        if self.caps_assured is not None:
            event["caps_assured"] = self.caps_assured
        optional = {
            key: getattr(self, key)
            for key in ("reason", "silenced", "faults", "note", "missed_window")
        }
        return event | {key: value for key, value in optional.items() if value}


def _dc_power(result: RoundResult, setup: Setup, measurement: Measurement | None) -> FloatArray:
    """Without an air, harvesters get the power or the samples that the coordinator predicts."""
    if measurement and measurement.harvested is not None and setup.harvest.depends_on_voltage:
        return measurement.harvested / setup.scenario.time_step
    if measurement and measurement.envelope_dc_power is not None:
        return measurement.envelope_dc_power
    if measurement:
        return setup.harvest(measurement.received_power)
    if not setup.scenario.harvester.envelope:
        return setup.harvest(result.predicted_by_receiver)
    samples = setup.waveform.scaled(result.known_channel @ result.applied_weights)
    return setup.harvest.over_envelope(np.abs(samples) ** 2)


def _energy(before: Measurement | None, now: Measurement | None) -> FloatArray | None:
    """Until a round's commands arrive, what is sent at all is the beam of the round before."""
    if now is None or now.duty is None or now.span_s is None:
        return None
    if now.harvested is not None:
        return now.harvested
    if before is None or before.held_dc_power is None:
        return np.zeros(len(now.received_power))
    return before.held_dc_power * now.duty * now.span_s
