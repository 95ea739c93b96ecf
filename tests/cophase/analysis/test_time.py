import csv
import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import erf

from cophase import Run
from cophase.analysis.diagnosis.losses import diagnose
from cophase.analysis.report.findings import findings, placed_findings
from cophase.analysis.report.opening import verdict
from cophase.analysis.report.page import write_report
from cophase.cli.display import Table
from cophase.records.events import Started
from cophase.records.exports import write_npz, write_rounds_csv
from cophase.records.header import Header
from cophase.records.round import Round
from cophase.running.inputs import load_setup
from cophase.running.simulation import Simulation
from cophase.settings.loading import merge, validate
from tests.cophase.analysis.test_learning import as_a_coordinator_saw_it, emulated

ROOM = {"room": True, "fading_correlation": 1}


def timed(silences=(0.01,) * 3, spans=None, **settings):
    """A run without processes, whose rounds after the first had these silences and real times."""
    setup = load_setup(validate(merge({}, settings)))
    array, rounds = Simulation(setup), []
    spans = spans or [0.5] * len(silences)
    for silence, span in zip([9, *silences], [9, *spans], strict=True):
        each = array.step()
        measurement = replace(each.measurement, duty=1 - silence / span, span_s=span)
        each = Round.of(_result(each), setup, measurement, before=rounds[-1] if rounds else None)
        rounds.append(replace(each, collect_s=0.001))
    return Run(Header.of_world(array.world, "testbed"), tuple(rounds))


def _result(each):
    kind = Round.__base__
    return kind(**{name: getattr(each, name) for name in kind.__dataclass_fields__})


def text_of(run):
    return " ".join(findings(run, diagnose(run)))


def recommended(run):
    number, prefix = re.search(r"recommended interval is ([\d.]+) (m?)s", text_of(run)).groups()
    return float(number) * (1e-3 if prefix else 1)


def peak_of(held, silence):
    found = minimize_scalar(lambda t: (silence / t - 1) * held(t), bounds=(silence, 2))
    return found.x


def stored(tmp_path, gains):
    np.save(tmp_path / "h.npy", gains)
    return {"channel": tmp_path / "h.npy", "calibrated": True}


def held_under_phase_noise(seconds, linewidth=0.5, count=8):
    decay = 2 * np.pi * linewidth * seconds
    return (1 + (count - 1) * -np.expm1(-decay) / decay) / count


@pytest.fixture
def noisy(tmp_path):
    """Eight equal links that give 8 mW when fresh, and age by `held_under_phase_noise`."""
    return stored(tmp_path, np.full((1, 8), 1e-3**0.5)) | {"linewidth_hz": 0.5, "pilot_delay": 0}


def test_ageing_and_silence_follow_their_closed_forms_and_add_up(noisy, tmp_path):
    run = timed([0.1, 1], [1, 2], **noisy)
    diagnosis, held, duty = diagnose(run), held_under_phase_noise(0.1), 1.9 / 3
    assert diagnosis.measured == pytest.approx(8e-3)
    assert diagnosis.time_losses_db == pytest.approx(
        {"ageing": -10 * np.log10(held), "silence": -10 * np.log10(duty)}, rel=1e-3
    )
    assert diagnosis.delivered == pytest.approx(8e-3 * held * duty, rel=1e-3)
    write_report(run, tmp_path / "r.html")
    joules = run.dc_power[0, 0] * held * 1.9
    shown = re.search(r"<td>([\d.]+) mJ</td>", (tmp_path / "r.html").read_text())
    assert float(shown[1]) == pytest.approx(1e3 * joules, rel=1e-3)


def test_the_time_after_a_failed_round_is_not_booked_again_as_silence():
    run = timed([0.05, 0.5, 0.05], **ROOM)
    failed = replace(run.rounds[1], applied=np.zeros(8, bool), status="failed")
    run = Run(run.header, (run.rounds[0], failed, *run.rounds[2:]))
    assert diagnose(run).time_losses_db["silence"] == pytest.approx(-10 * np.log10(0.9))


@pytest.mark.slow
def test_the_interval_is_the_peak_of_the_closed_form_and_of_a_sweep(noisy, cli):
    run, best = timed(**noisy), peak_of(held_under_phase_noise, 0.01)
    assert recommended(run) == pytest.approx(best, rel=0.03)
    rows = run_the_printed_sweep(cli, run)
    steps = np.array([float(row["time_step"]) for row in rows])
    means = [float(row["mean"]) for row in rows]
    assert means == pytest.approx(8e-3 * (1 - 0.01 / steps) * held_under_phase_noise(steps), 1e-3)
    assert steps[np.argmax(means)] == recommended(run)


def run_the_printed_sweep(cli, run, steps=None):
    words = shlex.split(re.search(r"`cophase (sweep [^`]*)`", text_of(run))[1])
    if steps is not None:
        words[words.index("--vary") + 1] = f"time_step={','.join(map(str, steps))}"
    cli.run(*words, "--jobs", 1)
    with (cli.folder / "sweep.csv").open() as file:
        return [row for row in csv.DictReader(file) if row["metric"] == words[-1]]


@pytest.mark.slow
def test_a_fine_sweep_peaks_at_the_interval_for_the_runs_own_objective(cli):
    goal = {"objective": "max-min", "receivers": ["it's", "$b"], "receiver_weights": {"$b": 2}}
    run = timed(room={"rician_factor": np.inf}, frequency_offset_ppb=2, seed=3, **goal)
    rows = run_the_printed_sweep(cli, run, recommended(run) * np.array([0.9, 1, 1.1]))
    assert np.argmax([float(row["mean"]) for row in rows]) == 1


