import math

import pytest

import cophase
from cophase import InputError
from cophase.cli.flags import _overrides
from cophase.cli.sweep import _grid
from cophase.quantities import in_unit
from cophase.settings.loading import SECTIONS, load_scenario
from cophase.settings.scenario import Scenario


@pytest.mark.parametrize(
    ("unit", "texts", "number"),
    [
        ("watts", ["100mW", " 100 mw", "100\u202fmW", "0.1W", "20dBm", "+20 DBM", "-10dBW"], 0.1),
        ("watts", ["1uW", "1µW", "1μW", "1e3nW", "-30dBm", "−30 dBm", ".001mW"], 1e-6),
        ("mW", ["2mW", "0.002W", "2000uW"], 2),
        ("mW", ["10dBm"], 10),
        ("Hz", ["868MHz", "868 Mhz", "0.868GHz", "868000khz"], 868e6),
        ("seconds", ["5400s", "90min", "1.5h", "5400 seconds"], 5400),
        ("seconds", ["0.1ms", "100us"], 0.0001),
        ("farads", ["100uF", "0.1mF"], 100e-6),
        ("metres", ["0.25m", "25cm", "250mm"], 0.25),
        ("m/s", ["3.6km/h", "100cm/s"], pytest.approx(1)),
        ("degrees", ["180°", "180deg", f"{math.pi}rad"], pytest.approx(180)),
        ("ppb", ["2ppm"], 2000),
        ("dB", ["-3dB"], -3),
    ],
)
def test_a_quantity_is_the_number_that_one_would_have_typed(unit, texts, number):
    assert [in_unit(text, unit) for text in texts] == [number] * len(texts)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"antenna_power": "100MW"}, "^antenna_power: '100MW' .* M is mega.* 100mW or 20dBm$"),
        ({"carrier_hz": "868mhz"}, "m is milli.*868MHz"),
        ({"interval": "5mW"}, "interval: '5mW' should be a number of seconds.*5ms"),
        ({"interval": "5m"}, "5ms or 2min"),
        ({"interval": "25h"}, "less than or equal to 86400.*5ms"),
        ({"antenna_power": ["1W", "20dB"]}, "'20dB' should be a number of watts"),
        ({"antenna_power": "0,5 W"}, "should be a number of watts"),
        ({"antenna_power": "1e999dBm"}, "finite"),
        ({"power_caps": {"r0": "-30"}}, r"power_caps.r0: .*did you mean -30dBm\?"),
        ({"device.load": [-20]}, "did you mean -20dBm"),
        ({"rounds": "5s"}, "whole number"),
    ],
)
def test_a_wrong_quantity_gets_an_example(settings, message):
    with pytest.raises(InputError, match=message):
        load_scenario(None, settings)


def test_every_setting_with_a_unit_reads_quantities():
    for section, group in {"": Scenario, **SECTIONS}.items():
        for key, setting in group.declarations().items():
            if setting.unit:
                with pytest.raises(InputError, match=f"{key}: '1lx' should be .*{setting.unit}"):
                    load_scenario(None, {f"{section}.{key}".lstrip("."): ["1lx"]})


def test_a_file_has_quantities_in_lists_and_tables_but_not_in_file_names(tmp_path):
    (file := tmp_path / "s.toml").write_text("""
        antenna_power = ["20dBm", 0.2]
        device.capacitance = { tag = "100 uF" }
        harvester.sensitivity = "-20dBm"
        room.regions.shelf = { from = ["50cm", 1, 1], to = [1, 1, 1], count = 2 }
    """)
    scenario = load_scenario(file, {"room.antenna_positions": "3m"})
    assert scenario.antenna_power == [0.1, 0.2] and scenario.device.capacitance == {"tag": 1e-4}
    assert scenario.harvester.sensitivity == 1e-5 and scenario.room.antenna_positions.name == "3m"
    assert scenario.room.regions == {"shelf": [(0.5, 1, 1), (1, 1, 1)]}
    file.write_text("antenna_power = [0.1, 100mW]")
    with pytest.raises(InputError, match="put a quantity in quotes"):
        load_scenario(file)


@pytest.mark.parametrize(
    ("assignment", "value"),
    [
        ("room.size=6,4,3", (6, 4, 3)),
        ("Room.Size=6m, 4m, 300cm", (6, 4, 3)),
        ("room.size=[6,4,3]", (6, 4, 3)),
        ("room.size=[6m,4e0,300cm]", (6, 4, 3)),
        ("device.load=tag=1uW,b=0", {"tag": 1e-6, "b": 0}),
        ("power_caps={tag=1uW}", {"tag": 1e-6}),
        ("faults=kill:a@1,restart:a@2", ["kill:a@1", "restart:a@2"]),
        ("antennas=a,b", ["a", "b"]),
        ("antenna_ports=1-8,12", "1-8,12"),
        ("variable=a,b", "a,b"),
    ],
)
def test_set_takes_what_a_flag_would(assignment, value):
    found = load_scenario(None, _overrides({"set": [assignment]}))
    for key in assignment.partition("=")[0].lower().split("."):
        found = getattr(found, key)
    assert found == value


def test_set_takes_one_entry_of_a_table():
    given = _overrides({"set": ["power_caps.tag=1uW", "power_caps.power_caps=2uW"]})
    assert load_scenario(None, given).power_caps == {"tag": 1e-6, "power_caps": 2e-6}


@pytest.mark.parametrize("text", ["0:20:10dBm", "0dBm:20dBm:10dB", "1mW,0.01,20dBm"])
def test_a_sweep_varies_quantities_and_reports_numbers(text):
    rows = cophase.sweep(vary=_grid([f"antenna_power={text}"]), draws=1, jobs=1)
    rows = [row for row in rows if row["metric"] == "measured_power"]
    assert [row["antenna_power"] for row in rows] == [0.001, 0.01, 0.1]
    assert rows[2]["mean"] == pytest.approx(100 * rows[0]["mean"])


def test_a_range_in_two_units_is_refused():
    with pytest.raises(InputError, match="in one unit"):
        _grid(["time_step=1ms:1s"])


def test_a_record_holds_plain_numbers(tmp_path):
    cophase.simulate(rounds=1, time_step="5ms", out=tmp_path / "run.sqlite")
    assert cophase.load_run(tmp_path / "run.sqlite").settings["time_step"] == 0.005


def test_arguments_that_are_no_settings_take_quantities_too():
    assert cophase.Coordinator(join_timeout="2min")._join_timeout == 120
    with pytest.raises(InputError, match=r"not -0\.1"):
        cophase.Node("a", antenna_power="-100mW")
