"""The public names and signatures of the release's docs/api.md, and what the library gained."""

import inspect
import math
import runpy
from operator import attrgetter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cophase

GOAL = """method="newton", beams=1, receiver_weights=None, objective="sum", power_caps=None,
    phase_bits=None, phase_only=False"""
SIGNATURES = {
    "solve": f"H, antenna_power=None, *, {GOAL}",
    "solve_many": f"stack, antenna_power=None, *, {GOAL}",
    "load_channel": """path, *, axes=None, select=None, variable=None, degrees=False,
        conjugate=False, antenna_ports=None, receiver_ports=None, frequency_hz=None""",
    "LocalTestbed": "scenario=None, *, external=(), **settings",
    "LocalTestbed.environment": "self, name",
    "LocalTestbed.launch": "self, name, command",
    "LocalTestbed.wait_for_nodes": "self, timeout=30.0",
    "LocalTestbed.step": "self",
    "LocalTestbed.run": "self, *, until_stopped=False",
    "LocalTestbed.kill": "self, name",
    "LocalTestbed.freeze": "self, name",
    "LocalTestbed.thaw": "self, name",
    "LocalTestbed.restart": "self, name",
    "LocalTestbed.move": "self, name, x, y",
    "LocalTestbed.start": "self",
    "LocalTestbed.close": "self",
    "Coordinator": """scenario=None, *, bind="tcp://127.0.0.1:7470", keys=None, insecure=False,
        join_timeout=None, **settings""",
    "Coordinator.step": "self",
    "Coordinator.run": "self",
    "Node": """name, *, radio=None, air=None, coordinator="tcp://127.0.0.1:7470",
        antenna_power=0.125, waveform=None, waveform_seed=0, waveform_length=256, keys=None,
        insecure=False""",
    "Node.run": "self",
    "load_run": "path",
    "Run.plot": "self, axes=None",
    "report": "run, path, *, overwrite=False",
    "sweep": """scenario=None, *, vary=None, draws=100, jobs=None, scheduler=None, insecure=False,
        progress=None, **settings""",
    "Strategy": "task",
    "Strategy.check": "task",
    "Strategy.plan": "self, reports",
    "Strategy.learn": "self, feedback",
    "Strategy.solve": "self, reports, channel",
    "Plan": """weights, upper_bound=nan, *, probe=False, channel=None, learned_errors=None,
        learned_scales=None, note="" """,
    "Radio.measure": "self, epoch, round_number, /",
    "Radio.transmit": "self, samples, duration_s, /",
    "Radio.silence": "self",
    "Radio.close": "self",
    "Meter.read": "self, epoch, round_number, /",
}


def test_every_new_name_is_still_public():
    names = {"BlockingTestbed", "Channel", "Coordinator", "Meter", "Node", "Plan", "Round"}
    names |= {"Run", "Strategy", "report", "sweep"}
    assert names <= set(cophase.__all__)
    assert all(callable(getattr(cophase, name)) for name in names)


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_call_that_fitted_still_fits(name):
    documented = eval(f"(lambda {SIGNATURES[name]}: None)", {"nan": math.nan})
    old = inspect.signature(documented).parameters
    new = inspect.signature(attrgetter(name)(cophase))

    positional = [each.name for each in old.values() if each.kind <= each.POSITIONAL_OR_KEYWORD]
    new.bind(*[key for key in positional if old[key].default is inspect.Parameter.empty])
    for position, was in enumerate(old.values()):
        if was.kind == was.VAR_KEYWORD:
            new.bind_partial(any_setting=1)
        elif was.kind == was.POSITIONAL_ONLY:
            new.bind_partial(*range(position + 1))
        else:
            now = new.parameters[was.name]
            assert now.kind in (was.kind, now.POSITIONAL_OR_KEYWORD), was.name
            if was.kind == was.POSITIONAL_OR_KEYWORD:
                assert list(new.parameters)[position] == was.name
            if was.default is not was.empty:
                assert now.default == pytest.approx(was.default, nan_ok=True), was.name


def test_a_plan_has_its_fields_and_a_strategy_its_defaults():
    fields = {"probe": True, "channel": [[1]], "learned_errors": [1j], "learned_scales": [2]}
    plan = cophase.Plan([0.5], 3, note="why", **fields)
    for name, value in (fields | {"weights": [0.5], "upper_bound": 3, "note": "why"}).items():
        assert np.array_equal(getattr(plan, name), value), name
    assert cophase.Strategy.needs_csi and cophase.Strategy.needs_readings
    assert not cophase.Strategy.needs_geometry


def test_phases_alone_make_a_null():
    channel = [[1, 1, 1], [3, 0.5j, -3]]
    arguments = {"antenna_power": 4, "power_caps": {0: 0}, "phase_only": True}
    solution = cophase.solve(channel, **arguments)
    assert_allclose(abs(solution.weights), 2)
    # Three equal amplitudes cancel only if they lie 120° apart, in one order or the other.
    turns = np.exp(2j * np.pi / 3 * np.array([[0, 1, 2], [0, 2, 1]]))
    best = max(abs(2 * turns @ channel[1]) ** 2)
    assert_allclose(solution.received_power, [0, best], rtol=1e-4, atol=1e-9)
    assert solution.stop_reason == "phases only"
    assert cophase.solve_many([channel], **arguments)[0].value == pytest.approx(best, rel=1e-4)


def test_a_rule_is_judged_against_the_optimum(folder):
    strongest = runpy.run_path(str(folder / "own_rule.py"))["strongest"]
    # The rule serves the first row, and puts a null on the second.
    channel = [[3, 3], [2, -2]]
    solution = cophase.solve(channel, 1, method=strongest, receiver_weights=[1, 9])
    assert_allclose(solution.received_power, [36, 0], atol=1e-9)
    assert (solution.upper_bound, solution.gap) == pytest.approx((144, 0.75), rel=1e-4)

    assert cophase.solve(channel, 1, method=lambda H, limits: np.eye(2)).beams == 2
    with pytest.raises(cophase.InputError):
        cophase.solve(channel, 1, method=lambda H, limits: 2 * limits)


def test_a_channel_can_be_selected_and_solved_as_it_is(tmp_path):
    stored = np.arange(24).reshape(2, 4, 3) * (1 + 1j)
    np.save(tmp_path / "h.npy", stored)
    axes = "receiver,antenna,time"
    channel = cophase.load_channel(tmp_path / "h.npy", axes=axes, select={"time": 1})
    assert isinstance(channel, cophase.Channel)
    assert_allclose(np.asarray(channel), stored[:, :, 1])
    assert cophase.solve(channel).value == pytest.approx(cophase.solve(stored[:, :, 1]).value)
    paths = cophase.load_channel(tmp_path / "h.npy", axes="receiver,antenna,path")
    assert_allclose(paths.gains, stored.sum(axis=2))
