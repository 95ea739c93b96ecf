"""Beamforming weights under per-antenna power limits. docs/reference/solver.md is the manual.

Shapes are written with B channels in a stack, K receivers, N antennas and r beams. A phasor is an
antenna's weight divided by √(its limit), and a field is the complex amplitude at the receivers.
"""

from coordinator.solver.api import solve, solve_many
from coordinator.solver.baselines import baseline_powers
from coordinator.solver.goal import METHODS, OBJECTIVES, Goal
from coordinator.solver.solution import Solution

__all__ = ["METHODS", "OBJECTIVES", "Goal", "Solution", "baseline_powers", "solve", "solve_many"]
