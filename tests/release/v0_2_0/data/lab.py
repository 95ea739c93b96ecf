"""A user's radio, meter and channel, as the release's docs describe them."""

import json

import numpy as np


def say(call, **arguments):
    print(json.dumps({"call": call, **arguments}), flush=True)


class OnlyTransmits:
    def __init__(self, name, power_limit):
        say("open", name=name, power_limit=power_limit)

    def transmit(self, samples, duration_s):
        say("transmit", power=float(np.mean(abs(samples) ** 2)))

    def silence(self):
        say("silence")

    def close(self):
        say("close")


class MyMeter:
    def __init__(self, name, insecure, watts="1"):
        say("open", name=name, insecure=insecure, watts=watts)
        self.watts = float(watts)

    def send_pilot(self, epoch, round_number):
        say("send_pilot", epoch=epoch, round=round_number)

    def read(self, epoch, round_number):
        say("read", epoch=epoch, round=round_number)
        return None if round_number == 2 else self.watts

    def close(self):
        say("close")


def turning(round_number):
    return 0.01 * np.exp(1j * np.outer([0.1, 0.7], range(4)) * round_number)
