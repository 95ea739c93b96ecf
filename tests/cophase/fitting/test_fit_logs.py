import numpy as np
import pytest

from cophase import InputError
from cophase.fitting.logs import read_log
from tests.support.logs import dbm, write_log

RANDOM = np.random.default_rng(0)
CODES = RANDOM.integers(64, size=(12, 3))
DEGREES, RADIANS = CODES * 360 / 64, CODES * np.pi / 32
WATTS = RANDOM.uniform(1e-6, 1e-4, (12, 1))
ON, AMPLITUDES = RANDOM.integers(2, size=(12, 3)), RANDOM.uniform(0.2, 1, (12, 3))
PLAIN = {"ant{}_deg": DEGREES, "power_dbm": dbm(WATTS)}


def read(folder, columns, phase_unit=None, reading_unit=None, bits=None):
    return read_log(write_log(folder / "log.csv", columns), phase_unit, reading_unit, bits)


@pytest.mark.parametrize(
    ("columns", "options", "amplitudes"),
    [
        (PLAIN, {}, 1),
        (PLAIN, {"phase_unit": "rad", "reading_unit": "W"}, 1),
        ({"P (mW)": WATTS * 1e3, "Phase {} [rad]": RADIANS}, {}, 1),
        ({"φ{} (°)": DEGREES, "Rx power (µW)": WATTS * 1e6}, {}, 1),
        ({"ch{}_code": CODES, "reading_W": WATTS}, {"bits": 6}, 1),
        (
            {"p{}": CODES, "rssi": dbm(WATTS)},
            {"phase_unit": "code", "bits": 6, "reading_unit": "dBm"},
            1,
        ),
        (
            {"phase{}": RADIANS, "S21 (dB)": dbm(WATTS)},
            {"phase_unit": "rad", "reading_unit": "dBm"},
            1,
        ),
        ({"": range(12), "time": [f"10:00:{s:02}" for s in range(12)], **PLAIN}, {}, 1),
        ({"angle_deg": range(12), "temp1 (°C)": range(12), "tx_dbm": range(12), **PLAIN}, {}, 1),
        ({**PLAIN, "supply_W": 12 + ON[:, 0], "Pin (dBm)": 10 + DEGREES[:, 0] / 1e4}, {}, 1),
        ({"ant{}_deg": DEGREES, "P (W)": [1] * 12, "RSSI": dbm(WATTS)}, {"reading_unit": "dBm"}, 1),
        ({"ref_deg": DEGREES[:, 0], **PLAIN, "ant{}_deg": DEGREES[:, 1:]}, {}, 1),
        ({**PLAIN, "S21 phase (deg)": range(12), "rx phase": range(12)}, {"reading_unit": "W"}, 1),
        ({**PLAIN, "ant{}_on": ON}, {}, ON),
        ({**PLAIN, "enable{}": np.where(ON, "TRUE", "off")}, {}, ON),
        ({**PLAIN, "ant{}_deg": np.where(ON, DEGREES, np.nan), "on{}": ON}, {}, ON),
        ({**PLAIN, "amp_{}": AMPLITUDES, "on_{}": ON}, {}, AMPLITUDES * ON),
        ({**PLAIN, "gain{} (dB)": 20 * np.log10(AMPLITUDES)}, {}, AMPLITUDES),
        ({**PLAIN, "amp3": AMPLITUDES[:, 2], "amp{}": AMPLITUDES[:, :2]}, {}, AMPLITUDES),
    ],
)
def test_layouts_of_one_log_read_alike(tmp_path, columns, options, amplitudes):
    log = read(tmp_path, columns, **options)
    assert log.weights == pytest.approx(amplitudes * np.exp(1j * RADIANS))
    assert log.readings == pytest.approx(WATTS)


@pytest.mark.parametrize("columns", [{"P{}_W": AMPLITUDES}, {"rx{}_W": AMPLITUDES, "W": WATTS}])
def test_there_may_be_as_many_receivers_as_antennas(tmp_path, columns):
    log = read(tmp_path, {"ant{}_deg": DEGREES} | columns)
    assert log.readings[:, :3] == pytest.approx(AMPLITUDES)


def test_named_antennas_several_receivers_and_gaps(tmp_path):
    left = np.where(np.arange(12) == 3, np.nan, DEGREES[:, 0])
    watts = np.hstack([WATTS, np.where(ON[:, :1], WATTS, np.nan)])
    columns = {"left_deg": left, "right_deg": DEGREES[:, 1], "right_on": ON[:, 1], "n": range(12)}
    log = read(tmp_path, columns | {"rx{}_W": watts})
    assert (log.antennas, log.receivers) == (["left", "right"], ["rx1_W", "rx2_W"])
    assert log.readings == pytest.approx(np.delete(watts, 3, 0), nan_ok=True)
    assert abs(log.weights[:, 1]) == pytest.approx(np.delete(ON[:, 1], 3))
    assert log.notes[-2:] == ["left out n", "left out line 5, for no phase"]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"ant{}": DEGREES, "power_dbm": WATTS}, {}, "pass --phase-unit"),
        ({"ant{}_deg": DEGREES, "power": WATTS}, {}, "pass --reading-unit"),
        ({"ant{}_deg": DEGREES, "volts": WATTS}, {}, "no column of readings"),
        ({"{}.5": DEGREES}, {}, "needs a header"),
        ({"code{}": CODES, "W": WATTS}, {}, "--phase-bits"),
        ({"code{}": CODES, "W": WATTS}, {"bits": 4}, "line 2, column code1: .* 0 to 15"),
        ({"ant{}_deg": DEGREES, "mW": dbm(WATTS)}, {}, "line 2, column mW: .* check the unit"),
        ({**PLAIN, "power_dbm": [9.91e37] * 12}, {}, "no meter reads this"),
        ({**PLAIN, "amp{}": -AMPLITUDES}, {}, "dB in its name"),
        ({**PLAIN, "on{}": CODES}, {}, "write on or off"),
        ({**PLAIN, "state{}": ON}, {}, "name the columns state1"),
        ({**PLAIN, "att{}_db": CODES}, {}, "name the columns att1_db"),
        ({**PLAIN, "tx{}_dbm": CODES}, {}, "name the columns tx1_dbm"),
        ({**PLAIN, "P{} (dBm)": CODES}, {}, r"name the columns P1 \(dBm\)"),
        ({**PLAIN, "amp{} (mW)": CODES}, {}, r"name the columns amp1 \(mW\)"),
        ({**PLAIN, "ant{}_rad": RADIANS}, {}, "same name"),
    ],
)
def test_nothing_is_guessed(tmp_path, columns, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, columns, **options)


@pytest.mark.parametrize(
    ("content", "message"), [(b"PK\x03\x04", "save the log as CSV"), (b"1", "too large")]
)
def test_workbooks_and_files_past_the_limit_are_refused(tmp_path, content, message):
    (tmp_path / "log").write_bytes(content.ljust(2**24 + 1))
    with pytest.raises(InputError, match=message):
        read_log(tmp_path / "log", None, None, None)
