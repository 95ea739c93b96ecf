"""What a strategy says of itself. All else goes by this, and nothing by a strategy's name."""

from dataclasses import dataclass, fields
from typing import Self

from coordinator.strategies.base import Strategy


@dataclass(frozen=True, kw_only=True)
class Traits:
    """The class attributes of `Strategy`, which documents them, as a record keeps them."""

    needs_csi: bool
    needs_readings: bool
    needs_geometry: bool
    may_probe: bool
    takes_calibration: bool
    predicts_readings: bool
    undoes_lasting_errors: bool
    follows_drift: bool = False  # as in all records before format 3

    @classmethod
    def of(cls, kind: type[Strategy]) -> Self:
        declared = {each.name: getattr(kind, each.name) for each in fields(cls)}
        if kind.undoes_lasting_errors is None:
            declared["undoes_lasting_errors"] = kind.needs_readings and can_learn(kind)
        return cls(**{name: bool(value) for name, value in declared.items()})

    @property
    def is_open_loop(self) -> bool:
        """Whether the weights come straight from the reported CSI."""
        return self.needs_csi and not self.undoes_lasting_errors

    @property
    def is_from_geometry(self) -> bool:
        """Whether the weights come from stated positions alone."""
        return self.needs_geometry and not (self.needs_csi or self.undoes_lasting_errors)


def can_learn(kind: type[Strategy]) -> bool:
    """Whether the strategy has a `learn` of its own."""
    return kind.learn is not Strategy.learn
