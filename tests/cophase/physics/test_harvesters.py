from dataclasses import fields

import numpy as np
import pytest

from coordinator.result import RoundResult
from cophase import InputError, LocalTestbed, Round, load_run
from cophase.analysis.report.findings import findings
from cophase.analysis.sweep.points import make_points
from cophase.physics.harvester_fits import misfit_warning
from cophase.physics.world import World
from cophase.running.inputs import load_setup
from cophase.running.simulation import Simulation
from cophase.settings.loading import load_scenario, merge, validate

RF = np.array([0, 1e-5, 1e-3, 0.02, 1.0])


def curve(**harvester):
    return load_setup(validate({"harvester": harvester})).harvest


def test_linear():
    assert curve(efficiency=0.3)(RF) == pytest.approx(0.3 * RF)


@pytest.mark.parametrize(("a", "b", "c"), [(0.3929, 0.01675, 0.04401), (2.463, 1.635, 0.826)])
def test_rational_works_in_milliwatts(a, b, c):
    x = RF * 1e3
    assert curve(model="rational", a_mw=a, b_mw2=b, c_mw=c)(RF) == pytest.approx(
        ((a * x + b) / (x + c) - b / c) / 1e3
    )


def test_logistic():
    m, a, b = 0.024, 150, 0.014
    psi, omega = m / (1 + np.exp(-a * (RF - b))), 1 / (1 + np.exp(a * b))
    harvest = curve(model="logistic", saturation=m, steepness=a, threshold=b)
    assert harvest(RF) == pytest.approx((psi - m * omega) / (1 - omega))


@pytest.mark.parametrize(
    "table",
    [
        "0.001,0.0002\n0.01,0.005\n",
        "RF,,DC\n0.001,,0.0002\n0.01,,0.005\n",
        "RF (dBm);DC (mW)\n10;5,0\n0;0,2\n",
        "dc_uw\trf_mw\n200\t1\n5000\t10\n",
        "Pin [dBm],Efficiency [%]\n0,20\n10,50\n",
    ],
)
def test_a_table_in_any_unit_is_interpolated(tmp_path, table):
    (tmp_path / "t.csv").write_text(table)
    harvest = curve(model="table", table=tmp_path / "t.csv")
    assert harvest(np.array([1e-4, 1e-3, 5.5e-3, 1.0])) == pytest.approx([0, 2e-4, 2.6e-3, 5e-3])


@pytest.mark.parametrize(
    ("harvester", "cause"),
    [
        ({"efficiency": 50}, "less than or equal to 1"),
        ({"model": "logistic", "saturation": 24}, "more than goes in"),
        ({"model": "rational", "b_mw2": 0.1}, "more than goes in"),
        ({"model": "rational", "b_mw2": 9}, "negative"),
        ({"model": "rational", "efficiency": 0.5}, 'belongs to model = "linear"'),
    ],
)
def test_impossible_parameters_are_refused(harvester, cause):
    with pytest.raises(InputError, match=cause):
        curve(**harvester)


@pytest.mark.parametrize(
    ("table", "cause"), [("1,0.5\n2,2.001\n", "more than goes in"), ("-10,0\n0,0\n", "dBm")]
)
def test_an_impossible_table_is_refused(tmp_path, table, cause):
    (tmp_path / "t.csv").write_text(table)
    with pytest.raises(InputError, match=cause):
        curve(model="table", table=tmp_path / "t.csv")


def test_nothing_is_harvested_below_the_sensitivity():
    assert curve(sensitivity=1e-3)(RF) == pytest.approx([0, 0, 5e-4, 0.01, 0.5])
    with pytest.raises(InputError, match="sensitivity needs watts"):
        LocalTestbed(channel=[[1]], harvester={"sensitivity": 1e-3})


def test_another_model_keeps_the_keys_that_all_share():
    earlier = {"harvester": {"efficiency": 0.3, "sensitivity": 1e-3}}
    harvester = validate(merge(earlier, {"harvester": "Rational"})).harvester
    assert (harvester.model, harvester.sensitivity) == ("rational", 1e-3)


def two_beams(folder, harvester, **settings):
    """One receiver gets 1 mW·(1 + cos θ) from two equal beams, where θ turns once."""
    np.save(folder / "h.npy", np.full((1, 2), 1e-3**0.5, complex))
    settings |= {"channel": folder / "h.npy", "calibrated": True, "method": "independent"}
    return settings | {"harvester": harvester, "axes": "receiver,antenna"}


SATURATION_MW, C_MW = 2.463 - 1.635 / 0.826, 0.826
RATIONAL_DC = 1e-3 * SATURATION_MW * (1 - np.sqrt(C_MW / (C_MW + 2)))


