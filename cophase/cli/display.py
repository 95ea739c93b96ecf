"""Shows a run as it goes: a table that grows by a line for each round, or JSON lines."""

import logging
import math
import sys
from abc import ABC, abstractmethod

import numpy as np

from cophase.cli.common import print_json
from cophase.cli.terminal import coloured, width_of, wrapped
from cophase.records.events import Started, Subscriber
from cophase.records.round import Round, finite_or_none
from cophase.records.sent import sent_sentence
from cophase.records.summary import Summary
from cophase.wording import RELATIVE_NOTE, counted, duration_text, listing, power_text, with_prefix

log = logging.getLogger("cophase")
_WIDTHS = {
    "round": 5,
    "status": 8,
    "nodes": 9,
    "predicted": 11,
    "measured": 11,
    "read": 11,
    "gain": 8,
    "latency": 8,
}
_COLOURS = {"degraded": "yellow", "failed": "red", "probe": "dim", "no beam": "yellow"}


def choose_display(json_lines: bool, has_rows: bool, web_url: str | None = None) -> "Display":
    if json_lines:
        return JsonLines({"web_url": web_url} if web_url else {})
    return Table() if has_rows else TableWithoutRows()


class Display(Subscriber, ABC):
    started: Started | None = None
    relative = False

    def start(self, started: Started) -> None:
        self.started = started
        self.relative = started.header.has_relative_powers
        if self.relative:
            log.info(RELATIVE_NOTE)

    @abstractmethod
    def sum_up(self, summary: Summary, interrupted: bool) -> None:
        """The last words on a run that had started."""


class JsonLines(Display):
    def __init__(self, more_details: dict[str, object]) -> None:
        self._more_details = more_details

    def start(self, started: Started) -> None:
        super().start(started)
        details = started.details | self._more_details
        print_json({"event": "started", **details, "relative": self.relative})

    def add(self, finished: Round) -> None:
        print_json(finished.as_event())
        if finished.reason:
            log.warning("round %d failed: %s", finished.number, finished.reason)

    def sum_up(self, summary: Summary, interrupted: bool) -> None:
        kind = "measured" if summary.is_measured else "predicted"
        print_json(
            {
                "event": "finished",
                "rounds": summary.rounds,
                **summary.statuses,
                "probes": summary.probes,
                "not_steering": summary.without_beam.total(),
                f"mean_{kind}_power": finite_or_none(summary.mean("power")),
                "mean_power_with_probes": finite_or_none(summary.mean("power", with_probes=True)),
                "mean_read_power": _total(summary.mean_readings()),
                "mean_read_power_with_probes": _total(summary.mean_readings(with_probes=True)),
                "mean_held_power": finite_or_none(summary.mean("held")),
                "max_sent_power": summary.most_sent,
                "duty": finite_or_none(summary.duty),
                "energy": None if summary.energy is None else summary.energy.tolist(),
                "gain_db": finite_or_none(summary.gain_db()),
                "wake_time": list(map(finite_or_none, summary.devices.wake_time.tolist())),
                "uptime": summary.devices.uptime.tolist(),
                "interrupted": interrupted,
            }
        )


