"""The live view in real Chromium, against real processes."""

import contextlib
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import cophase
from tests.support.commands import ANY_PORT, EXAMPLES, has_ended, need_program

pytestmark = pytest.mark.slow
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
# Lets a test break the page's connection.
KEEP_SOCKETS = """
window.sockets = [];
window.WebSocket = class extends WebSocket { constructor(url) { super(url); sockets.push(this); } };
"""
expect.set_options(timeout=30_000)


@contextlib.contextmanager
def opened(url, width=1400):
    """A page, which must cause no error and ask for nothing but its own files.

    A `url` that is a function is called once the browser is up, so that a short run is not missed.
    """
    chromium = need_program("chromium")
    trouble, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(viewport={"width": width, "height": 800})
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda happening: trouble.append(happening))
        page.on("request", lambda request: requests.append(request.url))
        page.add_init_script(KEEP_SOCKETS)
        url = url() if callable(url) else url
        page.goto(url)
        yield page
        browser.close()
    assert not trouble and all(request.startswith(url) for request in requests)


def see_a_new_round(page):
    expect(page.locator("#round")).to_have_text(re.compile(r"\d"))
    expect(page.locator("#round")).not_to_have_text(page.inner_text("#round"))


def click_in_room(page, x, y):
    page.mouse.click(*point_in_room(page, x, y))


def point_in_room(page, x, y):
    box = page.locator("#room").bounding_box()
    return box["x"] + box["width"] * x / 8, box["y"] + box["height"] * (1 - y / 4)


def brightness_at(page, x, y):
    script = """([x, y]) => {
        const field = document.getElementById("field");
        const [column, row] = [field.width * x / 8, field.height * (1 - y / 4)];
        // From a copy, since Chromium warns of a canvas that is read twice.
        const copy = new OffscreenCanvas(field.width, field.height).getContext("2d");
        copy.drawImage(field, 0, 0);
        const [red, green] = copy.getImageData(column, row, 1, 1).data;
        return (red + green) / 510;
    }"""
    return page.evaluate(script, [x, y])


def heights_of_the_curve(page):
    """Near the chart's two ends, as shares of its height. Nothing else there is as vivid."""
    script = """() => {
        const chart = document.getElementById("chart");
        const copy = new OffscreenCanvas(chart.width, chart.height).getContext("2d");
        copy.drawImage(chart, 0, 0);
        const { data } = copy.getImageData(0, 0, chart.width, chart.height);
        return [0.15, 0.9].map((share) => {
            for (let row = 0; row < chart.height; row++) {
                const at = 4 * (row * chart.width + Math.round(share * chart.width));
                const isVivid = Math.abs(data[at] - data[at + 2]) > 80;
                if (isVivid && data[at + 3] > 100) return 1 - row / chart.height;
            }
        });
    }"""
    return page.evaluate(script)


def a_demo(cli, *arguments):
    command = ["demo", "--web", "--json", "--nodes-per-process", 50, *arguments]
    return lambda: cli.start(*command).event(event="started")["web_url"]


def test_a_visitor_drags_kills_pauses_and_reconnects(cli):
    room = ["--set", "room.model=multipath", "--set", "room.layout=grid"]
    room += ["--set", "room.receiver_positions=[[2,2.5,1]]"]
    array = ["--antennas", 32, "--nodes-per-process", 2, "--interval", 0.1]
    demo = cli.start("demo", "--web", "--json", *room, *array, "--out", "run.sqlite")
    started = demo.event(event="started")
    with opened(started["web_url"]) as page:
        see_a_new_round(page)
        expect(page.locator("#room-note")).to_contain_text("at a height of 1.00 m")

        page.mouse.move(*point_in_room(page, 2, 2.5))
        page.mouse.down()
        page.mouse.move(*point_in_room(page, 6, 1), steps=5)
        page.mouse.up()
        expect(page.locator("#events")).to_contain_text("move r0 to (6.00, 1.00)")
        see_a_new_round(page)
        see_a_new_round(page)
        expect(page.locator("#chart-key").get_by_text("move or pause")).to_be_visible()
        assert brightness_at(page, 6, 1) > 0.55 > brightness_at(page, 2, 2.5)
        assert float(page.inner_text("#gain").removesuffix(" dB")) > 13  # at most 10 log 32 = 15

        click_in_room(page, 0.5, 0.5)  # where the grid has its first antenna
        expect(page.locator("#card")).to_contain_text("all 2 nodes in its process: a00, a01")
        page.click("text=Kill")
        expect(page.locator("#node-states")).to_contain_text("2 killed")
        expect(page.locator("#node-count")).to_have_text("30 / 32")
        assert has_ended(started["nodes"][0]["pid"])

        page.click("#pause")
        expect(page.locator("#status")).to_have_text("Paused")
        page.evaluate("sockets[0].close()")
        page.wait_for_function("() => sockets[1]?.readyState === WebSocket.OPEN")
        expect(page.locator("#status")).to_have_text("Paused")
        click_in_room(page, 0.5, 0.5)
        page.click("text=Restart")
        expect(page.locator("#node-states")).not_to_contain_text("killed")
        page.click("#pause")
        expect(page.locator("#node-count")).to_have_text("32 / 32")

        demo.process.terminate()
        expect(page.locator("#status")).to_have_text("Ended")
    assert demo.wait() == 130

    rounds = cophase.load_run(cli.folder / "run.sqlite").rounds
    *moves, kill, pause = [each for each in rounds if each.faults]
    assert kill.faults == ("kill a00",) and pause.faults == ("pause", "restart a00", "resume")
    moved = moves[-1]
    np.testing.assert_allclose(moved.measurement.receiver_positions, [[6, 1, 1]], atol=0.01)
    # The old beam would miss the new place. The new one is the best there is for one receiver.
    best = np.abs(moved.channel).sum() ** 2 / 32
    assert moved.measured_power == pytest.approx(best, rel=1e-3)
    assert np.abs(moved.channel @ rounds[0].weights).item() ** 2 < best / 4


