import csv
import math
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import cophase
from cophase import InputError, RunError
from tests.support.commands import has_ended

ROOT = Path(__file__).resolve().parents[2]
GAINS = np.array([[0.01, 0.02j, -0.03]])


def means(rows, metric="measured_power"):
    return [row["mean"] for row in rows if row["metric"] == metric]


def run_script(folder, text, warning=""):
    (folder / "script.py").write_text(text)
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=80)
    assert done.returncode == 0 and re.fullmatch(warning, done.stderr), done.stderr
    return done.stdout


def test_a_sweep_gives_the_rows_of_the_command(cli, capfd):
    (scenario := cli.folder / "s.toml").write_text("receivers = 2\nseed = 3")
    cli.run("sweep", scenario, "--vary", "antennas=2,3", "--draws", 4, "--room", "--jobs", 1)
    with (cli.folder / "sweep.csv").open() as file:
        expected = list(csv.DictReader(file))
    rows = cophase.sweep(scenario, vary={"antennas": np.arange(2, 4)}, draws=4, room=True, jobs=1)
    assert capfd.readouterr() == ("", "")
    for row, texts in zip(rows, expected, strict=True):
        kinds = dict(zip(texts, (int, str, str, float, float, float, int, float), strict=True))
        assert {key: type(value) for key, value in row.items()} == kinds
        assert row == pytest.approx({key: kinds[key](text) for key, text in texts.items()})


def test_a_sweep_takes_arrays_functions_and_rules_in_any_thread(capfd):
    vary = {
        "channel": [GAINS, 2 * GAINS, lambda number: 3 * GAINS],
        "method": ["newton", lambda H, limits: np.sqrt(limits) * [1, 0, 0]],
    }
    with ThreadPoolExecutor() as thread:
        options = {"draws": 1, "antenna_power": 1, "jobs": 2, "progress": True}
        rows = thread.submit(cophase.sweep, vary=vary, **options).result()
    amplitudes = [scale * each for scale in (1, 2, 3) for each in (0.06, 0.01)]
    assert means(rows) == pytest.approx(np.square(amplitudes), rel=1e-5)
    assert (rows[0]["channel"], rows[0]["unit"]) == ("array 1", "relative")
    assert rows[-1]["method"].endswith("<lambda>") and math.isnan(rows[0]["ci_low"])
    assert "6 of 6 draws" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"vary": {"antennas": 8}}, "list of values"),
        ({"vary": {"method": "newton"}}, "list of values"),
        ({"vary": {"antennas": []}}, "no values"),
        ({"vary": ["antennas"]}, "by key"),
        ({"vary": {"seed": range(10**12)}}, "at most"),
        ({"draws": 0}, "draws"),
        ({"jobs": 1.5}, "jobs"),
        ({"out": "rows.csv"}, "writes nothing"),
        ({"antenas": 2}, "did you mean"),
    ],
)
def test_a_sweep_names_a_mistake(arguments, words):
    with pytest.raises(InputError, match=words):
        cophase.sweep(**arguments)


def test_a_sweep_needs_no_main_guard_and_leaves_no_file(tmp_path):
    script = """
import cophase
class Quiet(cophase.Strategy):
    def plan(self, reports):
        return cophase.Plan(0.1 * reports.power_limits**0.5)
print("once")
rows = cophase.sweep(
    vary={"antenna_power": [1, 4]}, channel=[[0.1, 0.1]], strategy=Quiet, draws=2, jobs=2
)
print(*(row["mean"] for row in rows if row["metric"] == "measured_power"))
"""
    once, *powers = run_script(tmp_path, script).split()
    assert once == "once" and list(map(float, powers)) == pytest.approx([4e-4, 16e-4], rel=1e-5)
    assert [each.name for each in tmp_path.iterdir()] == ["script.py"]


def test_code_that_cannot_be_sent_gives_one_error(tmp_path):
    script = """
import threading, cophase
lock = threading.Lock()
try:
    cophase.sweep(vary={"antennas": [2, 3]}, draws=1, jobs=2, method=lambda H, limits: lock)
except cophase.InputError as error:
    print(error)
"""
    assert "cannot be sent" in run_script(tmp_path, script)


def test_a_sweep_says_when_its_workers_die():
    with pytest.raises(RunError, match="was killed"):
        cophase.sweep(vary={"antennas": [2, 3]}, draws=1, jobs=2, method=lambda *_: os._exit(1))


async def test_a_started_testbed_needs_no_await_even_in_a_running_loop():
    bed = cophase.LocalTestbed(antennas=3, rounds=2, interval=0, faults=["kill:a00@2"])
    assert bed.start() is bed
    try:
        assert [each.status for each in bed.run()] == ["ok", "degraded"]
        with pytest.raises(RunError, match="runs once"):
            bed.start()
        assert bed.step().number == 3
    finally:
        bed.close()
    bed.close()
    with pytest.raises(RunError, match="not running"):
        bed.step()


def test_a_forgotten_testbed_ends_cleanly_with_the_interpreter(tmp_path):
    script = """
import cophase
bed = cophase.LocalTestbed(antennas=2, out="run.sqlite").start()
bed.step()
print(bed.coordinator_pid, *bed.node_pids.values())
"""
    assert all(has_ended(int(pid)) for pid in run_script(tmp_path, script).split())
    assert sorted(each.name for each in tmp_path.iterdir()) == ["run.sqlite", "script.py"]
    assert len(cophase.load_run(tmp_path / "run.sqlite").rounds) == 1


