"""Measures the strategy `charge` through `cophase.simulate`, and exits with 1 on a miss.

docs/measurements.md gives the method. Run it as `python -m scripts.bench_charging`, with one BLAS
thread and the outside data. It takes about ten minutes.
"""

import argparse
import runpy
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import cophase
from tests.coordinator.strategies import charging_cases as cases

STEADY_DRAWS, COLD_DRAWS, TIMED_TURNS = 5, 50, 3
LEAST_DB = (-0.4, -0.2, -0.2)  # over the reference, max-min and equal turns
LEAST_SHARE_OF_ROOMS, MOST_LATENESS, MOST_TIME_RATIO = 0.9, 1.5, 3


def verdict(is_met: bool, text: str) -> bool:
    print(f"{'ok  ' if is_met else 'MISS'} {text}", flush=True)
    return is_met


def closed_forms() -> bool:
    volts, waking = cases.constant_power_error(), cases.random_phases_error(draws=40)
    text = f"one device: voltage {volts:.2%} off (target 1%), time to wake {waking:.1%} (5%)"
    return verdict(volts <= 0.01 and waking <= 0.05, text)


def steady(dbm: int, reference: Callable[..., float]) -> bool:
    gains = np.array([cases.steady(seed, dbm, reference) for seed in range(STEADY_DRAWS)])
    spans = [f"{each.min():+.2f} to {each.max():+.2f}" for each in gains.T]
    text = "{} dBm: {} dB over the reference, {} over max-min, {} over equal turns"
    return verdict(bool((gains >= LEAST_DB).all()), text.format(dbm, *spans))


def cold(is_impaired: bool, reference: Callable[..., float]) -> bool:
    starts = [cases.cold_start(seed, is_impaired, reference) for seed in range(COLD_DRAWS)]
    rooms = sum(each.all_stay_up for each in starts)
    lateness = np.median(np.nan_to_num([each.lateness for each in starts], nan=np.inf))
    return verdict(
        rooms >= LEAST_SHARE_OF_ROOMS * COLD_DRAWS and lateness <= MOST_LATENESS,
        f"cold start{', impaired' if is_impaired else ''}: all stay up in {rooms} of {COLD_DRAWS} "
        f"rooms, and the last wakes after {lateness:.2f} times what random phases take",
    )


def hour(peer: Callable[..., object], reference: Callable[..., float]) -> bool:
    gains, random = cases.room(0, 42, 30), np.random.default_rng(0)
    gains = gains * np.sqrt(1e-3 * 10**-2.3 / (np.abs(gains) ** 2).sum(axis=1).min())
    load = 0.6 * reference(gains, random)
    settings = cases.settings_of(gains, load, rounds=3600, waveform_length=256)
    seconds = []
    for _ in range(TIMED_TURNS):  # since the machine's speed drifts
        start = time.process_time()
        cophase.simulate(**settings)
        middle = time.process_time()
        peer(gains, load, 3600, 1.0, 0.0, random)
        seconds.append((middle - start, time.process_time() - middle))
    ours, theirs = np.median(seconds, axis=0)
    ratio = ours / theirs
    text = f"an hour of 30 devices takes {ours:.1f} s, {ratio:.2f} times the peer's (target 3)"
    return verdict(ratio <= MOST_TIME_RATIO, text)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peer",
        type=Path,
        help="Take reference(gains, random) from this file, and time an hour beside its "
        "charge(gains, load, rounds, step, joules, random).",
    )
    arguments = parser.parse_args()
    peer = runpy.run_path(str(arguments.peer)) if arguments.peer else {}
    reference = peer.get("reference", cases.sustainable)
    results = [closed_forms(), *([hour(peer["charge"], reference)] if peer else [])]
    results += [steady(dbm, reference) for dbm in (-27, -22, -17, -12)]
    results += [cold(is_impaired, reference) for is_impaired in (False, True)]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
