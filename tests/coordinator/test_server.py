"""Bad peers on real sockets, beside good nodes in real processes."""

import asyncio

import numpy as np
import pytest

from coordinator.rules import Rules
from coordinator.server import Server
from cophase import LocalTestbed
from protocol.endpoints import Endpoint
from tests.support.peers import HASH, RawPeer


@pytest.fixture
async def bed():
    async with LocalTestbed(antennas=4, receivers=2, external=["a03"], deadline=5) as bed:
        yield bed


async def good_nodes_deliver(bed):
    result = await bed.step()
    assert result.nodes == ("a00", "a01", "a02") and result.measured_power == pytest.approx(
        result.predicted_power
    )
    return result


async def logged(bed, caplog, text):
    async with asyncio.timeout(20):
        while text not in caplog.text:
            await good_nodes_deliver(bed)
    return True


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([b"\xc1"], "not valid msgpack"),
        ([b"", b"x"], "exactly one frame"),
        ([bytes(1 << 20)], "oversized frame of 1048576"),
        ([bytes(9 << 20)], "oversized frame"),
    ],
    ids=["garbage", "two frames", "large", "huge"],
)
@pytest.mark.slow
async def test_a_bad_frame_is_logged_with_its_cause(bed, caplog, frames, cause):
    with RawPeer(bed.endpoint) as peer:
        await peer.socket.send_multipart(frames)
        assert await logged(bed, caplog, cause)
        await good_nodes_deliver(bed)


@pytest.mark.parametrize(
    ("csi", "cause"), [([np.nan, 1], "not finite"), ([1, 2, 3], "wrong length from a03")]
)
async def test_bad_csi_costs_only_its_sender_and_not_the_deadline(bed, caplog, csi, cause):
    with RawPeer(bed.endpoint) as peer:
        await peer.hello("a03")
        await peer.receive("welcome")
        step = asyncio.create_task(good_nodes_deliver(bed))
        request = await peer.receive("csi_request")
        await peer.send(
            "csi_report", epoch=request["epoch"], round=1, csi=np.array(csi, complex).tobytes()
        )
        assert (await step).collect_s < 5
        assert await logged(bed, caplog, cause)


async def test_a_flood_is_counted_in_a_few_lines_while_rounds_go_on(caplog):
    async with LocalTestbed(antennas=4, receivers=2, external=["a03"], deadline=5) as bed:
        with RawPeer(bed.endpoint) as peer:
            for _ in range(10):
                for _ in range(2000):
                    await peer.socket.send(b"noise")
                await good_nodes_deliver(bed)
    assert "it is flooding" in caplog.text and "more like this" in caplog.text
    assert len(caplog.records) < 12


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"v": [2, 0]}, "version"),
        ({"waveform_hash": bytes(32)}, "waveform"),
        ({"name": "x"}, "name"),
    ],
)
async def test_a_refusal_gives_its_reason_at_both_ends(bed, caplog, changes, code):
    with RawPeer(bed.endpoint) as peer:
        await peer.hello(**{"name": "a03", **changes})
        refusal = await peer.receive("refusal", "welcome")
        assert refusal["code"] == code and await logged(bed, caplog, refusal["reason"])


@pytest.fixture
async def server():
    server = Server(Rules(1, 1, deadline=5, lease=5, waveform_hash=HASH), Endpoint())
    yield server
    server.close()


async def test_a_thousand_queued_hellos_do_not_cost_the_first_round(server, caplog):
    with RawPeer(server.endpoint) as peer:
        for serial in range(1, 1001):
            await peer.hello("a", serial=serial)
        await server.wait_to_begin(0)
        step = asyncio.create_task(server.run_round(1))
        epoch = (await peer.receive("csi_request"))["epoch"]
        await peer.send("csi_report", epoch=epoch, round=1, csi=np.ones(1, complex).tobytes())
        await peer.receive("command")
        await peer.send("applied", epoch=epoch, round=1)
        assert (await step).nodes == ("a",)
    assert not caplog.text


async def test_a_peer_that_has_not_joined_is_logged_with_its_address(server, caplog):
    with RawPeer(server.endpoint) as peer:
        await peer.send("applied", epoch=1, round=1)
        await peer.socket.send(b"\xc1")
        await peer.hello("a", waveform_hash=bytes(32))
        await peer.receive("refusal")
    assert ["a peer at 127.0.0.1" in line for line in caplog.messages] == [True] * 3
