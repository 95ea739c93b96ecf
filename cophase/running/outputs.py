"""Where a run's rounds go."""

import logging
from pathlib import Path

from cophase.records.database import Recorder
from cophase.records.events import EventStream
from cophase.settings.scenario import Scenario
from cophase.user_files.reading import FilePath
from cophase.user_files.writing import check_output

log = logging.getLogger("cophase")
_WAIT_FOR_RECORD_S = 2.0


def check_outputs(scenario: Scenario, scenario_file: FilePath | None) -> None:
    """Refuse `out` and `report` before the run, if they would replace something."""
    inputs = (Path(scenario_file) if scenario_file else None, *scenario.input_files)
    if scenario.out:
        check_output(scenario.out, scenario.overwrite, sources=inputs)
    if scenario.report:
        check_output(scenario.report, scenario.overwrite, sources=(*inputs, scenario.out))


def record_only(scenario: Scenario, owner: str) -> EventStream:
    """A stream that writes `out`, if that is set. `owner` is the class that warnings name."""
    if scenario.report:
        log.warning("%s ignores `report`; set `out`, and pass that record to cophase.report", owner)
    if scenario.json_lines:
        log.warning("%s ignores `json`, since it prints nothing", owner)
    recorders = [Recorder(scenario.out, scenario.overwrite)] if scenario.out else []
    return EventStream(*recorders, patience_s=_WAIT_FOR_RECORD_S)
