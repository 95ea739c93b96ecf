"""Holds the harvester model against a measured rectifier, for docs/measurements.md.

    python -m scripts.rectifier_fidelity FOLDER

FOLDER holds nxp_tones.csv and nxp_by_voltage.csv. The exit code is 1 if a figure misses its target.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar

from cophase.physics.world import World
from cophase.running.array_channel import as_channel
from cophase.running.inputs import load_setup
from cophase.settings.loading import validate

TONES, TONE_SPACING_HZ, LENGTH = 8, 1e6 / 7, 256
WEAKEST_DBM, STRONGEST_DBM = -29, -10  # above that, the lab's transmitter compresses
TONES_TARGET_DB, VOLTAGE_TARGET_DB = 1.2, 0.7
INNER_TARGETS_MV = (750, 1000, 1250, 1500, 1750)
LEAST_EFFICIENCY = 0.08
VOLTAGE_COLUMNS = ["level_dbm", "pwr_pw", "buffer_voltage_mv"]


def watts(dbm):
    return 1e-3 * 10 ** (dbm / 10)


def decibels(predicted, measured):
    with np.errstate(divide="ignore"):
        return 10 * np.log10(predicted / measured)


def rms(errors):
    return float(np.sqrt(np.mean(errors**2)))


def tone_errors(path, **harvester):
    """Each RF power in dBm, and by how many dB the emulated DC of eight tones is too high there."""
    data = np.genfromtxt(path, delimiter=",", names=True)
    data = data[(data["rf_dbm"] >= WEAKEST_DBM) & (data["rf_dbm"] <= STRONGEST_DBM)]
    table = {"model": "table", "table": path, "columns": ["rf_dbm", "carrier_dc_w"]}
    settings = {
        "calibrated": True,
        "waveform_length": LENGTH,
        "sample_rate_hz": LENGTH * TONE_SPACING_HZ,
        "harvester": table | harvester,
    }
    gains = np.sqrt(watts(data["rf_dbm"]))[:, None] + 0j  # one receiver for each measurement
    setup = load_setup(validate(settings), as_channel(gains))
    samples = setup.waveform.scaled(np.full((1, TONES), TONES**-0.5))
    dc = World(setup).measure(1, gains, samples, TONES).held_dc_power
    return data["rf_dbm"], decibels(dc, data["eight_tones_dc_w"])


def fit_time_constant(path, rows=slice(None)):
    def error(microseconds):
        return rms(tone_errors(path, envelope=True, time_constant=microseconds * 1e-6)[1][rows])

    return 1e-6 * minimize_scalar(error, bounds=(0.5, 10), options={"xatol": 0.01}).x


def voltage_errors(path, target_mv, left_out_mv=None):
    """dB by which the table without some targets misses the points that reached one of them."""
    data = np.genfromtxt(path, delimiter=",", names=True)
    rest = data[~np.isin(data["target_mv"], left_out_mv or [target_mv])]
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "rest.csv")
        np.savetxt(table, rest, "%.10g", ",", header=",".join(data.dtype.names), comments="")
        harvester = {"model": "table", "table": table, "columns": VOLTAGE_COLUMNS}
        harvest = load_setup(validate({"harvester": harvester})).harvest
    data = data[data["target_mv"] == target_mv]
    rf, dc, volts = watts(data["level_dbm"]), data["pwr_pw"] / 1e12, data["buffer_voltage_mv"] / 1e3
    counts = (volts >= target_mv / 1e3) & (dc >= LEAST_EFFICIENCY * rf)
    return decibels(harvest(rf, volts), dc)[counts]


def ninetieth(errors):
    return float(np.percentile(np.abs(errors), 90, method="higher"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    tones, by_voltage = folder / "nxp_tones.csv", folder / "nxp_by_voltage.csv"
    fitted = fit_time_constant(tones)
    for name, harvester in {
        "mean power": {},
        "envelope": {"envelope": True},
        f"envelope, {fitted * 1e6:.2f} µs": {"envelope": True, "time_constant": fitted},
    }.items():
        dbm, errors = tone_errors(tones, **harvester)
        print(
            f"{name}: {rms(errors):.2f} dB rms, {errors.min():+.1f} to {errors.max():+.1f} dB, "
            f"{len(errors)} powers"
        )
    holds = rms(errors) <= TONES_TARGET_DB
    for name, rows in {"below": dbm < -20, "above": dbm >= -20}.items():
        constant = fit_time_constant(tones, rows)
        rest = tone_errors(tones, envelope=True, time_constant=constant)[1][~rows]
        print(f"fitted {name} -20 dBm: {constant * 1e6:.2f} µs, {rms(rest):.2f} dB rms elsewhere")
    for target in INNER_TARGETS_MV:
        errors = voltage_errors(by_voltage, target)
        holds &= ninetieth(errors) <= VOLTAGE_TARGET_DB
        print(
            f"without {target} mV: {len(errors)} points, median {np.median(abs(errors)):.2f} dB, "
            f"90% within {ninetieth(errors):.2f}, worst {abs(errors).max():.2f}"
        )
    for left_out in ([250], [250, 500, 750, 1000, 1250, 1500]):
        errors = voltage_errors(by_voltage, 250, left_out)
        print(
            f"250 mV from {left_out[-1] + 250} mV and up: {len(errors)} points, median "
            f"{np.median(errors):+.2f} dB, 90% within {ninetieth(errors):.2f}"
        )
    return 0 if holds else 1


if __name__ == "__main__":
    raise SystemExit(main())
