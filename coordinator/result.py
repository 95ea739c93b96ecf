"""What a round came to, as the coordinator knows it."""

import math
from dataclasses import dataclass, field
from itertools import compress
from typing import Annotated, Any, Self

import numpy as np

from coordinator.planning import Feedback, Plan, Reports, received_power
from protocol.arrays import BoolArray, ComplexArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False, kw_only=True)
class RoundResult:
    """The coordinator's part of a `cophase.Round`, which documents the fields.

    It is a class by itself because the coordinator must know nothing of the air. Each field is a
    column of the record, and an array names its axes: K receivers, N antennas and R beams.
    """

    number: int
    time: float
    epoch: int
    status: str
    reason: str = ""
    silenced: bool = False
    caps_assured: bool | None = None
    antennas: tuple[str, ...]
    missing: tuple[str, ...] = ()
    reported: Annotated[BoolArray, "N"]
    applied: Annotated[BoolArray, "N"]
    csi: Annotated[ComplexArray, "KN"]
    power_limits: Annotated[FloatArray, "N"]
    scales_amplitude: Annotated[BoolArray, "N"]
    weights: Annotated[ComplexArray, "NR"]
    upper_bound: float = math.nan
    missed_window: bool = False
    probe: bool = False
    steering: bool = True
    may_have_strays: bool = False
    note: str = ""
    readings: Annotated[FloatArray, "K"] = field(default_factory=lambda: np.empty(0))
    reported_voltages: Annotated[FloatArray | None, "K"] = None
    sessions: Annotated[IntArray | None, "N"] = None
    believed_channel: Annotated[ComplexArray | None, "KN"] = None
    learned_errors: Annotated[ComplexArray | None, "N"] = None
    learned_scales: Annotated[FloatArray | None, "K"] = None
    learned_drift: Annotated[FloatArray | None, "N"] = None
    collect_s: float = 0.0
    solve_s: float = 0.0
    apply_s: float = 0.0
    read_s: float = 0.0

    def __post_init__(self) -> None:
        if not len(self.readings):
            object.__setattr__(self, "readings", np.full(len(self.csi), np.nan))

    @classmethod
    def of_plan(
        cls, antennas: tuple[str, ...], reports: Reports, plan: Plan | None, **others: Any
    ) -> Self:
        """Spread the reports and the plan of some antennas over all `antennas`."""
        position = {name: index for index, name in enumerate(antennas)}
        places = [position[name] for name in reports.antennas]

        def spread(values: Any, fill: complex = 0) -> Any:
            if values is None or len(places) == len(antennas):
                return values
            everyone = np.full((len(antennas), *values.shape[1:]), fill, values.dtype)
            everyone[places] = values
            return everyone

        plan = plan or Plan(np.zeros((len(places), 1), complex), upper_bound=0.0)
        return cls(
            number=reports.round,
            time=reports.time,
            antennas=antennas,
            reported=spread(np.ones(len(places), bool)),
            csi=spread(reports.csi.T).T,
            sessions=spread(reports.sessions),
            power_limits=spread(reports.power_limits),
            scales_amplitude=spread(reports.scales_amplitude),
            weights=spread(plan.weights),
            upper_bound=plan.upper_bound,
            probe=plan.probe,
            steering=plan.probe or (plan.steering and bool(plan.weights.any())),
            note=plan.note,
            believed_channel=None if plan.channel is None else spread(plan.channel.T).T,
            learned_errors=spread(plan.learned_errors, np.nan),
            learned_scales=plan.learned_scales,
            learned_drift=spread(plan.learned_drift, np.nan),
            **others,
        )

    @classmethod
    def without_coordinator(
        cls,
        number: int,
        time: float,
        antennas: tuple[str, ...],
        receivers: int,
        reason: str,
        took: float,
    ) -> Self:
        """A round for which no coordinator was running."""
        nobody = np.zeros(len(antennas), bool)
        return cls(
            number=number,
            time=time,
            epoch=0,
            status="failed",
            steering=False,
            reason=reason,
            antennas=antennas,
            missing=antennas,
            reported=nobody,
            applied=nobody,
            csi=np.zeros((receivers, len(antennas)), complex),
            power_limits=np.zeros(len(antennas)),
            scales_amplitude=nobody,
            weights=np.zeros((len(antennas), 1), complex),
            upper_bound=0.0,
            collect_s=took,
        )

    @property
    def was_held(self) -> bool:
        """False if no coordinator was running, so that no node was asked."""
        return self.epoch != 0

    @property
    def state(self) -> str:
        """The status for people, which also tells "probe" and "no beam" from "ok"."""
        if self.status != "failed" and not self.steering:
            return "no beam"
        return "probe" if self.probe and self.status == "ok" else self.status

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the nodes that applied their command."""
        return tuple(compress(self.antennas, self.applied))

    @property
    def reports(self) -> Reports:
        """What the strategy was given."""
        everyone = Reports(
            round=self.number,
            time=self.time,
            antennas=self.antennas,
            sessions=np.zeros(len(self.antennas), int) if self.sessions is None else self.sessions,
            csi=self.csi,
            power_limits=self.power_limits,
            scales_amplitude=self.scales_amplitude,
        )
        return everyone.of(self.reported)

    @property
    def feedback(self) -> Feedback | None:
        """What the strategy was told afterwards, or None if the round failed."""
        if self.status == "failed":
            return None
        weights = self.applied_weights[self.reported]
        return Feedback(
            reports=self.reports,
            weights=weights,
            readings=self.readings,
            probe=self.probe,
            may_have_strays=self.may_have_strays,
            voltages=np.empty(0) if self.reported_voltages is None else self.reported_voltages,
        )

    @property
    def known_channel(self) -> ComplexArray:
        """K×N gains, as well as the coordinator knows them: NaN if it has no idea."""
        return self.csi if self.believed_channel is None else self.believed_channel

    @property
    def applied_weights(self) -> ComplexArray:
        """N×r: the weights, with zeros for nodes that did not acknowledge them."""
        return self.weights * self.applied[:, None]

    @property
    def predicted_by_receiver(self) -> FloatArray:
        """K watts, from the known channel and the weights that nodes acknowledged."""
        return received_power(self.known_channel, self.applied_weights)

    @property
    def latency_s(self) -> float:
        """Seconds from the requests to the last acknowledgement."""
        return self.collect_s + self.solve_s + self.apply_s
