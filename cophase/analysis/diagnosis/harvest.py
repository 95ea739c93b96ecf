"""The energy that receivers harvested over a run."""

from collections.abc import Iterator

import numpy as np

from cophase.physics.harvester_fits import misfit_warning
from cophase.records.run import Run
from cophase.settings.harvester import keys_for_model
from cophase.settings.loading import validate
from cophase.wording import counted, power_text, with_prefix
from protocol.arrays import FloatArray


def harvested(run: Run) -> FloatArray | None:
    """K joules, with those of the probes. None if the record lacks the figure."""
    return np.nansum(run.energy, axis=0) if np.isfinite(run.energy).any() else None


def energy_text(joules: float, relative: bool) -> str:
    return power_text(joules, relative) if relative else with_prefix(joules, "J")


def misfit_findings(run: Run) -> Iterator[str]:
    """A warning if the harvester's fit does not suit the powers of these delivering rounds."""
    recorded = run.settings["harvester"]
    harvester = validate({"harvester": keys_for_model(recorded["model"], recorded)}).harvester
    by_round = (misfit_warning(harvester, run.goal, each.received_power) for each in run.rounds)
    if warnings := list(filter(None, by_round)):
        rounds = counted(len(run.rounds), "delivering round")
        yield f"{warnings[0]} It happens in {len(warnings):,} of {rounds}."
