"""Times whole emulated rounds from outside, beside the first release and bare pyzmq.

Exits with 1 if a target is missed.
"""

import argparse
import asyncio
import io
import json
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import psutil
import zmq
import zmq.asyncio

RELEASE = "195e7f3"
CHECKOUT = Path(__file__).resolve().parent.parent
EXCHANGES = 4
WARM_UP = 3
ROUNDS_A_TURN = 8


class Demo:
    """A running `cophase demo --interval 0`, watched from outside."""

    def __init__(self, process: subprocess.Popen[bytes], launched: float) -> None:
        assert process.stdout
        self._lines = process.stdout
        self.node_pids = {node["pid"] for node in json.loads(self._lines.readline())["nodes"]}
        self.start_up_s = time.perf_counter() - launched
        self.events = [json.loads(self._lines.readline())]
        self.first_round_s = time.perf_counter() - launched
        parent = psutil.Process(process.pid)
        self._processes = [parent, *parent.children(recursive=True)]

    def gaps(self, rounds: int) -> list[float]:
        """The seconds that each of the next rounds takes, after a warm-up."""
        lines, times = [], []
        for _ in range(WARM_UP + rounds):
            lines.append(self._lines.readline())
            times.append(time.perf_counter())
        self.events += map(json.loads, lines)
        return list(np.diff(times[WARM_UP - 1 :]))

    def ok_among_first(self, rounds: int) -> int:
        return sum(event["status"] == "ok" for event in self.events[:rounds])

    def worst_pss_mb(self) -> float:
        sampled = sorted(self.node_pids)[:: max(1, len(self.node_pids) // 50)]
        return max(psutil.Process(pid).memory_full_info().pss for pid in sampled) / 1e6

    def run_for(self, rounds: int) -> list[float]:
        """As `gaps`, for a demo that is suspended before and after."""
        self.resume()
        gaps = self.gaps(rounds)
        self.suspend()
        return gaps

    def suspend(self) -> None:
        for process in self._processes:
            process.suspend()

    def resume(self) -> None:
        for process in reversed(self._processes):
            process.resume()


@dataclass(frozen=True)
class Version:
    """A folder of cophase's source, and one for its bytecode, which an installed copy has too."""

    source: Path
    bytecode: Path

    @contextmanager
    def demo(self, nodes: int, *flags: str) -> Iterator[Demo]:
        command = [sys.executable, "-m", "cophase", "demo", "--json", "--interval", "0", *flags]
        command += ["--antennas", str(nodes), "--rounds", "1000000"]
        environment = os.environ | {
            "PYTHONPATH": str(self.source),
            "PYTHONPYCACHEPREFIX": str(self.bytecode),
            "PYTHONDONTWRITEBYTECODE": "",
            "OPENBLAS_NUM_THREADS": "1",
        }
        launched = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, cwd=self.source, env=environment
        ) as process:
            try:
                yield Demo(process, launched)
            finally:
                process.terminate()
                process.communicate()

    def first_round_s(self, *flags: str) -> float:
        with self.demo(8, *flags) as demo:
            return demo.first_round_s


def unpack(commit: str, folder: Path) -> Path:
    """Put that commit's files in the folder, and return the folder."""
    archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"this needs a clone whose history holds the release, {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


@contextmanager
def both_versions() -> Iterator[tuple[Version, Version]]:
    """This checkout, and the release from the repository's history."""
    with tempfile.TemporaryDirectory(prefix="cophase-") as name:
        folder = Path(name)
        ours = Version(CHECKOUT, folder / "bytecode")
        release = Version(unpack(RELEASE, folder / "release"), folder / "bytecode")
        # These two runs write the bytecode.
        ours.first_round_s("--strategy", "power-only", "--fading-correlation", "1")
        release.first_round_s()
        yield ours, release


def echo(address: str) -> None:
    socket = zmq.Context().socket(zmq.DEALER)
    socket.connect(address)
    socket.send(b"")
    while True:
        socket.send(socket.recv())


def bare_rounds_s(nodes: int, rounds: int) -> tuple[float, float]:
    """A round's time where nodes only echo 64 bytes: with an asyncio ROUTER and a blocking one."""
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.backlog, router.linger = nodes, 0
        address = f"tcp://127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}"
        start = multiprocessing.get_context("forkserver")
        start.set_forkserver_preload(["__main__", "numpy", "psutil", "zmq.asyncio"])
        children = [start.Process(target=echo, args=[address], daemon=True) for _ in range(nodes)]
        for child in children:
            child.start()
        messages = [[router.recv_multipart()[0], bytes(64)] for _ in children]

        def blocking() -> float:
            for _ in range(EXCHANGES):
                for message in messages:
                    router.send_multipart(message)
                for _ in messages:
                    router.recv_multipart()
            return time.perf_counter()

        async def with_asyncio() -> list[float]:
            socket, times = zmq.asyncio.Socket.from_socket(router), []
            for _ in range(rounds):
                for _ in range(EXCHANGES):
                    for message in messages:
                        await socket.send_multipart(message)
                    for _ in messages:
                        await socket.recv_multipart()
                times.append(time.perf_counter())
            return times

        blocking_times = [blocking() for _ in range(rounds)]
        asyncio_times = asyncio.run(with_asyncio())
        for child in children:
            child.kill()
            child.join()
    return usual_gap(asyncio_times), usual_gap(blocking_times)


def usual_gap(times: list[float]) -> float:
    return float(np.median(np.diff(times[WARM_UP:])))


def _medians(pairs: list[tuple[float, float]]) -> tuple[float, float, float]:
    """Of our times, of the release's, and of how many times as fast ours are."""
    ours, release = zip(*pairs, strict=True)
    return median(ours), median(release), median(old / new for new, old in pairs)


class Bench:
    """Runs what a row compares in short turns, since the machine's speed drifts within seconds."""

    def __init__(self, ours: Version, release: Version, turns: int) -> None:
        self.has_missed = False
        self._ours, self._release, self._turns = ours, release, turns

    def start_up(self) -> None:
        ours, release, ratio = _medians(
            [
                (self._ours.first_round_s(), self._release.first_round_s())
                for _ in range(self._turns)
            ]
        )
        self._report("default demo, seconds to the first round", ours, most=2)
        self._report(f"    times as fast as the release's {release:.2f} s", ratio, least=1)

    def rounds(self, nodes: int, floor_rounds: int) -> None:
        with self._side_by_side(nodes) as (_, take_turn):
            turns = [take_turn() for _ in range(self._turns)]
        ours, release, ratio = _medians([(median(new), median(old)) for new, old in turns])
        what = f"{nodes} nodes, {ours * 1e3:.1f} ms a round"
        self._report(
            f"{what}; times as fast as the release's {release * 1e3:.1f} ms", ratio, least=1
        )
        floor, blocking = bare_rounds_s(nodes, floor_rounds)
        self._report(f"    over the floor of {floor * 1e3:.1f} ms", ours / floor, most=2.5)
        print(f"    over {blocking * 1e3:.1f} ms without an event loop: {ours / blocking:.2f}")

    def probes(self, receivers: int) -> None:
        """Through one whole search, since the fits come late in it."""
        flags, turns = ["--receivers", str(receivers), "--set", "fading_correlation=1"], []
        with self._side_by_side(64, flags, ["--strategy", "power-only"]) as (demo, take_turn):
            while all(event["probe"] for event in demo.events):
                turns.append(take_turn())
        ours, release, ratio = _medians([(median(new), median(old)) for new, old in turns[:-1]])
        self._report(
            f"64 nodes, {receivers} reading, {ours * 1e3:.1f} ms a probe; "
            f"times as fast as the release's round of {release * 1e3:.1f} ms",
            ratio,
            least=1,
        )
        new_mean, old_mean = np.mean(turns, axis=(0, 2))
        print(f"    on average, fits included: {new_mean * 1e3:.1f} ms, {old_mean / new_mean:.2f}")

    def processes(self) -> None:
        with self._ours.demo(100) as hundred:
            small_s = median(hundred.gaps(40))
        with self._ours.demo(1000) as thousand:
            large_s, megabytes = median(thousand.gaps(20)), thousand.worst_pss_mb()
        self._report("1,000 processes, seconds to come up", thousand.start_up_s, most=60)
        self._report("    MB (PSS) of the largest sampled", megabytes, most=15)
        self._report(
            f"    {large_s:.2f} s a round; of 20, ok", thousand.ok_among_first(20), least=20
        )
        growth = (large_s / 1000) / (small_s / 100)
        self._report("    time for each node, over that at 100", growth, most=2)

    def many_nodes(self, nodes: int) -> None:
        flags = ("--nodes-per-process", "128")
        with self._ours.demo(1000, *flags) as thousand:
            small_s = median(thousand.gaps(40))
        with self._ours.demo(nodes, *flags) as many:
            large_s = median(many.gaps(10))
        self._report(
            f"{nodes:,} nodes, 128 a process, up in {many.start_up_s:.1f} s, "
            f"{large_s:.2f} s a round; of 10, ok",
            many.ok_among_first(10),
            least=10,
        )
        self._report(
            f"    time for each node, over that at 1,000 ({small_s:.3f} s a round)",
            (large_s / nodes) / (small_s / 1000),
            most=1.5,
        )

    @contextmanager
    def _side_by_side(
        self, nodes: int, flags: Sequence[str] = (), our_flags: Sequence[str] = ()
    ) -> Iterator[tuple[Demo, Callable[[], tuple[list[float], list[float]]]]]:
        """Our demo, and a function that times a few rounds of it and then of the release's."""
        flags = [*flags, "--deadline", "30"]  # so that no round fails for having been suspended
        with ExitStack() as stack:
            release = stack.enter_context(self._release.demo(nodes, *flags))
            stack.callback(release.resume)
            release.suspend()
            ours = stack.enter_context(self._ours.demo(nodes, *flags, *our_flags))
            stack.callback(ours.resume)
            ours.suspend()
            yield ours, lambda: (ours.run_for(ROUNDS_A_TURN), release.run_for(ROUNDS_A_TURN))
        if any(event["status"] != "ok" for event in ours.events + release.events):
            sys.exit("a round was not ok, so the times cannot be compared")

    def _report(self, what: str, figure: float, *, least: float = 0, most: float = np.inf) -> None:
        is_met = least <= figure <= most
        self.has_missed |= not is_met
        target = f"at least {least:g}" if least else f"at most {most:g}"
        print(f"{what}: {figure:.3g} (target: {target}){'' if is_met else ' MISSED'}", flush=True)


QUICK_ROWS: dict[str, Callable[[Bench], None]] = {
    "start-up": Bench.start_up,
    "64": partial(Bench.rounds, nodes=64, floor_rounds=50),
    "256": partial(Bench.rounds, nodes=256, floor_rounds=15),
    "probe": partial(Bench.probes, receivers=10),
    "probe-1": partial(Bench.probes, receivers=1),
}
ROWS = QUICK_ROWS | {
    "1000": Bench.processes,
    "4096": partial(Bench.many_nodes, nodes=4096),
    "16384": partial(Bench.many_nodes, nodes=16384),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; by default, all")
    parser.add_argument("--turns", type=int, default=25, help="turns for each comparison")
    parser.add_argument("--quick", action="store_true", help="leave out 1,000 nodes and more")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)!r}; choose from {', '.join(ROWS)}")
    with both_versions() as (ours, release):
        bench = Bench(ours, release, arguments.turns)
        for name in arguments.rows or (QUICK_ROWS if arguments.quick else ROWS):
            ROWS[name](bench)
    sys.exit(bench.has_missed)


if __name__ == "__main__":
    main()
