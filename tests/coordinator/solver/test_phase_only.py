"""Caps and max-min with every antenna at its limit."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from cophase import InputError, solve, solve_many


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def check_is_sendable(solution, H, limits, caps):
    assert np.abs(solution.weights[:, 0]) ** 2 == approx(limits, rel=1e-14)
    # From the phases alone, as a node gets them.
    powers = np.abs(H @ (np.sqrt(limits) * np.exp(1j * solution.phases))) ** 2
    for receiver, cap in caps.items():
        reach = (np.abs(H[receiver]) * np.sqrt(limits)).sum()
        assert powers[receiver] <= max(cap, 1e-28 * reach**2)


def by_slsqp(rng, H, caps, objective):
    """The best of several runs of sequential quadratic programming, over phases and a level."""

    def fields(x):
        return H @ np.exp(1j * np.append(0, x[:-1]))

    def above_level(x):
        powers = np.delete(np.abs(fields(x)) ** 2, list(caps))
        return (powers.sum() if objective == "sum" else powers) - x[-1]

    def constraint(k):
        if caps[k]:
            return {"type": "ineq", "fun": lambda x: caps[k] - abs(fields(x)[k]) ** 2}
        return {"type": "eq", "fun": lambda x: [fields(x)[k].real, fields(x)[k].imag]}

    constraints = [{"type": "ineq", "fun": above_level}, *map(constraint, caps)]
    starts = rng.uniform(0, 2 * np.pi, (12, H.shape[1]))
    runs = [minimize(lambda x: -x[-1], x, method="SLSQP", constraints=constraints) for x in starts]
    return max(run.x[-1] for run in runs if run.success)


@pytest.mark.parametrize("cap", [0, 1e-20, 1e-9, 1e-3])
def test_the_null_on_the_measured_channel_costs_nothing_against_free_amplitudes(techtile, cap):
    solution = solve(techtile, power_caps={0: cap}, phase_only=True)
    check_is_sendable(solution, techtile, np.full(42, 1 / 42), {0: cap})
    assert solution.certified
    assert solution.upper_bound == approx(solve(techtile, power_caps={0: cap}).upper_bound)
    if cap == 1e-3:
        assert solution.value == approx(13.87687, rel=1e-5)  # by CVXPY, with free amplitudes


@pytest.mark.parametrize(
    "objective, caps", [("sum", {0: 0}), ("sum", {0: 0, 1: 0.1}), ("max-min", {0: 0.3})]
)
@pytest.mark.slow
def test_it_matches_another_optimiser(rng, objective, caps):
    H = gaussian(rng, 4, 6)
    solution = solve(H, 1, objective=objective, power_caps=caps, phase_only=True)
    check_is_sendable(solution, H, np.ones(6), caps)
    assert solution.value == approx(by_slsqp(rng, H, caps, objective), rel=1e-3)


def test_three_equal_antennas_close_a_triangle():
    """The only nulls are (1, ω, ω²) and its mirror image."""
    H = np.array([[1, 1, 1], [1, 1j, 0.3]])
    turns = np.exp(2j * np.pi / 3 * np.array([[0, 1, 2], [0, 2, 1]]))
    solution = solve(H, 1, power_caps={0: 0}, phase_only=True)
    assert solution.value == approx((np.abs(turns @ H[1]) ** 2).max())


def test_caps_hold_at_any_scale_and_with_unequal_limits(rng):
    stack, limits = gaussian(rng, 2, 5, 70), rng.uniform(0.1, 2, 70)
    stack[:, 1] *= 1e-6
    caps = {0: 0, 1: 1e-15, 2: 1e9}
    for H, each in zip(
        stack, solve_many(stack, limits, power_caps=caps, phase_only=True), strict=True
    ):
        check_is_sendable(each, H, limits, caps)
        assert each.value > 0.8 * each.upper_bound


@pytest.mark.parametrize(
    "H",
    [
        [[1, 1], [1, 1]],  # the null covers the served receiver too
        [[2, 1, 1], [1, 1j, 1]],  # the others only just cancel the strongest
        [[1, 1, 1], [0, 0, 0]],
        [[0, 0], [1, 1j]],
    ],
)
def test_nulls_on_degenerate_channels(H):
    H = np.array(H)
    solution = solve(H, 1, power_caps={0: 0}, phase_only=True)
    check_is_sendable(solution, H, np.ones(H.shape[1]), {0: 0})


@pytest.mark.parametrize(
    "H, options, cause",
    [
        ([[3, 1, 1], [1, 1, 1]], {"power_caps": {0: 0.9}}, "leaves at least 1 W"),
        ([[1, 1], [1, -1], [1, 1j]], {"power_caps": {0: 0, 1: 0}}, "found no phases"),
        ([[1, 1]], {"beams": "auto"}, "one beam"),
        ([[1, 1]], {"method": "sum-power"}, "needs method newton"),
        ([[1, 1]], {"method": lambda H, p: [1, 0.5]}, "limit of 1 W or nothing"),
        ([[1, 1]], {"phase_only": "no"}, "True or False"),
    ],
)
def test_what_phases_cannot_do_is_an_error(H, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(H, 1, **{"phase_only": True} | options)
