"""The live view's server, as a program that is not a browser meets it."""

import asyncio
import base64
import time
from dataclasses import replace
from urllib.parse import urlsplit

import aiohttp
import numpy as np
import pytest

import cophase
from cophase.cli.showcase import showcase_for
from cophase.records.events import EventStream
from cophase.testbed.local import stepper_of
from cophase.web.history import COLUMNS, MAX_SPANS, RECENT_ROUNDS, History
from cophase.web.view import FIRST_PAGE_WAIT_S, LiveView


async def next_message(socket, kind):
    while (message := await socket.receive_json(timeout=30))["kind"] != kind:
        if message["kind"] == "frame":
            await socket.send_str("drawn")
    return message


async def test_only_the_printed_address_is_served():
    view = LiveView()
    address = urlsplit(view.url)
    root = f"http://{address.netloc}"
    cases = [
        (view.url, {}, 200),
        (view.url + "main.js", {"Origin": root}, 200),
        (view.url.rstrip("/"), {"Host": f"localhost:{address.port}"}, 200),
        (root, {}, 403),
        (f"{root}/wrong/live", {}, 403),
        (view.url, {"Host": f"other.example:{address.port}"}, 403),
        (view.url + "live", {"Origin": "http://other.example"}, 403),
        (view.url + "live", {"Origin": "null"}, 403),
        (view.url + "..%2Fserver.py", {}, 404),
    ]
    try:
        assert address.hostname == "127.0.0.1"
        async with aiohttp.ClientSession() as session:
            for url, headers, status in cases:
                async with session.get(url, headers=headers) as response:
                    assert response.status == status, (url, headers)
                    if status == 200:
                        assert "default-src 'none'" in response.headers["Content-Security-Policy"]
    finally:
        view.close()


@pytest.mark.slow
async def test_a_demo_outlasts_a_stalled_page_and_bad_requests(cli):
    array = ["--antennas", 2, "--receivers", 1, "--room", "--strategy", "geometry"]
    demo = cli.start("demo", "--web", "--json", "--interval", 0.01, *array)
    url = demo.event(event="started")["web_url"] + "live"
    async with aiohttp.ClientSession() as session, session.ws_connect(url) as socket:
        await next_message(socket, "frame")
        demo.out.skip_to_now()
        later = demo.event(event="round")["round"] + 30
        demo.event(round=later + 1)
        await socket.send_str("drawn")  # nothing has queued up meanwhile
        assert (await next_message(socket, "frame"))["shown"]["round"] >= later
        await socket.send_str("drawn")
        for request, reason in [
            ({"action": "launch", "name": "a00"}, "not a request"),
            ({"action": "move", "name": "r0", "x": "1", "y": 1}, "not a request"),
            ({"action": "kill", "name": "coordinator"}, "no node named"),
            ({"action": "move", "name": "r0", "x": 1, "y": 1}, "aims at stated places"),
        ]:
            await socket.send_json(request)
            assert reason in (await next_message(socket, "refusal"))["reason"]
        await socket.send_json({"action": "freeze", "name": "a01"})
        assert demo.event(faults=["freeze a01"])["missing"] == ["a01"]


@pytest.mark.slow
def test_a_demo_that_nobody_opens_gives_the_same_rounds_a_little_later(cli):
    array = ["--antennas", 2, "--room", "--strategy", "power-only", "--rounds", 5, "--seed", 1]
    demo = cli.start("demo", "--web", "--json", *array)
    demo.event(event="started")
    began = time.monotonic()
    powers = [demo.event(event="round")["measured_power"] for _ in range(5)]
    assert time.monotonic() - began > FIRST_PAGE_WAIT_S / 2 and demo.wait() == 0
    assert powers == pytest.approx([each["measured_power"] for each in cli.rounds(*array)])


async def test_probes_wait_for_the_first_map_and_are_paced_only_for_a_page(monkeypatch):
    monkeypatch.setattr("cophase.web.view.FIRST_PAGE_WAIT_S", 600)
    array = {"antennas": 4, "nodes_per_process": 4, "receivers": 1, "room": True}
    bed = cophase.LocalTestbed(strategy="power-only", interval=30, rounds=4, **array)
    view = LiveView()
    stepper_of(bed).events = EventStream(view)
    async with asyncio.timeout(25), bed, view.steering(bed), aiohttp.ClientSession() as session:
        waiting = asyncio.create_task(view.wait_for_a_page())
        with monkeypatch.context() as patch:
            patch.setattr(bed, "_hold", lambda seconds: pytest.fail("it waited for no page"))
            assert all([each.probe async for each in bed.run()])
        assert not waiting.done()
        async with session.ws_connect(view.url + "live") as socket:
            await waiting
            began = time.monotonic()
            assert all([each.probe async for each in bed.run()])  # though the page draws nothing
            assert time.monotonic() - began > 0.28
            await next_message(socket, "frame")
            await socket.send_str("drawn")
            assert (await next_message(socket, "frame"))["shown"]["field"]


