"""A record while it is being written, with other programs at it."""

import asyncio
import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from cophase import InputError, LocalTestbed, RunError, load_run
from cophase.records import events

ENDLESS = ("--antennas", 2, "--rounds", 10**6, "--interval", 0.01, "--out", "run.sqlite", "--json")


def holding(path, statement):
    database = sqlite3.connect(path, isolation_level=None)
    database.execute(statement)
    database.execute("SELECT count(*) FROM rounds").fetchall()
    return closing(database)


def is_one_plain_file(path):
    """In SQLite's header, bytes 18 and 19 are 1 for a rollback journal, and 2 for WAL."""
    return list(path.parent.iterdir()) == [path] and path.read_bytes()[18:20] == b"\1\1"


@pytest.mark.slow
def test_neither_a_reader_nor_an_overwrite_disturbs_a_run(cli):
    record = cli.folder / "run.sqlite"
    demo = cli.start("demo", *ENDLESS)
    demo.event(round=1)
    with holding(record, "BEGIN") as reader:
        (seen,) = reader.execute("SELECT count(*) FROM rounds").fetchone()
        demo.event(round=seen + 20)
        assert "in use" in cli.error("demo", "--out", record, "--overwrite")
        demo.process.terminate()
        assert demo.wait() == 130 and not demo.err.whole()
        assert is_one_plain_file(record)
        assert reader.execute("SELECT count(*) FROM rounds").fetchone() == (seen,)
    finished = json.loads(demo.out.whole().splitlines()[-1])
    assert len(load_run(record).rounds) == finished["rounds"]


@pytest.mark.slow
def test_a_stalled_record_shows_no_round_early_and_does_not_delay_a_signal(cli):
    demo = cli.start("demo", *ENDLESS, "--faults", "kill:a01@100")
    demo.event(round=1)
    with holding(cli.folder / "run.sqlite", "BEGIN IMMEDIATE"):
        demo.err.find("a01")  # so the rounds have gone on
        demo.process.terminate()
        assert demo.process.wait(20) == 130
    _, *shown, finished = map(json.loads, demo.out.whole().splitlines())
    assert len(shown) == len(load_run(cli.folder / "run.sqlite").rounds) < 99 <= finished["rounds"]
    assert f"dropped {finished['rounds'] - len(shown)} rounds" in demo.err.whole()


async def test_a_full_backlog_drops_rounds_and_counts_them(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(events, "MAX_BACKLOG_BYTES", 20_000)
    monkeypatch.setattr("cophase.running.outputs._WAIT_FOR_RECORD_S", 0.5)
    record = tmp_path / "run.sqlite"
    async with LocalTestbed(antennas=2, out=record) as bed:
        with holding(record, "BEGIN IMMEDIATE"):
            async with asyncio.timeout(10):  # too short if every step waited
                for _ in range(30):
                    await bed.step()
    kept = load_run(record).numbers.tolist()
    assert 1 < len(kept) < 6 and kept == list(range(1, len(kept) + 1))
    assert f"from round {len(kept) + 1}," in caplog.text
    assert f"dropped {30 - len(kept)} rounds" in caplog.text and is_one_plain_file(record)


@pytest.mark.slow
def test_a_testbed_may_read_its_own_record_and_nobody_may_replace_it(cli):
    record = cli.folder / "run.sqlite"
    with LocalTestbed(antennas=2, out=record) as bed:
        for number in (1, 2, 3):
            bed.step()
            assert len(load_run(record).rounds) == number
        with pytest.raises(InputError, match="in use"):
            LocalTestbed(out=record, overwrite=True)
        # Another process still sees our lock after all that.
        sweep = ("sweep", "--vary", "antennas=2,3", "--overwrite", "--out")
        assert "in use" in cli.error(*sweep, record)
        bed.step()
        copy = shutil.copy(record, cli.folder / "copy")
        assert len(load_run(copy).rounds) == 4

        record.unlink()
        with pytest.raises(RunError, match="deleted"):
            bed.step()


@pytest.mark.slow
def test_a_killed_runs_record_can_be_replaced(cli):
    demo = cli.start("demo", *ENDLESS)
    demo.event(round=3)
    demo.kill()
    cli.rounds("--antennas", 2, "--rounds", 1, "--out", "run.sqlite", "--overwrite")
    assert is_one_plain_file(cli.folder / "run.sqlite")
    assert len(load_run(cli.folder / "run.sqlite").rounds) == 1
