import csv
import signal
import sys

import numpy as np
import pytest
from scipy import stats

from tests.support.commands import ANY_PORT

GRID = [
    "sweep",
    "--vary",
    "phase_error_deg=0:40:10",
    "--vary",
    "method=sub2,newton",
    "--room",
    "--draws",
    300,
]


def table(path, metric):
    with path.open() as file:
        return [row for row in csv.DictReader(file) if row["metric"] == metric]


@pytest.mark.slow
def test_a_point_is_the_demo_with_the_same_seeds(cli):
    world = [
        "--room",
        "--rounds",
        3,
        "--pilot-snr-db",
        10,
        "--beams",
        "auto",
        "--set",
        "fading_correlation=0.9",
    ]
    cli.run("sweep", *world, "--vary", "phase_error_deg=25", "--seed", 4, "--draws", 2)
    runs = [cli.rounds(*world, "--phase-error-deg", 25, "--seed", seed) for seed in (4, 5)]
    for metric in ("measured_power", "predicted_power", "dc_power"):
        means = [np.mean([each[metric] for each in run]) for run in runs]
        (row,) = table(cli.folder / "sweep.csv", metric)
        expected = [np.mean(means), *stats.ttest_1samp(means, 0).confidence_interval()]
        assert [float(row[key]) for key in ("mean", "ci_low", "ci_high")] == pytest.approx(
            expected, rel=1e-5
        )
    assert (cli.folder / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.timeout(240)
def test_local_resumed_and_dask_sweeps_give_the_same_numbers(cli):
    dask = [sys.executable, "-m", "dask"]
    scheduler = cli.start_program(
        *dask,
        "scheduler",
        "--host",
        ANY_PORT,
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    )
    address = scheduler.err.find(r"Scheduler at: +(\S+)")[1]
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--local-directory",
        "dask",
    ]
    workers = [
        cli.start_program(*dask, "worker", address, "--nthreads", 1, "--no-nanny", *local)
        for _ in range(2)
    ]
    cli.run(*GRID, "--out", "local.csv", "--jobs", 1)

    interrupted = cli.start(*GRID, "--out", "resumed.csv", "--jobs", 2)
    interrupted.err.find("of 3,000 draws")
    interrupted.process.send_signal(signal.SIGINT)
    assert interrupted.wait() == 130 and not (cli.folder / "resumed.csv").exists()
    assert "part of another sweep" in cli.error(*GRID, "--out", "resumed.csv", "--seed", 1)
    assert "Resuming" in cli.run(*GRID, "--out", "resumed.csv").stderr

    for worker in workers:
        worker.err.find("Registered to")
    remote = cli.start(*GRID, "--out", "dask.csv", "--scheduler", address)
    remote.err.find("of 3,000 draws")
    workers[0].kill()
    assert remote.process.poll() is None and remote.wait() == 0

    texts = {(cli.folder / f"{name}.csv").read_text() for name in ("local", "resumed", "dask")}
    assert len(texts) == 1 and len(table(cli.folder / "local.csv", "beams")) == 10
    assert not list(cli.folder.glob("*.partial"))


def test_a_draw_covers_every_block_of_a_file(cli):
    np.save(cli.folder / "h.npy", np.array([1, 2])[:, None, None] * np.ones((2, 3)))
    cli.run("sweep", "--channel", "h.npy", "--draws", 1)
    (row,) = table(cli.folder / "sweep.csv", "measured_power")
    assert float(row["mean"]) == pytest.approx((6 + 24) / 2) and (row["unit"], row["ci_low"]) == (
        "relative",
        "",
    )


@pytest.mark.slow
def test_goals_show_in_sweeps(cli):
    cli.run(
        "sweep",
        "--receivers",
        4,
        "--power-caps",
        "r0=1e-7",
        "--vary",
        "objective=sum,max-min",
        "--draws",
        5,
    )
    weakest, capped = (
        [float(row["mean"]) for row in table(cli.folder / "sweep.csv", metric)]
        for metric in ("weakest_power", "capped_power")
    )
    assert weakest[1] > 1.2 * weakest[0] and 0 < max(capped) <= 1e-7


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--vary antenas=1,2", "did you mean 'antennas'"),
        ("--vary antennas=4,0", "antennas: should be"),
        ("--vary link_loss=0,0.1", "no effect"),
        ("--vary seed=0:999999999", "at most 10,000 points"),
        ("--vary rounds=1000000000", "rounds may be 20,000,000 at most"),
        ("--scheduler tcp://0.0.0.0:0", "--insecure"),
    ],
)
@pytest.mark.slow
def test_a_mistake_is_found_before_any_work(cli, flags, cause):
    assert cause in cli.error("sweep", *flags.split()) and not list(cli.folder.iterdir())


@pytest.mark.slow
def test_paper_draws_both_figures_in_the_order_that_theory_demands(cli):
    printed = cli.run("paper", "--draws", 20).stdout
    assert "4.4976" in printed and "372" in printed
    assert {path.name for path in (cli.folder / "paper").iterdir()} == {
        "figure1.png",
        "figure2.png",
        "paper.csv",
        "timing.csv",
    }
    means = {}
    for row in table(cli.folder / "paper/paper.csv", "measured_power"):
        means.setdefault(row["method"], []).append(float(row["mean"]))
    curves = {method: np.array(values) for method, values in means.items()}
    assert [curve[0] for curve in curves.values()] == pytest.approx([curves["independent"][0]] * 6)
    for higher, lower in (
        ("sum-power", "newton"),
        ("newton", "sub1"),
        ("newton", "sub2"),
        ("sub2", "independent"),
    ):
        assert len(curves[higher]) == 25 and (curves[higher] >= curves[lower] * (1 - 1e-9)).all()
