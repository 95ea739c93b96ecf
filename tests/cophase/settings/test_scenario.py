import pytest

from cophase import InputError
from cophase.running.inputs import load_setup
from cophase.settings.loading import SECTIONS, load_scenario
from cophase.settings.scenario import Scenario
from scripts.update_docs import PAGES, with_current_tables

TEXT = """# Büro
antennas = ["süd", "b"]
receivers = 3
antenna_power = { b = 0.25 }
receiver_weights = [1, 2, 0.5]
method = "sub2"

[room]
size = [5, 4, 3]
"""


def setup_of(folder, text, encoding="utf-8", **overrides):
    (folder / "s.toml").write_bytes(text.encode(encoding))
    return load_setup(load_scenario(folder / "s.toml", overrides))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((TEXT, encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        (TEXT.replace("\n", "\r\n"), "utf-8"),
        (TEXT.replace("\n", "\r"), "utf-8"),
        (TEXT.replace(" = ", "\u00a0=\t"), "utf-8"),
        (
            TEXT.replace("antenna_power", "Antenna-Power")
            .replace("sub2", "Sub2")
            .replace("[room]", "[ROOM]"),
            "utf-8",
        ),
    ],
)
def test_a_scenario_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    setup = setup_of(tmp_path, text, encoding)
    assert setup.antennas == ("süd", "b") and setup.power_limits.tolist() == [0.5, 0.25]
    assert (setup.goal.receiver_weights, setup.goal.method, setup.scenario.room.size) == (
        (1, 2, 0.5),
        "sub2",
        (5, 4, 3),
    )


def test_overrides_win_and_leave_the_rest(tmp_path):
    setup = setup_of(
        tmp_path,
        TEXT,
        method="newton",
        room=True,
        antenna_power={"0": "2"},
        **{"room.layout": "grid"},
    )
    assert setup.goal.method == "newton" and setup.power_limits.tolist() == [2, 0.25]
    assert (setup.scenario.room.size, setup.scenario.room.layout) == ((5, 4, 3), "grid")


def test_paths_are_relative_to_the_scenario(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "h.csv").write_text("1+1j,2,3\n4,5,6j\n")
    assert setup_of(tmp_path, "channel = 'data\\h.csv'").channel.gains.shape == (2, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("antenas = 3", "unknown key 'antenas'; did you mean 'antennas'"),
        ("rician_factor = 3", "did you mean 'room.rician_factor'"),
        ("[room]\nsise = [1, 2, 3]", "unknown key 'room.sise'; did you mean 'room.size'"),
        ("[room]\nseed = 3", "belongs at the top"),
        ("\n", "the file is empty"),
        ("rounds = true", "rounds: should be a number"),
        ("rounds = 2.5", "rounds: should be a whole number"),
        ("antenna_power = [1, -1]", r"antenna_power\[1\]: should be greater than or equal to 0"),
        ("antenna_power = [1, 1]", "antenna_power has 2 entries, but there must be 8"),
        ("antennas = ['a', 'a']", "antennas: 'a' appears twice"),
        ("antennas = { a = 1 }", "antennas: should be a number, or a list of names"),
        ("power_caps = { R3 = 1 }", "power_caps: there is no 'R3'; did you mean 'r3'"),
        ("method = 'newtn'", "method: .*did you mean 'newton'"),
        ("harvester = 'logistik'", "harvester.model: .*did you mean 'logistic'"),
        ("room.size = [1, 2]", r"room.size\[2\]: is missing"),
        ("room.receiver_positions = [[9, 1, 1]]", "outside the room"),
        ("interval = 0,5", "line 1.*decimals with a point"),
        ("method = “sub1”", "straight quotes"),
        ('channel = "C:\\Users\\h.npy"', "Windows path"),
        ('channel = "data\\new.npy"', "Windows path"),
        ("degrees = true", "no channel file is given"),
    ],
)
def test_a_mistake_gets_its_key_its_reason_and_the_nearest_name(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        setup_of(tmp_path, text)


def test_every_key_has_a_current_row_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert manual == with_current_tables(manual), "run python -m scripts.update_docs"
    for group in (Scenario, *SECTIONS.values()):
        assert [key for key in group.names() if f"| `{key}` |" not in manual] == []


def test_every_key_is_a_flag_of_the_demo(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    words = cli.run("demo", "--help").stdout.split()
    without_flag = [key for key in Scenario.names() if f"--{key.replace('_', '-')}" not in words]
    assert without_flag == ["device"]  # a table with no short form, whose keys take --set