@pytest.mark.parametrize("ageing", [{}, {"frequency_offset_ppb": 20}])
@pytest.mark.parametrize(
    ("harvester", "at_the_mean", "over_the_envelope"),
    [
        ({"model": "rational"}, 1e-3 * SATURATION_MW / (1 + C_MW), RATIONAL_DC),
        # Above the sensitivity while |θ| < π/3.
        ({"sensitivity": 1.5e-3}, 0, 0.5e-3 * (1 / 3 + np.sin(np.pi / 3) / np.pi)),
    ],
)
def test_two_equal_beams(tmp_path, harvester, at_the_mean, over_the_envelope, ageing):
    for envelope, expected in ((False, at_the_mean), (True, over_the_envelope)):
        settings = two_beams(tmp_path, harvester | {"envelope": envelope}, **ageing)
        setup = load_setup(load_scenario(None, settings | {"waveform_length": 2048}))
        emulated = Simulation(setup).step()
        known = {each.name: getattr(emulated, each.name) for each in fields(RoundResult)}
        without_an_air = Round.of(RoundResult(**known), setup)
        found = [emulated.dc_power, emulated.measurement.held_dc_power, without_an_air.dc_power]
        assert np.ravel(found) == pytest.approx(expected, rel=2e-3)
        assert emulated.held_power == pytest.approx(1e-3)


def test_one_beam_that_ages_through_a_sensitivity(tmp_path):
    """Over one beat of two oscillators, it takes the same powers as two beams do at once."""
    settings = two_beams(tmp_path, {"sensitivity": 1.5e-3, "envelope": True})
    settings |= {"method": "newton", "frequency_offset_ppb": 20}
    offsets = World(load_setup(load_scenario(None, settings))).oscillators.offsets_hz
    setup = load_setup(load_scenario(None, settings | {"time_step": 200 / np.ptp(offsets)}))
    held = Simulation(setup).step().measurement.held_dc_power
    assert held == pytest.approx([0.5e-3 * (1 / 3 + np.sin(np.pi / 3) / np.pi)], rel=0.02)


def test_live_energy_follows_the_envelope(tmp_path):
    with LocalTestbed(**two_beams(tmp_path, {"model": "rational", "envelope": True})) as bed:
        first, second = bed.step(), bed.step()
    assert first.dc_power == pytest.approx([RATIONAL_DC], rel=1e-5)
    seconds = second.duty * second.measurement.span_s
    assert seconds > 0
    assert second.energy == pytest.approx([RATIONAL_DC * seconds], rel=1e-5)


def test_an_envelope_that_cannot_matter_is_not_varied():
    with pytest.raises(InputError, match=r"harvester\.envelope has no effect"):
        make_points({}, [{"harvester.envelope": each} for each in (False, True)])


@pytest.mark.parametrize(
    ("settings", "watts", "warns"),
    [
        ({"harvester": "rational"}, 9e-6, True),
        ({"harvester": "rational"}, 2e-5, False),
        ({"harvester": "rational"}, 0, False),
        ({"harvester": "logistic"}, 1e-4, True),
        ({"harvester": "linear"}, 1e-9, False),
        ({"harvester": "rational", "harvester.sensitivity": 1e-5}, 9e-6, False),
        ({"harvester": "rational", "power_caps": {"r0": 1e-5}}, 9e-6, False),
        ({"harvester": {"model": "rational", "a_mw": 1e-3, "b_mw2": 0, "c_mw": 5e-3}}, 2e-6, False),
    ],
)
def test_which_powers_a_fit_does_not_suit(settings, watts, warns):
    setup = load_setup(load_scenario(None, settings | {"receivers": 2}))
    assert bool(misfit_warning(setup.scenario.harvester, setup.goal, np.array([watts, 1]))) == warns


@pytest.mark.slow
def test_a_run_its_report_and_a_sweep_each_warn_once(cli, caplog):
    expected = "the rational harvester gives 58% of a receiver's 1 µW"
    np.save(cli.folder / "h.npy", [[1e-3 + 0j]])
    settings = {"channel": cli.folder / "h.npy", "calibrated": True, "harvester": "rational"}
    with LocalTestbed(**settings, out=cli.folder / "run.db") as bed:
        bed.step(), bed.step()
    assert caplog.text.count(expected) == 1
    (said,) = [text for text in findings(load_run(cli.folder / "run.db"), None) if "fit" in text]
    assert "2 of 2 delivering rounds" in said
    flags = ["--channel", "h.npy", "--calibrated", "--harvester", "rational", "--jobs", 1]
    logged = cli.run("sweep", *flags, "--draws", 2, "--vary", "antenna_power=1,2,100").stderr
    assert logged.count("does not suit") == 1 and "at 1 other point" in logged
