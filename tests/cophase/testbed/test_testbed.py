"""Real processes on real sockets."""

import asyncio
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import cophase
from cophase import InputError, LocalTestbed, RunError
from tests.support.channels import COUNTEREXAMPLE
from tests.support.commands import COPHASE, EXAMPLES
from tests.support.nodes import EXAMPLE_NODE, broken_node

GAINS = np.array([[1, 2j, -3, 4 - 1j, 0.5 + 0.5j]])


def optimum(*columns):
    return np.abs(GAINS[0, list(columns)]).sum() ** 2


async def test_measured_equals_predicted_with_unequal_limits_and_weights():
    limits, weights = [0.1, 0.2, 0.3, 0.0], [1, 2, 3]
    async with LocalTestbed(
        antennas=4, receivers=3, antenna_power=limits, receiver_weights=weights
    ) as bed:
        rounds = [await bed.step() for _ in range(3)]
    assert len({each.measured_power for each in rounds}) == 3
    for each in rounds:
        solution = cophase.solve(each.csi, limits, receiver_weights=weights)
        assert each.status == "ok" and each.measured_power == pytest.approx(
            each.predicted_power, rel=1e-12
        )
        assert (
            each.measured_value == pytest.approx(solution.value, rel=1e-12)
            and each.measured_value <= each.upper_bound
        )


async def test_the_example_node_runs_in_a_mixed_array_and_a_conjugating_one_shows(tmp_path):
    async with LocalTestbed(channel=GAINS, antenna_power=1, external=["a01"]) as bed:
        await bed.launch("a01", EXAMPLE_NODE)
        good = await bed.step()
        await bed.launch("a01", broken_node("conjugate", tmp_path))
        bad = await bed.step()
    assert good.measured_power == pytest.approx(optimum(0, 1, 2, 3, 4)) == good.predicted_power
    assert bad.status == "ok" and bad.predicted_power == pytest.approx(good.predicted_power)
    assert bad.measured_power == pytest.approx((optimum(0, 2, 3, 4) ** 0.5 - 2) ** 2)


@pytest.mark.slow
async def test_one_seed_gives_the_same_powers_in_any_order_of_joining():
    powers = []
    for late, seed in (("a00", 3), ("a02", 3), ("a02", 4)):
        async with LocalTestbed(
            antennas=3, seed=seed, external=[late], phase_error_deg=20, pilot_snr_db=10
        ) as bed:
            await bed.launch(late, [*COPHASE, "node"])
            powers.append([(await bed.step()).measured_power for _ in range(2)])
    assert powers[0] == powers[1] != powers[2]


@pytest.mark.parametrize(
    ("beams", "power", "peak"), [(1, 4 + 2 * 3**0.5, False), ("auto", 8, True)]
)
async def test_the_counterexample_on_the_air(beams, power, peak):
    async with LocalTestbed(channel=COUNTEREXAMPLE, antenna_power=1, beams=beams) as bed:
        result = await bed.step()
    assert result.measured_power == pytest.approx(power, rel=1e-6)
    assert (result.measurement.peak_to_average > 1.5) == peak


async def test_independent_antennas_add_up_in_power():
    async with LocalTestbed(
        channel=GAINS, antenna_power=1, method="independent", nodes_per_process=3
    ) as bed:
        assert len(set(bed.node_pids.values())) == 2
        assert (await bed.step()).measured_power == pytest.approx(np.sum(np.abs(GAINS) ** 2))


@pytest.mark.slow
async def test_signals_from_outside_leave_the_survivors_optimum():
    async with LocalTestbed(
        channel=GAINS, antenna_power=1, deadline=1, rounds=12, interval=0.1
    ) as bed:
        pids, rounds = bed.node_pids, bed.run()
        for name, number, survivors in [
            ("a00", signal.SIGKILL, (1, 2, 3, 4)),  # the phase reference
            ("a03", signal.SIGSTOP, (1, 2, 4)),
            ("a03", signal.SIGCONT, (1, 2, 3, 4)),
        ]:
            os.kill(pids[name], number)
            await anext(rounds)
            for _ in range(3):
                result = await anext(rounds)
                assert result.predicted_power == pytest.approx(optimum(*survivors)), (name, number)
                # A frozen node's radio goes on for a while.
                sending = np.flatnonzero(result.measurement.radiated[:, 0]).tolist()
                assert sending in (list(survivors), [1, 2, 3, 4])
                assert result.measured_power == pytest.approx(optimum(*sending))
                assert result.status == "degraded" and result.latency_s < 1


