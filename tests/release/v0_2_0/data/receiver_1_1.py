"""A receiver of wire 1.1, written from the release's docs/protocol.md alone."""

import math
import os
import secrets
import sys
import time

import msgpack
import zmq

NAME = os.environ["COPHASE_NAME"]
SESSION = 1 + secrets.randbelow(2**53 - 1)


def connect(variable):
    link = zmq.Context.instance().socket(zmq.DEALER)
    link.linger = 0
    link.connect(os.environ[variable])
    return link


def send(link, kind, **fields):
    if link.poll(0, zmq.POLLOUT):
        link.send(msgpack.packb({"v": [1, 1], "type": kind, **fields}))


class Receiver:
    def __init__(self):
        self.control, self.air = connect("COPHASE_COORDINATOR"), connect("COPHASE_AIR")
        self.epoch, self.round, self.transmitters = None, 0, 0
        self.serial = self.serial_at_new_epoch = 0
        self.heartbeat_s, self.last_sent = 0.5, -math.inf
        self.read_at, self.reading = math.inf, False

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
        if now >= self.last_sent + self.heartbeat_s:
            self.serial += 1
            identity = {"name": NAME, "session": SESSION, "serial": self.serial}
            self.tell("receiver_hello", **identity, sends_pilot=True)
        if now >= self.read_at:
            self.read_at, self.reading = math.inf, True
            request = {"epoch": self.epoch, "round": self.round, "transmitters": self.transmitters}
            send(self.air, "meter_request", name=NAME, **request)
        return min(self.last_sent + self.heartbeat_s, self.read_at)

    def handle(self, message):
        # The emulated air needs no pilot, so a `pilot_cue` leaves nothing to do.
        kind = message["type"]
        if kind == "refusal" or message["v"][0] != 1:
            sys.exit(f"refused: {message.get('reason')}")
        if kind == "welcome":
            if message["epoch"] != self.epoch and message["serial"] > self.serial_at_new_epoch:
                self.epoch, self.serial_at_new_epoch = message["epoch"], self.serial
                self.heartbeat_s = max(message["heartbeat_s"], 0.05)
                self.round, self.read_at, self.reading = 0, math.inf, False
        elif message["epoch"] != self.epoch:
            return
        elif kind == "reading_request" and message["round"] > self.round:
            self.read_at, self.reading = time.monotonic() + message["settle_s"], False
            self.round, self.transmitters = message["round"], message["transmitters"]
        elif kind == "reading" and self.reading and message["round"] == self.round:
            self.reading = False
            power = {"power": message["power"]} if "power" in message else {}
            self.tell("reading", epoch=self.epoch, round=self.round, **power)

    def tell(self, kind, **fields):
        send(self.control, kind, **fields)
        self.last_sent = time.monotonic()


Receiver().run()
