import os
import socket
import termios
import threading
from contextlib import closing, suppress
from importlib.util import find_spec

import pytest

from cophase.receiver.scpi import ScpiMeter
from protocol.errors import InputError
from tests.support.commands import need
from tests.support.instruments import PowerSensor, scpi_instrument

pyvisa = pytest.importorskip("pyvisa")


@pytest.mark.parametrize(
    ("reply", "unit", "watts"),
    [
        ("-2.00000E+01", "dBm", 1e-5),
        ("-20", "dBW", 1e-2),
        ("+2.5E-03", "W", 2.5e-3),
        ("2.5", "mW", 2.5e-3),
        ("2.5", "uW", 2.5e-6),
        ("-20.00 dBm", "dBm", 1e-5),
        ("-20DBM", "W", 1e-5),
        ("2.5E-03 W", "dBm", 2.5e-3),
        ("2.5 MW", "W", 2.5e-3),
        ("-3E-10", "W", 0),
        ("9.9E37", "W", None),
        ("-9.9E+37", "dBm", None),
        ("+9.91000000E+037", "dBm", None),
        ("NAN", "dBm", None),
    ],
)
def test_an_answer_becomes_watts(reply, unit, watts):
    with (
        scpi_instrument({"READ?": reply}.get) as resource,
        closing(ScpiMeter("r0", resource, "READ?", unit)) as meter,
    ):
        assert meter.read(1, 1) == pytest.approx(watts)


def test_a_late_answer_never_becomes_a_later_rounds_reading():
    may_answer, readings = threading.Event(), iter(range(1, 9))

    def answer(command):
        may_answer.wait(30)
        return next(readings)

    with (
        scpi_instrument(answer) as resource,
        closing(ScpiMeter("r0", resource, "READ?", "W", timeout_s="0.4")) as meter,
    ):
        for round_number in (1, 2):
            with pytest.raises(pyvisa.VisaIOError, match="Timeout"):
                meter.read(1, round_number)
        threading.Timer(0.05, may_answer.set).start()  # so that it goes to the next connection
        assert [meter.read(1, round_number) for round_number in (3, 4)] == [2, 3]


def test_a_wrong_answer_costs_one_reading_and_the_setup_is_repeated():
    replies, commands = iter(["ERROR\n7", "1", "-30", "2"]), []

    def answer(command):
        commands.append(command)
        return next(replies) if command == "READ?" else None

    with (
        scpi_instrument(answer) as resource,
        closing(ScpiMeter("r0", resource, "READ?", "W", setup="FREQ 920MHz")) as meter,
    ):
        with pytest.raises(ValueError, match="not one number: 'ERROR'"):
            meter.read(1, 1)
        assert meter.read(1, 2) == 1
        with pytest.raises(ValueError, match="is the unit dBm"):
            meter.read(1, 3)
        assert meter.read(1, 4) == 2
    assert commands[:3] == ["FREQ 920MHz", "READ?", "FREQ 920MHz"]


def test_an_instrument_without_a_name_is_still_read(caplog):
    with (
        scpi_instrument({"READ?": 1}.get, identity=None) as resource,
        closing(ScpiMeter("r0", resource, "READ?", "W", timeout_s="0.4")) as meter,
    ):
        assert meter.read(1, 1) == 1 and "no name" in caplog.text


def test_mistakes_are_named():
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{not_listening.getsockname()[1]}::SOCKET"
        for change, complaint in [
            ({}, "cannot reach TCPIP.*refused"),
            ({"resource": "meter"}, "cannot reach meter"),
            ({"resource": "RSNRP::0x000c::100001::INSTR"}, "visa_library=@ivi"),
            ({"visa_library": "/no/libvisa.so"}, "libvisa.so"),
            ({"baud_rate": "9600"}, "baud_rate.*not a valid attribute"),
            ({"field": "0"}, "field must be a whole number from 1"),
            ({"line_end": "NUL"}, "one of LF, CR"),
            ({"unit": "dB"}, "one of W, mW"),
            ({"timeout_s": "soon"}, "timeout_s must be"),
        ]:
            with pytest.raises(InputError, match=complaint):
                ScpiMeter("r0", **{"resource": resource, "query": "READ?", "unit": "W"} | change)


def read_once(resource, unit="W", **options):
    with closing(ScpiMeter("r0", resource, "READ?", unit, **options)) as meter:
        return meter.read(1, 1)


@pytest.mark.parametrize("has_queue", [True, False])
@pytest.mark.parametrize(
    "setup",
    [
        'SENS:FREQ 920MHz;UNIT:POW DBM; SENS:AVER:COUN 4;DISP:TEXT "a;b";',
        'SENS:FREQ 920MHz;*OPC?;AVER:COUN 4;:UNIT:POW DBM;:DISP:TEXT "a;b"',  # as SCPI means it
    ],
)
def test_every_setup_command_takes_effect(setup, has_queue, caplog):
    sensor = PowerSensor()
    sensor.errors.append('-410,"Query INTERRUPTED"')  # left by an earlier program
    with scpi_instrument(sensor, errors=sensor.errors if has_queue else None) as resource:
        watts = read_once(resource, "dBm", setup=setup, timeout_s="0.4")
    assert watts == pytest.approx(2e-6) and "WARNING" not in caplog.text
    assert list(sensor.settings.values()) == ["920MHz", "4", '"a;b"', "DBM", "OFF"]


