"""A node that offers all of wire 1.1, written from the release's docs/protocol.md alone."""

import hashlib
import math
import os
import secrets
import sys
import time

import msgpack
import numpy as np
import zmq

NAME = os.environ["COPHASE_NAME"]
LIMIT = float(os.environ["COPHASE_ANTENNA_POWER"])
SEED = int(os.environ["COPHASE_WAVEFORM_SEED"])
LENGTH = int(os.environ["COPHASE_WAVEFORM_LENGTH"])
SESSION = 1 + secrets.randbelow(2**53 - 1)
OFFERS = {"scales_amplitude": True, "skips_csi": True, "resumes": True}
if "--only-transmits" in sys.argv:
    OFFERS["measures_csi"] = False

shake = hashlib.shake_256(b"cophase-waveform" + SEED.to_bytes(8, "little"))
bits = np.unpackbits(np.frombuffer(shake.digest((LENGTH + 3) // 4), "u1"), bitorder="little")
WAVEFORM = ((1 - 2.0 * bits[: 2 * LENGTH]) / math.sqrt(2)).view(complex)
HASH = hashlib.sha256(WAVEFORM.astype("<c8").tobytes()).digest()


def connect(variable):
    link = zmq.Context.instance().socket(zmq.DEALER)
    link.linger = 0
    link.connect(os.environ[variable])
    return link


def send(link, kind, **fields):
    if link.poll(0, zmq.POLLOUT):
        link.send(msgpack.packb({"v": [1, 1], "type": kind, **fields}))


def samples_for(command):
    row = np.exp([1j * command["phase"]])
    if "row" in command:
        row = np.frombuffer(command["row"], "<c16")
    amplitude, norm = command.get("amplitude", 1), np.linalg.norm(row)
    if not (0 <= amplitude <= 1 and abs(norm - 1) <= 1e-6):
        raise ValueError("the command is out of range")
    if len(row) > LENGTH:
        return None
    tones = LENGTH * np.fft.ifft(row / norm, LENGTH)
    return (math.sqrt(LIMIT) * amplitude * WAVEFORM * tones).astype("<c16").tobytes()


class Node:
    def __init__(self):
        self.control, self.air = connect("COPHASE_COORDINATOR"), connect("COPHASE_AIR")
        self.epoch, self.round, self.state = None, 0, "idle"
        self.serial = self.serial_at_new_epoch = 0
        self.heartbeat_s, self.hello_at = 0.5, 0.0
        self.requested_at = 0.0
        self.measure_at = self.resume_at = self.lease_ends = math.inf
        self.kept = None  # the round and the samples of the last command
        self.transmitting = self.known_to_air = False

    def run(self):
        poller = zmq.Poller()
        poller.register(self.control, zmq.POLLIN)
        poller.register(self.air, zmq.POLLIN)
        while True:
            wait_s = self.act_on_time() - time.monotonic()
            for link, _ in poller.poll(max(0, math.ceil(1000 * wait_s))):
                try:
                    self.handle(msgpack.unpackb(link.recv()))
                except (ValueError, KeyError, TypeError) as error:
                    print(f"dropped a frame: {error!r}", file=sys.stderr)

    def act_on_time(self):
        """Returns the time at which the next thing is due."""
        now = time.monotonic()
        if now >= self.hello_at:
            self.serial += 1
            identity = {"name": NAME, "session": SESSION, "serial": self.serial}
            self.tell("hello", **identity, power_limit=LIMIT, waveform_hash=HASH, **OFFERS)
        if now >= self.lease_ends:
            self.forget()
        if now >= self.measure_at:
            self.measure_at = math.inf
            self.ask_air()
        resume_at = math.inf if self.state == "measuring" else self.resume_at
        if now >= resume_at:
            self.transmit()
        return min(self.hello_at, self.lease_ends, self.measure_at, resume_at)

    def handle(self, message):
        kind = message["type"]
        if kind == "refusal" or message["v"][0] != 1:
            self.forget()
            time.sleep(0.1)  # so that the emission's end can leave
            sys.exit(f"refused: {message.get('reason')}")
        if kind == "welcome":
            if message["epoch"] != self.epoch and message["serial"] > self.serial_at_new_epoch:
                self.forget()
                self.epoch, self.serial_at_new_epoch = message["epoch"], self.serial
                self.take(0, "idle")
                self.hello_at += max(message["heartbeat_s"], 0.05) - self.heartbeat_s
                self.heartbeat_s = max(message["heartbeat_s"], 0.05)
        elif message["epoch"] == self.epoch:
            self.handle_round(kind, message["round"], message)

    def handle_round(self, kind, number, message):
        if kind == "csi_request" and number > self.round:
            self.begin(number, message.get("window_s"), message.get("skip_csi"))
        elif kind == "observation" and (number, self.state) == (self.round, "measuring"):
            if self.measure_at == math.inf:
                self.tell("csi_report", epoch=self.epoch, round=number, csi=message["csi"])
                self.state = "reported"
        elif kind == "command" and (number, self.state) == (self.round, "reported"):
            samples = samples_for(message)
            within_s = min(message["apply_within_s"], message["lease_s"])
            self.state = "idle"
            if samples and time.monotonic() - self.requested_at < within_s:
                self.kept = number, samples
                self.lease_ends = self.requested_at + message["lease_s"]
                self.transmit()
                self.tell("applied", epoch=self.epoch, round=number)
        elif kind == "silence" and number >= self.round:
            self.forget()
            self.take(number, "idle")
        elif kind == "silence" and self.kept and number >= self.kept[0]:
            self.forget()

    def begin(self, number, window_s, skip_csi):
        self.requested_at = time.monotonic()
        self.fall_silent()
        if window_s is None:
            self.forget()
        elif self.kept:
            self.resume_at = self.requested_at + window_s
        if skip_csi:
            self.take(number, "reported")
            if not self.known_to_air:
                self.ask_air()
            self.tell("ready", epoch=self.epoch, round=number)
        else:
            self.take(number, "measuring")
            self.measure_at = self.requested_at + (window_s or 0) / 2

    def take(self, number, state):
        self.round, self.state, self.measure_at = number, state, math.inf

    def ask_air(self):
        self.known_to_air = True
        self.tell_air("pilot_request", round=self.round, session=SESSION)

    def transmit(self):
        number, samples = self.kept
        left_s = max(0.0, self.lease_ends - time.monotonic())
        self.tell_air("emission", round=number, samples=samples, duration_s=left_s)
        self.transmitting, self.resume_at = True, math.inf

    def fall_silent(self):
        if self.transmitting:
            self.tell_air("emission_end", round=self.kept[0])
        self.transmitting = False

    def forget(self):
        self.fall_silent()
        self.kept, self.resume_at, self.lease_ends = None, math.inf, math.inf

    def tell(self, kind, **fields):
        send(self.control, kind, **fields)
        self.hello_at = time.monotonic() + self.heartbeat_s

    def tell_air(self, kind, **fields):
        send(self.air, kind, name=NAME, epoch=self.epoch, **fields)


Node().run()