def test_the_interval_for_a_turning_channel(tmp_path):
    # One of two equal links turns by 1 rad/s, so they keep cos²(t/2).
    blocks = np.exp(0.05j * np.arange(40)[:, None, None] * np.array([[0, 1]]))
    world = stored(tmp_path, blocks / 10) | {"time_step": 0.05}
    best = peak_of(lambda t: (1 + np.sin(t) / t) / 2, 0.01)
    assert recommended(timed([0.01] * 39, **world)) == pytest.approx(best, rel=0.03)
    assert "over 150 ms; the run is too short" in text_of(timed([0.01] * 6, **world))


@pytest.mark.parametrize(
    ("settings", "said", "unsaid"),
    [
        (ROOM, "Nothing ages", "pilot-window"),
        (ROOM | {"silences": [0.3]}, "`--pilot-window 0.002` would cut", "recommended"),
        (ROOM | {"silences": []}, "too short to measure its silence", "from silence"),
        ({"room": True}, "No interval is recommended", "sweep"),
        ({"room": True, "linewidth_hz": 0.01}, "leaves out the channel", "would help"),
        (ROOM | {"linewidth_hz": 1, "antennas": 1}, "Even fresh phases", "would help"),
        (ROOM | {"frequency_offset_ppb": 200}, "no interval beats independent", "sweep"),
        (ROOM | {"frequency_offset_ppb": 5}, "reference would help more", "leaves out"),
        (ROOM | {"frequency_offset_ppb": 5}, "0.002` would help more", "leaves out"),
        (ROOM | {"linewidth_hz": 3, "power_caps": {0: 1}}, "recommended interval", "sweep"),
    ],
)
def test_the_advice_says_no_more_than_the_run_shows(settings, said, unsaid):
    text = text_of(timed(**settings))
    assert said in text and unsaid not in text


def test_the_opening_sentence_gives_the_same_advice_as_the_findings():
    def opening(run):
        return verdict(run, diagnose(run), placed_findings(run, diagnose(run)))

    drifting = timed(**ROOM, frequency_offset_ppb=5)
    assert opening(drifting).endswith("so use `--pilot-window 0.002`.")
    noisy = timed([0.05] * 3, **ROOM, linewidth_hz=0.005, pilot_window=0.05)
    best = recommended(noisy)
    assert opening(noisy).endswith(f"of {best:g} s, and emulate it with `--time-step {best:g}`.")


@pytest.mark.parametrize("deviation", [0.3, 10])
def test_timing_errors_have_their_own_loss_and_hide_no_bad_radio(tmp_path, deviation):
    world = stored(tmp_path, np.full((1, 16), 0.01)) | {"timing_error_samples": deviation}
    run = timed([0.01] * 99, **world)
    diagnosis, kept = diagnose(run), erf(np.pi * deviation) / (2 * np.pi**0.5 * deviation)
    losses = dict(diagnosis.losses_db)
    assert 10 ** (-losses.pop("timing error") / 10) == pytest.approx((1 + 15 * kept) / 16, 0.05)
    assert list(losses.values()) == pytest.approx([0] * 5, abs=1e-6) and not diagnosis.nodes
    assert "a shared clock" in text_of(run)
    faulty = diagnose(timed(calibration_offset_deg={"a03": 180}, **world))
    assert faulty.losses_db["phase error"] == pytest.approx(20 * np.log10(16 / 14))
    assert [node.name for node in faulty.nodes] == ["a03"]


def test_missed_windows_are_named():
    run = timed(**ROOM)
    late = Run(run.header, (*run.rounds[:3], replace(run.rounds[3], missed_window=True)))
    assert "In 1 of 4 rounds (4) the reports took longer" in text_of(late)
    assert "reports took longer" not in text_of(run)


def exported(run, folder):
    write_rounds_csv(run, folder / "r.csv")
    write_npz(run, folder / "r.npz")
    with (folder / "r.csv").open(encoding="utf-8-sig") as file, np.load(folder / "r.npz") as npz:
        return list(csv.DictReader(file)), dict(npz)


def test_a_real_run_exports_its_time(record, tmp_path):
    run = record(3, receivers=1, interval=0.05, linewidth_hz=1)
    rows, arrays = exported(run, tmp_path)
    assert ",held_power,duty,energy,energy_r0" in ",".join(rows[0]).partition(",reason")[2]
    for name in ("held_power", "duty", "energy"):
        recorded = np.ravel([getattr(each, name) for each in run.rounds])
        assert [float(row[name]) for row in rows] == pytest.approx(recorded) and recorded[-1] > 0
        assert arrays[name].ravel() == pytest.approx(recorded)
    assert "recommended interval" in text_of(run)


@pytest.mark.parametrize(("strategy", "unit"), [("csi", "relative"), ("closed-loop", "W")])
def test_a_coordinator_has_no_time_figures_and_learns_watts(strategy, unit, tmp_path, capsys):
    run = as_a_coordinator_saw_it(emulated(2, strategy=strategy), relative=True)
    rows, arrays = exported(run, tmp_path)
    assert [rows[-1][name] for name in ("unit", "held_power", "duty", "energy")] == [
        unit,
        *[""] * 3,
    ]
    assert np.isnan(arrays["energy"]).all() and arrays["relative"] == (unit == "relative")
    assert not re.search("from silence|from ageing|harvested", text_of(run))
    table = Table()
    table.start(Started(run.header, "", {}))
    table.add(run.rounds[-1])
    assert bool(re.search(r"6/6 +[\d.]+ .W", capsys.readouterr().out)) == (unit == "W")
