"""What only macOS and Windows do, under their imitation. scripts/test_portable runs more tests."""

import json
import os
import signal
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

import cophase
from tests.support.commands import has_ended, survivors

IMITATION = Path(__file__).with_name("imitation")
BOTH = pytest.mark.parametrize("platform", ["win32", "darwin"])


@pytest.fixture
def platform():
    return "win32"


@pytest.fixture(autouse=True)
def imitation(monkeypatch, platform):
    monkeypatch.setenv("COPHASE_TEST_PLATFORM", platform)
    monkeypatch.setenv("PYTHONPATH", str(IMITATION), prepend=os.pathsep)


@pytest.mark.slow
def test_a_demo_spawns_its_nodes_survives_faults_and_ends_at_ctrl_c(cli):
    np.save(cli.folder / "h.npy", [[1, 2j]])
    flags = "--channel h.npy --antenna-power 1 --faults kill:a01@2,restart:a01@3 --quorum 1"
    demo = cli.start("demo", *flags.split(), "--rounds", 999, "--out", "run.sqlite", "--json")
    node = psutil.Process(demo.event(event="started")["nodes"][0]["pid"])
    assert node.cmdline()[-1].endswith("spawned_host")
    demo.event(round=3)
    family = psutil.Process(demo.pid).children(recursive=True)
    os.killpg(demo.pid, signal.SIGINT)
    assert demo.wait() == 130 and len(family) == 5 and not survivors(family)
    assert "Traceback" not in demo.err.whole()
    rounds = cophase.load_run(cli.folder / "run.sqlite").rounds
    assert [each.measured_power for each in rounds[:3]] == pytest.approx([9, 1, 9])


@pytest.mark.slow
def test_ctrl_break_reaches_the_whole_console_and_only_the_command_heeds_it(cli):
    demo = cli.start("demo", "--antennas", 2, "--rounds", 999, "--out", "run.sqlite", "--json")
    demo.event(round=1)
    family = psutil.Process(demo.pid).children(recursive=True)
    for process in family:  # first, which is the worst order
        process.send_signal(signal.SIGQUIT)
    demo.out.skip_to_now()
    assert [demo.event(event="round")["status"] for _ in range(2)] == ["ok", "ok"]
    assert not any(has_ended(process.pid) for process in family)
    demo.process.send_signal(signal.SIGQUIT)
    assert demo.wait() == 130 and not survivors(family)
    assert "Traceback" not in demo.err.whole()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("platform", "statement", "error"),
    [
        ("darwin", "import os; os.waitid", "AttributeError"),
        ("win32", "import os; os.fork", "AttributeError"),
        ("win32", "from signal import SIGKILL", "ImportError"),
        ("win32", "import fcntl", "ModuleNotFoundError"),
        ("win32", "import asyncio; asyncio.new_event_loop().add_reader(0, id)", "NotImplemented"),
    ],
)
def test_the_imitation_hides_posix_from_cophase(cli, statement, error):
    code = f"import protocol; exec({statement!r}, vars(protocol))"
    python = cli.start_program(sys.executable, "-c", code)
    assert python.wait() == 1 and error in python.err.whole()


@pytest.mark.slow
def test_every_module_that_windows_needs_imports(cli):
    code = """
import importlib, pkgutil
for package in ("protocol", "coordinator", "antenna_node", "cophase"):
    for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
        if not module.name.endswith("forking_parent"):
            print(importlib.import_module(module.name).__name__)
"""
    python = cli.start_program(sys.executable, "-c", code)
    assert python.wait() == 0, python.err.whole()
    assert "cophase.cli.demo" in python.out.whole()
    assert "check-node" in cli.run("--help").stdout


@pytest.mark.slow
def test_a_testbed_runs_in_a_selector_loop_too(cli):
    code = """
import asyncio, cophase
async def main():
    async with cophase.LocalTestbed(antennas=2) as bed:
        print((await bed.step()).status)
with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
    runner.run(main())
"""
    python = cli.start_program(sys.executable, "-c", code)
    assert (python.wait(), python.out.whole(), python.err.whole()) == (0, "ok\n", "")


@pytest.mark.slow
def test_a_file_that_is_open_elsewhere_is_refused_before_the_run(cli):
    with (cli.folder / "report.html").open("w"):
        assert "open in another" in cli.error("demo", "--report", "report.html", "--overwrite")


@pytest.mark.slow
def test_a_record_that_a_reader_holds_at_the_end_keeps_every_round(cli):
    demo = cli.start("demo", "--antennas", 2, "--rounds", 999, "--out", "run.sqlite", "--json")
    demo.event(round=1)
    with closing(sqlite3.connect(cli.folder / "run.sqlite")) as reader:
        reader.executescript("BEGIN; SELECT * FROM rounds")
        demo.event(round=3)
        demo.process.send_signal(signal.SIGQUIT)  # it stands for Ctrl-Break
        assert demo.wait() == 130 and "keep run.sqlite with its -wal file" in demo.err.whole()
    finished = json.loads(demo.out.whole().splitlines()[-1])
    assert len(cophase.load_run(cli.folder / "run.sqlite").rounds) == finished["rounds"]


@pytest.mark.slow
@BOTH
def test_too_many_processes_are_refused(cli):
    assert "more than 256 node processes" in cli.error("demo", "--antennas", 257)


@pytest.mark.slow
@BOTH
def test_a_killed_sweep_leaves_no_process(cli):
    flags = "--vary antennas=8,16 --draws 20000 --jobs 2 --out sweep.csv"
    sweep = cli.start("sweep", *flags.split())
    sweep.err.find("draws")
    family = psutil.Process(sweep.pid).children(recursive=True)
    sweep.kill()
    assert len(family) >= 2 and not survivors(family)
