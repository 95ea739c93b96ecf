"""A device's storage, against closed forms and an ODE solver, and what users are told of it."""

import csv
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cophase
from cophase import InputError
from cophase.cli.display import TableWithoutRows
from cophase.records.events import Started
from cophase.records.summary import Summary
from tests.cophase.analysis.test_learning import as_a_coordinator_saw_it, text_of
from tests.support.commands import EXAMPLES

# 10 µW of RF, and so 5 µW of DC.
STEADY = {"channel": [[1e-5**0.5]], "calibrated": True, "pilot_delay": 0}
ON, OFF = 1e-4 / 2 * 1.8**2, 1e-4 / 2 * 1.5**2


@pytest.mark.parametrize("time_step", [0.5, 40, 1000])
def test_a_device_that_cycles_does_so_whatever_the_time_step(time_step):
    device = {"capacitance": 1e-4, "load": 12e-6, "leakage": 1e-6}
    run = cophase.simulate(**STEADY, device=device, time_step=time_step, rounds=1000 / time_step)
    up, down = (ON - OFF) / 8e-6, (ON - OFF) / 4e-6
    cycles, rest = divmod(1000 - ON / 4e-6, up + down)
    assert run.wake_time == pytest.approx([ON / 4e-6])
    assert run.uptime == pytest.approx([(cycles * up + min(rest, up)) / (1000 - ON / 4e-6)])
    joules = ON - 8e-6 * rest if rest < up else OFF + 4e-6 * (rest - up)
    assert run.voltage[-1] == pytest.approx([np.sqrt(2 * joules / 1e-4)])
    assert run.awake[-1] == [rest < up]
    assert run.energy == pytest.approx(5e-6 * time_step) and run.dc_power == pytest.approx(5e-6)


def test_a_cycle_far_shorter_than_a_round_is_exact_and_explained():
    device = {"capacitance": 1e-12, "load": 5e3, "off_voltage": 1.79999}
    run = cophase.simulate(**STEADY, device=device, time_step=86_400, rounds=2)
    assert run.rounds[-1].measurement.awake_s == pytest.approx(2 * 86_400 * 5e-6 / 5e3)
    assert run.energy == pytest.approx(5e-6 * 86_400)
    assert "runs r0 for only 3.6e-21 s" in " ".join(run.tally.sentences(run.header))


def test_an_empty_device_leaks_only_what_it_gets():
    run = cophase.simulate(**STEADY, device={"capacitance": 1e-4, "leakage": 1e-3}, rounds=2)
    assert run.dc_power == pytest.approx(5e-6) and not run.voltage.any()


def test_the_silence_takes_its_share_and_the_storage_has_a_top():
    settings = STEADY | {"pilot_window": 0.5, "time_step": 2, "device": {"capacitance": 1e-4}}
    run = cophase.simulate(**settings, rounds=100)
    expected = np.minimum(np.sqrt(2 * 0.75 * 5e-6 * (run.time + 2) / 1e-4), 3.3)
    assert run.voltage[:, 0] == pytest.approx(expected) and expected[-1] == 3.3
    assert run.energy == pytest.approx(0.75 * 5e-6 * 2) and run.dc_power == pytest.approx(5e-6)


@pytest.mark.parametrize("time_step", [1, 50])
@pytest.mark.parametrize("highest", [1.6, 3.0])
def test_a_table_with_voltages_charges_at_the_devices_own(tmp_path, highest, time_step):
    volts = np.linspace(0.2, highest, 15)
    microwatts = 1 + 3 * np.sin(volts)
    rows = [f"{rf},{dc},{v}" for rf in (9, 11) for dc, v in zip(microwatts, volts, strict=True)]
    rows += ["100,10,0.2", "100,10,3"]  # a stronger signal would wake it
    (tmp_path / "t.csv").write_text("\n".join(["rf_uw,dc_uw,volts_v", *rows]))
    table = {
        "model": "table",
        "table": tmp_path / "t.csv",
        "columns": ["rf_uw", "dc_uw", "volts_v"],
    }
    device = {"capacitance": 1e-4, "initial_voltage": 0.3}
    run = cophase.simulate(
        **STEADY, harvester=table, device=device, time_step=time_step, rounds=100 / time_step
    )

    def rise(_, v):
        return 1e-6 * np.interp(v, volts, microwatts, right=0) / (1e-4 * v)

    exact = solve_ivp(rise, (0, 100), [0.3], t_eval=run.time + time_step, max_step=0.2).y[0]
    assert run.voltage[:, 0] == pytest.approx(exact, rel=0.015)
    assert run.voltage.max() <= highest and np.isnan(run.wake_time[0]) == (highest < 1.8)
    gained = np.diff(1e-4 / 2 * run.voltage[:, 0] ** 2, prepend=1e-4 / 2 * 0.3**2)
    assert run.energy[:, 0] == pytest.approx(gained)
    assert run.dc_power[:, 0] == pytest.approx(gained / time_step)


