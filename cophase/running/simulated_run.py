"""What `cophase.simulate` and `cophase simulate` share: their checks, record and warnings."""

import logging
import time
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, ExitStack, closing

from cophase.records.events import Started, Subscriber
from cophase.records.header import Header
from cophase.records.round import Round
from cophase.running.inputs import load_emulation
from cophase.running.outputs import check_outputs, recorder_of
from cophase.running.pacing import RunLength
from cophase.running.rules import rules_of
from cophase.running.simulation import Simulation
from cophase.running.watching import RunWatch
from cophase.settings.loading import Settings
from cophase.user_files.reading import FilePath
from protocol.errors import InputError

log = logging.getLogger("cophase")
Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]
MAX_ROUNDS = 1_000_000  # a run in memory takes at least 4 kB for each
_COMMIT_EVERY_S = 0.5
# With these, processes would give another run. Each has the value that switches it off.
_NEEDS_PROCESSES = {"faults": "[]", "link_loss": "0", "link_delay": "0", "link_duplication": "0"}
_NO_EFFECT = ("interval", "lease", "quorum", "nodes_per_process", "restart_jump")


def simulation_of(scenario: FilePath | None, settings: Settings) -> Simulation:
    """Raises InputError for what a demo would refuse, and for what needs processes."""
    if settings.pop("external", None):
        raise InputError("external nodes need processes; use LocalTestbed")
    setup = load_emulation(scenario, settings)
    given = setup.scenario.model_dump(exclude_defaults=True)
    if key := next(filter(given.get, _NEEDS_PROCESSES), None):
        raise InputError(
            f"{key} needs processes, and a simulation has none; use `cophase demo` or "
            f"LocalTestbed, or set {key}={_NEEDS_PROCESSES[key]}"
        )
    if (setup.scenario.rounds or 0) > MAX_ROUNDS:
        raise InputError(f"a simulation has at most {MAX_ROUNDS:,} rounds; raise time_step")
    rules_of(setup).goal.check_size(len(setup.receivers), len(setup.antennas))
    check_outputs(setup.scenario, scenario)
    if setup.scenario.interval == setup.scenario.time_step:
        given.pop("interval", None)  # the rounds are that far apart anyway
    if ignored := [key for key in _NO_EFFECT if key in given]:
        log.warning(
            "A simulation runs no processes and goes by time_step, so it ignores %s",
            ", ".join(ignored),
        )
    return Simulation(setup)


def simulated_rounds(
    simulation: Simulation, header: Header, progress: Progress
) -> Generator[Round, None, None]:
    """Each round, once it is on its way to the record. Closing this finishes the record."""
    setup, length = simulation.setup, RunLength(simulation.setup)
    scenario, watch = setup.scenario, RunWatch(setup, simulation.world.model, setup.relative)
    recorder = recorder_of(scenario, scenario.out) if scenario.out else Subscriber()
    next_commit = 0.0
    with ExitStack() as stack:
        stack.enter_context(closing(recorder)).start(Started(header, "", {}))
        stack.callback(recorder.flush)
        advance = stack.enter_context(progress(int(length.left)))
        for finished in simulation.run(length):
            watch.check(finished)
            recorder.add(finished)
            if time.monotonic() >= next_commit:
                recorder.flush()
                next_commit = time.monotonic() + _COMMIT_EVERY_S
            advance(1 if scenario.rounds or not finished.probe else 0)
            yield finished
