import json
import os
import signal
import socket
import subprocess

import numpy as np
import psutil
import pytest

from tests.support.commands import ANY_PORT, COPHASE, survivors
from tests.support.outside_data import outside_file


def test_the_default_demo_speaks_json_and_leaves_nothing(cli):
    started, *rounds, finished = cli.events("demo", "--interval", 0)
    assert [node["name"] for node in started["nodes"]] == [f"a0{index}" for index in range(8)]
    pids = {started["coordinator_pid"], *(node["pid"] for node in started["nodes"])}
    assert len(pids) == 9 and not any(map(psutil.pid_exists, pids))
    assert [each["round"] for each in rounds] == list(range(1, 11)) and finished["ok"] == 10
    for each in rounds:
        assert each["measured_power"] == pytest.approx(each["predicted_power"], rel=1e-9)
        assert (
            each["measured_power"] <= each["upper_bound"]
            and len(each["nodes"]) == 8
            and each["missing"] == []
        )


@pytest.mark.parametrize(
    ("flags", "field", "expected"),
    [
        ([], "measured_power", 17.2392088),
        (["--objective", "max-min", "--beams", "auto"], "measured_value", 2.884257),
        (["--power-caps", "P1=0.001", "--beams", "auto"], "measured_value", 13.87687),
    ],
)
@pytest.mark.slow
def test_42_processes_reach_the_known_optima_of_a_measured_channel(cli, flags, field, expected):
    started, *rounds, _ = cli.events(
        "demo", "--channel", outside_file("techtile/CSI.csv"), "--rounds", 2, *flags
    )
    assert (
        len({node["pid"] for node in started["nodes"]}) == 42
        and started["nodes"][0]["name"] == "D09"
    )
    assert [each[field] for each in rounds] == pytest.approx([expected] * 2, rel=1e-5) and started[
        "relative"
    ]
    assert "--power-caps" not in flags or all(each["received_power"][0] <= 0.001 for each in rounds)


def test_the_blocks_of_a_file_take_turns(cli):
    np.save(cli.folder / "h.npy", np.array([1, 2])[:, None, None] * np.ones((2, 3)))
    powers = [each["measured_power"] for each in cli.rounds("--channel", "h.npy", "--rounds", 3)]
    assert powers == pytest.approx([6, 24, 6])


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
def test_no_process_outlives_the_launcher_even_if_frozen(cli, number, code):
    demo = cli.start("demo", "--rounds", 1000, "--interval", 0.05, "--json")
    started = demo.event(event="started")
    demo.event(round=2)
    family = psutil.Process(demo.pid).children(recursive=True)
    for pid in (started["nodes"][0]["pid"], started["coordinator_pid"]):
        os.kill(pid, signal.SIGSTOP)
    (os.killpg if number == signal.SIGINT else os.kill)(
        demo.pid, number
    )  # a terminal signals the whole group
    assert demo.wait() == code and len(family) == 11 and not survivors(family)
    assert "Traceback" not in demo.err.whole()
    assert number == signal.SIGKILL or json.loads(demo.out.whole().splitlines()[-1])["interrupted"]


@pytest.mark.slow
def test_a_closed_pipe_ends_the_demo_quietly(cli):
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [*COPHASE, "demo", "--rounds", "9999", "--interval", "0"], stdout=pipe, stderr=pipe
    ) as demo:
        demo.stdout.readline()
        demo.stdout.close()
        assert demo.wait(60) == 1 and demo.stderr.read() == b""


@pytest.mark.slow
def test_a_coordinator_killed_from_outside_is_replaced(cli):
    demo = cli.start("demo", "--antennas", 3, "--rounds", 1000, "--interval", 0.05, "--json")
    os.kill(demo.event(event="started")["coordinator_pid"], signal.SIGKILL)
    assert demo.event(faults=["restart coordinator"])["status"] == "ok"


