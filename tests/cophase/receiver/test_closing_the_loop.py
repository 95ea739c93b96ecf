"""Strategies and receivers, through real processes."""

import numpy as np
import pytest

import cophase
from cophase import LocalTestbed
from tests.support.commands import ANY_PORT
from tests.support.nodes import RELEASED_NODE
from tests.support.outside_data import outside_file

ERRORS = {
    "calibration_error_deg": 180,
    "gain_error_db": 1,
    "csi_scale_error_db": 6,
    "reading_noise_db": 0.5,
}
ROOM = {"antennas": 42, "room": True, "nodes_per_process": 21, "interval": 0, "deadline": 10}
STILL = {"fading_correlation": 1}


def until_it_delivers(bed):
    rounds = [bed.step()]
    while rounds[-1].probe:
        rounds.append(bed.step())
    return len(rounds) - 1, rounds[-1]


def loss_db(result):
    """Against the best single beam on the true channel, with the amplitudes that the radios
    have."""
    best = cophase.solve(result.channel, np.abs(result.measurement.radiated[:, 0]) ** 2)
    return 10 * np.log10(best.total_power / result.measured_power)


@pytest.mark.parametrize(
    "seed", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    ("settings", "most_probes", "within_db"),
    [
        ({"strategy": "closed-loop", "receivers": 10}, 30, 0.2),
        pytest.param({"strategy": "closed-loop", "receivers": 1}, 200, 0.2, marks=pytest.mark.slow),
        pytest.param(
            {"strategy": "power-only", "receivers": 1, **STILL}, 250, 0.3, marks=pytest.mark.slow
        ),
        pytest.param(
            {"strategy": "power-only", "receivers": 10, **STILL}, 250, 0.3, marks=pytest.mark.slow
        ),
        pytest.param(
            {"strategy": "one-bit", "receivers": 1, "reading_noise_db": 0, **STILL},
            500,
            1,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["closed-loop 10", "closed-loop 1", "power-only 1", "power-only 10", "one-bit"],
)
def test_an_uncalibrated_array_finds_the_optimum(settings, most_probes, within_db, seed):
    with LocalTestbed(**ROOM | ERRORS | settings, seed=seed) as bed:
        probes, result = until_it_delivers(bed)
    assert 0 < probes <= most_probes and result.status == "ok" and loss_db(result) < within_db
    assert result.readings == pytest.approx(result.received_power, rel=0.6)


@pytest.mark.slow
def test_jitter_is_averaged_out():
    jittery = ROOM | {"receivers": 10, "phase_error_deg": 15}
    with LocalTestbed(**jittery | ERRORS, strategy="closed-loop") as bed:
        probes, _ = until_it_delivers(bed)
        losses = [loss_db(bed.step()) for _ in range(10)]
    # A calibrated array keeps exp(−σ²) of its power under that jitter.
    assert probes <= 60 and np.mean(losses) < 10 * np.log10(np.exp(np.radians(15) ** 2)) + 0.5


@pytest.mark.slow
def test_a_restart_costs_a_few_probes_and_a_dead_receiver_only_its_readings():
    settings = {
        "restart_jump": "random",
        "external": ["a05"],
        "receivers": 10,
        "nodes_per_process": 1,
    }
    with LocalTestbed(**ROOM | ERRORS | settings, strategy="closed-loop") as bed:
        bed.launch("a05", RELEASED_NODE)
        until_it_delivers(bed)
        bed.kill("r3")
        bed.restart("a05")
        probes, result = until_it_delivers(bed)
        assert 0 < probes <= 8 and loss_db(result) < 0.2
        assert np.isnan(result.readings).tolist() == [row == 3 for row in range(10)]
        bed.restart("r3")
        assert not np.isnan(bed.step().readings).any()


@pytest.mark.parametrize("strategy", ["closed-loop", "power-only"])
@pytest.mark.slow
def test_the_loop_closes_on_a_measured_channel(strategy):
    world = {"channel": outside_file("techtile/CSI.csv"), "nodes_per_process": 21, "deadline": 10}
    with LocalTestbed(**world | ERRORS, strategy=strategy) as bed:
        probes, result = until_it_delivers(bed)
    assert probes <= 250 and loss_db(result) < 0.3


def test_readings_are_the_true_power_unless_the_meter_is_impaired():
    with LocalTestbed(channel=[[1, 1j, 2], [1e-3, 0, 0]], reading_floor=1e-3) as bed:
        result = bed.step()
    assert (
        result.readings[0] == pytest.approx(16 / 3)
        and np.isnan(result.readings[1])
        and not result.probe
    )


@pytest.mark.slow
def test_probes_do_not_wait_and_a_demo_ends_after_ten_delivering_rounds(cli):
    flags = [
        "--antennas",
        4,
        "--receivers",
        2,
        "--strategy",
        "closed-loop",
        "--calibration-error-deg",
        180,
    ]
    started, *rounds, finished = cli.events("demo", *flags, "--interval", 0, "--out", "run.sqlite")
    delivering = [each for each in rounds if not each["probe"]]
    assert len(delivering) == 10 and finished["probes"] == len(rounds) - 10 > 0
    assert finished["mean_measured_power"] == pytest.approx(
        np.mean([each["measured_power"] for each in delivering])
    )
    assert list(started["receiver_pids"]) == ["r0", "r1"]
    recorded = cophase.load_run(cli.folder / "run.sqlite").rounds
    assert [(each.probe, each.readings.tolist()) for each in recorded] == [
        (each["probe"], each["readings"]) for each in rounds
    ]
    table = cli.run("demo", *flags, "--interval", 3600, "--rounds", 3).stdout
    assert table.count("   probe ") == 3 and "3 rounds: 3 probing." in table


LAB = """
import pathlib
import numpy as np

PHASES = {"a": 1.0, "b": -2.0, "c": 2.5}


class Radio:
    def __init__(self, name):
        self.file, self.turn = pathlib.Path(name + ".npy"), np.exp(1j * PHASES[name])
        self.silence()

    def transmit(self, samples, duration_s):
        np.save(self.file, samples * self.turn)

    def silence(self):
        np.save(self.file, np.zeros(256))

    def close(self):
        pass


class Meter:
    def __init__(self, name):
        self.name = name

    def read(self, epoch, round_number):
        if self.name == "broken":
            return -30.0
        return np.mean(np.abs(sum(np.load(name + ".npy") for name in PHASES)) ** 2) * 1e-6
"""


def test_radios_that_only_transmit_and_one_meter_make_a_beam_with_keys(cli):
    (cli.folder / "lab.py").write_text(LAB)
    names = ["--antennas", "a,b,c", "--receivers", "meter,broken"]
    cli.run("keygen", *names)
    coordinator = cli.start(
        "coordinator",
        *names,
        "--strategy",
        "power-only",
        "--bind",
        ANY_PORT,
        "--keys",
        "keys",
        "--json",
    )
    link = ["--coordinator", coordinator.address(), "--keys", "keys"]
    cli.start("node", "--name", "a,b,c", "--radio", "lab:Radio", "--antenna-power", 1, *link)
    receivers = cli.start("receiver", "--name", "meter,broken", "--meter", "lab:Meter", *link)
    delivered = coordinator.event(probe=False)
    assert delivered["readings"] == [pytest.approx(9e-6, rel=0.01), None]
    assert delivered["measured_power"] is None and receivers.err.find("if that is dBm")


def test_a_real_coordinator_shows_what_was_read_under_the_open_loop(cli):
    np.save(cli.folder / "h.npy", [[1, 1]])
    air = cli.start(
        "air", "--channel", "h.npy", "--calibration-offset-deg", "a01=90", "--bind", ANY_PORT
    )
    coordinator = cli.start("coordinator", "--antennas", 2, "--interval", 0.02, "--bind", ANY_PORT)
    link = ["--coordinator", coordinator.address(), "--air", air.address()]
    cli.start("node", "--name", "a00,a01", "--antenna-power", 1, *link)
    cli.start("receiver", "--name", "r0", *link)
    assert coordinator.out.find(r"2/2 +4 +2 W ")
    assert "no receiver named 'tag'" in cli.error("receiver", "--name", "tag", *link, code=1)


class Turning(cophase.Strategy):
    needs_csi = False

    def plan(self, reports):
        return cophase.Plan(np.exp([0j, 1j * reports.round]), probe=True)


@pytest.mark.slow
def test_every_fast_probe_reaches_the_air_and_is_read_in_its_own_round(caplog):
    with LocalTestbed(channel=[[1, 1]], antenna_power=1, strategy=Turning) as bed:
        readings = [bed.step().readings[0] for _ in range(300)]
    assert readings == pytest.approx(2 + 2 * np.cos(np.arange(1, 301))) and not caplog.text
