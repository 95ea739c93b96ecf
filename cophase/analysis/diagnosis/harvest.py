"""The energy that receivers harvested over a run."""

from collections.abc import Iterator

import numpy as np

from cophase.physics.harvester_fits import envelope_warning, misfit_warning
from cophase.records.run import Run
from cophase.wording import counted, power_text, with_prefix
from protocol.arrays import FloatArray


def harvested(run: Run) -> FloatArray | None:
    """K joules, with those of the probes. None if the record lacks the figure."""
    return np.nansum(run.energy, axis=0) if np.isfinite(run.energy).any() else None


def energy_text(joules: float, relative: bool) -> str:
    return power_text(joules, relative) if relative else with_prefix(joules, "J")


def misfit_findings(run: Run) -> Iterator[str]:
    """Warnings if the harvester's model flatters the powers of these delivering rounds."""
    harvester, harvest = run.header.harvester, run.header.harvest
    misfits = [misfit_warning(harvester, run.goal, each.received_power) for each in run.rounds]
    peaks = [
        envelope_warning(harvest, run.goal, run.receivers, each.received_power, each.dc_power)
        for each in run.rounds
        if harvest
    ]
    for by_round in (misfits, peaks):
        if warnings := list(filter(None, by_round)):
            rounds = counted(len(run.rounds), "delivering round")
            yield f"{warnings[0]} It happens in {len(warnings):,} of {rounds}."