def test_faults_happen_at_their_rounds(cli):
    faults = "kill:random@2,restart:random@3,freeze:coordinator@4,thaw:coordinator@5"
    rounds = cli.rounds(
        "--antennas", 4, "--rounds", 5, "--nodes-per-process", 4, "--faults", faults
    )
    assert [each["status"] for each in rounds] == ["ok", "degraded", "ok", "failed", "ok"]
    assert rounds[1]["faults"] == [f"kill {name}" for name in rounds[1]["missing"]]


def test_a_run_in_which_every_round_fails_exits_with_1(cli):
    result = cli.run(
        "demo", "--antennas", 2, "--rounds", 1, "--deadline", 0.1, "--faults", "kill:a00@1", code=1
    )
    assert "no quorum" in result.stdout and "every round failed" in result.stderr


@pytest.mark.slow
def test_the_roles_run_by_hand_and_survive_a_new_coordinator(cli):
    np.save(cli.folder / "h.npy", [[1, 2j, -3]])
    air = cli.start("air", "--channel", "h.npy", "--bind", ANY_PORT, "--json")
    serve = ["coordinator", "--antennas", 3, "--interval", 0.05, "--json", "--bind"]
    first = cli.start(*serve, ANY_PORT)
    address = first.address()
    node = [
        "node",
        "--coordinator",
        address,
        "--air",
        air.address(),
        "--antenna-power",
        1,
        "--name",
    ]
    nodes = [cli.start(*node, "a02"), cli.start(*node, "a00,a01")]
    assert first.event(status="ok")["predicted_power"] == pytest.approx(36)
    assert air.event(event="round")["measured_power"] == pytest.approx(36)

    for extra, reason in (
        (["a02"], "already in use"),
        (["a02", "--waveform-seed", 1], "another waveform"),
    ):
        assert reason in cli.error(*node, *extra, code=1) and first.err.find(reason)

    first.kill()
    second = cli.start(*serve, address, "--rounds", 3)
    assert second.event(status="ok")["measured_power"] is None and second.wait() == 0
    nodes[0].process.terminate()
    assert nodes[0].wait() == 130 and nodes[1].process.poll() is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("demo --channel nowhere.npy", "nowhere.npy: there is no such file"),
        ("demo --antennas 0", "antennas: should be greater than or equal to 1"),
        ("demo --antennas 99999", "at most 16,384"),
        ("demo --antenna-power -1", "antenna_power: should be greater than or equal to 0"),
        ("demo --channel four.npy", "four.npy"),
        ("demo --interval nan", "interval: should be a finite number"),
        ("demo --quorum 9", "quorum must be from 1 to the 8"),
        ("demo --method sum-power", "nodes cannot send it"),
        ("demo --method closed-form", "needs one receiver or at most two antennas"),
        ("demo --receivers 2049 --objective max-min", "at most 2048 receivers"),
        ("demo --phase-bits 2 --beams auto", "phase_bits needs one beam"),
        ("demo --faults kill:a9@2", "did you mean"),
        ("demo --anntennas 3", "No such option"),
        ("demo --out four.npy", "already exists"),
        ("air --bind 0.0.0.0:0", "--insecure"),
        ("coordinator --bind 0.0.0.0:0", "--insecure"),
        ("node --name a --coordinator 0.0.0.0:0", "--insecure"),
        ("node --name a --antenna-power -1", "must be at least 0, not -1; did you mean -1dBm?"),
        ("node --name a --radio nowhere:make", "No module named 'nowhere'"),
        ("report four.npy", "not a run record"),
    ],
)
@pytest.mark.slow
def test_a_mistake_gets_one_line(cli, arguments, cause):
    np.save(cli.folder / "four.npy", np.ones((2, 3, 4, 5)))
    assert cause in cli.error(*arguments.split())


@pytest.mark.parametrize("role", ["coordinator", "air"])
@pytest.mark.slow
def test_a_port_in_use_gets_one_line(cli, role):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in cli.error(role, "--bind", f"127.0.0.1:{taken.getsockname()[1]}")
