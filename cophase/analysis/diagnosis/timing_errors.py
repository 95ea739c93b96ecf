"""What an emulated run would have sent if all nodes had started the waveform together."""

from dataclasses import replace

import numpy as np

from coordinator.planning import received_power
from cophase.physics.impairments import Impairments
from cophase.physics.randomness import Randomness
from cophase.records.round import Round
from cophase.records.run import Run
from cophase.running.inputs import load_setup
from cophase.settings.loading import validate

_KEY = "timing_error_samples"


def has_timing_errors(run: Run) -> bool:
    return bool(run.settings.get(_KEY)) and run.header.is_emulated


def without_timing_errors(run: Run) -> Run:
    """A late start changes a node's `radiated` weights, and would pass for an error of its radio.

    The delays follow from the seed, so they can be drawn again and taken out.
    """
    if not has_timing_errors(run):
        return run
    setup = load_setup(validate({"antennas": len(run.antennas), _KEY: run.settings[_KEY]}))
    impairments = Impairments(setup, Randomness(run.settings["seed"]))
    rounds = tuple(_started_together(each, run, impairments) for each in run.rounds)
    return Run(replace(run.header, settings=run.settings | {_KEY: 0.0}), rounds)


def _started_together(each: Round, run: Run, impairments: Impairments) -> Round:
    if not each.measurement:
        return each
    waveform, commanded, seen = run.header.waveform, each.applied_weights, each.measurement.radiated
    late_samples = impairments.delayed(each.number, waveform.scaled(commanded))
    only_late = waveform.weights_in(late_samples, commanded.shape[1])
    # What is left between those and what was seen is each radio's gain and phase.
    powers = (np.abs(only_late) ** 2).sum(axis=1, keepdims=True)
    factors = (seen * only_late.conj()).sum(axis=1, keepdims=True) / np.where(powers, powers, 1)
    radiated = np.where(powers > 0, factors * commanded, seen)  # a stray's command is not known
    received = received_power(each.channel, radiated)
    measurement = replace(each.measurement, radiated=radiated, received_power=received)
    return replace(each, measurement=measurement, measured_value=run.goal.value(received))
