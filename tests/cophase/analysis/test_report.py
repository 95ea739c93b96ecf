import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from cophase import LocalTestbed, load_run
from cophase.analysis.diagnosis.optimum import true_optima
from cophase.analysis.report.room_map import map_of
from tests.support.commands import ANY_PORT, need_program

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.mark.slow
def test_the_page_opens_offline_without_errors_and_names_stay_text(cli):
    chromium = need_program("chromium")
    names = ["--antennas", "<b>x</b>,$a_$,天线,d", "--receivers", "<script>alert(1)</script>,$\\q$"]
    faults = [
        "--calibration-offset-deg",
        "<b>x</b>=180",
        "--faults",
        "kill:$a_$@3",
        "--power-caps",
        "1=1e-5",
    ]
    result = cli.run(
        "demo", "--room", "--rounds", 3, "--interval", 0, *names, *faults, "--report", "r.html"
    )
    assert "Warning" not in result.stderr and [path.name for path in cli.folder.iterdir()] == [
        "r.html"
    ]
    trouble, requests, address = [], [], (cli.folder / "r.html").as_uri()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(offline=True)
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda happening: trouble.append(happening))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert (
            page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth > 500)")
            == [True] * 5
        )
        assert page.locator("b, script").count() == 0
        assert "<b>x</b>" in page.inner_text("#nodes") and "broke its cap" in page.inner_text(
            "#findings"
        )
        browser.close()
    assert not trouble and [url for url in requests if not url.startswith("data:")] == [address]


@pytest.mark.slow
def test_a_real_coordinators_record_reports_without_measurements(cli):
    air = cli.start("air", "--antennas", 3, "--bind", ANY_PORT)
    rounds = ["--rounds", 3, "--interval", 0, "--join-timeout", 0.5]
    rounds += ["--receivers", 10, "--power-caps", "r0=1e-9"]
    coordinator = cli.start(
        "coordinator", "--antennas", 3, "--bind", ANY_PORT, *rounds, "--out", "run.sqlite"
    )
    cli.start(
        "node", "--name", "a00,a01", "--coordinator", coordinator.address(), "--air", air.address()
    )
    assert coordinator.wait() == 0
    run = load_run(cli.folder / "run.sqlite")
    assert (
        np.isnan(run.measured_power).all()
        and run.status.tolist() == ["degraded"] * 3
        and run.csi.shape == (3, 10, 2)
    )
    findings = cli.run("report", "run.sqlite").stdout
    assert "were predicted to deliver" in findings and "relative, not watts" in findings
    assert "r0 was predicted to get at most" in findings and "kept to" not in findings
    assert (cli.folder / "run.html").read_text().count("<img") == 4
    assert cli.events("replay", "run.sqlite")[-1]["reproduced"] == 3


@pytest.mark.slow
def test_a_run_that_delivered_nothing_still_reports(cli):
    failing = ["--antennas", 2, "--rounds", 1, "--deadline", 0.1, "--faults", "kill:coordinator@1"]
    cli.run("demo", "--room", *failing, "--report", "r.html", code=1)
    assert "No power was delivered" in (cli.folder / "r.html").read_text()


def test_the_map_peaks_where_the_beam_is_aimed(tmp_path):
    room = {"receiver_positions": [[6.0, 1.0, 1.0]], "rician_factor": float("inf")}
    with LocalTestbed(antennas=48, nodes_per_process=48, room=room, out=tmp_path / "run") as bed:
        result = bed.step()
    power = map_of(load_run(tmp_path / "run").header.room_model(), result.measurement)
    row, column = np.unravel_index(power.watts.argmax(), power.watts.shape)
    assert (power.xs[column], power.ys[row]) == pytest.approx((6, 1), abs=0.05)
    assert power.watts.max() == pytest.approx(result.measured_power, rel=0.05)


@pytest.mark.slow
def test_a_measured_run_whose_objective_is_zero_is_not_called_a_coordinators_record(cli):
    with LocalTestbed(
        channel=[[1, 1j, 1], [0, 0, 0]], objective="max-min", out=cli.folder / "run.sqlite"
    ) as bed:
        assert bed.step().measured_value == 0
    findings = cli.run("report", "run.sqlite").stdout
    assert "3 antennas delivered 3 of RF" in findings and "none is measured" not in findings


@pytest.mark.slow
def test_the_true_optimum_is_shown_below_a_loose_bound(record):
    # One beam delivers 4 + 2√3 here, and two deliver 8.
    omega = np.exp(2j * np.pi * np.arange(3) / 3)
    channel = [[1, *[3**-0.5] * 3], [0, *np.sqrt(2 / 3) * omega]]
    run = record(1, channel=channel, antenna_power=1)
    optima = true_optima(run)
    assert run.predicted_power == pytest.approx([4 + 2 * np.sqrt(3)])
    assert optima.by_round == pytest.approx({1: 8}, rel=1e-5)
    assert optima.is_loose and 8 * (1 + optima.looseness) == pytest.approx(run.upper_bound[0])
    assert true_optima(record(1, channel=channel, beams="auto")) is None
