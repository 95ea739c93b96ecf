"""A whole node in one file, from docs/reference/protocol.md alone. Check it with:

cophase check-node -- python examples/minimal_node.py
"""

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
LIMIT = float(os.environ.get("COPHASE_ANTENNA_POWER", 0.125))
SEED = int(os.environ.get("COPHASE_WAVEFORM_SEED", 0))
LENGTH = int(os.environ.get("COPHASE_WAVEFORM_LENGTH", 256))
SESSION = 1 + secrets.randbelow(2**53 - 1)

shake = hashlib.shake_256(b"cophase-waveform" + SEED.to_bytes(8, "little"))
stream = shake.digest((LENGTH + 3) // 4)
signs = 1.0 - 2.0 * np.unpackbits(np.frombuffer(stream, np.uint8), bitorder="little")[: 2 * LENGTH]
WAVEFORM = (signs[0::2] + 1j * signs[1::2]) / math.sqrt(2)
HASH = hashlib.sha256(WAVEFORM.astype("<c8").tobytes()).digest()


def connect(address):
    socket = zmq.Context.instance().socket(zmq.DEALER)
    socket.linger = 0
    socket.connect(address)
    return socket


def send(socket, kind, **fields):
    if socket.poll(0, zmq.POLLOUT):  # drop it rather than block
        socket.send(msgpack.packb({"v": [1, 0], "type": kind, **fields}))


class Node:
    def __init__(self):
        self.control = connect(os.environ.get("COPHASE_COORDINATOR", "tcp://127.0.0.1:7470"))
        self.air = connect(os.environ.get("COPHASE_AIR", "tcp://127.0.0.1:7471"))
        self.epoch, self.round, self.state = None, 0, "idle"
        self.serial = self.serial_at_epoch_change = 0
        self.heartbeat, self.last_sent = 0.5, -math.inf
        self.requested_at, self.lease_ends = 0.0, math.inf

    def run(self):
        while True:
            now = time.monotonic()
            if now >= self.lease_ends:
                self.fall_silent()
            if now >= self.last_sent + self.heartbeat:
                self.serial += 1
                self.tell(
                    "hello",
                    name=NAME,
                    session=SESSION,
                    serial=self.serial,
                    power_limit=LIMIT,
                    waveform_hash=HASH,
                    scales_amplitude=True,
                )
            wait = min(self.lease_ends, self.last_sent + self.heartbeat) - now
            for socket in zmq.select([self.control, self.air], [], [], max(wait, 0.001))[0]:
                try:
                    self.receive(msgpack.unpackb(socket.recv()))
                except (ValueError, KeyError, TypeError) as error:
                    print(f"dropped a message: {error!r}", file=sys.stderr)

    def receive(self, message):
        kind = message["type"]
        if kind == "refusal" or message["v"][0] != 1:
            self.fall_silent()
            sys.exit(f"refused: {message.get('reason', 'another major version')}")
        if (
            kind == "welcome"
            and message["epoch"] != self.epoch
            and message["serial"] > self.serial_at_epoch_change
        ):
            self.fall_silent()
            self.epoch, self.round, self.state = message["epoch"], 0, "idle"
            self.heartbeat = max(message["heartbeat_s"], 0.05)
            self.serial_at_epoch_change = self.serial
        if message.get("epoch") != self.epoch:
            return
        if kind == "csi_request" and message["round"] > self.round:
            self.fall_silent()
            self.round, self.state = message["round"], "measuring"
            self.requested_at = time.monotonic()
            self.tell_air("pilot_request", session=SESSION)
        elif kind == "observation" and message["round"] == self.round and self.state == "measuring":
            self.state = "reported"
            self.tell("csi_report", epoch=self.epoch, round=self.round, csi=message["csi"])
        elif kind == "command" and message["round"] == self.round and self.state == "reported":
            self.state = "idle"
            within = min(message["apply_within_s"], message["lease_s"])
            if time.monotonic() - self.requested_at < within:
                self.transmit(message)
        elif kind == "silence" and message["round"] >= self.round:
            self.fall_silent()
            self.round, self.state = message["round"], "idle"

    def transmit(self, command):
        row = (
            np.frombuffer(command["row"], "<c16")
            if "row" in command
            else np.exp([1j * command["phase"]])
        )
        if len(row) > LENGTH or not 0 < np.linalg.norm(row) < math.inf:
            raise ValueError("a row that cannot be sent within the limit")
        tones = np.exp(2j * np.pi * np.outer(np.arange(LENGTH), np.arange(len(row))) / LENGTH)
        amplitude = math.sqrt(LIMIT) * min(1.0, abs(command.get("amplitude", 1.0)))
        samples = amplitude * WAVEFORM * (tones @ row) / np.linalg.norm(row)
        self.tell_air("emission", samples=samples.astype("<c16").tobytes())
        self.lease_ends = self.requested_at + command["lease_s"]
        self.tell("applied", epoch=self.epoch, round=self.round)

    def fall_silent(self):
        if self.lease_ends < math.inf:
            self.lease_ends = math.inf
            self.tell_air("emission_end")

    def tell(self, kind, **fields):
        self.last_sent = time.monotonic()
        send(self.control, kind, **fields)

    def tell_air(self, kind, **fields):
        send(self.air, kind, name=NAME, epoch=self.epoch, round=self.round, **fields)


if __name__ == "__main__":
    Node().run()
