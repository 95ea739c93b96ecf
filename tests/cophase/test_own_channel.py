"""A function of the round as the channel: in the testbed, in sweeps and in `cophase air`."""

import asyncio
import csv
import threading
from pathlib import Path

import numpy as np
import pytest

from cophase import InputError, LocalTestbed, load_run
from cophase.analysis.diagnosis.losses import diagnose
from cophase.analysis.report.findings import findings
from cophase.analysis.sweep.checkpoint import fingerprint
from cophase.analysis.sweep.points import make_points
from cophase.running.inputs import load_setup
from cophase.running.simulation import Simulation
from cophase.settings.loading import load_scenario
from tests.support.commands import ANY_PORT

# With 0.5 W at each antenna, round n can deliver 2n².
LAB = """
def model(number):
    with open("asked", "a") as log:
        print(number, file=log)
    return [[number, 1j * number]]

def still(number):
    return model(number) and [[1, 1j]]

def brittle(number):
    return model(number) if number < 3 else 1 / 0
"""


@pytest.fixture
def lab(cli):
    (cli.folder / "lab.py").write_text(LAB)
    return cli


def asked_in(lab):
    return list(map(int, (lab.folder / "asked").read_text().split()))


def test_a_function_that_cannot_be_copied_or_repeated_is_asked_once_a_round(tmp_path):
    rng, lock, answers = np.random.default_rng(0), threading.Lock(), []
    reused = np.zeros((2, 3), complex)

    def model(number):
        with lock:
            reused[:] = rng.normal(size=(2, 3)) + 1j * rng.normal(size=(2, 3))
            answers.append((number, reused.copy()))
            return reused

    settings = {"reading_floor": 1e-9, "out": tmp_path / "run.db"}
    with LocalTestbed(channel=model, **settings) as bed:
        rounds = [bed.step() for _ in range(20)]
    assert [number for number, _ in answers] == list(range(1, 21))
    for each, (_, gains) in zip(rounds, answers, strict=True):
        assert each.csi == pytest.approx(gains)
        assert each.readings == pytest.approx(np.abs(gains @ each.weights[:, 0]) ** 2, rel=1e-5)
    run = load_run(settings["out"])
    assert run.relative and run.settings["channel"] == f"{__name__}:model"


async def test_a_slow_function_holds_up_neither_the_loop_nor_the_nodes():
    is_asked, released = threading.Event(), threading.Event()

    def model(number):
        if number == 2:
            is_asked.set()
            released.wait(30)
        return [[number]]

    async with LocalTestbed(channel=model) as bed:
        await bed.step()
        step = asyncio.ensure_future(bed.step())
        assert await asyncio.to_thread(is_asked.wait, 30)
        step.cancel()
        await asyncio.wait([step])
        released.set()
        second = await bed.step()
    assert (second.number, second.status) == (2, "ok")
    assert second.measured_power == pytest.approx(4)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (lambda: 1 / 0, r"raised ZeroDivisionError.*\(line \d+\)"),
        (lambda: None, "returned nothing"),
        (lambda: [1, 2], r"the shape \(2,\); it must be K×N"),
        (lambda: [[1], [2]], r"the shape \(2, 1\), but \(1, 2\) in round 1"),
        (lambda: [[1, np.nan]], "not finite, for receiver 0 and antenna 1"),
        (lambda: [[1, 1e300]], "gains above"),
        (lambda: "h.npy", "numbers"),
        (lambda: threading.Event().wait(2), r"did not answer within 0\.5 s"),
    ],
)
def test_a_mistake_names_the_function_and_the_round(second, cause, monkeypatch):
    monkeypatch.setattr("cophase.settings.resolving.solve_deadline", lambda deadline: 0.5)
    scenario = load_scenario(None, {"channel": lambda n: [[1, 2]] if n == 1 else second()})
    array = Simulation(load_setup(scenario))
    array.step()
    with pytest.raises(InputError, match=f"the channel .*<lambda>, in round 2, .*{cause}"):
        array.step()


@pytest.mark.parametrize("text", [r"C:\h.npy", "C:/h.npy", "C:h.npy", "./lab:model", "run:two.npy"])
def test_a_file_is_not_taken_for_code(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("run:two.npy").touch()
    assert load_scenario(None, {"channel": text}).channel == Path(text)


@pytest.mark.slow
def test_no_file_or_record_imports_a_channel(lab, monkeypatch):
    rounds = lab.rounds("--channel", "lab:model", "--rounds", 2, "--out", "run.db")
    assert [each["measured_power"] for each in rounds] == pytest.approx([2, 8])
    assert asked_in(lab) == [1, 2]
    (lab.folder / "lab.py").write_text("open('imported', 'w')")
    monkeypatch.chdir(lab.folder)
    Path("s.toml").write_text('Channel = "lab:model"')
    with pytest.raises(InputError, match="pass --channel lab:model"):
        load_scenario("s.toml")
    Path("s.toml").write_text('channel = "./lab:model"')
    assert load_scenario("s.toml").channel == Path("lab:model")
    run = load_run("run.db")
    assert findings(run, diagnose(run))
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("flags", "power"),
    [
        (["--channel", "lab:model", "--rounds", 3, "--draws", 40], 2 * (1 + 4 + 9) / 3),
        (["--channel", "lab:still", "--strategy", "power-only", "--draws", 2], 2),
    ],
)
@pytest.mark.slow
def test_a_whole_sweep_asks_once_for_each_round(lab, flags, power):
    lab.run("sweep", *flags, "--vary", "antenna_power=0.5,1", "--jobs", 2)
    with (lab.folder / "sweep.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["metric"] == "measured_power"]
    assert [float(row["mean"]) for row in rows] == pytest.approx([power, 2 * power], rel=1e-2)
    asked = asked_in(lab)
    assert len(asked) >= 3 and asked == list(range(1, len(asked) + 1))


def test_functions_of_one_name_are_told_apart_and_an_edit_is_noticed(tmp_path, monkeypatch):
    points = make_points({}, [{"channel": lambda n: [[1]]}, {"channel": lambda n: [[1, 1]]}])
    assert [len(point.setup.antennas) for point in points] == [1, 2]
    monkeypatch.syspath_prepend(tmp_path)
    prints = set()
    for gain in (1, 1, 2):
        (tmp_path / "edited_channel.py").write_text(f"def model(n): return [[{gain}]]")
        prints.add(fingerprint(make_points({"channel": "edited_channel:model"}, [{}]), 1))
    assert len(prints) == 2


def test_an_air_by_itself_asks_the_function_and_stops_at_its_mistake(lab):
    air = lab.start("air", "--channel", "lab:brittle", "--bind", ANY_PORT, "--json")
    flags = ["--antennas", 2, "--bind", ANY_PORT, "--interval", 0.3]
    coordinator = lab.start("coordinator", *flags)
    addresses = ["--air", air.address(), "--coordinator", coordinator.address()]
    lab.start("node", "--name", "a00,a01", "--antenna-power", 0.5, *addresses)
    assert air.event(round=2)["measured_power"] == pytest.approx(8)
    assert air.wait() == 2
    assert "lab:brittle, in round 3, raised ZeroDivisionError" in air.err.whole()
    assert "Traceback" not in air.err.whole() and asked_in(lab) == [1, 2]
