"""Focusing from stated coordinates alone, as labs do without pilots."""

from dataclasses import replace

from coordinator.planning import Plan, Reports
from coordinator.strategies.base import Strategy, Task
from protocol.errors import InputError

_GUESS = (
    "Predicted power is a free-space guess from stated positions, without reflections or errors "
    "of position or phase."
)
_CAPS_ARE_GUESSED = " The caps hold only on that guess."


class GeometryStrategy(Strategy):
    """Takes the direct paths between the stated positions for the channel, and solves it."""

    needs_csi = False
    needs_readings = False
    needs_geometry = True
    may_probe = False
    takes_calibration = False

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert task.geometry
        self._geometry = task.geometry
        self._columns = {name: column for column, name in enumerate(task.geometry.antennas)}

    def plan(self, reports: Reports) -> Plan:
        if unknown := [name for name in reports.antennas if name not in self._columns]:
            raise InputError(f"the room gives no position for the antenna {unknown[0]!r}")
        columns = [self._columns[name] for name in reports.antennas]
        plan = self.solve(reports, self._geometry.free_space(reports.round)[:, columns])
        return replace(plan, note=_GUESS + (_CAPS_ARE_GUESSED if self.task.goal.power_caps else ""))
