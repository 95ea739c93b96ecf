"""A user's radio, loaded into our node, in a real array."""

import pytest

from cophase import LocalTestbed
from tests.support.commands import COPHASE

MOODY = """
class Radio:
    def measure(self, epoch, round_number):
        self.round = round_number
        if round_number == 1:
            raise OSError("no pilot")
        return [2j]

    def transmit(self, samples, duration_s):
        if self.round == 2:
            raise OSError("underflow")
        print("sends", len(samples), flush=True)

    def silence(self):
        print("silent", flush=True)

    def close(self):
        pass
"""


@pytest.mark.slow
def test_a_radio_that_fails_costs_that_round_and_says_why(tmp_path, monkeypatch, caplog):
    (tmp_path / "moody.py").write_text(MOODY)
    monkeypatch.chdir(tmp_path)
    with LocalTestbed(
        channel=[[1, 1, 1]], antenna_power=1, external=["a02"], interval=0.2, rounds=4
    ) as bed:
        bed.launch("a02", [*COPHASE, "node", "--radio", "moody:Radio"])
        rounds = list(bed.run())
    assert [each.missing for each in rounds[:2]] == [("a02",)] * 2 and rounds[
        3
    ].predicted_power == pytest.approx(16)
    assert all(text in caplog.text for text in ("no pilot", "underflow", "silent", "sends 256"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--radio builtins:object", "lacks transmit, silence, close"),
        ("--radio stream", "missing a required argument: 'channel'"),
        (
            "--radio stream --radio-option channel=h.csv --radio-option address=0.0.0.0:0",
            "--insecure",
        ),
        ("--radio stream --radio-option channel=h.csv", "has no antenna 'x'"),
    ],
)
def test_a_radio_that_cannot_start_gets_one_line(cli, flags, cause):
    (cli.folder / "h.csv").write_text("1j,2,3\n4,5,6\n")
    assert cause in cli.error("node", "--name", "x", "--coordinator", "127.0.0.1:0", *flags.split())


LIMITED = """
def asks(power_limit):
    raise OSError(f"got {power_limit!r}")

def has_its_own_option(power_limit="0.01"):
    asks(power_limit)
"""


@pytest.mark.parametrize(("factory", "limit"), [("asks", 0.5), ("has_its_own_option", "0.01")])
def test_a_factory_can_get_the_power_limit(cli, factory, limit):
    (cli.folder / "lab.py").write_text(LIMITED)
    node = ["node", "--name", "x", "--coordinator", "127.0.0.1:0", "--antenna-power", 0.5]
    assert f"got {limit!r}" in cli.error(*node, "--radio", f"lab:{factory}")
