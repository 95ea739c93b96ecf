"""What imperfect radios do to their estimates, their samples and their readings."""

from functools import cached_property

import numpy as np

from cophase.physics.propagation import complex_normal
from cophase.physics.randomness import Effect, Randomness
from cophase.physics.setup import Setup
from protocol.arrays import ComplexArray, FloatArray


class Impairments:
    def __init__(self, setup: Setup, random: Randomness) -> None:
        self._setup = setup
        self._scenario = setup.scenario
        self._random = random

    def estimates(self, round_number: int, channel: ComplexArray) -> ComplexArray:
        """What the pilots show of that round's channel."""
        if self._scenario.pilot_snr_db is not None:
            channel = self._with_pilot_noise(round_number, channel, self._scenario.pilot_snr_db)
        return channel * self.csi_scales[:, None] if self._scenario.csi_scale_error_db else channel

    def readings(self, round_number: int, powers: FloatArray) -> FloatArray:
        """What the receivers' meters show of K true powers: NaN for one that reads nothing."""
        noise = self._factors(
            self._scenario.reading_noise_db, len(powers), Effect.READING_NOISE, round_number
        )
        shown = powers * noise**2
        return np.where(shown < self._scenario.reading_floor, np.nan, shown)

    @cached_property
    def csi_scales(self) -> FloatArray:
        """K factors on the amplitudes of each receiver's CSI."""
        return self._factors(
            self._scenario.csi_scale_error_db, len(self._setup.receivers), Effect.CSI_SCALE
        )

    def _with_pilot_noise(
        self, round_number: int, channel: ComplexArray, snr_db: float
    ) -> ComplexArray:
        noise_power = np.mean(np.abs(channel) ** 2) / 10 ** (snr_db / 10)
        noise = complex_normal(self._random.of(Effect.PILOT_NOISE, round_number), *channel.shape)
        has_data = channel.any(axis=0)
        return np.asarray(channel + np.sqrt(noise_power) * noise * has_data)

    def radiate(self, round_number: int, samples: ComplexArray, phases: FloatArray) -> ComplexArray:
        """What leaves the antennas for N×L samples, if the oscillators are off by N `phases`."""
        if self._scenario.peak_power:
            peak = np.sqrt(self._scenario.peak_power)
            samples = samples * (peak / np.maximum(np.abs(samples), peak))
        jitter = np.radians(self._scenario.phase_error_deg)
        errors = phases + self._random.gaussian(
            jitter, len(phases), Effect.PHASE_ERROR, round_number
        )
        if not (errors.any() or self._scenario.gain_error_db):
            return samples
        return np.asarray(samples * (self.gains * np.exp(1j * errors))[:, None])

    def delayed(self, round_number: int, samples: ComplexArray) -> ComplexArray:
        """N×L repeating samples, each row late by its node's timing error.

        A fraction of a sample is taken as an ideal band-limited converter would make it.
        """
        if not self._scenario.timing_error_samples:
            return samples
        delays = self._random.gaussian(
            self._scenario.timing_error_samples, len(samples), Effect.TIMING, round_number
        )
        turns = np.outer(delays, np.fft.fftfreq(samples.shape[1]))
        return np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * turns))

    @cached_property
    def gains(self) -> FloatArray:
        """N factors on the amplitudes that the nodes send, short of clipping."""
        return self._factors(
            self._scenario.gain_error_db, len(self._setup.antennas), Effect.GAIN_ERROR
        )

    def _factors(
        self, deviation_db: float, count: int, effect: Effect, round_number: int = 0
    ) -> FloatArray:
        """Factors on amplitudes, which are Gaussian in decibels."""
        return 10 ** self._random.gaussian(deviation_db / 20, count, effect, round_number)
