"""Without CSI the beam stays up between commands, with real processes and users' radios."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest

import cophase
from cophase import LocalTestbed, Plan, Strategy
from tests.cophase.analysis.test_time import text_of


class Blinking(Strategy):
    """The last antenna is off in rounds 3 and 4 of every four."""

    needs_csi = False

    def plan(self, reports):
        weights = np.ones(len(reports.antennas))
        weights[-1] = reports.round % 4 in (1, 2)
        return Plan(weights, probe=True)


def test_the_beam_stays_up_and_no_reading_sees_a_node_that_was_switched_off():
    settings = {"channel": [[1, 2]], "antenna_power": 1, "strategy": Blinking}
    with LocalTestbed(**settings, deadline=10) as bed:
        rounds = [bed.step() for _ in range(100)]
    assert [each.readings[0] for each in rounds] == pytest.approx([9, 9, 1, 1] * 25)
    assert [each.measured_power for each in rounds] == pytest.approx([9, 9, 1, 1] * 25)
    assert not any(each.may_have_strays for each in rounds)
    assert [each.duty for each in rounds if each.number % 4 != 1] == pytest.approx([1] * 75)


@pytest.mark.parametrize(
    ("changes_while_sending", "calls"),
    [(None, ["on", "off", "on", "off", "on", "off"]), (True, ["on", "on", "off", "on", "off"])],
)
def test_a_radio_is_silenced_between_commands_unless_it_can_change(changes_while_sending, calls):
    seen = []

    class Radio:
        def transmit(self, samples, duration_s):
            seen.append("on")

        def silence(self):
            seen.append("off")

        def close(self):
            pass

    class Delivering(Blinking):
        needs_readings = False

        def plan(self, reports):
            return super().plan(reports).weights

    if changes_while_sending:
        Radio.changes_while_sending = True

    async def main():
        settings = {"antennas": 1, "receivers": 1, "strategy": Delivering, "deadline": 10}
        async with (
            cophase.Coordinator(bind="tcp://127.0.0.1:0", **settings) as coordinator,
            cophase.Node("a00", antenna_power=1, coordinator=coordinator.endpoint, radio=Radio()),
        ):
            for _ in range(5):
                assert (await coordinator.step()).status == "ok"

    asyncio.run(asyncio.wait_for(main(), 20))
    assert seen == calls


def test_a_simulation_has_no_silence_and_the_report_says_so_only_of_wire_1_2():
    settings = {"strategy": "geometry", "room": True, "pilot_delay": 0.01, "rounds": 3}
    run = cophase.simulate(**settings)
    assert run.duty[1:] == pytest.approx(1) and "adds no silence" in text_of(run)
    older = cophase.Run(replace(run.header, versions={"protocol": "1.1"}), run.rounds)
    assert "adds no silence" not in text_of(older)
