"""What to send next. Live rounds, sweeps and replay drive the same objects, which do no I/O."""

from coordinator.strategies.base import Strategy, Task
from coordinator.strategies.charging.strategy import ChargeStrategy
from coordinator.strategies.checked import CheckedStrategy
from coordinator.strategies.closed_loop import ClosedLoopStrategy
from coordinator.strategies.csi import CsiStrategy
from coordinator.strategies.geometry import GeometryStrategy
from coordinator.strategies.one_bit import OneBitStrategy
from coordinator.strategies.power_only import PowerOnlyStrategy
from coordinator.strategies.tracking.strategy import TrackCsiStrategy, TrackStrategy
from coordinator.strategies.traits import Traits

STRATEGIES: dict[str, type[Strategy]] = {
    "csi": CsiStrategy,
    "closed-loop": ClosedLoopStrategy,
    "power-only": PowerOnlyStrategy,
    "one-bit": OneBitStrategy,
    "track": TrackStrategy,
    "track-csi": TrackCsiStrategy,
    "charge": ChargeStrategy,
    "geometry": GeometryStrategy,
}

__all__ = ["STRATEGIES", "CheckedStrategy", "CsiStrategy", "Strategy", "Task", "Traits"]
