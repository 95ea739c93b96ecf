import csv

import numpy as np
import pytest
import scipy.io
import yaml
from sigmf import sigmffile

from cophase import InputError, LocalTestbed, load_channel, load_run
from cophase.user_files.waveforms import read_waveform, write_recording
from tests.support.outside_data import outside_file

NAMES = ["=1+1", "../up", "waveform", "yes"]


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    path = tmp_path_factory.mktemp("record") / "run.sqlite"
    with LocalTestbed(
        antennas=NAMES, receivers=3, waveform_seed=4, faults=["kill:=1+1@2"], out=path
    ) as bed:
        bed.step()
        bed.step()
    return path


def test_replay_reproduces_the_weights_and_compares_another_method(cli, record):
    *rounds, finished = cli.events("replay", record)
    assert finished["reproduced"] == 2 and max(each["weight_difference"] for each in rounds) < 1e-12
    *rounds, finished = cli.events("replay", record, "--method", "random")
    assert finished["reproduced"] == 0 and all(
        each["replayed_value"] < each["recorded_value"] for each in rounds
    )


def test_csv_is_safe_in_a_spreadsheet_and_exact(cli, record):
    cli.run("export", record, "--out", "r.csv")
    with (cli.folder / "r.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["missing"] for row in rows] == ["", "'=1+1"]
    assert [float(row["measured_power"]) for row in rows] == load_run(
        record
    ).measured_power.tolist()
    assert "already exists" in cli.error("export", record, "--out", "r.csv")


def test_npz_and_mat_hold_the_weights_and_the_names(cli, record):
    cli.run("export", record, "--out", "w.npz")
    cli.run("export", record, "--out", "w.mat")
    with np.load(cli.folder / "w.npz", allow_pickle=False) as npz:
        mat = scipy.io.loadmat(cli.folder / "w.mat", squeeze_me=True)
        assert npz["antennas"].tolist() == mat["antennas"].tolist() == NAMES
        assert np.array_equal(npz["weights"], load_run(record).weights)
        assert np.array_equal(mat["weights"], npz["weights"][..., 0])


def test_sigmf_validates_and_holds_what_was_sent(cli, record):
    cli.run(
        "export",
        record,
        "--format",
        "sigmf",
        "--out",
        "waves",
        "--round",
        1,
        "--sample-rate-hz",
        1e6,
    )
    recordings = [
        sigmffile.fromfile(str(meta)) for meta in (cli.folder / "waves").glob("*.sigmf-meta")
    ]
    assert len(recordings) == 5 and [path.name for path in cli.folder.iterdir()] == ["waves"]
    sent = {}
    for recording in recordings:
        recording.validate()
        sent[recording.get_global_field("core:description")] = recording.read_samples()
    first = load_run(record).rounds[0]
    received = first.csi @ [
        next(sent[text] for text in sent if f"What {name} sent" in text) for name in NAMES
    ]
    assert np.mean(np.abs(received) ** 2, axis=1) == pytest.approx(first.received_power, rel=1e-5)


def test_nodes_load_the_stored_waveform_from_sigmf(cli, record):
    cli.run("export", record, "--format", "sigmf", "--out", "waves")
    with LocalTestbed(antennas=2, waveform_seed=4, external=["a01"]) as bed:
        node = ["node", "--name", "a01", "--coordinator", bed.endpoint, "--air", bed.air_endpoint]
        cli.start(*node, "--waveform", "waves/waveform.sigmf-meta")
        bed.wait_for_nodes()
        result = bed.step()
    assert result.status == "ok" and result.measured_power == pytest.approx(result.predicted_power)


def test_a_waveform_reads_the_same_by_any_of_its_names_and_encodings(tmp_path):
    samples = np.exp(1j * np.arange(8))
    write_recording(tmp_path / "w.1", samples, "Büro")
    meta = tmp_path / "w.1.sigmf-meta"
    sigmffile.fromfile(str(meta)).archive(str(tmp_path / "packed.sigmf"))
    meta.write_text(meta.read_text(), "utf-16")
    for name in ("w.1", "w.1.sigmf-meta", "w.1.sigmf-data", "packed.sigmf"):
        assert read_waveform(tmp_path / name).samples == pytest.approx(samples, abs=1e-6)


def test_a_bad_waveform_file_says_why(tmp_path):
    write_recording(tmp_path / "ramp", np.arange(8), "")
    write_recording(tmp_path / "cut", np.ones(8), "")
    (tmp_path / "cut.sigmf-data").write_bytes(bytes(20))
    (tmp_path / "odd.sigmf-meta").write_text("{")
    for name, cause in {
        "ramp": "envelope",
        "cut": "not a readable",
        "odd": "not a readable",
        "no": "no such",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_waveform(tmp_path / f"{name}.sigmf-meta")


@pytest.mark.slow
def test_techtiles_yaml_has_their_layout_and_the_optimum(cli):
    source = outside_file("techtile/CSI.csv")
    theirs = yaml.safe_load(outside_file("techtile/tx-weights-sionna.yml").read_text())
    cli.rounds("--channel", source, "--rounds", 1, "--nodes-per-process", 42, "--out", "run.sqlite")
    cli.run("export", "run.sqlite", "--out", "w.yml")
    ours, channel = yaml.safe_load((cli.folder / "w.yml").read_text()), load_channel(source)
    phases = np.radians([ours[name][1]["phase"] for name in channel.antennas])
    assert np.sum(np.abs(channel.gains @ np.exp(1j * phases)) ** 2) / 42 == pytest.approx(
        17.2392088
    )
    for tile in (*ours.values(), *theirs.values()):
        tile[1]["phase"] = None
    assert ours == theirs
