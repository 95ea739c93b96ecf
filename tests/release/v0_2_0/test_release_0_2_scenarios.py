"""The release's scenarios give the numbers that they gave, and its strategies still converge."""

import pytest

import cophase


def means(scenario, **settings):
    rows = cophase.sweep(scenario, draws=1, jobs=1, **settings)
    return {row["metric"]: row["mean"] for row in rows}


@pytest.mark.slow
def test_every_impairment_gives_its_numbers_and_its_record(shell, released, folder):
    lines = shell.json("demo csi.toml --out new.sqlite --web")
    released.check_lines(lines, "csi")

    new, old = (cophase.load_run(folder / f"{name}.sqlite") for name in ("new", "csi"))
    released.check(new.settings, old.settings, "settings")  # every key, and so every default
    for name in ("csi", "channel", "readings", "dc_power", "held_power"):
        expected = pytest.approx(getattr(old, name), rel=1e-4, nan_ok=True)
        assert getattr(new, name) == expected, name


@pytest.mark.parametrize("name", ["shelf", "techtile"])
def test_an_example_gives_its_numbers(released, folder, name):
    rows = cophase.sweep(folder / f"{name}.toml", draws=2, jobs=1, progress=False, rounds=1)
    released.check_rows(rows, released.lines(name), ["metric"])


def test_a_sweep_varies_dotted_keys(released, folder):
    vary = {"room.position_error": [0, 0.05], "objective": ["sum", "max-min"]}
    rows = cophase.sweep(folder / "geometry.toml", vary=vary, draws=3, jobs=1)
    released.check_rows(rows, released.lines("geometry_sweep"), [*vary, "metric"])


def test_the_uncalibrated_example_calibrates_itself(folder):
    learned = means(folder / "uncalibrated.toml")
    unaided = means(folder / "uncalibrated.toml", strategy="csi", reading_noise_db=0)
    assert learned["probes"] > 0
    assert learned["measured_power"] > 2 * unaided["measured_power"]


@pytest.mark.parametrize("strategy", ["closed-loop", "power-only", "one-bit"])
def test_a_strategy_that_learns_comes_near_the_optimum(folder, strategy):
    scenario = folder / "learning.toml"
    best = means(scenario, antennas=8, calibration_error_deg=0, reading_noise_db=0)
    learned = means(scenario, antennas=8, strategy=strategy)
    assert learned["probes"] > 0
    assert learned["measured_power"] > 0.7 * best["measured_power"] > learned["independent_power"]


@pytest.mark.parametrize("calibration", ["output/calibration.csv", "closed-loop.sqlite"])
def test_closed_loop_starts_from_a_stored_calibration(folder, calibration):
    scenario = folder / "learning.toml"
    afresh = means(scenario, strategy="closed-loop")
    resumed = means(scenario, strategy="closed-loop", calibration=folder / calibration)
    assert resumed["probes"] < afresh["probes"]
    assert resumed["measured_power"] > 0.7 * afresh["measured_power"]
