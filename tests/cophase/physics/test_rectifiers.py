"""A rectifier's memory and its storage voltage, against closed forms and measurements."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cophase
from cophase import InputError
from cophase.analysis.sweep.points import make_points
from cophase.physics.harvesters import make_harvest
from cophase.settings.harvester import Harvester
from scripts import rectifier_fidelity as fidelity
from tests.support.outside_data import outside_file

# One receiver gets 1 mW·(1 + cos θ) from two equal beams that lie 1 kHz apart.
TWO_BEAMS = {
    "channel": np.full((1, 2), 1e-3**0.5, complex),
    "calibrated": True,
    "method": "independent",
    "sample_rate_hz": 256e3,
}


def from_points(*points, **settings):
    """Each is watts in, watts out and volts."""
    table = tuple(np.array(sorted(points), float).T)
    return make_harvest(Harvester(**settings), 250e3, table)


@pytest.mark.parametrize("ageing", [{}, {"frequency_offset_ppb": 20}])
@pytest.mark.parametrize("time_constant", [1e-9, 1e-4, 5e-4, 1.0])
def test_a_time_constant_shrinks_the_beat_of_two_beams(time_constant, ageing):
    harvester = {"model": "rational", "envelope": True, "time_constant": time_constant}
    (only,) = cophase.simulate(**TWO_BEAMS, **ageing, harvester=harvester, rounds=1).rounds
    depth, c = 1 / np.hypot(1, 2 * np.pi * 1e3 * time_constant), 0.826
    expected = 1e-3 * (2.463 - 1.635 / c) * (1 - c / np.sqrt((1 + c) ** 2 - depth**2))
    assert_allclose([only.dc_power, only.measurement.held_dc_power], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("harvester", "said"),
    [
        ({"sensitivity": 1.5e-3, "envelope": True}, "peaks of the envelope"),
        ({"sensitivity": 1.5e-3, "envelope": True, "time_constant": 1e-6}, None),
        ({"model": "rational", "envelope": True}, None),
        ({"model": "rational", "time_constant": 1e-6}, "time_constant has no effect"),
    ],
)
def test_warnings_come_once(harvester, said, caplog):
    cophase.simulate(**TWO_BEAMS, harvester=harvester, rounds=2)
    assert [said in text for text in caplog.messages] == [True] * bool(said)


@pytest.mark.slow
@pytest.mark.parametrize(("time_constant", "warnings"), [(0, 1), (1e-6, 0)])
def test_a_report_warns_of_peaks_without_the_tables_file(tmp_path, time_constant, warnings):
    table, record = tmp_path / "rectifier.csv", tmp_path / "run.db"
    table.write_text("rf_w,dc_w\n1.5e-3,0\n3e-3,1e-3\n")
    harvester = {"model": "table", "table": table, "envelope": True, "time_constant": time_constant}
    cophase.simulate(**TWO_BEAMS, harvester=harvester, rounds=2, out=record)
    table.unlink()
    cophase.report(cophase.load_run(record), tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text("utf-8").count("peaks of the envelope") == warnings


def test_a_sweep_warns_of_peaks(caplog):
    settings = TWO_BEAMS | {"harvester": {"sensitivity": 1.5e-3}}
    cophase.sweep(vary={"harvester.envelope": [False, True]}, draws=1, jobs=1, **settings)
    assert caplog.text.count("peaks of the envelope") == 1


@pytest.mark.parametrize("key", ["sample_rate_hz", "harvester.time_constant"])
def test_a_memory_that_cannot_matter_is_not_varied(key):
    with pytest.raises(InputError, match=f"{key} has no effect"):
        make_points({"harvester": {"model": "rational"}}, [{key: 1}, {key: 2}])


def test_sigmf_states_the_runs_rate(cli):
    cophase.simulate(**TWO_BEAMS, rounds=1, out=cli.folder / "run.db")
    cli.run("export", "run.db", "--format", "sigmf", "--out", "waves")
    assert '"core:sample_rate": 256000' in (cli.folder / "waves/waveform.sigmf-meta").read_text()


POINTS = [(10, 2, 0.5), (10, 1, 1), (20, 4, 0.5), (20, 7, 1), (20, 9, 1), (20, 6, 2)]


@pytest.mark.parametrize(
    ("rf", "volts", "dc"),
    [
        (10, 1, 1),
        (20, 1, 8),  # the mean of a repeat
        (20, 1.5, 7),
        (15, 0.5, 3),
        (10, 1.01, 0),
        (15, 1.5, 4),
        (15, 1.51, 0),
        (99, 2, 6),
        (99, 50, 0),
        (9, 0, 0),
        (20, 0.25, 2),
        (20, 0, 0.4),
    ],
)
def test_dc_at_a_voltage(rf, volts, dc):
    assert from_points(*POINTS)(rf, volts) == pytest.approx(dc)


def test_without_a_voltage_it_gives_the_best():
    harvest = pickle.loads(pickle.dumps(from_points(*POINTS, sensitivity=12)))
    rf = np.array([10, 15, 20, 30.0])
    assert harvest.depends_on_voltage
    assert_allclose(harvest(rf), [0, 5, 8, 8])
    assert_allclose(harvest(rf[:, None], np.linspace(0, 3, 61)).max(axis=1), [0, 4.5, 8, 8])


def test_other_models_ignore_the_voltage():
    harvest = make_harvest(Harvester(), 250e3)
    assert not harvest.depends_on_voltage
    assert_allclose(harvest(np.array([[2.0], [4.0]]), np.arange(3)), [[1] * 3, [2] * 3])


@pytest.mark.parametrize("shorted", [[], [(1, 0, 0), (2, 0, 0)]])
def test_an_empty_capacitor_charges_nearly_as_under_a_constant_current(shorted):
    harvest = from_points((1, 0.5, 2), (2, 1, 2), *shorted)
    volts = np.linspace(0, 2, 2001)
    seconds_a_farad = np.mean(volts / harvest(2.0, volts)) * 2
    assert seconds_a_farad == pytest.approx(0.95 * 2 / 0.5, rel=1e-3)


@pytest.mark.parametrize("scatter_db", [0.03, 1])
def test_each_voltage_may_have_powers_of_its_own(scatter_db):
    def true(rf, volts):
        return rf * (0.5 - 0.1 * (volts - 1.5) ** 2) * (1 + np.log10(rf) / 10)

    random = np.random.default_rng(0)
    dbw, volts = (each.ravel() for each in np.meshgrid(np.arange(-50, -28, 2), np.arange(1, 7) / 2))
    rf = 10 ** ((dbw + random.uniform(-scatter_db, scatter_db, len(dbw))) / 10)
    harvest = from_points(*zip(rf, true(rf, volts), volts, strict=True))
    rf, volts = np.geomspace(2e-5, 5e-4, 200)[:, None], np.linspace(0.5, 3, 11)
    assert_allclose(harvest(rf, volts), true(rf, volts), rtol=0.1)
    assert_allclose(harvest(rf), true(rf, 1.5), rtol=0.03)


def test_eight_tones_are_as_measured_only_with_a_time_constant():
    path = outside_file("rectifiers/nxp_tones.csv")
    fitted = fidelity.fit_time_constant(path)
    assert fitted == pytest.approx(2.48e-6, rel=0.02)
    assert fidelity.rms(fidelity.tone_errors(path, envelope=True, time_constant=fitted)[1]) < 1.2
    assert fidelity.rms(fidelity.tone_errors(path, envelope=True)[1]) > 5
    assert fidelity.rms(fidelity.tone_errors(path)[1]) > 3


@pytest.mark.parametrize("target_mv", fidelity.INNER_TARGETS_MV)
def test_a_voltage_that_is_left_out_is_predicted(target_mv):
    errors = fidelity.voltage_errors(outside_file("rectifiers/nxp_by_voltage.csv"), target_mv)
    assert len(errors) >= 35 and fidelity.ninetieth(errors) < 0.7


def test_below_the_lowest_voltage_the_current_is_nearly_constant():
    errors = fidelity.voltage_errors(outside_file("rectifiers/nxp_by_voltage.csv"), 250)
    assert -0.5 < np.median(errors) < 0