def test_the_blocking_type_has_every_member_of_the_testbed():
    def members(kind):
        return {name for name in vars(kind) if not name.startswith("_")}

    assert members(cophase.BlockingTestbed) == members(cophase.LocalTestbed) - {"start"}


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    path = tmp_path_factory.mktemp("record") / "run.sqlite"
    settings = {"antenna_power": 1, "calibrated": True, "faults": ["kill:a00@2"], "out": path}
    with cophase.LocalTestbed(channel=GAINS, **settings) as bed:
        bed.step()
        bed.step()
    return path


def test_a_run_and_its_exports_hold_the_true_channel_and_the_gain(cli, record):
    run = cophase.load_run(record)
    cli.run("export", record, "--out", "r.npz")
    cli.run("export", record, "--out", "r.csv")
    gains_db = 10 * np.log10([36 / 14, 25 / 13])
    with np.load(cli.folder / "r.npz") as saved:
        assert np.allclose(saved["channel"], GAINS) and np.isnan(saved["csi"][1, 0, 0])
        assert np.allclose(saved["gain_db"], gains_db) and np.allclose(run.channel, GAINS)
    with (cli.folder / "r.csv").open(encoding="utf-8-sig") as file:
        assert [float(row["gain_db"]) for row in csv.DictReader(file)] == pytest.approx(gains_db)


def test_a_run_plots_itself_and_is_reported(record, tmp_path):
    run = cophase.load_run(record)
    axes = run.plot(Figure().subplots())
    assert axes.get_legend_handles_labels()[1] == ["measured", "predicted", "fault"]
    assert axes.lines[0].get_ydata() == pytest.approx([0.06**2, 0.05**2], rel=1e-5)

    (page := tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        cophase.report(str(record), page)
    with pytest.raises(InputError, match="not a list"):
        cophase.report(list(run.rounds), page)
    assert cophase.report(run, str(page), overwrite=True)
    assert "kill a00" in page.read_text(encoding="utf-8")


def test_reprs_are_one_short_line(record):
    run = cophase.load_run(record)
    assert repr(run) == "<Run: 2 rounds, 3 antennas, 1 receiver>"
    assert repr(run.rounds[1]) == (
        "<Round 2: degraded, 2 of 3 nodes, predicted_power=0.0025, measured_power=0.0025>"
    )
    gains = np.ones((20, 500))
    channel = cophase.Channel(gains, ("a",) * 500, ("r",) * 20, "a description")
    for each in (cophase.solve(gains), cophase.Plan(gains[0]), channel):
        assert len(repr(each)) < 100 and "500" in repr(each)


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_editors_see_the_types_of_both_ways_of_calling(tmp_path):
    api = pytest.importorskip("mypy.api")
    snippet = """
import cophase

async def awaiting() -> None:
    async with cophase.LocalTestbed() as bed:
        reveal_type(await bed.step())
    async with cophase.Coordinator() as coordinator:
        async for finished in coordinator.run():
            reveal_type(finished)

with cophase.LocalTestbed() as plain:
    reveal_type(plain.step())
reveal_type(next(cophase.LocalTestbed().start().run()))
reveal_type(next(fixture())(antennas=2).step())
plain.kil("a00")
"""
    # pytest's decorator hides the function's type from mypy, but editors read its annotation.
    plugin = (ROOT / "cophase/testing/plugin.py").read_text(encoding="utf-8")
    returned = re.search(r"def cophase_testbed\(\) -> (.*):", plugin)[1]
    header = "from collections.abc import *\nfrom cophase import BlockingTestbed\n"
    (file := tmp_path / "snippet.py").write_text(
        f"{header}def fixture() -> {returned}:\n    raise SystemExit\n{snippet}"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        output, _, _ = api.run([str(file)])
    assert re.findall(r'Revealed type is "(.*)"', output) == ["cophase.records.round.Round"] * 5
    assert output.count("error:") == 1 and 'has no attribute "kil"' in output


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_the_tour_runs_in_a_real_kernel(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    from jupyter_client import AsyncKernelManager
    from jupyter_client.kernelspec import KernelSpecManager

    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    # With no folder of kernels, the one that is left runs in this interpreter.
    kernels = KernelSpecManager(kernel_dirs=[])
    kernel = AsyncKernelManager(ip="127.0.0.1", kernel_spec_manager=kernels)
    resources = {"metadata": {"path": str(tmp_path)}}
    nbclient.NotebookClient(notebook, kernel, timeout=120, resources=resources).execute(
        cleanup_kc=True
    )

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [each.text for each in outputs if each.get("name") == "stderr"]
    shown = [each.data for each in outputs if "data" in each]
    assert any("image/png" in each for each in shown)
    assert any('<progress value="120" max="120">' in each.get("text/html", "") for each in shown)
    assert any("degraded, 7 of 8 nodes" in each["text/plain"] for each in shown)
    assert (tmp_path / "tour.html").is_file()


@pytest.mark.slow
def test_the_examples_of_the_manual_run(tmp_path):
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    output = run_script(tmp_path, "\n".join(examples), warning=".*lost a03.*\n")
    assert "<Round 3: ok, 2 of 2 nodes" in output
