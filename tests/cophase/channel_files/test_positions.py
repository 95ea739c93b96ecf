"""Positions from tables and YAML files."""

import pytest

from cophase.channel_files.vocabulary import Role
from cophase.equipment_files.positions import read_positions
from cophase.running.inputs import load_setup
from cophase.settings.loading import load_scenario
from protocol.errors import InputError

POINTS = [(1.5, 0.5, 2.4), (3.0, 1.25, 2.0)]
TILES = """\
microphones:
  - {tile: M1, x: 0, y: 0, z: 0}
antennes:
  - tile: 'north'
    channels:
      - {ch: 0, x: 1.3, y: 0.5, z: 2.4, vx: 0, vy: 0, vz: -1}
      - {ch: 1, x: 1.5, y: 0.5, z: 2.4, vx: 0, vy: 0, vz: -1}
  - tile: 'NO'
    channels:
      - {ch: 1, x: 3, y: 1.25, z: 2, vx: 0, vy: 1, vz: 0}
      - {ch: 0, x: 2.8, y: 1.25, z: 2, vx: 0, vy: 1, vz: 0}
"""


@pytest.fixture
def read(tmp_path):
    def read(name, text, **overrides):
        (tmp_path / name).write_text(text, encoding="utf-8")
        (tmp_path / "lab.toml").write_text(f'room.antenna_positions = "{name}"')
        return load_setup(load_scenario(tmp_path / "lab.toml", overrides))

    return read


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "antenna,x_m,y_m,z_m,phase_deg\nnorth,1.5,0.5,2.4,7\nNO,3,1.25,2,8\n"),
        ("a.csv", "\ufeffZ (cm);Y [mm];X;Name\r\n240;500;1,5;north\r\n200;1250;3;NO\r\n"),
        ("a.csv", ",wall,tile,x,y,z\n0,top,north,1.5,0.5,2.4\n1,top,NO,3,1.25,2\n"),
        ("a.csv", "id,x_m,y_m,z_m\n,m,m,m\nnorth,1.5,0.5,2.4\nNO,3,1.25,2\n"),
        ("a.txt", "north 1.5 0.5 2.4\nNO 3 1.25 2\n"),
        ("a.yaml", "north: [1.5, 5e-1, 2.4]\nNO: {x: 3, y: 1.25, z: 2}\n"),
        ("a.yml", "- {name: north, position: [1.5, .5, 2.4]}\n- {name: NO, x: 3, y: 1.25, z: 2}"),
        ("a.yml", TILES),
    ],
)
def test_each_layout_gives_names_and_metres(read, tmp_path, name, text):
    setup = read(name, text)
    assert setup.antennas == ("north", "NO")
    assert setup.scenario.room.antenna_positions == [pytest.approx(point) for point in POINTS]
    assert tmp_path / name in setup.scenario.input_files  # so no output replaces it


def test_names_choose_rows_and_patches_take_their_directions(read):
    setup = read("a.yml", TILES, antennas=["NO"], **{"room.pattern": "patch"})
    room = setup.scenario.room
    assert (room.antenna_positions, room.antenna_directions) == ([POINTS[1]], [(0, 1, 0)])
    with pytest.raises(InputError, match="there is no 'nort'; did you mean 'north'"):
        read("a.yml", TILES, antennas=["nort"])
    with pytest.raises(InputError, match="antennas is 3, but the room has positions for 2"):
        read("a.yml", TILES, antennas=3)
    assert read("a.csv", "1,1,1\n2,2,2\n", antennas=["p", "q"]).antennas == ("p", "q")


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("a.csv", "name,x,y\na,1,1\n", "no column z"),
        ("a.csv", "name,x_ft,y_ft,z_ft\na,1,1,1\n", "not in m, cm or mm"),
        ("a.csv", "name,x,y,z\na,1,1,1\nb,1,,1\nc,1,1,1\n", "line 3 has a coordinate"),
        ("a.csv", "name,x,y,z\na,1,1,1\nb,1,1,1\nc,2,", "line 4 has a coordinate"),
        ("a.csv", "name,x,y,z\na,1,1,1\na,2,1,1\n", "'a' is used 2 times"),
        ("a.csv", "name,x,y,z\na,150,50,240\n", "outside the room"),
        ("a.csv", "a,1,1,1\na,2,1,1\n", "'a' is used 2 times"),
        ("a.csv", "7,1,1,1\n8,2,2,2\n", "add a header"),
        ("a.yml", "a: [1, 1, 1]\na: [2, 2, 2]\n", "line 2 repeats 'a'"),
        ("a.yml", "a: [1, 1]\n", "a needs x, y and z"),
        ("a.yml", "a: [1, 1, 1\n", "not valid YAML"),
        ("a.yml", "", "found no positions"),
    ],
)
def test_a_mistake_names_the_file_and_the_cause(read, name, text, complaint):
    with pytest.raises(InputError, match=f"{name}: .*{complaint}"):
        read(name, text)


@pytest.mark.parametrize(
    ("text", "count", "doubt"),
    [
        ("0,1,2\n1.5,2.0,2.25\n2.5,2.0,2.25\n3.5,1.0,2.25\n", 3, "counts the columns and is left"),
        ("0;1;2\n1,5;2;2,25\n2,5;2;2,25\n", 3, "counts the columns, but was read"),
        ("0.0,1.0,2.0\n1.5,2.0,2.25\n", 2, "counts the columns, but was read"),
        ("1,2.0,1.5\n2,3.0,1.5\n3,3.5,2.0\n4,1.0,0.5\n", 4, "looks like an index"),
        ("0.0 2.0 1.5\n1.0 3.0 1.5\n", 2, "looks like an index"),
        ("x,y,z\n0,1,2\n1,3.0,1.5\n2,3.5,2.0\n", 3, None),
        ("1,2,2\n3,2,2\n5,2,2\n", 3, None),
    ],
)
def test_a_row_or_column_that_only_counts_is_noticed(read, caplog, text, count, doubt):
    assert len(read("a.csv", text).antennas) == count
    assert [doubt in message for message in caplog.messages] == ([True] if doubt else [])


@pytest.mark.parametrize(
    ("name", "form"), [("a.csv", "name,x,y,z\n{},1,1,1\n"), ("a.yml", "{}: [1, 1, 1]\n")]
)
def test_names_from_another_code_page_get_a_warning(tmp_path, caplog, name, form):
    path = tmp_path / name
    for text, encoding in ((form.format("Süd"), "utf-8"), ("# Süd\n" + form.format("S"), "cp1252")):
        path.write_text(text, encoding)
        read_positions(path, Role.ANTENNA)
    assert caplog.messages == []
    path.write_text(form.format("Süd"), "cp1252")
    assert read_positions(path, Role.ANTENNA).names == ("Süd",)
    assert "names were read as Windows-1252" in caplog.text