class Table(Display):
    """Without an air, the column of measured power gives way to what the receivers read."""

    def start(self, started: Started) -> None:
        super().start(started)
        _say(started.headline)
        self._widths = dict(_WIDTHS)
        if not started.header.is_emulated:
            del self._widths["measured"]
        elif not started.has_receivers:
            del self._widths["read"]
        else:
            del self._widths["latency"]  # to stay within 80 columns
        self._show_row({name: name for name in self._widths}, "")

    def add(self, finished: Round) -> None:
        count = np.count_nonzero(finished.readings >= 0)
        cells = {
            "round": str(finished.number),
            "status": finished.state,
            "nodes": f"{finished.applied.sum()}/{len(finished.antennas)}",
            "predicted": self._power(finished.predicted_power),
            "measured": self._power(finished.measured_power),
            "read": with_prefix(np.nansum(finished.readings), "W") if count else "-",
            "gain": f"{finished.gain_db:+.1f} dB" if math.isfinite(finished.gain_db) else "-",
            "latency": with_prefix(finished.latency_s, "s", 3),
        }
        notes = ["probe"] if finished.probe and finished.state != "probe" else []
        notes += ["not steering"] if finished.state == "no beam" else []
        notes += finished.faults
        if finished.reason or finished.missing:
            missing = listing(finished.missing, len(finished.missing), 3)
            notes.append(finished.reason or f"missing {missing}")
        if 0 < count < (finished.awake.sum() if finished.measurement else len(finished.readings)):
            notes.append(f"{count} of {len(finished.readings)} receivers read")
        if finished.measurement and not finished.awake.all():
            notes.append(f"{np.count_nonzero(~finished.awake)} asleep")
        if finished.missed_window:
            notes.append("pilot window too short")
        if finished.caps_assured is False:
            notes.append("caps not assured")
        self._show_row(cells, "; ".join(notes))

    def sum_up(self, summary: Summary, interrupted: bool) -> None:
        assert self.started
        opening = "Interrupted after " if interrupted else ""
        counts = {**summary.statuses - summary.without_beam}
        counts["not steering"] = summary.without_beam.total()
        if counts["not steering"] or summary.probes == summary.rounds:
            # Probes that led to no beam are nothing to call "ok".
            probes = min(summary.probes, counts.get("ok", 0))
            counts = {"probing": probes} | counts | {"ok": counts.get("ok", 0) - probes}
        tally = ", ".join(f"{count} {name}" for name, count in counts.items() if count)
        _say(f"{opening}{counted(summary.rounds, 'round')}{': ' if tally else ''}{tally}.")
        _say(sent_sentence(summary.most_sent, self.started.header.is_emulated))
        if summary.all_failed:
            return
        has_devices = bool(self.started.header.is_device)
        if has_devices and summary.last_note:
            _say(f"In the last round, the strategy said: {summary.last_note}")
        # Devices start asleep, so rounds without a beam are no news.
        elif summary.why_no_beam and not has_devices:
            _say(f"When it was last not steering, the strategy said: {summary.why_no_beam}")
        if summary.probes == summary.rounds:
            _say("The run ended before the array was steering.")
        elif summary.probes and not summary.without_beam:
            delivering = counted(summary.rounds - summary.probes, "delivering round")
            _say(f"That is {counted(summary.probes, 'probe')} and {delivering}.")
        if summary.probes:
            for opening, with_probes in (("Without the probes", False), ("Over all rounds", True)):
                if means := self._means(summary, with_probes):
                    _say(f"{opening}: {means}")
        elif means := self._means(summary):
            _say(means)
        if self.started.header.origin != "simulation" and summary.mean("latency") > 0:
            _say(f"A round took a mean of {with_prefix(summary.mean('latency'), 's', 3)}.")
        if summary.energy is not None and has_devices:
            span = duration_text(summary.devices.time)
            energy = with_prefix(summary.energy.sum(), "J")
            _say(f"In {span} of emulated time, the receivers harvested {energy}.")
        elif summary.energy is not None and math.isfinite(summary.duty):
            joules = float(summary.energy.sum())
            energy = f"{joules:.6g}" if self.relative else with_prefix(joules, "J")
            _say(
                f"The beam was up {summary.duty:.0%} of the time, and the receivers harvested "
                f"{energy}."
            )
        for sentence in summary.devices.sentences(self.started.header):
            _say(sentence)
        if summary.most_beams > 1:
            peak = f", at a peak-to-average power of up to {summary.peak_to_average:.2f}"
            _say(f"Up to {summary.most_beams} beams{peak if summary.is_measured else ''}.")

    def _means(self, summary: Summary, with_probes: bool = False) -> str:
        """A sentence for each kind of mean that is known."""
        assert self.started

        def mean(figure: str) -> str:
            return self._power(summary.mean(figure, with_probes))

        sentences = []
        if math.isfinite(gain_db := summary.gain_db(with_probes)):
            kind = "measured" if summary.is_measured else "predicted"
            sentences.append(
                f"Mean {kind} power {mean('power')} (DC {mean('dc')}), {gain_db:+.1f} dB over "
                "independent antennas."
            )
            if mean("held") not in ("-", mean("power")):
                sentences.append(f"While the phases were held it averaged {mean('held')}.")
            if self.started.header.goal["objective"] == "max-min":
                sentences.append(
                    f"The weakest receiver's weighted power was {mean('value')} on average."
                )
        # A device reads only while it is awake, so its mean would say too much.
        if not self.started.header.is_device and (readings := summary.mean_readings(with_probes)):
            total = with_prefix(sum(readings), "W")
            sentences.append(f"{counted(len(readings), 'receiver')} read a mean of {total} in all.")
        return " ".join(sentences)

    def _power(self, value: float | None) -> str:
        return power_text(math.nan if value is None else value, self.relative)

    def _show_row(self, cells: dict[str, str], notes: str) -> None:
        """The notes go below the row if the terminal is too narrow."""
        row = "  ".join(cells[name].rjust(width) for name, width in self._widths.items())
        if notes and 0 < width_of(sys.stdout) < len(f"{row}  {notes}"):
            row += "\n" + wrapped(notes, sys.stdout, indent=" " * (_WIDTHS["round"] + 2))
        elif notes:
            row += f"  {notes}"
        print(coloured(row, _COLOURS.get(cells["status"])), flush=True)


class TableWithoutRows(Table):
    """Rows would only scroll a progress bar, or the live view's address, out of sight."""

    _has_told_of_failure = False

    def add(self, finished: Round) -> None:
        """The first failure is told, since nothing else would give its reason."""
        if finished.reason and not self._has_told_of_failure:
            self._has_told_of_failure = True
            log.warning("round %d failed: %s", finished.number, finished.reason)

    def _show_row(self, cells: dict[str, str], notes: str) -> None:
        pass


def _total(means: list[float]) -> float | None:
    return sum(means) if means else None


def _say(sentence: str) -> None:
    print(wrapped(sentence, sys.stdout), flush=True)
