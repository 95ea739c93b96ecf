import json
import random
import resource
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from cophase import InputError, load_run

FORMAT_1 = Path(__file__).with_name("format-1.sqlite")


def assert_holds_all_that_was_printed(cli, demo):
    printed = [
        event
        for event in map(json.loads, demo.out.whole().splitlines())
        if event["event"] == "round"
    ]
    run = load_run(cli.folder / "run.sqlite")
    assert 1 < len(printed) <= len(run.rounds)
    assert run.measured_power[: len(printed)].tolist() == [
        each["measured_power"] for each in printed
    ]


def test_a_record_holds_the_run(cli):
    printed = cli.rounds(
        "--antennas",
        4,
        "--receivers",
        3,
        "--rounds",
        3,
        "--seed",
        5,
        "--faults",
        "kill:a01@2",
        "--out",
        "r",
    )
    run = load_run(cli.folder / "r")
    assert (
        run.settings["seed"] == 5
        and run.versions["protocol"] == "1.2"
        and len(run.waveform_hash) == 64
    )
    for each, event in zip(run.rounds, printed, strict=True):
        loaded = json.loads(json.dumps(each.as_event()))
        assert loaded.keys() == event.keys()
        for key, value in event.items():
            assert loaded[key] == (pytest.approx(value) if type(value) is float else value), key
    assert run.csi.shape == (3, 3, 4) and np.isnan(run.csi[1:, :, 1]).all()
    assert run.applied.sum(axis=1).tolist() == [4, 3, 3]
    powers = (np.abs(np.nan_to_num(run.csi) @ run.weights) ** 2).sum(axis=2)
    assert powers == pytest.approx(run.received_power) and run.dc_power == pytest.approx(powers / 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_sigkill_at_a_random_moment_loses_no_printed_round(cli, seed):
    demo = cli.start(
        "demo", "--antennas", 3, "--rounds", 10**6, "--interval", 0, "--out", "run.sqlite", "--json"
    )
    demo.event(round=2)
    time.sleep(random.Random(seed).uniform(0, 0.1))  # not a wait: this picks the moment
    demo.kill()
    assert_holds_all_that_was_printed(cli, demo)
    assert [path.name for path in cli.folder.iterdir()] == ["run.sqlite"]
    assert (cli.folder / "run.sqlite").read_bytes()[18:20] == b"\1\1"  # not in WAL mode


@pytest.mark.slow
def test_a_write_that_finds_no_room_ends_the_run_and_loses_no_printed_round(cli):
    def leave_little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    demo = cli.start(
        "demo",
        "--rounds",
        999,
        "--interval",
        0,
        "--out",
        "run.sqlite",
        "--json",
        preexec_fn=leave_little_room,
    )
    assert demo.wait() == 1 and demo.err.whole().startswith("cophase: cannot write to run.sqlite")
    assert_holds_all_that_was_printed(cli, demo)


@pytest.mark.slow
def test_a_record_is_replaced_only_when_asked_and_only_by_a_run_that_starts(cli):
    record = cli.folder / "run.sqlite"
    shutil.copy(FORMAT_1, record)
    assert "--overwrite" in cli.error("demo", "--out", record)
    cli.error("demo", "--out", record, "--overwrite", "--quorum", 99)
    assert record.read_bytes() == FORMAT_1.read_bytes()
    cli.rounds("--out", record, "--overwrite", "--rounds", 1)
    assert len(load_run(record).rounds) == 1


def test_format_1_still_opens_whole():
    """The file was written by the first release, and is never rewritten."""
    run = load_run(FORMAT_1)
    assert (run.antennas, run.receivers) == (
        ("a00", "a01", "a02", "a03"),
        ("tag", "sensor", "scope"),
    )
    assert run.status.tolist() == ["ok", "degraded", "failed", "ok"] and run.rounds[1].faults == (
        "kill a01",
    )
    assert run.goal.power_caps == {2: 1e-6} and run.header.geometry["size"] == [8, 4, 2.4]
    assert run.waveform_hash.startswith("26c461e7be0f01e3") and run.settings["seed"] == 1
    assert run.measured_power == pytest.approx(
        [0.000138916559, 9.1972885e-05, 0.0, 9.56898846e-05], rel=1e-7
    )
    for each in run.rounds:
        air = each.measurement
        assert (np.abs(air.channel @ air.radiated) ** 2).sum(axis=1) == pytest.approx(
            air.received_power
        )
        assert each.predicted_by_receiver[2] <= 1e-6 and air.receiver_positions.shape == (3, 3)


@pytest.mark.slow
def test_format_1_still_replays_and_reports(cli):
    shutil.copy(FORMAT_1, cli.folder / "old.sqlite")
    *rounds, _ = cli.events("replay", "old.sqlite")
    assert [each["replayed_value"] for each in rounds] == pytest.approx(
        [each["recorded_value"] for each in rounds], 1e-4
    )
    assert "4 antennas delivered" in cli.run("report", "old.sqlite").stdout


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("PRAGMA user_version = 99", "format 99.*upgrade"),
        ("PRAGMA application_id = 0", "not a run record"),
        ("UPDATE rounds SET csi = x'00'", "damaged"),
        ("DELETE FROM header", "damaged"),
    ],
)
def test_a_newer_foreign_or_damaged_file_says_so(tmp_path, statement, cause):
    with closing(sqlite3.connect(shutil.copy(FORMAT_1, tmp_path))) as database, database:
        database.execute(statement)
    with pytest.raises(InputError, match=cause):
        load_run(tmp_path / FORMAT_1.name)


def test_a_truncated_file_says_so(tmp_path):
    (tmp_path / "cut").write_bytes(FORMAT_1.read_bytes()[:-5000])
    with pytest.raises(InputError, match="truncated"):
        load_run(tmp_path / "cut")


@pytest.mark.slow
def test_a_record_opens_whatever_goal_it_names(cli):
    """It may name a method that this cophase lacks, and may lack or add an option."""
    record = shutil.copy(FORMAT_1, cli.folder / "other.sqlite")
    change = "json_set(json_remove(value, '$.phase_bits'), '$.method', 'other', '$.extra', 1)"
    with closing(sqlite3.connect(record)) as database, database:
        database.execute(f"UPDATE header SET value = {change} WHERE key IN ('goal', 'settings')")
    assert load_run(record).goal.method == "other"
    assert "4 antennas delivered" in cli.run("report", record).stdout
    assert "method" in cli.error("replay", record)
    assert cli.events("replay", record, "--method", "newton")[-1]["rounds"] == 3
