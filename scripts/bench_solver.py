#!/usr/bin/env python3
"""Measure the solver against its peers, and exit with 1 if it misses a target.

docs/measurements.md gives the method.
Usage: python scripts/bench_solver.py [CASE ...]   (default: all; needs the dev extra)
"""

import os
import sys
from pathlib import Path

# BLAS reads these as it loads.
os.environ.update(
    dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import itertools
import subprocess
import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import pymanopt

from coordinator.solver import solve, solve_many
from cophase.physics.propagation import cell_channel
from protocol.arrays import ComplexArray
from tests.coordinator.solver import peers
from tests.support.channels import room_channel

# What was measured, and whether that meets its target.
Results = Iterator[tuple[str, bool]]


def draws(
    model: Callable[..., ComplexArray], receivers: int, antennas: int, count: int
) -> list[ComplexArray]:
    rng = np.random.default_rng(antennas)
    return [model(rng, receivers, antennas) for _ in range(count)]


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return median(times)


def race(name: str, pairs: list[tuple[float, float]], target: float) -> tuple[str, bool]:
    ours, theirs = (median(times) for times in zip(*pairs, strict=True))
    text = (
        f"{name}: {ours * 1e3:.2f} ms against {theirs * 1e3:.1f} ms, "
        f"{theirs / ours:.1f}× (target {target:g}×)"
    )
    return text, theirs / ours >= target


def trust_regions(H: ComplexArray) -> float:
    """The watts that pymanopt reaches from sub2.

    It gets exact derivatives, no N×N matrix and an objective near 1.
    """
    values, vectors = np.linalg.eigh(H @ H.conj().T)
    G = H / np.sqrt(values[-1] * H.shape[1])
    adjoint = G.conj().T
    manifold = pymanopt.manifolds.ComplexCircle(H.shape[1])
    on_manifold = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        on_manifold(lambda z: -(np.linalg.norm(G @ z) ** 2)),
        euclidean_gradient=on_manifold(lambda z: -2 * (adjoint @ (G @ z))),
        euclidean_hessian=on_manifold(lambda z, direction: -2 * (adjoint @ (G @ direction))),
    )
    start = np.sign(adjoint @ vectors[:, -1])
    return float(
        -pymanopt.optimizers.TrustRegions(verbosity=0).run(problem, initial_point=start).cost
        * values[-1]
    )


def against(
    peer: Callable[[ComplexArray], float], channels: list[ComplexArray], **options: Any
) -> list[Any]:
    """Our time and the peer's, one right after the other for each channel."""
    peer(channels[0])
    return [(seconds(partial(solve, H, **options), 3), seconds(partial(peer, H))) for H in channels]


def small() -> Results:
    channels = draws(cell_channel, 10, 25, 41)
    # 1e-5 is what CVXPY asks of SCS by default.
    scs = partial(peers.convex_optimum, tolerance=1e-5)
    yield race("default, cell, N=25, K=10, CVXPY with SCS", against(scs, channels), 100)
    yield race("default, cell, N=25, K=10, pymanopt", against(trust_regions, channels), 2)


def auto() -> Results:
    pairs = against(
        partial(peers.convex_optimum, tolerance=1e-5), draws(room_channel, 32, 64, 15), beams="auto"
    )
    yield race("auto, room, N=64, K=32, CVXPY with SCS", pairs, 100)


def large() -> Results:
    channels = draws(room_channel, 32, 10_000, 11)
    yield race("default, room, N=10,000, K=32, pymanopt", against(trust_regions, channels), 3)
    pairs = []
    for seed in range(7):
        # The same receivers and a tenth of the antennas, so that both sizes are equally hard.
        H = room_channel(np.random.default_rng(seed), 32, 100_000)
        pairs.append((seconds(partial(solve, H[:, :10_000].copy()), 3), seconds(partial(solve, H))))
    tenth, whole = (median(times) for times in zip(*pairs, strict=True))
    yield (
        f"default, room, N=100,000: {whole * 1e3:.0f} ms, "
        f"{whole / tenth:.1f}× N=10,000 (at most 15×)",
        whole <= 15 * tenth,
    )
    yield memory("default, room, N=100,000, K=32", 32, 100_000, "")


