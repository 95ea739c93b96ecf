"""Help, the examples, and what the commands say of likely slips."""

import re
import shlex

import pytest
import typer
from typer.testing import CliRunner

from cophase import InputError
from cophase.cli import examples
from cophase.cli.app import COMMANDS, _app
from tests.support.commands import EXAMPLES


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    """In this process, which is quicker than starting one."""
    words = shlex.split(line)
    result = CliRunner().invoke(_app(words[0]), words, catch_exceptions=False)
    return " ".join(re.sub(r"\x1b\[[\d;]*m|│", "", result.output).split())


def parsed(line):
    name, *words = shlex.split(line)
    return typer.main.get_command(_app(name)).commands[name].make_context(name, words).params


def test_help_groups_the_commands_and_shows_units():
    assert re.search("without hardware.* demo .*recorded run.* report .*by role", run("-h"))
    for name in ("node", "solve"):
        assert "watts, or a quantity such as 100mW" in run(f"{name} -h")


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_an_example_that_parses(name):
    example = run(f"{name} -h").partition("Example: cophase ")[2]
    assert example.startswith(f"{name} ") and parsed(example)


def test_flags_that_are_no_settings_take_quantities(monkeypatch):
    assert parsed("node --name a")["antenna_power"] == 0.125
    monkeypatch.setenv("COPHASE_ANTENNA_POWER", "20dBm")
    assert parsed("node --name a")["antenna_power"] == 0.1
    assert parsed("coordinator --join-timeout 2min")["join_timeout"] == 120
    assert parsed("export r --out o --sample-rate-hz 1MHz")["sample_rate_hz"] == 1e6
    assert "did you mean -10dBm?" in run("node --name a --antenna-power -10")
    assert "'5ms' should be a number of watts" in run("node --name a --antenna-power 5ms")
    assert "must be from 0.1 to 3600" in run("check-node --deadline 5ms -- x")


def test_examples_are_written_and_an_edited_one_is_kept(tmp_path):
    run("examples new/mine")
    room, shelf = tmp_path / "new/mine/room.toml", tmp_path / "new/mine/shelf.toml"
    assert room.read_bytes() == (EXAMPLES / "room.toml").read_bytes()
    assert "Wrote 0 files" in run("examples new/mine")
    shelf.write_text("mine")
    room.unlink()
    with pytest.raises(InputError, match=r"shelf\.toml already exists.*--overwrite"):
        run("examples new/mine")
    assert shelf.read_text() == "mine" and not room.exists()
    assert "Wrote 2 files" in run("examples new/mine --overwrite")
    with pytest.raises(InputError, match="cannot make the folder"):
        run("examples new/mine/room.toml")


def test_examples_leave_out_what_npm_installed(tmp_path, monkeypatch):
    (tmp_path / "examples/js/node_modules").mkdir(parents=True)
    for name in ("node.js", "node_modules/index.js"):
        (tmp_path / "examples/js" / name).touch()
    monkeypatch.setattr(examples, "_PACKAGE", tmp_path)
    run("examples mine")
    assert [file.name for file in (tmp_path / "mine").rglob("*")] == ["js", "node.js"]


def test_a_missing_example_names_the_command_that_writes_it(caplog):
    with pytest.raises(InputError, match="no such file; `cophase examples examples`"):
        run("demo examples/room.toml")
    with pytest.raises(InputError, match=r"no such file$"):
        run("demo room.toml")
    with pytest.raises(InputError):
        run("check-node --rule none -- python examples/minimal_node.py")
    assert "`cophase examples examples`" in caplog.text


@pytest.mark.parametrize("name", ["solve", "inspect", "fit"])
def test_a_scenario_is_not_taken_for_data(name):
    with pytest.raises(InputError, match=r"is a scenario.*cophase simulate"):
        run(f"{name} {shlex.quote(str(EXAMPLES / 'room.toml'))}")


def test_a_misleading_ending_is_warned_of_and_still_written(tmp_path, caplog):
    run("simulate --rounds 1 --out run.sqlite")
    assert "although" not in caplog.text
    run("simulate --rounds 1 --out results.csv")
    assert re.search("--out writes SQLite.*results.csv.*cophase export", caplog.text)
    assert (tmp_path / "results.csv").read_bytes().startswith(b"SQLite")
    run("report run.sqlite --out page.pdf")
    assert re.search("--out writes HTML.*page.pdf", caplog.text)
    run("sweep --draws 1 --jobs 1 --out fig.pdf")
    assert re.search("--out writes CSV.*fig.pdf.*--plot", caplog.text)
    assert (tmp_path / "fig.pdf").read_text().startswith("metric,")


def test_one_unit_after_a_list_is_warned_of(caplog):
    run("simulate --rounds 1 --antennas 2 --antenna-power 1mW,2mW")
    assert "last value" not in caplog.text
    run("simulate --rounds 1 --antennas 2 --antenna-power 1,2mW")
    assert "only for the last value" in caplog.text
