"""The radio `soapy` through the real SoapySDR library, on tests/support/sdr_device.cpp."""

import os
import re
import shlex
import signal
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample

from antenna_node.waveform import Waveform
from cophase.radios.soapy.device import Transmitter
from cophase.radios.soapy.radio import SoapyRadio
from protocol.errors import InputError, RunError
from tests.support.commands import ANY_PORT
from tests.support.instruments import Radiated, build_sdr, scpi_instrument, wait_until

pytestmark = pytest.mark.slow
RATE = 32_768  # a sample is no whole number of nanoseconds
BUFFER_S = 0.3
OPTIONS = {
    "frequency_hz": "920e6",
    "sample_rate_hz": str(RATE),
    "gain_db": "30",
    "full_scale_watts": "0.04",
    "clock_source": "external",
    "time_source": "external",
    "buffer_s": str(BUFFER_S),
}
WAVEFORM = Waveform.from_seed().samples


@pytest.fixture(scope="module")
def soapy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("soapy")
    with pytest.MonkeyPatch.context() as patch:
        for name, value in build_sdr(folder).items():
            patch.setenv(name, value)
        patch.syspath_prepend(folder)
        yield


@pytest.fixture
def open_radio(soapy, tmp_path):
    def open_one(arguments="phase=0", **changes):
        air = Radiated(tmp_path / "air")
        options = OPTIONS | {"name": "a00", "waveform_length": 256, "power_limit": 0.01}
        options["device"] = f"driver=cophase_test,air={air.path},{arguments}"
        return stack.enter_context(closing(SoapyRadio(**options | changes))), air

    with ExitStack() as stack:
        yield open_one


def now(rate=RATE):
    return time.time_ns() * rate // 10**9


def sends(air, expected, after):
    """Wait until the newest whole period is `expected`, and in step with Unix time."""

    def is_sent():
        start = air.end() // len(expected) * len(expected) - len(expected)
        sent = air.between(start, start + len(expected))
        return start > after and np.allclose(sent, expected, atol=1e-3)

    return wait_until(is_sent)


def test_it_stays_in_step_through_a_new_phase_an_underflow_and_a_silence(open_radio, caplog):
    # A second holds no whole number of these waveforms, so the edge's second matters.
    radio, air = open_radio("phase=1", sample_rate_hz="30e3")
    assert "hosts' clocks must agree" in caplog.text and "--waveform-length 250" in caplog.text
    half_scale = 0.5 * np.exp(1j) * WAVEFORM
    radio.transmit(0.1 * WAVEFORM, 60)
    assert sends(air, half_scale, after=0) and air.packets()[0][0] % 256 == 0
    radio.transmit(0.1j * WAVEFORM, 60)
    assert sends(air, 1j * half_scale, after=0)
    assert sends(air, 1j * half_scale, after=air.underflow()) and "UNDERFLOW" in caplog.text
    radio.silence()
    silent_from = now(30_000) + round(BUFFER_S * 30_000) + 2
    wait_until(lambda: now(30_000) > silent_from + 6000)
    assert air.end() <= silent_from
    radio.transmit(-0.1 * WAVEFORM, 60)
    assert sends(air, -half_scale, after=silent_from)