def test_the_error_queue_names_a_rejected_command_and_why_a_query_failed(caplog):
    sensor = PowerSensor(continuous="ON")
    with (
        scpi_instrument(sensor, errors=sensor.errors) as resource,
        closing(ScpiMeter("r0", resource, "READ?", "W", "INIT:CNT OFF", "0.4")) as meter,
    ):
        for round_number in (1, 2):
            with pytest.raises(pyvisa.VisaIOError):
                meter.read(1, round_number)
    assert caplog.text.count("rejected 'INIT:CNT OFF' in setup: '-113") == 1
    assert "Init ignored" in caplog.text


@pytest.mark.parametrize(
    ("replies", "unit", "advice"),
    [
        (["2E-06", "3E-06"], "dBm", ["unit=W"]),
        (["3.2", "4.1"], "W", ["unit=dBm"]),
        (["2E-06 W", "3E-06 W"], "dBm", ["unused"]),
        (["-12", "0.002"], "dBm", []),
        (["0.002 dBm", "0.003 dBm"], "dBm", []),
    ],
)
def test_a_likely_wrong_unit_is_named_once(replies, unit, advice, caplog):
    replies = iter(replies)
    with (
        scpi_instrument(lambda _: next(replies)) as resource,
        closing(ScpiMeter("r0", resource, "READ?", unit)) as meter,
    ):
        assert meter.read(1, 1) < meter.read(1, 2)
    warnings = [each.message for each in caplog.records if each.levelname == "WARNING"]
    assert [warning.split()[-1] for warning in warnings] == advice


def test_one_field_of_a_list_is_taken_but_never_guessed():
    with scpi_instrument({"READ?": "2.0E-06,0.0, -20 dBm"}.get) as resource:
        assert read_once(resource, field="1") == pytest.approx(2e-6)
        assert read_once(resource, field="3") == pytest.approx(1e-5)
        with pytest.raises(ValueError, match=r"is a list.*field=1"):
            read_once(resource)
        with pytest.raises(ValueError, match="no field 4"):
            read_once(resource, field="4")


def test_a_telnet_port_is_named_and_a_mere_greeting_is_passed_over():
    greeting = "\xff\xfb\x03Welcome to the power meter\r\n"
    with (
        scpi_instrument(PowerSensor(), greeting=greeting, prompt="SCPI> ") as resource,
        pytest.raises(InputError, match=r"telnet port.*5025"),
    ):
        read_once(resource)
    with scpi_instrument(PowerSensor(), greeting=greeting) as resource:
        assert read_once(resource) == pytest.approx(2e-6)


def test_lines_may_end_with_cr():
    with scpi_instrument(PowerSensor(), end="\r") as resource:
        assert read_once(resource, line_end="CR") == pytest.approx(2e-6)


def test_a_serial_meter_answers_only_at_its_baud_rate():
    need(find_spec("serial"), "pyserial")
    meter_side, port = os.openpty()
    replies = {b"*IDN?\n": b"A,B,C,D\n", b"SYST:ERR?\n": b'0,"No error"\n', b"READ?\n": b"2E-6\n"}

    def serve():
        with suppress(OSError), os.fdopen(meter_side, "r+b", buffering=0) as line:
            for command in line:
                if termios.tcgetattr(line)[4] == termios.B115200:
                    line.write(replies[command])

    threading.Thread(target=serve, daemon=True).start()
    with os.fdopen(port, "rb"):
        resource = f"ASRL{os.ttyname(port)}::INSTR"
        with pytest.raises(pyvisa.VisaIOError):
            read_once(resource, timeout_s="0.1")
        assert read_once(resource, baud_rate="115200") == pytest.approx(2e-6)


MAKERS_VISA = """
from pyvisa_py import PyVisaLibrary

class WRAPPER_CLASS(PyVisaLibrary):
    def open(self, session, name, *arguments):
        return super().open(session, {{"RSNRP::0x000c::100001::INSTR": "{}"}}[name], *arguments)

    def parse_resource_extended(self, session, name):
        return super().parse_resource_extended(session, "TCPIP::127.0.0.1::1::SOCKET")
"""


def test_another_visa_library_reaches_a_sensor_that_only_it_knows(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    with scpi_instrument(PowerSensor()) as resource:
        (tmp_path / "pyvisa_maker.py").write_text(MAKERS_VISA.format(resource))
        watts = read_once("RSNRP::0x000c::100001::INSTR", visa_library="@maker")
    assert watts == pytest.approx(2e-6)
