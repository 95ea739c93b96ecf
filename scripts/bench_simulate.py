"""Times `cophase simulate` beside release 0.2.0's sweep of the same rounds.

Exits with 1 if a target is missed. Run it as `python -m scripts.bench_simulate`, on Linux.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from scripts.bench_rounds import CHECKOUT, unpack

RELEASE = "c6bff0a"
MOST_RATIO, MOST_MEGABYTES = 1.2, 400
TURNS = 3
ARRAY = "antennas=42, receivers=30, rounds=3600"
ROOMS = {
    "Rician room": "room=True, fading_correlation=1",
    "multipath room": "room={'model': 'multipath'}",
}


def run(source: Path, call: str) -> tuple[float, float]:
    """The seconds and the most megabytes that a new process takes for the call."""
    variables = {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    start = time.perf_counter()
    command = [sys.executable, "-c", f"import cophase; cophase.{call}"]
    with subprocess.Popen(command, cwd=source, env=os.environ | variables) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"cophase.{call} failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def main() -> int:
    are_met = []
    with tempfile.TemporaryDirectory() as folder:
        release = unpack(RELEASE, Path(folder))
        for name, room in ROOMS.items():
            ours, theirs, megabytes = [], [], 0.0
            for _ in range(TURNS):
                seconds, megabytes = run(CHECKOUT, f"simulate({ARRAY}, {room})")
                ours.append(seconds)
                theirs.append(run(release, f"sweep({ARRAY}, {room}, draws=1, jobs=1)")[0])
            ratio = median(ours) / median(theirs)
            are_met.append(ratio <= MOST_RATIO and megabytes < MOST_MEGABYTES)
            print(
                f"{'ok  ' if are_met[-1] else 'MISS'} {name}: {median(ours):.1f} s against "
                f"{median(theirs):.1f} s, {ratio:.2f} times as long (target {MOST_RATIO}); "
                f"{megabytes:.0f} MB (target {MOST_MEGABYTES})"
            )
    return 0 if all(are_met) else 1


if __name__ == "__main__":
    sys.exit(main())
