"""The targets of `charge`. The tests try a few draws, and scripts/bench_charging.py many."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import linprog, minimize

import cophase
from coordinator.strategies import STRATEGIES
from tests.support.outside_data import FOLDER

TABLE = "rectifiers/nxp_1750mV.csv"
HARVESTER = {
    "model": "table",
    "table": FOLDER / TABLE,
    "where": {"frequency_mhz": 875},
    "columns": ["level_dbm", "pwr_pw"],
}
FARADS = 100e-6
WAKING_JOULES = FARADS / 2 * 1.8**2


@cache
def _points():
    rows = np.genfromtxt(FOLDER / TABLE, delimiter=",", names=True)
    rows = rows[rows["frequency_mhz"] == 875]
    return 1e-3 * 10 ** (rows["level_dbm"] / 10), 1e-12 * rows["pwr_pw"]


def curve(rf):
    """The measured rectifier, read without cophase."""
    return np.interp(rf, *_points(), left=0)


def decibels(ratio):
    return float(10 * np.log10(ratio))


def room(seed, antennas, devices):
    """Gains with each antenna's amplitude in them, at any scale."""
    return cophase.simulate(
        room=True, antennas=antennas, receivers=devices, seed=seed, rounds=1
    ).channel[0]


def sustainable(gains, random):
    """The weakest DC under the best shares of time that column generation finds.

    A linear program shares the time among the beams so far. Its prices then lead L-BFGS to more.
    """
    count, antennas = gains.shape
    unit = curve(np.abs(gains).sum(axis=1) ** 2).max()
    beams = np.exp(-1j * np.angle(gains))

    def loss(phases, prices):
        terms = gains * np.exp(1j * phases)
        fields = terms.sum(axis=1)
        rf = np.abs(fields) ** 2
        slopes = (curve(1.05 * rf) - curve(0.95 * rf)) / (0.1 * rf)
        gradient = 2 * ((prices * slopes * fields.conj()) @ terms).imag
        return -prices @ curve(rf) / unit, gradient / unit

    for _ in range(25):
        dc = curve(np.abs(gains @ beams.T) ** 2) / unit
        costs, shares = [0] * len(beams) + [-1], [[1] * len(beams) + [0]]
        best = linprog(costs, np.c_[-dc, np.ones(count)], np.zeros(count), shares, [1])
        prices = np.abs(best.ineqlin.marginals)
        aims = prices * random.standard_normal((6, count)) ** 3 * 1j ** random.uniform(0, 4, count)
        found = [
            minimize(loss, start, prices, "L-BFGS-B", jac=True, options={"maxiter": 20})
            for start in -np.angle(aims @ gains).reshape(-1, antennas)
        ]
        beams = np.vstack([beams, *(np.exp(1j * each.x) for each in found)])
    return -best.fun * unit


def settings_of(gains, load, **others):
    return {
        "channel": gains,
        "calibrated": True,
        "antenna_power": 1,
        "strategy": "charge",
        "harvester": HARVESTER,
        "time_step": 1,
        "waveform_length": 1,  # which is quicker than the default, and gives the same powers
        "device": {"capacitance": FARADS, "load": load},
    } | others


def steady(seed, dbm, reference=sustainable):
    """The weakest DC in decibels: over the reference, over max-min, and over equal turns."""
    gains = room(seed, 42, 10)
    fair_rf = 1e-3 * 10 ** (dbm / 10)
    gains = gains * np.sqrt(fair_rf / cophase.solve(gains, 1.0, objective="max-min").value)
    most = reference(gains, np.random.default_rng(seed))
    settings = settings_of(gains, most, rounds=600, time_step=1 if dbm < -15 else 0.2)
    settings["device"]["initial_voltage"] = 1.8 * 2**0.5
    weakest = cophase.simulate(**settings).dc_power.mean(axis=0).min()
    in_turns = curve(np.abs(gains @ np.exp(-1j * np.angle(gains)).T) ** 2).mean(axis=1).min()
    return [decibels(weakest / each) for each in (most, curve(fair_rf), in_turns)]


def mistaken(error_db):
    """The strategy, told a curve that gives this much more than the true one."""

    class Mistaken(STRATEGIES["charge"]):
        def __init__(self, task):
            true = task.devices.harvest
            stated = replace(true, curve=lambda rf: 10 ** (error_db / 10) * true.curve(rf))
            super().__init__(replace(task, devices=replace(task.devices, harvest=stated)))

    return Mistaken


@dataclass(frozen=True)
class ColdStart:
    all_stay_up: bool  # for 99% of the last 500 s
    lateness: float  # the last one's time to wake, over that under random phases alone


def cold_start(seed, is_impaired=False, reference=sustainable):
    gains = room(seed, 16, 10)
    gains = gains * np.sqrt(1e-3 * 10**-2.3 / (np.abs(gains) ** 2).sum(axis=1).min())
    most = reference(gains, np.random.default_rng(seed))
    settings = settings_of(gains, (0.4 if is_impaired else 0.6) * most, rounds=3000, seed=seed)
    if is_impaired:
        settings |= {"pilot_snr_db": 20, "phase_error_deg": 10}
        settings["strategy"] = mistaken(2 if seed % 2 else -2)
    run = cophase.simulate(**settings)
    by_chance = WAKING_JOULES / mean_dc_of_random_phases((np.abs(gains) ** 2).sum(axis=1).min())
    return ColdStart(run.awake[-500:].mean(axis=0).min() >= 0.99, run.wake_time.max() / by_chance)


def mean_dc_of_random_phases(mean_rf):
    """With many antennas, the RF power is exponentially distributed."""
    return curve(-mean_rf * np.log((np.arange(20_000) + 0.5) / 20_000)).mean()


def constant_power_error():
    """How far one device's voltage is from √(2·DC·t/C), at most, as a share."""
    rf = 1e-5
    run = cophase.simulate(**settings_of([[rf**0.5]], 0, rounds=100, strategy="csi"))
    return np.abs(run.voltage[:, 0] / np.sqrt(2 * curve(rf) * (run.time + 1) / FARADS) - 1).max()


def random_phases_error(draws):
    """How far its mean time to wake is from the closed form, as a share."""
    mean_rf, gains = 1e-5, np.full((1, 64), (1e-5 / 64) ** 0.5)
    times = [
        cophase.simulate(**settings_of(gains, 0, rounds=300, time_step=0.5, seed=seed)).wake_time
        for seed in range(draws)
    ]
    return abs(np.mean(times) * mean_dc_of_random_phases(mean_rf) / WAKING_JOULES - 1)
