"""A channel model and impaired radios together, on one timeline of emulated seconds."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from cophase.physics.holding import (
    FEWEST_AGES,
    FEWEST_AGES_IN_MOTION,
    aged_powers,
    ages_to_sample,
    walk_linewidth,
)
from cophase.physics.impairments import Impairments
from cophase.physics.models import ChannelModel, PaperCell, StoredChannel
from cophase.physics.oscillators import Oscillators
from cophase.physics.randomness import Randomness
from cophase.physics.rooms import make_room
from cophase.physics.setup import Setup
from protocol.arrays import BoolArray, ComplexArray, FloatArray

_ENTRIES_AT_ONCE = 2**16  # of the arrays for several ages, so that they stay in the cache


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """What only the air knows of a round. Records store each field, as they do a RoundResult's."""

    received_power: Annotated[FloatArray, "K"]  # from the samples
    channel: Annotated[ComplexArray, "KN"]  # the true one
    radiated: Annotated[ComplexArray, "NR"]  # the weights that really left the antennas
    peak_to_average: float  # of the worst antenna
    radiated_power: Annotated[FloatArray | None, "N"] = None  # also what is outside the beams
    receiver_positions: Annotated[FloatArray | None, "K3"] = None
    drift: Annotated[FloatArray | None, "N"] = None  # radians that have built up, if any
    # Means over the time step for which the phases are held. Records of format 1 lack them.
    held_by_receiver: Annotated[FloatArray | None, "K"] = None
    held_dc_power: Annotated[FloatArray | None, "K"] = None  # whatever a device takes of it
    envelope_dc_power: Annotated[FloatArray | None, "K"] = None  # if harvesters follow it
    # With devices, at the round's end. `Charge` describes them.
    voltage: Annotated[FloatArray | None, "K"] = None
    awake: Annotated[BoolArray | None, "K"] = None
    wake_time: Annotated[FloatArray | None, "K"] = None
    awake_s: Annotated[FloatArray | None, "K"] = None
    harvested: Annotated[FloatArray | None, "K"] = None
    charged_until: float | None = None
    duty: float | None = None  # the share of `span_s` in which the round's nodes were sending
    span_s: float | None = None  # since the round before: real time, except in a simulation


