"""The figures of one draw of a sweep."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401 (threadpool_limits reaches only a BLAS that is already loaded)
from threadpoolctl import threadpool_limits

from antenna_node.waveform import Waveform
from coordinator.solver import Goal
from cophase.physics.energy import excess_in_round
from cophase.physics.harvester_fits import envelope_warning, misfit_warning
from cophase.physics.setup import Setup
from cophase.records.devices import DeviceTally
from cophase.records.round import Round
from cophase.running.pacing import RunLength, probes_in_a_search
from cophase.running.simulation import Simulation
from protocol.arrays import FloatArray
from protocol.errors import InputError, RunError

METRICS = {
    "measured_value": "objective",
    "measured_power": "total RF power",
    "predicted_power": "predicted RF power",
    "upper_bound": "upper bound on the objective (can be loose)",
    "independent_power": "RF power of independent antennas",
    "dc_power": "total DC power",
    "weakest_power": "weakest receiver's RF power",
    "capped_power": "most RF power at a capped receiver",
    "beams": "beams",
    "peak_to_average": "peak-to-average power",
    "held_power": "total RF power while the phases are held",
    "delivered_power": "total RF power after ageing and silence",
    "delivered_value": "objective after ageing and silence",
    "probes": "probes",
    "weakest_dc_power": "weakest receiver's DC power",
    "wake_time": "time until the last device wakes",
    "uptime": "worst uptime",
}
# The others are powers.
UNITS = {"beams": "", "peak_to_average": "", "probes": "", "wake_time": "s", "uptime": ""}
OF_DEVICES = ("wake_time", "uptime")
_OF_A_ROUND = list(METRICS)[: list(METRICS).index("probes")]


@dataclass(frozen=True, eq=False)
class Part:
    """What some draws of one point came to."""

    rows: FloatArray  # by draw: METRICS without the probes, and with them; NaN if unknown
    excess: str  # a warning for the first round that gave more watts than were sent, or ""
    notes: list[str]  # of each draw whose strategy still had something to say at the end
    misfit: str  # warnings for the first rounds that the harvester's model does not suit, or ""


def rounds_in_a_draw(setup: Setup) -> int:
    """At most, if the strategy searches once."""
    searching = probes_in_a_search(setup) if setup.strategy.may_probe else 0
    return setup.scenario.rounds or _deliveries(setup) + searching


def _deliveries(setup: Setup) -> int:
    return len(setup.channel.blocks) if setup.channel else 1


def portable(setup: Setup) -> dict[str, Any]:
    """A setup for a worker. Its cophase may be installed where ours is a checkout, or the reverse,
    and then classes from outside the `cophase` folder have other module names there."""
    return vars(setup) | {
        "goal": vars(setup.goal),
        "waveform": setup.waveform.stored,
    }


def run_draws(parts: dict[str, Any], seeds: range) -> Part:
    """A draw for each seed, of a `portable` setup.

    Raises:
        InputError: A user's rule or strategy failed, hung, or would not stop probing.
    """
    waveform = Waveform.from_samples(np.frombuffer(parts["waveform"], "<c8"))
    parts = parts | {"goal": Goal(**parts["goal"]), "waveform": waveform}
    setup = Setup(**parts)
    harvester = setup.scenario.harvester
    rows, excess, notes, misfit, peaks = [], "", [], "", ""
    # With one thread, the numbers do not depend on the machine's core count.
    with threadpool_limits(1):
        for seed in seeds:
            simulation = Simulation(setup, seed, is_strict=True)
            totals = np.zeros((2, len(_OF_A_ROUND) + len(setup.receivers)))
            counts, note, tally = [0, 0], "", DeviceTally()
            for each in _rounds_of(simulation):
                totals[int(each.probe)] += [*_metrics(each, setup), *each.dc_power]
                tally.add(each)
                counts[each.probe] += 1
                note = each.note or (note if each.probe else "")
                if not (misfit or each.probe):
                    misfit = misfit_warning(harvester, setup.goal, each.received_power)
                if not (peaks or each.probe):
                    peaks = envelope_warning(
                        setup.harvest,
                        setup.goal,
                        setup.receivers,
                        each.received_power,
                        each.dc_power,
                    )
                if not (excess or setup.relative) and (
                    found := excess_in_round(each, each.measurement)
                ):
                    excess = found.warning(simulation.world.model)
            delivering, overall = totals[0] / (counts[0] or np.nan), totals.sum(0) / sum(counts)
            rows.append([_row(means, counts[1], tally, setup) for means in (delivering, overall)])
            if note:
                notes.append(note)
    return Part(np.array(rows), excess, notes, f"{misfit} {peaks}".strip())


def _row(means: FloatArray, probes: int, tally: DeviceTally, setup: Setup) -> list[float]:
    """METRICS, from the means of a round's metrics and of each receiver's DC power."""
    of_rounds, dc_powers = np.split(means, [len(_OF_A_ROUND)])
    is_served = setup.goal.receiver_factors(len(dc_powers)) > 0
    worst = [dc_powers[is_served].min(), tally.wake_time.max(), tally.uptime.min()]
    return [*of_rounds, probes, *worst]


def _rounds_of(simulation: Simulation) -> Iterator[Round]:
    try:
        yield from simulation.run(RunLength(simulation.setup, _deliveries(simulation.setup)))
    except RunError as error:  # a sweep keeps that kind for its workers' failures
        raise InputError(str(error)) from None


def _metrics(finished: Round, setup: Setup) -> list[float]:
    """A metric that is not worked out here is the round's attribute of that name."""
    assert finished.measurement and finished.measurement.held_by_receiver is not None
    capped = list(setup.goal.power_caps)
    delivered = finished.measurement.held_by_receiver * setup.duty
    own = {
        "dc_power": finished.dc_power.sum(),
        "weakest_power": np.delete(finished.received_power, capped).min(),
        "capped_power": finished.received_power[capped].max(initial=0),
        "beams": finished.weights.shape[1],
        "peak_to_average": finished.measurement.peak_to_average,
        "delivered_power": delivered.sum(),
        "delivered_value": setup.goal.value(delivered),
    }
    return [float(own[name] if name in own else getattr(finished, name)) for name in _OF_A_ROUND]