def test_a_device_that_no_signal_could_wake_is_refused_unless_it_starts_awake(tmp_path):
    (tmp_path / "t.csv").write_text("rf_uw,dc_uw,v\n1,0.1,1\n100,10,1\n100,10,1.7")
    table = {"model": "table", "table": tmp_path / "t.csv", "columns": ["rf_uw", "dc_uw", "v"]}
    settings = STEADY | {"harvester": table, "rounds": 1}
    with pytest.raises(InputError, match=r"on_voltage cannot be above 1\.7 V"):
        cophase.simulate(**settings, device={"capacitance": 1})
    assert cophase.simulate(**settings, device={"capacitance": 1, "initial_voltage": 2}).awake.all()


@pytest.mark.parametrize(("load", "notes"), [(0, []), (6e-6, ["The load of r0 cannot be met."])])
def test_the_summary_gives_the_last_note_and_the_emulated_harvest(capsys, load, notes):
    device = {"capacitance": 1e-4, "load": load}
    run = cophase.simulate(**STEADY, device=device, strategy="charge", time_step=1, rounds=40)
    display, summary = TableWithoutRows(), Summary()
    display.start(Started(run.header, "", {}))
    for each in run.rounds:
        summary.add(each)
    display.sum_up(summary, interrupted=False)
    printed = capsys.readouterr().out
    assert re.findall("the strategy said: (.*)", printed) == notes
    assert "In 40 s of emulated time, the receivers harvested 200 µJ." in printed


def test_each_key_may_be_a_number_a_list_or_a_table_by_name():
    device = {"capacitance": {"b": 1e-4, "c": 1e-4}, "initial_voltage": [0, 2, 1], "load": 1e-9}
    run = cophase.simulate(receivers=["a", "b", "c"], antenna_power=1e-9, device=device, rounds=2)
    assert run.awake[-1].tolist() == [True, True, False] and run.uptime.tolist() == [1, 1, 0]
    assert run.voltage[-1] == pytest.approx([np.nan, 2, 1], rel=1e-3, nan_ok=True)
    assert run.rounds[0].as_event()["voltage"][0] is None
    for each in (run, as_a_coordinator_saw_it(run, False)):
        assert "1 of 2 devices woke" in text_of(each) and "never woke: c." in text_of(each)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"device": {"load": 1}}, "needs a capacitance"),
        ({"device": {"capacitance": 1, "on_voltage": 1}}, "off_voltage must be below on_voltage"),
        ({"device": {"capacitance": 1, "max_voltage": 1.7}}, "on_voltage cannot be above"),
        ({"device": {"capacitance": [1, 2]}}, "device.capacitance has 2 entries"),
        ({"device": {"capacitance": 1}, "channel": [[1]]}, "needs watts"),
        ({"device": {"capacitance": 1}, "power_caps": {"r0": 1}}, "while it sleeps"),
        ({"device": {"capacitance": 1e-320}}, "1 pF or more"),
        ({"device": {"capacitance": 1, "on_voltage": 1e-170, "off_voltage": 0}}, "by 1 µV or more"),
        ({"device": {"capacitance": {"r1": 1}, "load": {"r2": 1}}}, "load names r2, which has no"),
        ({"device.load.r1": 1}, "as device.load={NAME=NUMBER"),
        ({"device": {"capacity": 1}}, "did you mean 'device.capacitance'"),
    ],
)
def test_a_device_that_cannot_be_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        cophase.simulate(**settings)


@pytest.mark.slow
def test_a_total_does_not_hide_a_receiver_that_gets_nothing(cli):
    np.save(cli.folder / "h.npy", [[1e-2, 1e-2, 0], [1e-5, 1e-5, 0]])
    flags = ["--channel", "h.npy", "--axes", "receiver,antenna", "--calibrated"]
    flags += ["--set", "harvester.sensitivity=1e-6", "--out", "r.db"]
    for printed in (cli.run("simulate", *flags), cli.run("report", "r.db")):
        assert "1 of 2 receivers harvested nothing: r1." in printed.stdout


def test_a_sweep_gives_the_worst_device():
    device = {"capacitance": 1e-4, "load": 4e-6}
    world = STEADY | {"channel": [[1e-5**0.5], [5e-6**0.5]], "time_step": 10, "device": device}
    rows = cophase.sweep(**world, vary={"rounds": [4, 100]}, draws=1, jobs=1)
    means = {(row["rounds"], row["metric"]): row["mean"] for row in rows}
    assert means[100, "weakest_dc_power"] == pytest.approx(2.5e-6)
    assert means[100, "wake_time"] == pytest.approx(ON / 2.5e-6)
    assert means[100, "uptime"] == pytest.approx(2.5 / 4, abs=0.02)
    assert np.isnan(means[4, "wake_time"]) and means[4, "uptime"] == 0


@pytest.mark.slow
def test_the_labels_wake_and_their_record_shows_it(cli):
    printed = cli.run("simulate", EXAMPLES / "labels.toml", "--out", "r.db", "--report", "r.html")
    assert "30 of 30 devices woke" in printed.stdout and "uptime was 100%" in printed.stdout
    assert 'id="devices"' in (cli.folder / "r.html").read_text()
    cli.run("export", "r.db", "--out", "r.csv")
    with (cli.folder / "r.csv").open(encoding="utf-8-sig") as file:
        last = list(csv.DictReader(file))[-1]
    assert float(last["voltage_r7"]) > 1.5 and last["awake_r7"] == "1"
