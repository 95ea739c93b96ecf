"""One self-contained HTML page about a run."""

import base64
import io
import json
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from importlib.resources import files
from itertools import compress
from pathlib import Path
from typing import Any, BinaryIO

import jinja2
import numpy as np

from cophase.analysis.diagnosis.harvest import energy_text, harvested
from cophase.analysis.diagnosis.learned_drift import LearnedDrift
from cophase.analysis.diagnosis.losses import diagnose
from cophase.analysis.diagnosis.optimum import true_optima
from cophase.analysis.diagnosis.radio_errors import LearnedErrors
from cophase.analysis.diagnosis.readings import goes_by_readings, known_mean
from cophase.analysis.report import charts
from cophase.analysis.report.chosen_settings import chosen_settings
from cophase.analysis.report.exposure import exposure_section
from cophase.analysis.report.findings import placed_findings
from cophase.analysis.report.learning_charts import draw_convergence, draw_drift, draw_errors
from cophase.analysis.report.opening import headline_numbers, verdict
from cophase.analysis.report.room_map import draw_room
from cophase.records.run import Run
from cophase.settings.scenario import Scenario
from cophase.user_files.writing import replacing
from cophase.wording import counted, duration_text, excerpt, power_text, with_prefix
from protocol.errors import InputError

_MAX_ROWS = 64
# Users' names may hold backticks too, so only flags and settings count as code.
_CODE = re.compile(rf"`(--[a-z-]+ [\w.-]+|{'|'.join(Scenario.model_fields)})`")


def write_report(run: Run, path: Path) -> list[str]:
    """Returns the opening sentence, and then the findings."""
    if not run.rounds:
        raise InputError("the record holds no rounds, so there is nothing to report")
    shown, errors = run.delivering, LearnedErrors.of(run)
    diagnosis, optima = diagnose(run), true_optima(_as_believed(shown))
    drift = LearnedDrift.of(run)
    has_readings = goes_by_readings(shown)
    has_powers = has_readings or bool(np.isfinite(shown.received_power).any())
    found = placed_findings(run, diagnosis)
    opening = verdict(run, diagnosis, found)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {
        "power": partial(power_text, relative=shown.relative),
        "energy": partial(energy_text, relative=shown.relative),
        "watts": partial(with_prefix, unit="W"),
        "duration": partial(with_prefix, unit="s", digits=3),
        "counted": counted,
        "split_at_code": _CODE.split,
        "long_duration": duration_text,
    }
    page = environment.from_string(
        files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    ).render(
        run=run,
        ended=datetime.fromtimestamp(run.rounds[-1].ended_at, UTC).strftime("%Y-%m-%d %H:%M UTC"),
        numbers=list(headline_numbers(run, diagnosis)),
        verdict=opening,
        findings=found,
        diagnosis=diagnosis,
        delivering=len(shown.rounds),
        is_open_loop=run.header.strategy.is_open_loop,
        has_bound=bool((shown.upper_bound > 0).any()),
        has_readings=has_readings,
        room=(room := _room(shown)),
        exposure=exposure_section(run, room["highest_watts"] if room else None),
        convergence_chart=_image(draw_convergence, run, diagnosis)[0] if run.probe.any() else None,
        errors_chart=_image(draw_errors, errors)[0] if errors else None,
        errors=_error_rows(errors) if errors else [],
        drift_chart=_image(draw_drift, drift)[0] if drift else None,
        drifts=_drift_rows(drift) if drift else [],
        voltage_chart=_image(charts.draw_voltages, run)[0] if run.header.is_device else None,
        power_chart=_image(charts.draw_power, run, optima)[0] if has_powers else None,
        optima=optima,
        has_strays=any(each.strays.any() for each in run.rounds),
        receivers_chart=_image(charts.draw_receivers, shown)[0] if has_powers else None,
        nodes_chart=_image(charts.draw_nodes, run)[0] if run.antennas else None,
        timing_chart=_image(charts.draw_timing, run)[0] if run.latency_s.any() else None,
        receivers=list(
            zip(
                shown.receivers,
                known_mean(shown.received_power),
                known_mean(shown.dc_power),
                known_mean(shown.readings),
                known_mean(run.readings if has_readings else run.received_power),
                known_mean(run.dc_power),
                strict=True,
            )
        ),
        medians=np.median(
            [[each.collect_s, each.solve_s, each.apply_s, each.latency_s] for each in run.rounds],
            axis=0,
        ),
        events=[each for each in run.rounds if each.faults or each.reason],
        energies=harvested(run),
        settings={
            key: excerpt(json.dumps(value, ensure_ascii=False), 300)
            for key, value in chosen_settings(run).items()
        },
        max_rows=_MAX_ROWS,
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
    return [opening, *map(str, found)]


def _image(draw: Callable[..., Any], *arguments: object) -> tuple[str, Any]:
    """A data address, and whatever `draw` returned."""
    buffer: BinaryIO = io.BytesIO()
    returned = draw(buffer, *arguments)
    buffer.seek(0)
    return f"data:image/png;base64,{base64.b64encode(buffer.read()).decode()}", returned


def _as_believed(run: Run) -> Run:
    """The rounds that have a bound, with the channel that it holds for in place of the CSI."""
    rounds = [
        replace(each, csi=np.nan_to_num(each.known_channel))
        for each in run.rounds
        if np.isfinite([each.upper_bound, each.value]).all()
    ]
    return Run(run.header, tuple(rounds))


def _error_rows(errors: LearnedErrors) -> list[tuple[str, list[tuple[float, float]]]]:
    """Each name, with the learned phase and gain and then any true ones."""
    pairs = np.transpose(errors.phases_and_gains(), (2, 0, 1)).tolist()
    return list(zip(errors.names, pairs, strict=True))


def _drift_rows(drift: LearnedDrift) -> list[tuple[str, list[float]]]:
    """Each tracked node's name, with its learned offset and then any true one."""
    turns = [each for each in (drift.learned, drift.true) if each is not None]
    offsets = np.transpose([drift.offsets_ppb(each) for each in turns]).tolist()
    return list(compress(zip(drift.names, offsets, strict=True), drift.tracked_s))


def _room(run: Run) -> dict[str, Any] | None:
    each = next((each for each in reversed(run.rounds) if each.measured_power and each.nodes), None)
    if not (run.header.geometry and each):
        return None
    image, facts = _image(draw_room, run, each)
    return {"image": image, "round": each.number, **facts}
