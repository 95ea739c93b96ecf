from contextlib import closing

import numpy as np
import pytest

from antenna_node.context import NodeContext
from antenna_node.machine import Measure
from antenna_node.radio import ThreadedDriver
from antenna_node.reactor import Reactor


class Delivered(Exception):
    pass


class NotingRadio:
    def __init__(self):
        self.calls = []

    def measure(self, epoch, round_number):
        self.calls.append("measure")
        return [2j]

    def transmit(self, samples, duration_s):
        self.calls.append("transmit")

    def silence(self):
        self.calls.append("silence")

    def close(self):
        self.calls.append("close")


def test_a_radio_is_silenced_before_it_measures():
    def deliver(request, csi):
        raise Delivered(request, list(csi))

    radio = NotingRadio()
    with closing(Reactor()) as reactor:
        node = NodeContext("a", None, reactor, None, None, None)
        with closing(ThreadedDriver(radio, node)) as driver:
            driver.transmit(np.ones(4), 60)
            driver.start_measuring(Measure(5, 2), deliver)
            with pytest.raises(Delivered) as delivered:
                reactor.run()
    assert delivered.value.args == (Measure(5, 2), [2j])
    assert radio.calls == ["transmit", "silence", "measure", "close"]
