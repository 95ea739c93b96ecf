"""How a beam ages while its phases are held."""

import math

import numpy as np

from protocol.arrays import ComplexArray, FloatArray

FEWEST_AGES, _MOST_AGES = 64, 4096
FEWEST_AGES_IN_MOTION = 16  # since each then needs a new channel
_AGES_A_CYCLE = 16
_MOST_PRODUCTS = 2**28  # of complex numbers, for one round


def ages_to_sample(
    duration: float, fastest_hz: float, products_an_age: int, fewest: int = FEWEST_AGES
) -> tuple[FloatArray, FloatArray]:
    """Ages from 0 to `duration`, and the share of that time which each stands for.

    They lie closest at the start, since a beam may lose all its gain in a small part of the time.
    """
    wanted = min(
        _AGES_A_CYCLE * fastest_hz * duration, _MOST_AGES, _MOST_PRODUCTS / products_an_age
    )
    count = max(fewest, math.ceil(wanted))
    edges = (np.arange(count + 1) / count) ** 2
    return duration * (edges[:-1] + edges[1:]) / 2, np.diff(edges)


def walk_linewidth(linewidth_hz: float, phase_drift_deg: float) -> float:
    """The linewidth whose phase noise grows as fast as that noise and that drift together."""
    return linewidth_hz + math.radians(phase_drift_deg) ** 2 / (2 * np.pi)


def aged_powers(
    channel: ComplexArray,
    signals: ComplexArray,
    offsets_hz: FloatArray,
    linewidth_hz: float,
    ages: FloatArray,
) -> FloatArray:
    """A×K×r watts, at A ages after the N×r `signals` were as given: beams, or samples.

    The channel is K×N, or A×K×N if it changes. Each node has turned by 2π·f·age for its frequency
    offset f. Phase noise is taken in the mean, where it shrinks the terms between nodes by
    exp(−2π·linewidth·age).
    """
    turns = np.exp(2j * np.pi * np.outer(ages, offsets_hz))
    together: FloatArray = np.abs(channel @ (turns[:, :, None] * signals)) ** 2
    if not linewidth_hz:
        return together
    alone: FloatArray = np.abs(channel) ** 2 @ np.abs(signals) ** 2
    return alone + (together - alone) * np.exp(-2 * np.pi * linewidth_hz * ages)[:, None, None]
