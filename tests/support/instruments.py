"""Stand-ins for a lab's hardware: an SDR behind the real SoapySDR, and a SCPI instrument."""

import os
import re
import socketserver
import struct
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from tests.support.commands import TIMEOUT, need, need_program

DEBIAN_MODULES = Path("/usr/lib/python3/dist-packages")
IDENTITY = "Example,Power Meter,0001,1.0"


def build_sdr(folder):
    """Compile the device into `folder`. Return the environment in which Python finds both it and
    SoapySDR, but none of Debian's other modules."""
    compiler = need_program("g++")
    need(Path("/usr/include/SoapySDR/Device.hpp").exists(), "libsoapysdr-dev")
    for module in DEBIAN_MODULES.glob("*SoapySDR*"):
        (folder / module.name).symlink_to(module)
    environment = {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")])),
        "SOAPY_SDR_PLUGIN_PATH": str(folder / "plugins"),
    }
    probe = subprocess.run([sys.executable, "-c", "import SoapySDR"], env=os.environ | environment)
    need(probe.returncode == 0, "python3-soapysdr, for this version of Python")
    (folder / "plugins").mkdir()
    source, module = Path(__file__).with_name("sdr_device.cpp"), folder / "plugins/device.so"
    subprocess.run([compiler, "-shared", "-fPIC", source, "-lSoapySDR", "-o", module], check=True)
    return environment


def wait_until(is_true):
    """For what the device does, which only its file shows."""
    give_up = time.monotonic() + TIMEOUT / 2
    while not (result := is_true()):
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(0.02)
    return result


class Radiated:
    """What one device sends, by the number of each sample since 1970."""

    def __init__(self, path):
        self.path = path

    def packets(self):
        data, offset, packets = self.path.read_bytes(), 0, []
        while offset + 16 <= len(data):
            first, count = struct.unpack_from("qq", data, offset)
            if offset + 16 + 8 * count <= len(data):
                packets.append((first, np.frombuffer(data, np.complex64, count, offset + 16)))
            offset += 16 + 8 * count
        return packets

    def end(self):
        """Just after the last sample that is queued."""
        return max((first + len(samples) for first, samples in self.packets()), default=0)

    def between(self, start, stop):
        window = np.zeros(stop - start, complex)
        for first, samples in self.packets():
            low, high = max(first, start), min(first + len(samples), stop)
            if low < high:
                window[low - start : high - start] = samples[low - first : high - first]
        return window

    def underflow(self):
        """Cause one, and return a sample's number from just after it."""
        stall = Path(f"{self.path}.stall")
        stall.touch()
        wait_until(lambda: not stall.exists())
        return self.end()


class PowerSensor:
    """Parses as SCPI does, where a header after `;` goes on from the path of the one before.

    It reads 2 µW, in watts until told otherwise. As on Keysight's, READ? needs INIT:CONT OFF.
    """

    def __init__(self, continuous="OFF"):
        headers = ["SENS:FREQ", "SENS:AVER:COUN", "DISP:TEXT"]
        self.settings = dict.fromkeys(headers) | {"UNIT:POW": "W", "INIT:CONT": continuous}
        self.errors = []

    def __call__(self, line):
        path, reply = "", None
        for command in re.findall(r'(?:"[^"]*"|[^;])+', line):
            header, _, value = command.strip().partition(" ")
            if not header.startswith("*"):
                header = header[1:] if header.startswith(":") else path + header
                path = "".join(header.rpartition(":")[:2])
            if header in self.settings:
                self.settings[header] = value
            elif header == "*OPC?":
                reply = "1"
            elif header != "READ?":
                self.errors.append('-113,"Undefined header"')
            elif self.settings["INIT:CONT"] == "ON":
                self.errors.append('-213,"Init ignored"')
            else:
                reply = "+2.0E-06" if self.settings["UNIT:POW"] == "W" else "-2.69897E+01"
        return reply


@contextmanager
def scpi_instrument(answer, identity=IDENTITY, errors=(), end="\r\n", greeting="", prompt=""):
    """Serve SCPI on a loopback socket, and yield the VISA resource.

    `answer(command)` gives the reply, or None. `errors` is the error queue, or None if it has none.
    As behind a serial adapter, commands are done one at a time, and a reply goes to whoever is
    connected by then. A telnet port has a `greeting` and a `prompt`.
    """
    busy = threading.Lock()
    connections = []

    def reply_to(command):
        if command == "SYST:ERR?" and errors is not None:
            return errors.pop(0) if errors else '+0,"No error"'
        return identity if command == "*IDN?" else answer(command)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            connections.append(self.request)
            unfinished = b""
            with suppress(OSError):
                self.request.sendall((greeting + prompt).encode("latin-1"))
                while received := self.request.recv(4096):
                    *lines, unfinished = (unfinished + received).split(end[-1].encode())
                    for line in lines:
                        with busy:
                            reply = reply_to(line.decode().strip())
                            text = prompt if reply is None else f"{reply}{end}{prompt}"
                            connections[-1].sendall(text.encode())

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
        finally:
            server.shutdown()
