"""Where a run's rounds go."""

import logging
from pathlib import Path

from cophase.records.database import Recorder
from cophase.records.events import EventStream
from cophase.settings.scenario import Scenario
from cophase.user_files.reading import FilePath
from cophase.user_files.writing import check_output, warn_of_ending
from protocol.errors import InputError

log = logging.getLogger("cophase")
_WAIT_FOR_RECORD_S = 2.0


def resumes(scenario: Scenario) -> bool:
    """Whether the run starts from its own last record: `calibration` and `out` are one file."""
    calibration, out = scenario.calibration, scenario.out
    return bool(calibration and out and calibration.resolve() == out.resolve())


def check_record(scenario: Scenario, scenario_file: FilePath | None = None) -> None:
    """Refuse `out` before the run, if it would replace something."""
    if not (out := scenario.out):
        return
    if resumes(scenario):
        if not scenario.overwrite:  # also on the first start, or else the second would fail
            raise InputError(
                f"{out} is both the calibration and the record; to resume from it, pass "
                "--overwrite, which then keeps each earlier record under a numbered name"
            )
        scenario = scenario.model_copy(update={"calibration": None})
    check_output(out, scenario.overwrite, sources=_inputs(scenario, scenario_file))


def check_outputs(scenario: Scenario, scenario_file: FilePath | None) -> None:
    """Refuse `out` and `report` before the run, if they would replace something."""
    check_record(scenario, scenario_file)
    if scenario.report:
        sources = (*_inputs(scenario, scenario_file), scenario.out)
        check_output(scenario.report, scenario.overwrite, sources=sources)
    others = "--report writes a page, and `cophase export` turns the record into CSV and more"
    warn_of_ending("--out", scenario.out, "SQLite", others)
    warn_of_ending("--report", scenario.report, "HTML", "--out writes a record of the data")


def recorder_of(scenario: Scenario, out: Path) -> Recorder:
    return Recorder(out, scenario.overwrite, keeps_earlier=resumes(scenario))


def record_only(scenario: Scenario, owner: str) -> EventStream:
    """A stream that writes `out`, if that is set. `owner` is the class that warnings name."""
    if scenario.report:
        log.warning("%s ignores `report`; set `out`, and pass that record to cophase.report", owner)
    if scenario.json_lines:
        log.warning("%s ignores `json`, since it prints nothing", owner)
    recorders = [recorder_of(scenario, scenario.out)] if scenario.out else []
    return EventStream(*recorders, patience_s=_WAIT_FOR_RECORD_S)


def _inputs(scenario: Scenario, scenario_file: FilePath | None) -> tuple[Path | None, ...]:
    return (Path(scenario_file) if scenario_file else None, *scenario.input_files)