@pytest.mark.parametrize(("device", "length"), [("clock=pps", 256), ("clock=none", 1)])
def test_it_stops_at_the_leases_end_without_being_told(open_radio, device, length):
    radio, air = open_radio(device, waveform_length=length)
    radio.transmit(0.2 * WAVEFORM[:length], 1.0)
    lease_ends = now() + RATE
    wait_until(lambda: now() > lease_ends + RATE // 5)
    # A tone is paced by the host, so it is late by as long as its first write took.
    assert lease_ends - RATE // 5 < air.end() <= lease_ends + (2 if length > 1 else RATE // 10)
    assert 0.999 < np.abs(air.packets()[0][1]).max() < 0.9996


def test_a_driver_that_hangs_is_logged_and_ends_the_node(open_radio, monkeypatch, caplog):
    radio, _ = open_radio()
    released = threading.Event()
    monkeypatch.setattr(Transmitter, "next_fault", lambda _: released.wait(30) and None)
    try:
        wait_until(lambda: "the device's driver has not returned in 5 s" in caplog.text)
        with pytest.raises(RunError, match="its driver hangs"):
            radio.silence()
    finally:
        released.set()


def test_it_refuses_to_clip_and_ends_the_node_when_the_device_fails(open_radio):
    radio, air = open_radio(waveform_length=1)
    with pytest.raises(ValueError, match=r"0\.0441 W would clip"):
        radio.transmit(np.array([0.21j]), 60)
    with pytest.raises(InputError, match="a device of its own"):
        open_radio(waveform_length=1)
    assert not air.packets()
    Path(f"{air.path}.unplug").touch()
    with pytest.raises(RunError, match=r"the device failed.*STREAM_ERROR"):
        wait_until(lambda: radio.transmit(np.array([0.1]), 60))
    with pytest.raises(RunError):
        radio.silence()


@pytest.mark.parametrize(
    ("device", "changes", "complaint"),
    [
        ("clock=none", {}, "needs a constant tone.*--waveform-length 1"),
        ("pps=unplugged", {}, "no PPS edge"),
        ("pps=0.5", {"sample_rate_hz": "30e3"}, "disagree on which second"),
        ("pps=0", {"time_source": None}, "time_source=external"),
        ("pps=0", {"clock_source": "gps"}, "it has internal, external"),
        ("pps=0", {"power_limit": 0.125}, "would clip; pass --antenna-power 0.01"),
        ("model=bladeRF", {"clock_source": "ref_in"}, "must be 520834 or more"),
        ("pps=0", {"sample_rate_hz": "2e6"}, "makes 1000000 samples/s"),
        ("pps=0", {"gain_db": "70"}, "from 0 to 60"),
        ("pps=0", {"channel": "1"}, "no transmit channel 1"),
        ("pps=0", {"frequency_hz": "920 MHz"}, "frequency_hz must be a number"),
    ],
)
def test_what_cannot_work_is_refused(open_radio, device, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        open_radio(device, **changes)


def test_no_device_is_made_unless_its_driver_is_named(open_radio, monkeypatch):
    monkeypatch.setattr("SoapySDR.Device", lambda arguments: pytest.fail("this would search"))
    with pytest.raises(InputError, match="name the driver"):
        open_radio(device="serial=31A2B3C")


def test_a_device_that_holds_its_last_sample_gets_a_warning_and_a_last_zero(open_radio, caplog):
    options = {"waveform_length": 1, "clock_source": "ref_in", "sample_rate_hz": "600e3"}
    radio, air = open_radio("model=bladeRF,clock=none", **options)
    assert "stays on the air past its lease" in caplog.text
    radio.transmit(np.array([0.1]), 60)
    wait_until(
        lambda: air.packets() and air.packets()[-1][1][-1] != 0
    )  # as a freeze would leave it
    radio.close()
    assert air.packets()[-1][1][-1] == 0


@pytest.mark.parametrize(("gain", "stated"), [(30, 0.01), (80, 0.002), (89, 1e-4)])
def test_a_b210_warns_if_its_gain_cannot_give_the_stated_power(open_radio, caplog, gain, stated):
    options = {"gain_db": str(gain), "full_scale_watts": str(stated), "power_limit": stated}
    radio, air = open_radio("model=b200", waveform_length=1, **options)
    radio.transmit(np.sqrt([stated]), 60)
    error_db = 10 * np.log10(abs(wait_until(air.packets)[0][1][0]) ** 2 / stated)
    assert ("but full_scale_watts says" in caplog.text) == (abs(error_db) > 3)


def test_a_buffer_longer_than_the_devices_queue_does_not_starve_it(open_radio, caplog):
    rate = 256_000  # the device's queue lasts 0.23 s, and an eighth of the buffer 0.375 s
    radio, air = open_radio("model=b200", sample_rate_hz=str(rate), buffer_s="3")
    radio.transmit(0.1 * WAVEFORM, 60)
    start = wait_until(air.packets)[0][0]
    wait_until(lambda: now(rate) > start + rate)
    assert np.count_nonzero(air.between(start, start + rate)) == rate
    air.underflow()
    wait_until(lambda: "num_send_frames" in caplog.text)


@pytest.mark.parametrize(("limit", "sent"), [(0.04, 0.04), (0.01, 0.01), (0.01, 0.03)])
def test_it_warns_once_if_the_device_would_clip_between_samples(open_radio, caplog, limit, sent):
    radio, air = open_radio(power_limit=limit)
    assert ("headroom" in caplog.text) == (limit > 0.01)
    radio.transmit(np.sqrt(sent) * WAVEFORM, 60)
    start = wait_until(air.packets)[0][0]
    wait_until(lambda: air.end() > start + 256)
    # The device's interpolators saturate in I and in Q.
    interpolated = resample(air.between(start, start + 256), 8 * 256)
    clips = max(np.abs(interpolated.real).max(), np.abs(interpolated.imag).max()) > 1
    assert caplog.text.count("headroom") == clips


def test_a_limesdrs_idle_underflows_are_no_fault(open_radio, caplog):
    radio, air = open_radio("model=FX3,clock=none", waveform_length=1)
    idle_until = now() + RATE // 2
    wait_until(lambda: now() > idle_until)
    assert "broke" not in caplog.text
    radio.transmit(np.array([0.1]), 60)
    assert sends(air, [0.5], after=0)


def test_a_hackrf_keeps_its_stated_delay_and_its_lease_and_no_old_samples(open_radio, caplog):
    caplog.set_level("INFO")
    rate = 10_000  # so that a packet lasts 0.1 s
    options = {"waveform_length": 1, "clock_source": None, "time_source": None}
    radio, air = open_radio("model=HackRF,clock=none", sample_rate_hz=str(rate), **options)
    settling_s = float(re.search(r"must be (\S+) s", caplog.text)[1])
    radio.transmit(np.array([0.1]), 1.05)
    lease_ends = now(rate) + 1.05 * rate
    wait_until(lambda: now(rate) > lease_ends)
    first, sent = air.packets()[0][0], np.concatenate([each for _, each in air.packets()])
    assert first + np.flatnonzero(sent)[-1] < lease_ends + rate // 20

    silent_from = air.end()
    radio.transmit(np.array([0.1j]), 60)
    wait_until(lambda: air.end() > silent_from)
    assert not air.between(silent_from, air.end()).real.any()
    radio.transmit(np.array([-0.1]), 60)
    settled = now(rate) + round((settling_s + 0.05) * rate)
    wait_until(lambda: air.end() > settled)
    assert air.between(settled, settled + 1) == pytest.approx(-0.5, abs=1e-3)
    assert "this driver has no clock_source" in caplog.text


def test_the_lab_page_begins_with_one_node_well_above_the_meters_floor(soapy, cli):
    pytest.importorskip("pyvisa")
    page = (Path(__file__).parents[3] / "docs/lab.md").read_text().replace("\\\n", "")
    air, floor_watts, rate = Radiated(cli.folder / "air"), 1e-9, 250_000
    one_metre = (3e8 / 920e6 / (4 * np.pi)) ** 2

    def answer(command):
        stop = now(rate)
        watts = one_metre * np.mean(np.abs(air.between(stop - 250, stop)) ** 2)
        return 10 * np.log10(watts + floor_watts) + 30

    def start(role, *more):
        return cli.start(*shlex.split(re.search(f"^cophase ({role} .*)", page, re.M)[1]), *more)

    with scpi_instrument(answer) as resource:
        page = re.sub(r"TCPIP\S+", resource, page)
        page = re.sub(r"driver=uhd\S+", f"driver=cophase_test,model=b200,air={air.path}", page)
        coordinator = start("coordinator", "--bind", ANY_PORT, "--json")
        link = ["--coordinator", coordinator.address()]
        start("receiver", *link).err.find("joined")
        node = start("node", *link)
        node.err.find("ready at")
        assert "ready at" in node.err.seen[0]  # no warning came first
        assert re.search(r"--antennas (\d+)", page)[1] == "1"
        assert coordinator.event(event="round", probe=False)["readings"][0] > 100 * floor_watts


def flags(flag, options):
    return [word for key, value in options.items() for word in (flag, f"{key}={value}")]


@pytest.mark.timeout(180)
@pytest.mark.parametrize("time_source", ["external", "internal"])
def test_four_sdrs_and_a_power_meter_make_a_beam_only_on_a_shared_pps(soapy, cli, time_source):
    pytest.importorskip("pyvisa")
    phases, path_gains = [0.4, 2.9, -1.7, 4.1], np.array([0.02, 0.015, 0.025, 0.018])
    airs = [Radiated(cli.folder / f"air{index}") for index in range(4)]
    optimum = 0.01 * path_gains.sum() ** 2

    def received_watts():
        stop = now()
        sent = np.array([air.between(stop - 512, stop) for air in airs])
        return 0.04 * np.mean(np.abs(path_gains @ sent) ** 2)

    def loss_db():
        return -10 * np.log10(received_watts() / optimum + 1e-12)

    def answer(command):
        return f"{10 * np.log10(received_watts() + 1e-12) + 30:+.6E}"

    with scpi_instrument(answer) as resource:
        coordinator = cli.start(
            *("coordinator", "--antennas", 4, "--receivers", 1, "--strategy", "power-only"),
            *("--settling-time", 0.5, "--deadline", 10, "--interval", 600, "--quorum", 4),
            *("--max-probes", 40, "--bind", ANY_PORT, "--json"),
        )
        link = ["--coordinator", coordinator.address()]
        meter = flags("--meter-option", {"resource": resource, "query": "READ?", "unit": "dBm"})
        receiver = cli.start("receiver", "--name", "r0", "--meter", "scpi", *meter, *link)
        receiver.err.find("joined")
        nodes = []
        for index, (air, phase) in enumerate(zip(airs, phases, strict=True)):
            # The edges come mid-second, and the devices start seconds apart.
            device = f"driver=cophase_test,air={air.path},phase={phase},pps=0.5"
            options = OPTIONS | {"device": device, "time_source": time_source}
            node = ["node", "--name", f"a0{index}", "--antenna-power", 0.01, "--radio", "soapy"]
            nodes.append(cli.start(*node, *flags("--radio-option", options), *link))
            assert float(nodes[-1].err.find(r"settling_time must be (\S+) s")[1]) < 0.5
        airs[1].underflow()
        delivered = coordinator.event(event="round", probe=False)
        assert delivered["status"] == "ok"

        if time_source == "internal":
            assert 1 < 10 * np.log10(optimum / delivered["readings"][0]) < 10
            return
        wait_until(lambda: abs(loss_db()) < 0.5)
        # The beam is now held, so only the radio can put this node back in step.
        after = airs[2].underflow()
        wait_until(lambda: now() > after + 512 and abs(loss_db()) < 0.5)
        assert nodes[2].err.find("UNDERFLOW")

        os.kill(nodes[0].pid, signal.SIGSTOP)
        os.waitpid(nodes[0].pid, os.WUNTRACED)
        dry_from = now() + round(BUFFER_S * RATE) + 2
        assert airs[0].end() <= dry_from
        wait_until(lambda: now() > dry_from + 512)
        assert loss_db() > 2
        os.kill(nodes[0].pid, signal.SIGCONT)
        assert wait_until(lambda: abs(loss_db()) < 0.5)


TURNING = """
import cophase

class Turning(cophase.Strategy):
    needs_csi = needs_readings = False

    def plan(self, reports):
        return [0.1 * 1j**reports.round]
"""


def test_a_node_changes_its_phase_within_one_burst(soapy, cli):
    (cli.folder / "lab.py").write_text(TURNING)
    air = Radiated(cli.folder / "air")
    coordinator = cli.start(
        *("coordinator", "--antennas", 1, "--receivers", 1, "--strategy", "lab:Turning"),
        *("--interval", 0.05, "--deadline", 10, "--bind", ANY_PORT),
    )
    options = OPTIONS | {"device": f"driver=cophase_test,air={air.path},phase=0"}
    node = ["node", "--name", "a00", "--antenna-power", 0.01, "--radio", "soapy"]
    cli.start(*node, *flags("--radio-option", options), "--coordinator", coordinator.address())
    start = wait_until(lambda: air.path.exists() and air.packets())[0][0]
    wait_until(lambda: air.end() > start + 3 * RATE)
    factors = air.between(start, start + 3 * RATE) / np.tile(WAVEFORM, 3 * RATE // len(WAVEFORM))
    assert np.abs(factors) == pytest.approx(0.5, abs=1e-3)
    assert np.count_nonzero(np.abs(np.diff(factors)) > 0.1) > 10