class World:
    """It owns all that lasts from round to round. Its numbers follow from the seed."""

    def __init__(self, setup: Setup, seed: int | None = None) -> None:
        random = Randomness(setup.scenario.seed if seed is None else seed)
        self.setup = setup
        self.model = _choose_model(setup, random)
        self.impairments = Impairments(setup, random)
        self.oscillators = Oscillators(setup, random)
        self._devices = setup.devices()
        self._charge = self._devices.at_first() if self._devices else None
        self._last_charged_round = 0

    def estimates(self, round_number: int, channel: ComplexArray) -> ComplexArray:
        """What the pilots show of the round's `channel`, from where receivers were at the time."""
        if self.model.doppler_hz:
            channel = self.model.gains_after(round_number, -self.setup.scenario.pilot_delay)
        estimates = self.impairments.estimates(round_number, channel)
        return np.where(self._charge.awake[:, None], estimates, 0) if self._charge else estimates

    def readings(self, round_number: int, powers: FloatArray) -> FloatArray:
        """What the meters show of K watts, before the round is measured. NaN is no reading."""
        readings = self.impairments.readings(round_number, powers)
        return np.where(self._charge.awake, readings, np.nan) if self._charge else readings

    def voltages(self) -> FloatArray:
        """The K volts that devices report with those readings, or NaN."""
        if not (self._devices and self._charge):
            return np.full(len(self.setup.receivers), np.nan)
        return np.where(self._charge.awake, self._devices.volts_at(self._charge.joules), np.nan)

    def charge(self, round_number: int, measurement: Measurement) -> Measurement:
        """Let the devices live through a round, and add their state to its measurement."""
        devices, charge, rf = self._devices, self._charge, measurement.held_by_receiver
        if not (devices and charge) or rf is None:
            return measurement
        step = self.setup.scenario.time_step
        # An air by itself hears nothing of a round in which nobody sends.
        if (unheard := round_number - self._last_charged_round - 1) > 0:
            charge = devices.after(charge, unheard * step, 0 * rf)
        self._charge = charge = devices.after(charge, step, rf, measurement.held_dc_power)
        self._last_charged_round = round_number
        return replace(
            measurement,
            voltage=devices.volts_at(charge.joules),
            awake=charge.awake,
            wake_time=charge.wake_time,
            awake_s=charge.awake_s,
            harvested=charge.harvested,
            charged_until=charge.time,
        )

    def signals(
        self, round_number: int, channel: ComplexArray, samples: ComplexArray
    ) -> tuple[ComplexArray, ComplexArray, FloatArray]:
        """What becomes of the N×L `samples` that the nodes hand to their radios.

        Returns:
            The samples that leave the amplifiers, the same after each node's timing error, and
            the K×L watts that the receivers get.
        """
        phases = self.oscillators.phases(round_number)
        amplified = self.impairments.radiate(round_number, samples, phases)
        radiated = self.impairments.delayed(round_number, amplified)
        return amplified, radiated, np.abs(channel @ radiated) ** 2

    def measure(
        self, round_number: int, channel: ComplexArray, samples: ComplexArray, beams: int
    ) -> Measurement:
        """The figures of a round's `signals`."""
        amplified, radiated, sample_powers = self.signals(round_number, channel, samples)
        instant_power = np.abs(amplified) ** 2
        peaks, means = instant_power.max(axis=1), instant_power.mean(axis=1)
        received, dc_power = self._rf_and_dc(sample_powers)
        drift = self.oscillators.built_up(round_number)
        weights = self.setup.waveform.weights_in(radiated, beams)
        held, held_dc_power = received, dc_power
        if self._fastest_hz:
            # Clipped or shifted samples are more than the weights of their beams.
            is_clean = np.isclose((np.abs(weights) ** 2).sum(), means.sum(), 1e-9, 0)
            if is_clean and (beams == 1 or not self._follows_envelope):
                # Fewer columns than the samples, with the same mean power.
                signals = weights * np.sqrt(weights.shape[1])
            else:
                signals = radiated
            held, held_dc_power = self._while_held(round_number, channel, signals)
        return Measurement(
            received_power=received,
            channel=channel,
            radiated=weights,
            radiated_power=means,
            peak_to_average=float((peaks[means > 0] / means[means > 0]).max(initial=1.0)),
            receiver_positions=self.model.receiver_positions(round_number),
            drift=drift if drift.any() else None,
            held_by_receiver=held,
            held_dc_power=held_dc_power,
            envelope_dc_power=dc_power if self._follows_envelope else None,
        )

    @property
    def _follows_envelope(self) -> bool:
        return self.setup.scenario.harvester.envelope

    def _rf_and_dc(self, sample_powers: FloatArray) -> tuple[FloatArray, FloatArray]:
        """K mean watts into the harvesters and K out of them, for K×L watts."""
        rf = sample_powers.mean(axis=-1)
        if self._follows_envelope:
            return rf, self.setup.harvest.over_envelope(sample_powers)
        return rf, self.setup.harvest(rf)

    @property
    def _linewidth_hz(self) -> float:
        scenario = self.setup.scenario
        return walk_linewidth(scenario.linewidth_hz, scenario.phase_drift_deg)

    @property
    def _fastest_hz(self) -> float:
        """About how fast a held beam changes."""
        # Paths from ahead and from behind turn in opposite senses.
        motion_hz = 2 * self.model.doppler_hz
        return float(np.ptp(self.oscillators.offsets_hz)) + self._linewidth_hz + motion_hz

    def _while_held(
        self, round_number: int, channel: ComplexArray, signals: ComplexArray
    ) -> tuple[FloatArray, FloatArray]:
        """`_rf_and_dc` of N×L `signals`, averaged over the time step."""
        model, time_step = self.model, self.setup.scenario.time_step
        products, fewest = channel.size * (signals.shape[1] + 4), FEWEST_AGES
        entries = sum(channel.shape) * signals.shape[1]
        if model.doppler_hz:
            products, fewest = products + model.products_a_channel, FEWEST_AGES_IN_MOTION
            entries += channel.size
        all_ages, shares = ages_to_sample(time_step, self._fastest_hz, products, fewest)
        by_age, count = [], max(1, _ENTRIES_AT_ONCE // entries)
        for ages in np.split(all_ages, range(count, len(all_ages), count)):
            if model.doppler_hz:
                channel = np.array([model.gains_after(round_number, age) for age in ages])
            offsets_hz = self.oscillators.offsets_hz
            powers = aged_powers(channel, signals, offsets_hz, self._linewidth_hz, ages)
            by_age.append(self._rf_and_dc(powers))
        rf, dc = shares @ np.concatenate(by_age, axis=1)
        return rf, dc


def _choose_model(setup: Setup, random: Randomness) -> ChannelModel:
    shape = (len(setup.receivers), len(setup.antennas))
    if setup.channel:
        return setup.own_channel or StoredChannel(setup.channel.blocks)
    if setup.scenario.room:
        return make_room(setup.scenario, shape, random)
    return PaperCell(shape, setup.scenario.fading_correlation, random)
