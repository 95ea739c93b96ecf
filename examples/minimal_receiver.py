"""A whole receiver for the emulated air, from docs/reference/protocol.md alone. Check it with:

cophase check-node -- python examples/minimal_receiver.py
"""

import math
import os
import secrets
import sys
import time

import msgpack
import zmq

NAME = os.environ["COPHASE_NAME"]
SESSION = secrets.randbits(53) or 1


def connect(address):
    socket = zmq.Context.instance().socket(zmq.DEALER)
    socket.linger = 0
    socket.connect(address)
    return socket


def send(socket, kind, **fields):
    if socket.poll(0, zmq.POLLOUT):  # drop it rather than block
        socket.send(msgpack.packb({"v": [1, 1], "type": kind, **fields}))


class Receiver:
    def __init__(self):
        self.control = connect(os.environ["COPHASE_COORDINATOR"])
        self.air = connect(os.environ["COPHASE_AIR"])
        self.epoch = None
        self.serial = self.serial_at_epoch_change = 0
        self.heartbeat, self.last_sent = 0.5, -math.inf
        self.forget_requests()

    def forget_requests(self):
        self.round, self.read_at, self.is_reading = 0, math.inf, False

    def run(self):
        while True:
            now = time.monotonic()
            if now >= self.read_at:
                self.start_reading()
            if now >= self.last_sent + self.heartbeat:
                self.serial += 1
                self.tell("receiver_hello", name=NAME, session=SESSION, serial=self.serial)
            wait = min(self.read_at, self.last_sent + self.heartbeat) - now
            for socket in zmq.select([self.control, self.air], [], [], max(wait, 0.001))[0]:
                try:
                    self.receive(msgpack.unpackb(socket.recv()))
                except (ValueError, KeyError, TypeError) as error:
                    print(f"dropped a message: {error!r}", file=sys.stderr)

    def receive(self, message):
        kind = message["type"]
        if kind == "refusal" or message["v"][0] != 1:
            sys.exit(f"refused: {message.get('reason')}")
        if message["epoch"] != self.epoch:
            if kind == "welcome" and message["serial"] > self.serial_at_epoch_change:
                self.epoch, self.heartbeat = message["epoch"], max(message["heartbeat_s"], 0.05)
                self.serial_at_epoch_change = self.serial
                self.forget_requests()
        elif kind == "reading_request" and message["round"] > self.round:
            self.read_at = time.monotonic() + message["settle_s"]
            self.round, self.transmitters = message["round"], message["transmitters"]
            self.is_reading = False
        elif kind == "reading" and message["round"] == self.round and self.is_reading:
            self.is_reading = False
            power = {"power": message["power"]} if "power" in message else {}
            self.tell("reading", epoch=self.epoch, round=self.round, **power)

    def start_reading(self):
        self.read_at, self.is_reading = math.inf, True
        request = {"epoch": self.epoch, "round": self.round, "transmitters": self.transmitters}
        send(self.air, "meter_request", name=NAME, **request)

    def tell(self, kind, **fields):
        self.last_sent = time.monotonic()
        send(self.control, kind, **fields)


if __name__ == "__main__":
    Receiver().run()