@pytest.fixture(scope="module")
def recorded():
    """The start and a round of a drifting run whose receiver is at the centre of a field's cell."""
    place = [[8 * 40.5 / 148, 4 * 20.5 / 74, 1]]
    room = {"model": "multipath", "receiver_positions": place}
    bed = cophase.LocalTestbed(antennas=4, nodes_per_process=4, room=room, phase_drift_deg=300)
    with bed as running:
        running.step()  # The phases have drifted only by the second.
        return stepper_of(bed).started(), running.step()


async def test_the_field_at_a_receiver_is_what_the_air_measured(recorded):
    started, finished = recorded
    view = LiveView()
    view.start(started)
    view.add(finished)
    async with aiohttp.ClientSession() as session, session.ws_connect(view.url + "live") as socket:
        while not (field := (await next_message(socket, "frame"))["shown"]["field"]):
            await socket.send_str("drawn")
    view.close()
    levels = np.frombuffer(base64.b64decode(field["amplitudes"]), np.uint8).reshape(74, 148)
    watts = field["peak"] * (levels[20, 40] / 255) ** 2
    assert watts == pytest.approx(finished.measured_power, rel=0.02)
    assert watts < 0.9 * finished.predicted_power  # which is what the commands would give


def test_a_long_history_is_bounded_and_keeps_single_rounds_that_matter(recorded):
    usual, history = recorded[1], History()
    power = usual.measured_power

    def scaled(factor):
        return replace(usual.measurement, received_power=np.array([factor * power]))

    special = {
        1234: {"measurement": scaled(9)},
        4321: {"measurement": scaled(0.1), "faults": ("kill a00",)},
        7777: {"measurement": scaled(0.01), "probe": True},
        9000: {"status": "degraded", "missing": ("a02",)},
    }
    for number in range(1, 10_001):
        history.add(replace(usual, number=number, **special.get(number, {})))
    spans = dict(zip(COLUMNS, history.whole().T, strict=True))
    assert len(spans["first"]) <= MAX_SPANS and len(history.recent()) == RECENT_ROUNDS
    assert [*spans["first"], 10_001] == [1, *(spans["last"] + 1)]
    high, low, probe = (np.searchsorted(spans["last"], number) for number in (1234, 4321, 7777))
    found = [spans["high"][high], spans["low"][low], spans["probe_low"][probe]]
    np.testing.assert_allclose(found, np.array([9, 0.1, 0.01]) * power)
    assert spans["faults"].nonzero()[0] == [low] and spans["probes"].nonzero()[0] == [probe]
    events = [(event["round"], event["text"]) for event in history.events]
    assert events == [(4321, "kill a00"), (9000, "missing: a02"), (9001, "back: a02")]


def test_only_a_search_that_ends_with_a_beam_is_marked(recorded):
    kinds = {".": {}, "p": {"probe": True}, "n": {"steering": False}, "f": {"status": "failed"}}
    parts = ["pppfppp.", "..p..p.pp..", "ppppppnn..", "ppppp."]
    history = History()
    for number, kind in enumerate("".join(parts), 1):
        history.add(replace(recorded[1], number=number, **kinds[kind]))
    events = [(event["round"], event["text"]) for event in history.events]
    assert events == [(8, "learned from 6 probes"), (35, "learned from 5 probes")]
    rows = dict(zip(COLUMNS, history.recent().T, strict=True))
    assert list(rows["first"][rows["learned"] > 0]) == [8, 35]
    assert list(rows["first"][rows["no_beam"] > 0]) == [26, 27]


def test_the_showcase_never_replaces_a_choice():
    for chosen in ({"room": True}, {"Room.size": [3, 3, 3]}, {"channel": "h.csv"}):
        assert showcase_for(None, chosen) == {}
    assert showcase_for("scenario.toml", {}) == {}
    added = showcase_for(None, {"antennas": 5, "receivers": 2, "strategy": "one-bit"})
    assert added == {"room.model": "multipath", "room.layout": "grid", "interval": 0.1}
