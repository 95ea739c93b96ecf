from dataclasses import replace

import numpy as np
import pytest
import yaml

from cophase import InputError, load_run
from cophase.running.inputs import load_setup
from cophase.running.simulation import Simulation
from cophase.settings.loading import validate
from cophase.techtile.weight_files import write_phases, write_weights


def round_of(**settings):
    world = {"antennas": 8, "receivers": 3, "power_caps": {"r0": 0}}
    return Simulation(load_setup(validate(world | settings))).step()


@pytest.mark.slow
def test_the_flat_file_of_a_run_with_phases_only_holds_its_null(cli):
    goal = ["--receivers", 2, "--power-caps", "r0=0", "--phase-only"]
    cli.rounds("--antennas", 6, "--rounds", 1, *goal, "--out", "run.sqlite")
    cli.run("export", "run.sqlite", "--format", "flat-yaml", "--out", "phases.yml")
    degrees = yaml.safe_load((cli.folder / "phases.yml").read_text())
    sent = load_run(cli.folder / "run.sqlite").rounds[0]
    phasors = np.exp(1j * np.radians([degrees[name] for name in sent.antennas]))
    powers = np.abs(sent.csi @ phasors) ** 2 / 6
    assert powers[0] < 1e-26 * np.abs(sent.csi[0]).sum() ** 2
    assert powers[1] == pytest.approx(sent.received_power[1])


def test_amplitudes_that_the_clients_ignore_are_written_only_on_request(tmp_path):
    sent, path = round_of(phase_only=True), tmp_path / "w.yml"
    sent = replace(sent, weights=sent.weights * np.array([0.5] + [1] * 7)[:, None])
    for write in (write_phases, write_weights):
        with pytest.raises(InputError, match="turns down a00,"):
            write(sent, path)
    write_weights(sent, path, keep_amplitudes=True)
    assert yaml.safe_load(path.read_text())["a00"][1]["ampl"] == pytest.approx(0.4)


@pytest.mark.parametrize("write", [write_phases, write_weights])
def test_a_silent_tile_is_left_out_so_that_its_client_stays_off(tmp_path, write):
    sent = replace(round_of(phase_only=True), applied=np.arange(8) != 2)
    write(sent, tmp_path / "w.yml")
    assert set(yaml.safe_load((tmp_path / "w.yml").read_text())) == set(sent.antennas) - {"a02"}
