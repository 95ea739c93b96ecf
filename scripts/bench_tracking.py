"""Measures `track` and `track-csi` through `cophase.simulate`, and exits with 1 on a miss.

docs/measurements.md gives the method. Run it as `python -m scripts.bench_tracking`, with one BLAS
thread. All rows take about half an hour.
"""

import argparse
import runpy
import sys
import time
from itertools import product
from pathlib import Path

import numpy as np

import cophase
from coordinator.strategies import STRATEGIES
from cophase.running.simulated_run import simulation_of
from tests.coordinator.strategies.tracking_cases import (
    CASES,
    loss_db,
    prediction_errors_db,
    settings_of,
)

SHARE_OVER_TWICE_THE_TARGET = 0.1
TIMED = [("track", 16, 1), ("track", 42, 1), ("track", 42, 4), ("track-csi", 42, 4)]
TURN = 20
TIMED_ROUNDS, FIRST_TIMED = 1200, 700  # by when both have acquired every node


def measure(name: str, draws: int) -> bool:
    case, losses, errors, first_beams = CASES[name], [], [], []
    for seed in range(draws):
        run = case.simulate(seed)
        losses.append(loss_db(run))
        errors += prediction_errors_db(run).tolist()
        first_beams.append(run.probe.argmin())
    far = sum(loss > 2 * case.target_db for loss in losses)
    is_met = np.median(losses) <= case.target_db and far <= SHARE_OVER_TWICE_THE_TARGET * draws
    print(
        f"{'ok  ' if is_met else 'MISS'} {name}: {np.median(losses):.2f} dB (target "
        f"{case.target_db}), worst {max(losses):.2f}, {far} of {draws} over twice the target; "
        f"{np.median(first_beams):.0f} probes first; "
        f"{np.mean(np.array(errors) <= 1):.1%} of predictions within 1 dB",
        flush=True,
    )
    return bool(is_met)


def timed(kind: type[cophase.Strategy], seconds: list[float]) -> type[cophase.Strategy]:
    """The same strategy, which notes the CPU time of each round's plan and learning."""

    class Timed(kind):
        def plan(self, reports):
            start = time.thread_time()
            plan = super().plan(reports)
            seconds.append(time.thread_time() - start)
            return plan

        def learn(self, feedback):
            start = time.thread_time()
            super().learn(feedback)
            seconds[-1] += time.thread_time() - start

    return Timed


def as_strategy(tracker_class: type, has_csi: bool) -> type[cophase.Strategy]:
    class Peer(cophase.Strategy):
        needs_csi, tracker = has_csi, None

        def plan(self, reports):
            receivers, antennas = reports.csi.shape
            if not self.tracker:
                self.tracker = tracker_class(antennas, receivers, reports.power_limits, has_csi)
            return cophase.Plan(self.tracker.plan(reports.csi), probe=True)

        def learn(self, feedback):
            self.tracker.learn(feedback.readings)

    return Peer


def compare_times(peer_file: Path) -> bool:
    tracker_class, are_met = runpy.run_path(str(peer_file))["Tracker"], []
    for name, antennas, receivers in TIMED:
        ours, seconds = STRATEGIES[name], ([], [])
        kinds = map(timed, (ours, as_strategy(tracker_class, ours.needs_csi)), seconds)
        simulations = [
            simulation_of(None, settings_of(kind, antennas, receivers, offsets=0.5))
            for kind in kinds
        ]
        # In short turns, since the machine's speed drifts.
        for _, simulation, _ in product(range(TIMED_ROUNDS // TURN), simulations, range(TURN)):
            simulation.step()
        means = np.mean(np.array(seconds)[:, FIRST_TIMED:], axis=1)
        are_met.append(means[0] <= means[1])
        print(
            f"{'ok  ' if are_met[-1] else 'MISS'} {name}, {antennas} × {receivers}: "
            f"{1e3 * means[0]:.2f} ms a round, {means[0] / means[1]:.2f} of the peer's (target 1)"
        )
    return all(are_met)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument(
        "--peer",
        type=Path,
        help="Only time a round, beside the class Tracker(N, K, limits, use_csi) in this file, "
        "which has plan(csi) and learn(readings).",
    )
    arguments = parser.parse_args()
    if arguments.peer:
        return 0 if compare_times(arguments.peer) else 1
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case {min(unknown)}; there are {', '.join(CASES)}")
    results = [measure(name, arguments.draws) for name in arguments.cases or CASES]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