def test_a_real_coordinators_page_is_read_only_and_names_stay_text_on_a_phone(cli):
    names = ["--antennas", "<b>x</b>,天线", "--receivers", "<script>alert(1)</script>"]
    air = cli.start("air", *names, "--bind", ANY_PORT)
    coordinator = cli.start("coordinator", *names, "--bind", ANY_PORT, "--interval", 0.1, "--web")
    with opened(coordinator.out.find(r"http://\S+")[0], width=360) as page:
        expect(page.locator("#status")).to_have_text("Waiting")
        addresses = ["--coordinator", coordinator.address(), "--air", air.address()]
        cli.start("node", "--name", names[1], *addresses)
        see_a_new_round(page)
        expect(page.locator("#power-title")).to_have_text("Predicted power")
        page.press("#nodes", "ArrowRight")
        expect(page.locator("#card-name")).to_have_text("<b>x</b>")
        expect(page.locator("#receivers")).to_contain_text("<script>alert(1)</script>")
        assert page.locator("b, body script, button:visible").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.evaluate("text => sockets[0].send(text)", json.dumps({"action": "pause"}))
        expect(page.locator("#refusal")).to_contain_text("read-only")
        see_a_new_round(page)


def test_one_killed_node_of_the_showcase_is_a_dip_in_both_colour_schemes(cli):
    with opened(a_demo(cli, "--rounds", 31, "--faults", "kill:a22@15")) as page:
        expect(page.locator("#status")).to_have_text("Ended")
        expect(page.locator("#chart-note")).to_have_text("the axis does not start at 0")
        drawing = "document.getElementById('chart').toDataURL()"
        for scheme, background in (("dark", "rgb(8, 10, 20)"), ("light", "rgb(240, 242, 248)")):
            old = page.evaluate(drawing)
            page.emulate_media(color_scheme=scheme)
            expect(page.locator("body")).to_have_css("background-color", background)
            page.wait_for_function(f"old => {drawing} !== old", arg=old)
            before, after = heights_of_the_curve(page)
            assert before - after > 0.1


def test_devices_show_their_charge_and_who_is_asleep(cli):
    (cli.folder / "devices.toml").write_text("""
        antennas = 4
        antenna_power = 1e-9
        interval = 0.1
        room = { receiver_positions = [[2, 2, 1], [6, 2, 0.5]] }
        device = { capacitance = 1, initial_voltage = [3.3, 1.65] }
    """)
    with opened(a_demo(cli, "devices.toml"), width=360) as page:
        charges = page.locator("#receivers .charge")
        expect(charges).to_have_text(["3.30 V", "1.65 V · asleep"])
        expect(charges.last).to_have_css("--filled", "25%")  # of the energy, at half the voltage
        expect(page.locator("#receiver-note")).to_contain_text("1 of 2 awake")
        expect(page.locator(".handle.is-awake")).to_have_text("r0")
        expect(page.locator(".handle.is-asleep.is-off-plane")).to_have_text("r1 asleep")
        expect(page.locator("#room-key li:visible")).to_have_text(
            ["antenna", "receiver", "above or below this plane", "awake", "asleep"]
        )
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_round_without_a_beam_says_so_and_why(cli):
    empty = ["--set", "device.capacitance=1", "--strategy", "charge"]
    with opened(a_demo(cli, "--antennas", 2, "--interval", 0.1, *empty)) as page:
        expect(page.locator("#status")).to_have_text("Not steering")
        expect(page.locator("#room-message")).to_contain_text("Not steering")
        expect(page.locator("#chart-key").get_by_text("not steering")).to_be_visible()
        expect(page.locator("#events .note").last).to_contain_text(re.compile("awake|looks for"))


@pytest.mark.parametrize("strategy", ["track", "power-only"])
def test_the_drifting_examples_spot_stays_bright_only_when_it_is_tracked(cli, strategy):
    # In round 243, power-only has held its second beam for some 30 rounds, and a side lobe
    # has grown brighter than its spot.
    run = ["--strategy", strategy, "--interval", 0, "--rounds", 243]
    with opened(a_demo(cli, EXAMPLES / "drifting.toml", *run)) as page:
        expect(page.locator("#status")).to_have_text("Ended")
        expect(page.locator("#events .learned")).to_have_count(1 if strategy == "track" else 2)
        spot, side_lobe = brightness_at(page, 4, 2), brightness_at(page, 4.77, 2.48)
        assert spot > 1.5 * side_lobe if strategy == "track" else spot < side_lobe
