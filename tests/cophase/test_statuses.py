"""An array that is not steering says so, and a healthy one is not talked out of it."""

import numpy as np
import pytest

import cophase
from cophase import InputError, LocalTestbed
from tests.coordinator.strategies.trials import Trial

STILL = {"room": True, "fading_correlation": 1, "calibration_error_deg": 180}
UNSTEADY = ["--room", "--fading-correlation", 1, "--receivers", 1, "--phase-error-deg", 180]


@pytest.mark.parametrize("caps", [{}, {"r0": 1e-6}], ids=str)
@pytest.mark.slow
def test_a_frozen_nodes_leftover_signal_costs_no_silence_and_no_search(caps):
    freezes = [f"freeze:a03@{start}" for start in (60, 85, 110)]
    thaws = [f"thaw:a03@{start + 5}" for start in (60, 85, 110)]
    settings = {"antennas": 6, "receivers": 3, "power_caps": caps, "reading_noise_db": 0.1}
    timing = {"interval": 0, "deadline": 0.4, "lease": 30, "rounds": 135}
    with LocalTestbed(
        **STILL, **settings, **timing, strategy="closed-loop", faults=freezes + thaws
    ) as bed:
        later = list(bed.run())[58:]
    assert sum(each.strays.any() for each in later) >= 15
    assert all(each.may_have_strays for each in later if each.strays.any())
    assert not later[-1].may_have_strays
    assert not any(each.probe for each in later) and all(each.steering for each in later)


@pytest.mark.slow
def test_a_node_that_died_does_not_stall_a_search():
    settings = {"antennas": 4, "receivers": 3, "lease": 60, "faults": ["kill:a03@3"]}
    with LocalTestbed(**STILL, **settings, strategy="closed-loop", interval=0, rounds=40) as bed:
        assert not list(bed.run())[-1].probe


@pytest.mark.parametrize("strategy", ["power-only", "one-bit"])
@pytest.mark.slow
def test_the_summary_of_a_failed_search_is_not_ok(strategy, cli):
    flags = [*UNSTEADY, "--strategy", strategy, "--rounds", 300, "--interval", 0]
    printed = cli.run("demo", *flags).stdout
    assert "300 ok" not in printed and "does not hold still" in " ".join(printed.split())
    finished = cli.events("simulate", *flags[:-2])[-1]
    assert f"{finished['not_steering']} not steering." in printed
    assert finished["ok"] == 300 and finished["not_steering"] > 10


@pytest.mark.slow
def test_the_table_marks_rounds_without_a_beam(cli):
    flags = ["--strategy", "power-only", "--max-probes", 3, "--rounds", 4, "--antennas", 3]
    assert "4   no beam" in cli.run("demo", *UNSTEADY, *flags).stdout


@pytest.mark.parametrize("antennas", [2, 4, 8])
@pytest.mark.slow
def test_one_bit_tells_a_beam_from_random_phases(antennas):
    settings = STILL | {"antennas": antennas, "receivers": 1, "strategy": "one-bit", "rounds": 330}
    assert all(each.steering for each in cophase.simulate(**settings, reading_noise_db=0.5).rounds)
    drifting = cophase.simulate(**settings, frequency_offset_ppb=50).delivering
    assert np.mean([each.steering for each in drifting.rounds]) < 0.5


@pytest.mark.parametrize("strategy", ["closed-loop", "power-only", "one-bit"])
def test_a_receiver_that_returns_after_a_failed_search_need_not_wait(strategy):
    trial = Trial(strategy, antennas=4, receivers=1)
    trial.meter = lambda number, readings: readings * (1 if number > 30 else np.nan)
    probes = [trial.step().probe for _ in range(32)]
    assert probes[-1] and not probes[-2]


@pytest.mark.slow
def test_a_receivers_process_that_returns_starts_a_search_at_once(cli):
    world = ["--room", "--fading-correlation", 1, "--antennas", 4, "--receivers", 1]
    faults = ["--faults", "kill:r0@1,restart:r0@31", "--rounds", 35]
    rounds = cli.rounds(*world, *faults, "--strategy", "power-only")
    assert not rounds[29]["probe"] and rounds[-1]["probe"]


def test_nor_need_it_wait_where_caps_keep_the_array_silent():
    run = cophase.simulate(
        **STILL, strategy="closed-loop", power_caps={"r0": 1e-6}, reading_floor=1, rounds=27
    )
    assert "cannot be read" in run.rounds[24].reason and run.probe[25:].all()


@pytest.mark.slow
def test_an_array_too_large_for_its_strategy_is_refused_before_any_process(cli):
    flags = ["--strategy", "power-only", "--antennas", 257, "--receivers", 32]
    for command in ("demo", "coordinator", "simulate", "sweep"):
        assert "at most 256 antennas" in cli.error(command, *flags)
    with pytest.raises(InputError, match="at most 1,024 antennas"):
        LocalTestbed(strategy="closed-loop", antennas=1025)