async def test_the_same_nodes_recover_from_a_new_coordinator():
    async with LocalTestbed(channel=GAINS, antenna_power=1, deadline=0.3, lease=0.2) as bed:
        first, nodes, coordinator = await bed.step(), bed.node_pids, bed.coordinator_pid
        await bed.kill("coordinator")
        down = await bed.step()
        await bed.restart("coordinator")
        second = await bed.step()
        assert bed.node_pids == nodes and bed.coordinator_pid != coordinator
    assert (down.status, down.measured_power, down.reason) == (
        "failed",
        0,
        "the coordinator is not running",
    )
    assert second.epoch != first.epoch and second.number == 3
    assert second.measured_power == pytest.approx(optimum(0, 1, 2, 3, 4))


async def test_without_a_quorum_nothing_is_sent_until_a_node_is_back():
    async with LocalTestbed(channel=GAINS, antenna_power=1, quorum=5, deadline=0.5) as bed:
        await bed.kill("a02")
        failed = await bed.step()
        await bed.restart("a02")
        assert (await bed.step()).status == "ok"
    assert (failed.status, failed.missing, failed.measured_power) == ("failed", ("a02",), 0)


async def test_an_antenna_without_data_stays_silent():
    async with LocalTestbed(
        channel=GAINS * [0, 1, 1, 1, 1], antenna_power=1, pilot_snr_db=300
    ) as bed:
        result = await bed.step()
    assert result.status == "ok" and not result.measurement.radiated[0].any()
    assert result.measured_power == pytest.approx(optimum(1, 2, 3, 4))


@pytest.mark.parametrize(
    "goal", [{}, {"beams": "auto"}, {"beams": "auto", "objective": "max-min"}], ids=str
)
async def test_caps_hold_on_the_air_with_whoever_is_present(goal):
    async with LocalTestbed(
        antennas=6, receivers=4, room=True, power_caps={0: 1e-8, "r2": 0}, **goal
    ) as bed:
        rounds = [await bed.step()]
        await bed.kill("a01")
        rounds.append(await bed.step())
    for each in rounds:
        assert (
            each.received_power[0] <= 1e-8 and each.received_power[2] < 1e-24 * each.measured_power
        )
        assert each.measured_value == pytest.approx(each.value) and each.value > 1e-6
    assert rounds[1].missing == ("a01",)


async def test_under_caps_a_death_between_rounds_silences_all_and_brings_the_next_round_at_once():
    async with LocalTestbed(
        antennas=6, receivers=3, power_caps={0: 1e-9}, interval=3600, rounds=2
    ) as bed:
        rounds = bed.run()
        await anext(rounds)
        os.kill(bed.node_pids["a04"], signal.SIGKILL)
        second = await asyncio.wait_for(anext(rounds), 30)
    assert "a04 dropped out" in second.faults[0]
    assert second.missing == ("a04",) and second.received_power[0] <= 1e-9


async def test_under_caps_a_node_that_dies_on_its_command_gets_the_round_silenced(tmp_path):
    async with LocalTestbed(
        antennas=6, receivers=3, power_caps={0: 1e-9}, external=["a01"], deadline=20
    ) as bed:
        await bed.launch("a01", broken_node("dies on command", tmp_path))
        result = await bed.step()
    assert result.silenced and result.measured_power == 0 and result.latency_s < 20


async def test_phase_bits_reach_the_air():
    async with LocalTestbed(antennas=6, phase_bits=2) as bed:
        result = await bed.step()
    assert (result.measurement.radiated * 6**0.5) ** 4 == pytest.approx(1)


@pytest.mark.slow
async def test_gaussian_phase_error_follows_theory():
    antennas, deviation = 8, np.radians(35)
    async with LocalTestbed(channel=np.ones((1, antennas)), phase_error_deg=35) as bed:
        powers = [(await bed.step()).measured_power for _ in range(400)]
    assert np.mean(powers) == pytest.approx(1 + (antennas - 1) * np.exp(-(deviation**2)), rel=0.03)


async def test_a_restart_makes_the_phase_jump_by_quarter_turns():
    turns = []
    async with LocalTestbed(
        channel=np.ones((1, 2)), antenna_power=1, restart_jump="quarter"
    ) as bed:
        for _ in range(6):
            turns.append((await bed.step()).measurement.radiated[:, 0])
            await bed.restart("a01")
    turns = np.array(turns)
    assert (
        turns[0] == pytest.approx(1)
        and turns[:, 0] == pytest.approx(1)
        and turns**4 == pytest.approx(1)
    )
    assert len(set(np.round(turns[:, 1]))) > 1


@pytest.mark.slow
async def test_link_faults_repeat_with_their_seed():
    outcomes = []
    for _ in range(2):
        async with LocalTestbed(
            antennas=6, link_loss=0.15, link_duplication=0.5, link_delay=0.01, deadline=0.7
        ) as bed:
            outcomes.append((await bed.step()).missing)
    assert outcomes[0] == outcomes[1] != ()