def stack() -> Results:
    channels = np.array(draws(cell_channel, 10, 25, 1000))
    pairs = [
        (seconds(lambda: solve_many(channels)), seconds(lambda: [solve(H) for H in channels]))
        for _ in range(5)
    ]
    yield race("solve_many, 1,000 cell draws, N=25, a loop over solve", pairs, 3)


def constrained() -> Results:
    for objective in ("max-min", "sum"):
        pairs = []
        for H in draws(room_channel, 10, 64, 5):
            # Two receivers are held 20 dB below what independent antennas would give them.
            caps = (
                {k: 0.01 * float(np.mean(np.abs(H[k]) ** 2)) for k in (0, 1)}
                if objective == "sum"
                else None
            )
            ours = partial(solve, H, beams="auto", objective=objective, power_caps=caps)
            optimum = ours()
            assert optimum.certified
            # SCS is timed at the loosest tolerance that brings its value within 1e-4.
            for tolerance in (1e-3, 1e-4, 1e-5, 1e-6):
                start = time.process_time()
                value = peers.convex_optimum(H, objective, caps, tolerance)
                theirs = time.process_time() - start
                if abs(value / optimum.value - 1) <= 1e-4:
                    break
            pairs.append((seconds(ours, 3), theirs))
        name = "two caps" if objective == "sum" else objective
        yield race(f"{name}, auto, room, N=64, K=10, CVXPY with SCS", pairs, 10)
    yield memory(
        "max-min, auto, room, N=1,000, K=10", 10, 1000, "beams='auto', objective='max-min'"
    )
    yield memory(
        "two caps, auto, room, N=1,000, K=10", 10, 1000, "beams='auto', power_caps={0: 1e-7, 1: 0}"
    )


def four_lines(H: ComplexArray) -> float:
    """The watts of the loop that users write themselves: z ← exp(j·∠GᴴGz) from sub2.

    It stops once a step gains less than 1e-9.
    """
    adjoint, power = H.conj().T, 0.0
    field = np.linalg.eigh(H @ adjoint)[1][:, -1]
    while True:
        field = H @ np.exp(1j * np.angle(adjoint @ field))
        before, power = power, np.vdot(field, field).real
        if power - before <= 1e-9 * power:
            return float(power / H.shape[1])


def loop() -> Results:
    """No target: the loop has no bound, checks no input and tries one start."""
    for model, antennas in itertools.product((cell_channel, room_channel), (8, 42, 256, 1000)):
        channels = draws(model, 10, antennas, 200)
        pairs = [
            (seconds(partial(solve, H), 3), seconds(partial(four_lines, H), 3)) for H in channels
        ]
        ours, theirs = (median(times) for times in zip(*pairs, strict=True))
        losses = np.array([1 - four_lines(H) / solve(H).value for H in channels])
        yield (
            f"default, {model.__name__}, N={antennas}, K=10, the four-line loop: "
            f"{ours * 1e3:.2f} ms against {theirs * 1e3:.2f} ms, {ours / theirs:.1f}× the time; "
            f"the loop ends lower in {np.mean(losses > 1e-6):.1%}, by up to {losses.max():.1%}",
            True,
        )


def area() -> Results:
    pairs = [against_scs(H, "max-min", None) for H in draws(room_channel, 64, 64, 9)]
    yield race("max-min, auto, room, N=K=64, CVXPY with SCS at 1e-6", pairs, 30)


