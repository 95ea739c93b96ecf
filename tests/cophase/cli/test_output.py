"""What the commands print, to terminals and to pipes that nobody reads."""

import contextlib
import json
import os
import pty
import re
import subprocess
import sys
import termios
import time

import pytest

from cophase import InputError, LocalTestbed, RunError, load_run
from tests.support.commands import ANY_PORT, COPHASE, TIMEOUT


@pytest.fixture
def full_pipe():
    """The writing end of a pipe that has no room left."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(writing, b"\n" * 4096)
    os.set_blocking(writing, True)
    yield writing
    os.close(reading)
    os.close(writing)


@contextlib.contextmanager
def running(command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def on_a_terminal(cli, *arguments):
    """All that the command writes to a terminal of 80 columns."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    options = {"env": os.environ | {"TERM": "xterm", "NO_COLOR": ""}, "cwd": cli.folder}
    with running([*COPHASE, *arguments], stdout=theirs, stderr=theirs, **options) as process:
        os.close(theirs)
        screen = b""
        with contextlib.suppress(OSError):  # how a terminal says that its other end has closed
            while data := os.read(ours, 65536):
                screen += data
        assert process.wait(TIMEOUT) == 0
    os.close(ours)
    return screen.decode()


@pytest.mark.slow
def test_unread_pipes_stop_neither_the_rounds_nor_the_record_nor_a_signal(cli, full_pipe):
    record = cli.folder / "run.sqlite"
    flags = ["--antennas", 3, "--rounds", 10**6, "--interval", 0.01, "--faults", "kill:a01@2"]
    command = [*COPHASE, "demo", *flags, "--out", record]
    with running(command, stdout=full_pipe, stderr=full_pipe) as demo:
        give_up = time.monotonic() + TIMEOUT
        while not record.exists() or len(load_run(record).rounds) < 20:
            assert time.monotonic() < give_up
            time.sleep(0.05)  # a file gives no event to wait for
        demo.terminate()
        assert demo.wait(20) == 130


@pytest.mark.slow
def test_a_node_works_with_unread_pipes(cli, full_pipe):
    air = cli.start("air", "--antennas", 1, "--bind", ANY_PORT)
    coordinator = cli.start("coordinator", "--antennas", 1, "--bind", ANY_PORT, "--json")
    flags = ["--name", "a00", "--coordinator", coordinator.address(), "--air", air.address()]
    with running([*COPHASE, "node", *flags], stdout=full_pipe, stderr=full_pipe) as node:
        coordinator.event(status="ok")
        node.terminate()
        assert node.wait(20) == 130


def test_unread_lines_are_dropped_whole_and_counted_and_the_last_is_kept():
    program = """if True:
        import json, sys
        from cophase.processes import output
        output.write_in_background()
        for number in range(2000):
            print(json.dumps([number, "x" * 10_000]))
        output.stop_dropping_lines()
        print('"last"')
        print("printed", file=sys.stderr)
        output.finish_writing(hurry=False)
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with running([sys.executable, "-c", program], **pipes) as process:
        assert process.stderr.readline() == "printed\n"
        *lines, last = map(json.loads, process.stdout)
        assert f"lines dropped: {2000 - len(lines):,}" in process.stderr.read()
    assert last == "last" and 8e6 < 10_000 * len(lines) < 9e6


def test_a_terminal_keeps_every_round_and_whole_words(cli):
    flags = ["--antennas", "[bold]x,b,c", "--rounds", 20, "--faults", "kill:[bold]x@2"]
    screen = on_a_terminal(cli, "demo", "--interval", 0, *flags)
    assert "\x1b[33m" in screen
    text = re.sub(r"\x1b\[\d+m", "", screen)
    assert "\x1b" not in text, "nothing may move or hide the cursor"
    assert re.findall(r"^ +(\d+) +(?:ok|degraded)", text, re.M) == [str(n) for n in range(1, 21)]
    assert max(map(len, text.splitlines())) <= 80 and re.search(r"tcp://[\d.]+:\d{4,5}\s", text)
    assert "missing [bold]x" in text and "took a mean of" in " ".join(text.split())


@pytest.mark.slow
def test_the_progress_bar_leaves_the_cursor_visible(cli):
    flags = ["--vary", "antennas=2,3", "--draws", 2, "--jobs", 1, "--out", "s.csv"]
    screen = on_a_terminal(cli, "sweep", *flags)
    assert "100%" in screen and "\x1b[?25l" not in screen


def test_an_ascii_locale_gets_ascii_units_and_late_messages_end_quietly(cli, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    flags = ["--antennas", 16, "--nodes-per-process", 16, "--rounds", 1, "--link-delay", 0.002]
    result = cli.run("demo", *flags, "--antenna-power", 0.001)
    assert " uW" in result.stdout and "\\" not in result.stdout and not result.stderr


def test_help_gives_a_switch_no_value(cli):
    text = cli.run("demo", "--help").stdout
    assert "--room" in text and "bool" not in text


@pytest.mark.slow
def test_what_can_have_no_effect_is_warned_of(cli, caplog):
    flags = ["--antennas", 2, "--rounds", 2, "--interval", 0, "--json"]
    warnings = cli.run("demo", *flags, "--faults", "thaw:a00@2,kill:a01@3").stderr.splitlines()
    assert len(warnings) == 1 and warnings[0].endswith("no effect: kill:a01@3")

    faults = ["kill:a00@2", "kill:a01@3"]
    with LocalTestbed(antennas=3, rounds=1, faults=faults, report="r.html", json=True) as bed:
        assert [bed.step().missing for _ in range(2)] == [(), ("a00",)]
    for words in ("`report`", "`json`", "no effect: kill:a01@3"):
        assert words in caplog.text


def test_no_node_is_launched_without_a_coordinator():
    with LocalTestbed(antennas=2, external=["a01"]) as bed:
        bed.kill("coordinator")
        with pytest.raises(RunError, match="coordinator is dead"):
            bed.launch("a01", ["false"])
        with pytest.raises(InputError, match="not started"):
            bed.kill("a01")
