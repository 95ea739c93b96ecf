"""Coordinator and Node inside a user's program."""

import asyncio

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cophase


class Radio:
    def __init__(self, gain):
        self.gain, self.samples, self.closed = gain, None, False

    def measure(self, epoch, round_number):
        return [self.gain]

    def transmit(self, samples, duration_s):
        self.samples = samples

    def silence(self):
        self.samples = None

    def close(self):
        self.closed = True


def test_a_coordinator_and_two_nodes_make_a_beam(tmp_path):
    left, right = Radio(0.01j), Radio(-0.02)
    waveform = {"waveform_seed": 3, "waveform_length": 16}
    coordinator = cophase.Coordinator(
        bind="tcp://127.0.0.1:0",
        join_timeout=30,
        antennas=2,
        rounds=2,
        interval=0,
        deadline=20,
        calibrated=True,
        out=tmp_path / "run.sqlite",
        **waveform,
    )

    async def main():
        async with coordinator:
            shared = {"coordinator": coordinator.endpoint, "antenna_power": 4, **waveform}
            async with (
                cophase.Node("left", radio=left, **shared) as node,
                cophase.Node("right", radio=right, **shared),
            ):
                assert node.name == "left"
                rounds = [finished async for finished in coordinator.run()]
                rounds.append(await coordinator.step())
                return rounds, left.gain * left.samples + right.gain * right.samples

    rounds, signal = asyncio.run(asyncio.wait_for(main(), 60))
    assert_allclose(abs(signal), np.full(16, 0.06))
    assert [each.number for each in rounds] == [1, 2, 3]
    assert (list(rounds[0].nodes), rounds[0].measured_power) == (["left", "right"], None)
    assert left.closed and left.samples is None
    assert_allclose(cophase.load_run(tmp_path / "run.sqlite").predicted_power, [0.06**2] * 3)
    with pytest.raises(cophase.RunError):
        asyncio.run(coordinator.step())


def test_a_refused_node_raises_a_run_error():
    async def main():
        async with cophase.Coordinator(bind="tcp://127.0.0.1:0", antennas=1) as coordinator:
            address = coordinator.endpoint
            await cophase.Node("a", radio=Radio(1), coordinator=address, waveform_seed=1).run()

    with pytest.raises(cophase.RunError):
        asyncio.run(asyncio.wait_for(main(), 60))
