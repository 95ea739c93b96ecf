"""The multipath room's time and memory, against the numbers of antennas and receivers.

The exit code is 1 if a target is missed. Times are the processor's, on one thread.
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

from threadpoolctl import threadpool_limits

from cophase.analysis.report.page import write_report
from cophase.physics.world import World
from cophase.records.run import load_run
from cophase.running.inputs import load_setup
from cophase.settings.loading import validate
from cophase.testbed.local import LocalTestbed

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "techtile.toml"
SIZES = (250, 500, 1000, 2000)
MOST_GROWTH = 1.3  # of the cost for each link, from one size to the next
MOST_REPORT_RATIO = 10  # to the report on the same array in the Rician room


def channel_cost(size: int) -> tuple[float, int]:
    """Seconds and peak bytes, to build a room of size × size and get its channel."""
    settings = {"antennas": size, "receivers": size, "room": {"model": "multipath"}}
    setup = load_setup(validate(settings), is_offline=True)
    tracemalloc.start()
    World(setup, seed=size).model.gains(1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.process_time()
    World(setup, seed=size + 1).model.gains(1)
    return time.process_time() - start, peak


def report_seconds(model: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder) / "run.sqlite"
        with LocalTestbed(EXAMPLE, room={"model": model}, nodes_per_process=42, out=record) as bed:
            for _ in range(10):
                bed.step()
        start = time.process_time()
        write_report(load_run(record), Path(folder) / "report.html")
        return time.process_time() - start


def main() -> int:
    holds, before = True, (float("inf"), float("inf"))
    for size in SIZES:
        seconds, peak = channel_cost(size)
        each = (seconds / size**2, peak / size**2)
        print(
            f"{size:,} × {size:,}: {seconds:.2f} s and {peak / 1e6:.0f} MB; "
            f"{each[0] * 1e6:.2f} µs and {each[1]:.0f} bytes a link"
        )
        holds &= all(now <= MOST_GROWTH * then for now, then in zip(each, before, strict=True))
        before = each
    multipath, rician = report_seconds("multipath"), report_seconds("rician")
    print(f"report on 42 antennas: {multipath:.1f} s, and {rician:.1f} s in the Rician room")
    return 0 if holds and multipath <= MOST_REPORT_RATIO * rician else 1


if __name__ == "__main__":
    with threadpool_limits(1):
        raise SystemExit(main())
