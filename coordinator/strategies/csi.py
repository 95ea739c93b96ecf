"""The open loop."""

from dataclasses import replace

from coordinator.planning import Plan, Reports
from coordinator.strategies.base import Strategy


class CsiStrategy(Strategy):
    """Takes the reported channel for the true one, and solves it."""

    needs_readings = False
    may_probe = False
    takes_calibration = False

    def plan(self, reports: Reports) -> Plan:
        return replace(self.solve(reports, reports.csi), channel=None)
