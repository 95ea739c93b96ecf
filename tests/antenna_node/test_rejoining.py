"""Real node processes reach a real coordinator and air through relays that misbehave."""

import asyncio
import signal
import sys
import time
from contextlib import AsyncExitStack

import pytest

from antenna_node.waveform import Waveform
from coordinator.rules import Rules
from coordinator.server import Server
from cophase import LocalTestbed
from protocol.endpoints import Endpoint
from protocol.keys import KeyFolder, Security
from tests.support.commands import ANY_PORT
from tests.support.relay import Relay

# As a testbed runs them: without watching handshakes.
UNWATCHED_NODE = """
import sys
from antenna_node.host import NodeHost
from antenna_node.machine import Antenna
from antenna_node.waveform import Waveform
from protocol.endpoints import Endpoint

antenna = Antenna(sys.argv[1], 1, Waveform.from_seed())
coordinator, air = map(Endpoint.parse, sys.argv[2:4])
host = NodeHost(antennas=[antenna], coordinator=coordinator, radio=air, watch_handshakes=False)
host.run()
"""


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.02)


async def step_until_all_send(bed, count):
    async with asyncio.timeout(20):
        while len((result := await bed.step()).nodes) < count:
            await asyncio.sleep(0.1)
    assert result.measured_power == pytest.approx(result.predicted_power)


async def hang_up(relay):
    """For long enough that a node which took it for a refusal would have ended."""
    relay.hangs_up = True
    relay.cut()
    await asyncio.sleep(4)
    relay.hangs_up = False


async def publish(relay):
    await relay.give_way_to_a_publisher(2)


async def stall(relay):
    relay.stall()


@pytest.fixture
async def server():
    server = Server(Rules(1, 1, 1, 1, Waveform.from_seed().hash), Endpoint())
    yield server
    server.close()


@pytest.fixture
async def unused_air():
    async with Relay(ANY_PORT) as relay:
        relay.hangs_up = True
        yield relay.endpoint


@pytest.mark.parametrize("kind", ["command", pytest.param("unwatched", marks=pytest.mark.slow)])
@pytest.mark.slow
async def test_nodes_come_back_after_trouble_on_either_link(cli, kind):
    """Each node meets one kind of trouble on one of its links, all at the same time."""
    cases = [(link, trouble) for link in (0, 1) for trouble in (publish, stall)]
    names = [f"a{number:02}" for number in range(1, 5)]
    async with AsyncExitStack() as stack:
        bed = LocalTestbed(antennas=5, antenna_power=1, external=names, quorum=1, deadline=0.3)
        await stack.enter_async_context(bed)
        troubles = []
        for name, (link, trouble) in zip(names, cases, strict=True):
            addresses = [bed.endpoint, bed.air_endpoint]
            relay = await stack.enter_async_context(Relay(addresses[link]))
            addresses[link] = relay.endpoint
            troubles.append((trouble, relay))
            if kind == "command":
                links = ["--coordinator", addresses[0], "--air", addresses[1]]
                cli.start("node", "--name", name, "--antenna-power", 1, *links)
            else:
                cli.start_program(sys.executable, "-c", UNWATCHED_NODE, name, *addresses)
        await bed.wait_for_nodes()
        await step_until_all_send(bed, 5)
        await asyncio.gather(*(trouble(relay) for trouble, relay in troubles))
        await step_until_all_send(bed, 5)


@pytest.mark.slow
async def test_nodes_that_start_at_a_dead_tunnel_or_a_publisher_join_later(cli, unused_air):
    keys = KeyFolder(cli.folder / "keys")
    keys.generate(["coordinator", "air", "tunnel", "publisher"])
    rules = Rules(2, 1, 1, 1, Waveform.from_seed().hash)

    async def joins(name, trouble, security, *flags):
        server = Server(rules, Endpoint(), security)
        async with AsyncExitStack() as stack:
            stack.callback(server.close)
            relay = await stack.enter_async_context(Relay(server.endpoint))
            relay.hangs_up = True
            links = ["--coordinator", relay.endpoint, "--air", unused_air]
            cli.start("node", "--name", name, *links, *flags)
            await until(lambda: relay.accepted)
            await trouble(relay)
            relay.hangs_up = False
            await until(lambda: server.session_of(name))
            return server.antennas

    assert await asyncio.gather(
        joins("tunnel", hang_up, Security()),
        joins("tunnel", hang_up, Security(keys), "--keys", "keys"),
        joins("publisher", publish, Security(keys), "--keys", "keys"),
    ) == [("tunnel",), ("tunnel",), ("publisher",)]


@pytest.mark.slow
async def test_keys_that_have_worked_outlast_any_stranger_on_the_port(cli, unused_air):
    keys = KeyFolder(cli.folder / "keys")
    keys.generate(["coordinator", "air", "a"])
    server = Server(Rules(1, 1, 1, 1, Waveform.from_seed().hash), Endpoint(), Security(keys))
    async with AsyncExitStack() as stack:
        stack.callback(server.close)
        relay = await stack.enter_async_context(Relay(server.endpoint))
        links = ["--coordinator", relay.endpoint, "--air", unused_air]
        node = cli.start("node", "--name", "a", "--keys", "keys", *links)
        await until(lambda: server.session_of("a"))
        session = server.session_of("a")
        await relay.give_way_to_a_publisher(8)
        await until(lambda: server.session_of("a") == session)
    assert f"handshakes with the coordinator at {relay.endpoint} keep" in "".join(node.err.seen)


@pytest.mark.slow
async def test_only_silence_brings_a_new_connection_and_the_node_stays_a_member(
    cli, server, unused_air, caplog
):
    async with Relay(server.endpoint) as relay:
        node = cli.start(
            "node", "--name", "a", "--coordinator", relay.endpoint, "--air", unused_air
        )
        await until(lambda: server.session_of("a"))
        await asyncio.sleep(4)
        assert relay.accepted == 1
        relay.stall()
        await asyncio.sleep(4)
        assert relay.accepted == 2
        assert not caplog.text and node.process.poll() is None


@pytest.mark.slow
async def test_a_coordinator_that_is_busy_through_two_redials_loses_no_node(cli, server, caplog):
    air = cli.start("air", "--bind", ANY_PORT).address()
    cli.start("node", "--name", "a00", "--coordinator", server.endpoint, "--air", air)
    await until(lambda: server.session_of("a00"))
    time.sleep(8)  # the loop stands still, while ZeroMQ's thread goes on accepting
    await asyncio.sleep(1)
    assert (await server.run_round(1)).nodes == ("a00",)
    assert "lost" not in caplog.text


@pytest.mark.slow
async def test_a_frozen_coordinator_loses_no_node(cli):
    air = cli.start("air", "--bind", ANY_PORT).address()
    coordinator = cli.start(
        "coordinator", "--bind", ANY_PORT, "--antennas", 1, "--interval", 0.2, "--json"
    )
    async with Relay(coordinator.address()) as relay:
        cli.start("node", "--name", "a00", "--coordinator", relay.endpoint, "--air", air)
        await asyncio.to_thread(coordinator.event, nodes=["a00"])
        coordinator.process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(10)
        coordinator.out.skip_to_now()
        coordinator.process.send_signal(signal.SIGCONT)
        for _ in range(8):
            await asyncio.to_thread(coordinator.event, nodes=["a00"])
        assert relay.accepted <= 3
        assert "lost" not in "".join(coordinator.err.seen)
