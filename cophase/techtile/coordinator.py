"""The coordinator's role for Techtile, with the lab's defaults and what it cannot serve."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from coordinator.rules import Rules
from coordinator.shell import Shell
from cophase.processes.limits import allow_open_files
from cophase.roles.coordinator import Coordinator
from cophase.settings.scenario import Scenario
from cophase.techtile.schedule import Schedule
from cophase.techtile.server import Site, TechtileServer
from protocol.endpoints import Endpoint
from protocol.errors import InputError

log = logging.getLogger("cophase")


class TechtileCoordinator(Coordinator):
    """Speaks the protocol of Techtile's clients."""

    def __init__(
        self,
        schedule: Schedule,
        ports: tuple[int, ...],
        pilots: int,
        settle: float,
        scenario: Path | None,
        /,
        **options: Any,
    ) -> None:
        self._schedule = schedule
        super().__init__(scenario, **options)
        security = self._security
        _check_can_serve(self._rules, self._endpoint, bool(security.keys), security.insecure)
        limits, usual = self._setup.limits_by_name(), float(self._setup.power_limits[0])
        self._site = Site(
            host=self._endpoint.host,
            ports=ports,
            pilots=pilots,
            settle=settle,
            schedule=schedule,
            power_limit=lambda name: limits.get(name, usual),
        )

    def _with_defaults(self, scenario: Scenario) -> Scenario:
        return _with_lab_defaults(scenario, self._schedule)

    def _make_server(self) -> tuple[Shell, Sequence[Endpoint]]:
        allow_open_files(self._site.descriptors(self._rules.expected))
        server = TechtileServer(self._rules, self._site)
        self._endpoint = server.endpoint
        return server, server.endpoints


def _with_lab_defaults(scenario: Scenario, schedule: Schedule) -> Scenario:
    """The scenario with the lab's receivers and deadline, and with phases only under caps."""
    if not scenario.antennas:
        raise InputError("--techtile needs --antennas, the number of tiles")
    if scenario.beams != 1 or scenario.method == "independent":
        raise InputError("a Techtile tile takes one phase, so it cannot follow several beams")
    receivers = scenario.receivers or 2
    if not isinstance(receivers, list):
        receivers = [f"P{number}" for number in range(1, receivers + 1)]
    deadline = scenario.deadline or schedule.usual_deadline
    if deadline > schedule.last_report():
        log.warning(
            "Tiles transmit %g s after the sync, so reports are awaited for %g s and not %g s. "
            "If yours transmit later, pass --techtile-transmit-at",
            schedule.transmit_at,
            schedule.last_report(),
            deadline,
        )
    phase_only = scenario.phase_only or bool(scenario.power_caps)
    return scenario.model_copy(
        update={"receivers": receivers, "deadline": deadline, "phase_only": phase_only}
    )


def _check_can_serve(rules: Rules, endpoint: Endpoint, has_keys: bool, insecure: bool) -> None:
    if rules.strategy.needs_readings:
        raise InputError("Techtile's protocol has no receivers, so it takes only csi or geometry")
    if has_keys:
        raise InputError("Techtile's protocol has no keys; leave --keys out")
    if not insecure:
        endpoint.require_loopback("Techtile's protocol has no keys, so pass --insecure")
