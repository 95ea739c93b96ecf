"""One fixed command for a service: the calibration and the record are the same file."""

from dataclasses import replace

import numpy as np
import pytest

from cophase import InputError, Run, load_run, simulate
from cophase.records import calibration
from tests.support.commands import ANY_PORT

LAB = {"antennas": 4, "receivers": 1, "strategy": "closed-loop", "calibration_error_deg": 180}


def resume(record, **settings):
    return simulate(**LAB | {"calibration": record, "out": record, "overwrite": True} | settings)


def test_each_start_has_what_was_last_learned_and_keeps_every_record(tmp_path):
    record = tmp_path / "run.sqlite"
    # Runs of one round end before they have learned anything.
    runs = [resume(record, rounds=rounds) for rounds in (1, 40, 1, 41)]
    assert [len(run.header.known_errors) for run in runs] == [0, 0, 4, 4]
    assert runs[3].probe.sum() < runs[1].probe.sum() / 2
    names = ["run.1.sqlite", "run.2.sqlite", "run.3.sqlite", "run.sqlite"]
    assert sorted(file.name for file in tmp_path.iterdir()) == names
    assert [len(load_run(tmp_path / name).rounds) for name in names] == [1, 40, 1, 41]


def test_a_node_that_missed_a_whole_run_keeps_its_error(tmp_path):
    resume(tmp_path / "run.sqlite", rounds=40)
    run = resume(tmp_path / "run.sqlite", rounds=20)
    errors = 2j * np.array([complex(*parts) for parts in run.header.known_errors.values()])
    last = replace(run.rounds[-1], learned_errors=np.array([np.nan, *errors[1:]]))
    known = calibration.last_known_in(Run(run.header, (last,)))
    assert list(known.errors.values()) == pytest.approx(errors)


def test_mistakes_are_refused_and_lose_nothing(tmp_path):
    record = tmp_path / "run.sqlite"
    with pytest.raises(InputError, match="no such file"):
        resume(record, calibration=tmp_path / "rum.sqlite")
    with pytest.raises(InputError, match="to resume from it, pass --overwrite"):
        resume(record, overwrite=False)
    record.write_text(table := "device,gain_db,phase_deg\nantenna a00,0,0\n")
    with pytest.raises(InputError, match="not a run record"):
        resume(record)
    assert record.read_text() == table and list(tmp_path.iterdir()) == [record]


@pytest.mark.slow
def test_a_killed_coordinator_resumes_with_nodes_that_it_was_not_told_of(cli):
    world = ["--antennas", "n,s,w", "--receivers", 1, "--calibration-error-deg", 180]
    air = cli.start("air", *world, "--bind", ANY_PORT)
    service = ["coordinator", "--antennas", 3, "--receivers", 1, "--strategy", "closed-loop"]
    service += ["--calibration", "run.sqlite", "--out", "run.sqlite", "--overwrite", "--json"]
    first = cli.start(*service, "--bind", ANY_PORT)
    address = first.address()
    links = ["--coordinator", address, "--air", air.address()]
    cli.start("node", "--name", "n,s,w", *links)
    cli.start("receiver", "--name", "r0", *links)
    learned_by = first.event(probe=False)["round"]
    first.kill()
    second = cli.start(*service, "--bind", address)
    assert second.event(probe=False)["round"] < learned_by
    assert len(load_run(cli.folder / "run.1.sqlite").rounds) >= learned_by
