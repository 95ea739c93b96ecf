#!/usr/bin/env python3
"""Measure the strategies that learn from readings, and exit with 1 if one misses a target.

docs/measurements.md gives the method.
Usage: python scripts/bench_strategies.py [--draws 100] [CASE ...]   (default: all cases)
"""

import os
import sys
from pathlib import Path

# BLAS reads these as it loads.
os.environ.update(
    dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import argparse
import time

import numpy as np

from tests.coordinator.strategies import cap_cases, cases
from tests.support.outside_data import FOLDER

SHARE_OF_DRAWS = 0.9
IN_EVERY_DRAW = ("over_cap_db", "false_probes", "over_in_a_row")
CASES = cases.CASES | cap_cases.CAP_CASES


def run(name: str, case: cases.Case | cap_cases.CapCase, draws: int) -> bool:
    """Print a case's figures, and return whether enough draws met all of its targets."""
    if case.channel and not (FOLDER / case.channel).exists():
        print(f"skip {name}: set COPHASE_TEST_DATA to the folder that holds {case.channel}")
        return True
    draws = min(draws, case.most_draws)
    start = time.process_time()
    results = [case.measure(seed) for seed in range(draws)]
    seconds = (time.process_time() - start) / draws
    met = sum(case.is_met(result) for result in results)
    figures = []
    for figure, target in case.targets.items():
        values = [result[figure] for result in results]
        median, high, worst = np.quantile(values, [0.5, SHARE_OF_DRAWS, 1], method="higher")
        figures.append(f"{figure} {median:.3g} / {high:.3g} / {worst:.3g} (target {target:g})")
    strict = [figure for figure in IN_EVERY_DRAW if figure in case.targets]
    is_met = met >= SHARE_OF_DRAWS * draws and all(
        result[figure] <= case.targets[figure] for result in results for figure in strict
    )
    print(
        f"{'ok  ' if is_met else 'MISS'} {name}: {met} of {draws} draws; {'; '.join(figures)}; "
        f"{seconds:.2f} s a draw",
        flush=True,
    )
    return is_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--draws", type=int, default=100)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case {min(unknown)}; there are {', '.join(CASES)}")
    print("Figures are the median / the 90th percentile / the worst.")
    results = [run(name, CASES[name], arguments.draws) for name in arguments.cases or CASES]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