def quiet() -> Results:
    pairs = []
    for H in draws(room_channel, 210, 64, 3):
        caps = {k: 0.01 * float(np.mean(np.abs(H[k]) ** 2)) for k in range(200)}
        pairs.append(against_scs(H, "sum", caps))
    yield race("200 caps, auto, room, N=64, K=210, CVXPY with SCS at 1e-5", pairs, 10)


def against_scs(
    H: ComplexArray, objective: str, caps: dict[int, float] | None
) -> tuple[float, float]:
    """Our time and that of SCS, which is slow at these sizes and so runs once."""
    ours = partial(solve, H, beams="auto", objective=objective, power_caps=caps)
    optimum = ours()
    start = time.process_time()
    value = peers.convex_optimum(H, objective, caps, 1e-5 if caps else 1e-6)
    theirs = time.process_time() - start
    assert optimum.certified and abs(value / optimum.value - 1) <= 1e-2
    return seconds(ours, 3), theirs


def wide() -> Results:
    for receivers, antennas in (500, 256), (200, 1000):
        name = f"max-min, auto, room, N={antennas:,}, K={receivers}"
        yield memory(name, receivers, antennas, "beams='auto', objective='max-min'")


def memory(name: str, receivers: int, antennas: int, options: str) -> tuple[str, bool]:
    """The peak of a whole new process, with the channel's making. Linux only.

    With as many beams as it needs, the answer must also be certified.
    """
    program = f"""
import numpy, pathlib, time
from coordinator.solver import solve
from tests.support.channels import room_channel
H = room_channel(numpy.random.default_rng(0), {receivers}, {antennas})
start = time.process_time()
solution = solve(H, {options})
elapsed = time.process_time() - start
print(solution.gap)
print(elapsed, pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""
    gap, elapsed, kilobytes = map(
        float, subprocess.check_output([sys.executable, "-c", program], cwd=sys.path[0]).split()
    )
    megabytes = kilobytes * 1024 / 1e6
    text = f"{name}: {elapsed * 1e3:.0f} ms, {megabytes:.0f} MB (at most 1,000), gap {gap:.1g}"
    return text, megabytes <= 1000 and (gap <= 1e-6 or "auto" not in options)


def quality() -> Results:
    rng = np.random.default_rng(0)
    hits = [
        solve(H).value >= peers.best_of_random_starts(H, rng) * (1 - 1e-9)
        for H in draws(room_channel, 10, 42, 500)
    ]
    yield (
        f"default matches the best of 100 starts, room, N=42: {np.mean(hits):.1%} (target 98%)",
        np.mean(hits) >= 0.98,
    )
    for objective in ("sum", "max-min"):
        share = np.mean(
            [
                solve(H, phase_bits=2, objective=objective).value
                >= peers.best_on_whole_grid(H, 2, objective) * (1 - 1e-9)
                for H in draws(room_channel, 10, 8, 100) + draws(cell_channel, 10, 8, 100)
            ]
        )
        yield (
            f"phase_bits=2 matches exhaustive search, {objective}, N=8: {share:.1%} (target 95%)",
            share >= 0.95,
        )


def live() -> Results:
    """No target: what a coordinator spends on each round."""
    for model in (cell_channel, room_channel):
        times = {
            n: median(seconds(partial(solve, H), 3) for H in draws(model, 10, n, 21))
            for n in (8, 42, 256, 1000, 4096)
        }
        yield (
            f"default, {model.__name__}, K=10: "
            + ", ".join(f"N={n} {t * 1e3:.2f} ms" for n, t in times.items()),
            True,
        )


def main(names: list[str]) -> int:
    everything = (small, auto, large, stack, constrained, area, quiet, wide, loop, quality, live)
    cases = {case.__name__: case for case in everything}
    if unknown := set(names) - set(cases):
        print(f"unknown case {unknown.pop()}; choose from {', '.join(cases)}", file=sys.stderr)
        return 2
    missed = False
    for name in names or cases:
        for text, is_met in cases[name]():
            print("ok    " if is_met else "MISSED", text, flush=True)
            missed |= not is_met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