async def test_it_cleans_up_after_an_error_and_a_node_that_cannot_start():
    with pytest.raises(RunError, match="a01 ended with exit code 3"):
        async with LocalTestbed(antennas=2, external=["a01"]) as bed:
            await bed.freeze("a00")
            await bed.launch("a01", [sys.executable, "-c", "raise SystemExit(3)"])
    with pytest.raises(RunError, match="not running"):
        await bed.step()


async def test_it_works_without_await_inside_a_running_loop():
    with LocalTestbed(channel=GAINS, antenna_power=1, rounds=2, interval=0) as bed:
        bed.kill("a04")
        assert [each.measured_power for each in bed.run()] == pytest.approx(
            [optimum(0, 1, 2, 3)] * 2
        )
        with pytest.raises(InputError, match="did you mean 'a04'"):
            bed.kill("a4")


def test_a_script_without_a_main_guard_and_beside_a_protocol_file_works(tmp_path):
    (tmp_path / "protocol.py").write_text("raise SystemExit('shadowed')")
    (tmp_path / "scripts").mkdir()
    script = tmp_path / "scripts" / "lab.py"
    script.write_text(
        "import cophase\nwith cophase.LocalTestbed(antennas=2) as bed:\n    "
        "print(bed.step().status)"
    )
    result = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=60
    )
    assert (result.stdout, result.stderr) == ("ok\n", "")


@pytest.mark.parametrize("scenario", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
@pytest.mark.slow
def test_every_example_scenario_runs(cli, scenario):
    # This one is an emulated hour, which a demo would hold round by round in real time.
    shorter = ["--rounds", 6] if scenario.name == "labels.toml" else []
    rounds = cli.rounds(scenario, *shorter)
    assert len(rounds) >= 5 and any(
        each["status"] == "ok" and each["measured_power"] > 0 for each in rounds
    )


@pytest.mark.parametrize("wire", ["1.1", "1.0"])
@pytest.mark.slow
async def test_a_frozen_nodes_radio_sends_until_its_lease_ends_and_a_killed_nodes_stops(wire):
    external = ["a01", "a03"] if wire == "1.0" else []
    settings = {"antenna_power": 1, "deadline": 0.3, "lease": 2, "external": external}
    async with LocalTestbed(channel=GAINS, **settings) as bed:
        for name in external:
            await bed.launch(name, EXAMPLE_NODE)
        await bed.step()
        await bed.freeze("a01")
        await bed.kill("a03")
        result = await bed.step()
        # The channel is still, so the frozen node's old phase is right.
        assert result.missing == ("a01", "a03")
        assert result.measured_power == pytest.approx(optimum(0, 1, 2, 4))
        while result.measurement.radiated[1].any():
            result = await bed.step()
        assert result.measured_power == pytest.approx(optimum(0, 2, 4))


async def test_a_node_that_misses_a_request_is_silenced_and_the_caps_are_not_called_assured():
    world = {"antennas": 6, "receivers": 3, "room": True, "fading_correlation": 1, "seed": 10}
    async with LocalTestbed(**world, power_caps={0: 1e-9}, link_loss=0.03, lease=60) as bed:
        first, second = await bed.step(), await bed.step()
    assert first.caps_assured and second.missing == ("a01",) and second.caps_assured is False
    assert second.received_power[0] <= 1e-9


async def test_a_frozen_node_breaks_a_cap_on_the_air_and_the_round_warns_of_it():
    world = {"antennas": 6, "receivers": 3, "room": True, "fading_correlation": 1}
    async with LocalTestbed(**world, power_caps={0: 1e-9}, lease=60, deadline=0.5) as bed:
        first = await bed.step()
        await bed.freeze("a01")
        second = await bed.step()
    on_air = second.applied_weights
    on_air[1] = first.weights[1]
    assert second.received_power == pytest.approx(np.abs(second.channel @ on_air[:, 0]) ** 2)
    assert second.received_power[0] > 1e-7 and second.caps_assured is False


@pytest.mark.parametrize("window", [0.03, None])
@pytest.mark.slow
async def test_with_a_pilot_window_the_beam_stays_up_while_a_round_waits_out_a_frozen_node(window):
    async with LocalTestbed(
        channel=GAINS,
        antenna_power=1,
        pilot_window=window,
        rounds=3,
        interval=0.3,
        faults=["freeze:a01@2"],
    ) as bed:
        first, waiting, _ = [each async for each in bed.run()]
    assert waiting.missing == ("a01",) and waiting.collect_s >= 1
    assert waiting.duty > 0.85 if window else waiting.duty < 0.4
    seconds_up = waiting.duty * waiting.measurement.span_s
    assert seconds_up == pytest.approx(1.3 if window else 0.3, abs=0.2)
    assert (
        waiting.energy == pytest.approx([optimum(0, 1, 2, 3, 4) / 2 * seconds_up])
        and not first.energy.any()
    )
