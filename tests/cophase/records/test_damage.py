"""A record that another program damages during its run."""

import os
import shutil
import sqlite3
from contextlib import closing

import pytest

from cophase import LocalTestbed, RunError, load_run, simulate
from cophase.records.database import Recorder
from cophase.records.events import Started
from tests.support.commands import ANY_PORT

DAMAGES = {
    "emptied": lambda record, other: os.truncate(record, 0),
    "halved": lambda record, other: os.truncate(record, record.stat().st_size // 2),
    "cut by a little": lambda record, other: os.truncate(record, record.stat().st_size - 2000),
    "another record": lambda record, other: shutil.copyfile(other, record),
    "a text": lambda record, other: record.write_text("notes\n" * 50_000),
}


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    path = tmp_path_factory.mktemp("other") / "other.sqlite"
    simulate(antennas=4, rounds=40, out=path)
    return path


def recording(record, run, rounds):
    recorder = Recorder(record, False)
    recorder.start(Started(run.header, "", {}))
    write(recorder, rounds)
    return recorder


def write(recorder, rounds):
    for finished in rounds:
        recorder.add(finished)
        recorder.flush()


@pytest.mark.parametrize("rounds_after", [0, 1])
@pytest.mark.parametrize("damage", DAMAGES)
def test_damage_is_an_error_by_the_next_round_or_the_end(damage, rounds_after, other, tmp_path):
    record, run = tmp_path / "run.sqlite", load_run(other)  # so even the headers are the same
    recorder = recording(record, run, run.rounds[10:30])
    DAMAGES[damage](record, other)
    left = record.read_bytes()
    with pytest.raises(RunError, match="truncated or overwrote"):
        write(recorder, run.rounds[30:31]) if rounds_after else recorder.close()
    if rounds_after:
        recorder.close()
    assert record.read_bytes() == left


def test_damage_that_leaves_the_size_and_time_is_found_at_the_end(other, tmp_path):
    record, run = tmp_path / "run.sqlite", load_run(other)
    recorder = recording(record, run, run.rounds)
    before = record.stat()
    os.truncate(record, before.st_size - 8192)
    os.truncate(record, before.st_size)
    os.utime(record, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(RunError, match="truncated or overwrote"):
        recorder.close()


def test_harmless_changes_are_no_damage(other, tmp_path):
    record, run = tmp_path / "run.sqlite", load_run(other)
    with closing(recording(record, run, run.rounds[:20])) as recorder:
        os.utime(record, (1, 1))
        with closing(sqlite3.connect(record)) as database:
            database.executescript("CREATE TABLE notes (text); PRAGMA wal_checkpoint")
        write(recorder, run.rounds[20:])
    assert len(load_run(record).rounds) == 40


@pytest.mark.parametrize("damage", [lambda record: os.truncate(record, 0), os.unlink])
def test_a_testbed_raises_for_damage_after_its_last_round(damage, tmp_path):
    record = tmp_path / "run.sqlite"
    with pytest.raises(RunError, match="cannot write"), LocalTestbed(antennas=1, out=record) as bed:
        bed.step()
        damage(record)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["demo", "simulate", "coordinator"])
def test_a_command_whose_record_is_emptied_exits_with_1(cli, command):
    flags = ["--antennas", 1, "--rounds", 10**5, "--out", "run.sqlite", "--json"]
    if command == "coordinator":
        running, air = (
            cli.start(*words, "--bind", ANY_PORT) for words in ([command, *flags], ["air"])
        )
        links = ["--coordinator", running.address(), "--air", air.address()]
        cli.start("node", "--name", "a00", *links)
    else:
        running = cli.start(command, *flags)
    running.event(round=2)
    os.truncate(cli.folder / "run.sqlite", 0)
    assert running.wait() == 1 and "truncated or overwrote" in running.err.whole()
