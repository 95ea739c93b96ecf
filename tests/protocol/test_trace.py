import random
import re

import msgpack
import numpy as np
import pytest

from protocol.trace import describe
from tests.support.commands import ANY_PORT
from tests.support.tiles import FIELDS, Lab

TIME = r"^\d\d:\d\d:\d\d\.\d{6}"


def frame(kind, **fields):
    return msgpack.packb({"v": [1, 0], "type": kind, **fields})


@pytest.mark.parametrize(
    ("given", "text"),
    [
        (
            frame("csi_report", epoch=5, round=7, csi=np.array([1 - 2j]).tobytes()),
            "csi_report v=[1,0] epoch=5 round=7 csi=[1-2j]",
        ),
        (
            frame("emission", name="a", epoch=5, round=7, samples=np.full(256, 0.5j).tobytes()),
            "samples=[0+0.5j, 0+0.5j, 0+0.5j, ... 256 in all, mean square 0.25]",
        ),
        (frame("applied", epoch=5, round=7.0), "round=7.0 (invalid: applied.round must be an"),
        (frame("applied", epoch=None, round=7), "epoch=nil round=7 (invalid"),
        (frame("refusal", code="x", reason="\x1b[2J\n"), r"reason='\x1b[2J\n'"),
        (frame("goodbye", epoch=5, secret=b"k" * 32), "secret=<32 bytes> (invalid"),
        (b"\xc1\x1b" * 500, "1000 bytes, starting [c1 1b c1 1b"),
    ],
    ids=["short", "long", "float", "nil", "escapes", "binary", "garbage"],
)
def test_a_frame_is_shown_as_it_was_sent(given, text):
    assert text in describe(given)


@pytest.mark.filterwarnings("error")
def test_any_bytes_give_one_short_printable_line():
    rng = random.Random(0)
    whole = frame("emission", name="a", epoch=5, round=7, samples=np.full(4, 1e200j).tobytes())
    for _ in range(3000):
        damaged = bytearray(whole)
        damaged[rng.randrange(len(whole))] = rng.randrange(256)
        text = describe(bytes(damaged))
        assert text.isprintable() and len(text) < 600


def test_each_role_traces_its_messages_and_no_key(cli):
    cli.run("keygen", "keys", "--antennas", "a00", "--receivers", "r0")
    common = ["--keys", "keys", "--trace"]
    sizes = ["--antennas", 1, "--receivers", 1, "--bind", ANY_PORT, *common]
    air, coordinator = cli.start("air", *sizes), cli.start("coordinator", *sizes, "--interval", 0.1)
    addresses = ["--air", air.address(), "--coordinator", coordinator.address(), *common]
    node = cli.start("node", "--name", "a00", *addresses)
    receiver = cli.start("receiver", "--name", "r0", *addresses)
    coordinator.err.find(TIME + r" coordinator <- a00 at 127.0.0.1: hello v=\[1,2\] name='a00'")
    coordinator.err.find(TIME + r" coordinator -> a00 at 127.0.0.1: command .* phase=")
    air.err.find(TIME + r" air <- a00 at 127.0.0.1: emission .* 256 in all, mean square 0.125\]")
    node.err.find(TIME + r" a00 <- the air at tcp://127.0.0.1:\d+: observation")
    receiver.err.find(TIME + r" r0 -> the coordinator at tcp://127.0.0.1:\d+: reading .* power=")
    printed = "".join(line for role in (air, coordinator, node, receiver) for line in role.err.seen)
    files = "".join(file.read_text() for file in (cli.folder / "keys").iterdir())
    keys = re.findall(r'-key = "(.{40})"', files)
    assert keys and not any(key in printed for key in keys)


def test_the_demo_shows_each_message_once_and_leaves_its_json_alone(cli):
    result = cli.run("demo", "--antennas", 2, "--rounds", 1, "--interval", 0, "--json", "--trace")
    kinds = re.findall(TIME + r" .*?: (\w+) ", result.stderr, re.MULTILINE)
    for kind in ("csi_request", "pilot_request", "observation", "command", "emission", "applied"):
        assert kinds.count(kind) == 2
    assert all(line.startswith("{") for line in result.stdout.splitlines())


@pytest.mark.slow
async def test_techtile_s_messages_are_traced(cli):
    lab = Lab(cli, {"T0": dict.fromkeys(FIELDS, 0.5)}, "--trace")
    try:
        await lab.cycle()
    finally:
        lab.context.destroy(0)
    lab.server.err.find(r"<- .* on the alive port: 'T0'")
    lab.server.err.find(r"-> all on the sync port: '1 \d+'")
    lab.server.err.find(r"<- .* on the CSI port: .*ampl_P1")
    lab.server.err.find(r"-> .* on the CSI port: .*phi_BF")
