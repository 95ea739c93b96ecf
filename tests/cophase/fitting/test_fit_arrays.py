import numpy as np
import pytest

import cophase
from tests.support.logs import emulated, loss_db
from tests.support.outside_data import outside_file


@pytest.mark.parametrize("antennas", [8, 16, 36])
def test_four_patterns_an_antenna_give_phases_within_0_3_db(antennas):
    gains, weights, readings = emulated(antennas, 4 * antennas, 0.5, receivers=3)
    fit = cophase.fit(weights, readings)
    for true, found in zip(gains, fit.gains, strict=True):
        assert loss_db(true, cophase.solve([found]).phases) < 0.3
        assert np.linalg.norm(found) == pytest.approx(np.linalg.norm(true), rel=0.05)
    # 0.34 dB is the median of the noise alone, which only a fit that saw the reading can beat.
    assert 0.34 < fit.error_db.mean() < 1 and not fit.doubts


@pytest.mark.parametrize("splits", [1, pytest.param(10, marks=pytest.mark.slow)])
def test_a_real_array_is_predicted_as_well_as_the_fit_says(splits):
    table = np.genfromtxt(outside_file("logs/ucla.csv"), delimiter=",", skip_header=1)
    weights, watts = np.exp(1j * np.radians(table[:, :36])), 10 ** (table[:, 36:] / 10 - 3)
    errors, stated = [], []
    for seed in range(splits):
        unseen, seen = np.split(np.random.default_rng(seed).permutation(120), [12])
        fit = cophase.fit(weights[np.sort(seen)], watts[np.sort(seen)])
        errors.append(10 * np.log10(np.abs(weights[unseen] @ fit.gains.T) ** 2 / watts[unseen]))
        stated.append(fit.error_db)
    error = np.nanmedian(np.abs(errors))
    print(f"median error {error:.2f} dB, error_db {np.median(stated):.2f} dB")
    assert error <= 2.2 and np.median(stated) == pytest.approx(error, abs=0.5)


def test_shuffled_readings_are_doubted_even_if_each_row_is_repeated(caplog):
    _, weights, readings = emulated(8, 32)
    fit = cophase.fit(np.tile(weights, (3, 1)), np.tile(readings[::-1, 0], 3))
    assert fit.error_db[0] > 2 and "little better than a constant" in caplog.text


def test_missing_readings_are_skipped_and_a_receiver_without_any_is_named():
    gains, weights, readings = emulated(4, 30, receivers=2)
    readings[::4, 0] = readings[:, 1] = np.nan
    fit = cophase.fit(weights, readings)
    assert abs(fit.gains[0]) == pytest.approx(abs(gains[0]), rel=0.01)
    assert fit.predicted == pytest.approx(readings, rel=0.05, nan_ok=True)
    assert not fit.gains[1].any() and np.isnan(fit.error_db[1])
    assert fit.doubts == ("at r1, too few patterns were read, so the gains count as 0",)


def test_a_glitch_is_left_out_and_named():
    gains, weights, readings = emulated(8, 48, 0.5)
    readings[5] = 1.0
    fit = cophase.fit(weights, readings)
    assert loss_db(gains[0], -np.angle(fit.gains[0])) < 0.3 and "far above" in fit.doubts[0]


def one_at_a_time(_):
    return np.exp(2j * np.pi * np.kron(np.eye(8), np.arange(8)[:, None] / 8))


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        (lambda w: w[:20], "too few patterns were read; measure 40"),
        (lambda w: np.where(np.isin(range(8), [2, 5]), 1, w), "phases of a02, a05 are unknown"),
        (lambda w: w * (np.arange(8) != 3), "phases of a03 are unknown"),
        (
            lambda w: w * (np.arange(8) // 4 == np.arange(48)[:, None] % 2),
            "2 groups of antennas, those of a00, a04",
        ),
        (lambda w: np.sign(w.real) * w[0], "only 0° and 180°"),
        (lambda w: w[:, :1] ** np.arange(8), "mirror image"),
        (one_at_a_time, "so alike"),
    ],
)
def test_it_says_what_the_patterns_cannot_tell(change, doubt):
    gains, weights, _ = emulated(8, 48)
    weights = change(weights)
    assert doubt in cophase.fit(weights, np.abs(weights @ gains[0]) ** 2).doubts[0]


def test_one_antenna_that_never_varied_is_the_reference():
    gains, weights, _ = emulated(8, 48)
    weights[:, 0] = 1
    fit = cophase.fit(weights, np.abs(weights @ gains[0]) ** 2)
    assert loss_db(gains[0], -np.angle(fit.gains[0])) < 0.01 and not fit.doubts


@pytest.mark.parametrize(
    ("course", "doubt"),
    [
        (np.linspace(0, 1, 80), "the channel moved"),
        (0.4 * (np.arange(80) >= 40), "the channel moved"),
        (np.arange(80) >= 40, "the channel may have moved"),  # too far for any fit to follow
        (np.zeros(80), ""),
    ],
)
def test_a_channel_that_moved_is_told_from_a_still_one(course, doubt):
    gains, weights, noisy = emulated(8, 80, 0.5)
    noise = noisy[:, 0] / np.abs(weights @ gains[0]) ** 2
    turned = weights * np.exp(1j * np.outer(course, np.linspace(-1.5, 1.5, 8)))
    fit = cophase.fit(weights, np.abs(turned @ gains[0]) ** 2 * noise)
    assert doubt in "".join(fit.doubts) and bool(fit.doubts) == bool(doubt)


@pytest.mark.parametrize(
    ("weights", "readings", "message"),
    [
        (np.ones((50, 4)), np.ones(50), "1 of 8 needed"),
        (np.ones((50, 4)), np.ones(49), "T×N"),
        (np.ones((50, 4)), np.full(50, -30), "not dBm"),
        (np.ones((50, 4)), np.full(50, 1j), "real ones"),
        (np.full((50, 4), np.nan), np.ones(50), "finite"),
        (np.ones((600, 257)), np.ones(600), "2 to 256 antennas"),
        (np.ones((2001, 20)), np.ones((2001, 100)), "2,001 × 20 × 100"),
    ],
)
def test_bad_arrays_are_refused(weights, readings, message):
    with pytest.raises(cophase.InputError, match=message):
        cophase.fit(weights, readings)


def test_a_silent_antenna_is_not_taken_for_steered_beams():
    gains, weights, _ = emulated(4, 24)
    weights[:, 0] = 0
    assert len(cophase.fit(weights, np.abs(weights @ gains[0]) ** 2).doubts) == 1
