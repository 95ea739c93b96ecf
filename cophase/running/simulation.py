"""Rounds without processes: the same world, strategy and waveform as a demo with that seed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from coordinator.planner import Planner
from coordinator.planning import Plan, Reports
from coordinator.result import RoundResult
from cophase.physics.setup import Setup
from cophase.physics.world import World
from cophase.records.round import Round
from cophase.running.pacing import RunLength
from cophase.settings.resolving import time_to_plan
from cophase.user_code.time_limit import in_time
from protocol.arrays import ComplexArray


class Simulation:
    """One run, whose nodes and receivers answer at once and never fail.

    Args:
        seed: In place of the scenario's.
        is_strict: As for `Planner`.
    """

    def __init__(self, setup: Setup, seed: int | None = None, *, is_strict: bool = False) -> None:
        self.setup = setup
        self.world = World(setup, seed)
        self.planner = Planner(setup.strategy, setup.task(seed), is_strict=is_strict)
        self._last: Round | None = None
        self._channels: dict[str, ComplexArray] = {}

    def run(self, length: RunLength) -> Iterator[Round]:
        """Raises InputError if a user's code hangs, and RunError if it probes without end."""

        def rounds() -> Iterator[Round]:
            while not length.is_reached:
                yield (finished := self.step())
                length.count(finished)

        seconds = time_to_plan(self.setup.scenario, len(self.setup.antennas))
        return in_time(rounds(), self.setup.scenario.own_code, seconds)

    def step(self) -> Round:
        """Hold the next round."""
        setup, world = self.setup, self.world
        number = self._last.number + 1 if self._last else 1
        channel = self._kept_once("true", world.model.gains(number))
        result = self._planned(self._reports(number, channel))
        beams = result.weights.shape[1]
        setup.check_beams(beams)
        measurement = world.measure(number, channel, setup.waveform.scaled(result.weights), beams)
        if setup.has_meters and result.status == "ok":
            readings, volts = world.readings(number, measurement.received_power), world.voltages()
            volts_if_any = volts if np.isfinite(volts).any() else None
            result = replace(result, readings=readings, reported_voltages=volts_if_any)
        measurement = world.charge(number, measurement)
        self.planner.learn(result)
        span_s = setup.scenario.time_step if self._last else 0.0
        measurement = replace(measurement, duty=setup.duty if span_s else 0.0, span_s=span_s)
        self._last = Round.of(result, setup, measurement, before=self._last)
        return self._last

    def _reports(self, number: int, channel: ComplexArray) -> Reports:
        setup, sessions = self.setup, np.ones(len(self.setup.antennas), np.int64)
        for antenna, count in self.world.oscillators.restarts.items():
            sessions[antenna] += count
        csi = self.world.estimates(number, channel) if setup.strategy.needs_csi else 0 * channel
        return Reports(
            round=number,
            time=(number - 1) * setup.scenario.time_step,
            antennas=setup.antennas,
            sessions=sessions,
            csi=self._kept_once("reported", csi),
            power_limits=setup.power_limits,
            scales_amplitude=np.ones(len(setup.antennas), bool),
        )

    def _planned(self, reports: Reports) -> RoundResult:
        answer = self.planner.plan(reports)
        plan = answer if isinstance(answer, Plan) else None
        if plan and plan.channel is not None:
            plan = replace(plan, channel=self._kept_once("believed", plan.channel))
        return RoundResult.of_plan(
            reports.antennas,
            reports,
            plan,
            epoch=1,
            status="ok" if plan else "failed",
            reason="" if plan else f"the solver failed: {answer}",
            applied=np.full(len(reports.antennas), bool(plan)),
            caps_assured=True if self.setup.goal.power_caps else None,
        )

    def _kept_once(self, role: str, gains: ComplexArray) -> ComplexArray:
        """The last round's array in place of an equal one, so that a still room takes no memory."""
        if role not in self._channels or self._channels[role].tobytes() != gains.tobytes():
            self._channels[role] = gains
        return self._channels[role]
