"""What the charts show of past rounds, in bounded memory."""

import math
from collections import deque
from typing import Any

import numpy as np

from cophase.records.round import Round
from cophase.wording import listing
from protocol.arrays import FloatArray

RECENT_ROUNDS = 240
MAX_SPANS = 400
MAX_EVENTS = 60
_MAX_FAULTS_A_ROUND = 8
_MAX_UNMERGED = 32
_FEWEST_PROBES_OF_A_SEARCH = 5  # in a row; a tracker goes on sending odd ones after it has learned

# A row describes a span of rounds. Each column says how the rows of two spans become one.
COLUMNS = {
    "first": np.fmin,
    "last": np.fmax,
    "low": np.fmin,  # received power, in rounds that were not probes
    "high": np.fmax,
    "predicted_low": np.fmin,
    "predicted_high": np.fmax,
    "probe_low": np.fmin,  # received power, in probes
    "probe_high": np.fmax,
    "probes": np.add,
    "learned": np.add,  # rounds that were the first with a beam after a search
    "no_beam": np.add,
    "degraded": np.add,
    "failed": np.add,
    "faults": np.add,  # rounds after a fault on a process
    "acts": np.add,  # rounds after a move or a pause
}
_HARMLESS = ("move ", "pause", "resume")


def received_by_receiver(finished: Round) -> FloatArray:
    """K watts from the emulated air, or else from readings. NaN where nothing is known."""
    return finished.received_power if finished.measurement else finished.readings


def total_received(finished: Round) -> float:
    """The sum over the receivers whose power is known, or NaN if there are none."""
    watts = received_by_receiver(finished)
    known = watts[~np.isnan(watts)]
    return float(known.sum()) if len(known) else math.nan


class History:
    """The latest rounds one by one, and the whole run in spans that widen as it grows.

    A span keeps its extremes and counts, so one bad round in a million stays visible.
    """

    def __init__(self) -> None:
        self.events: deque[dict[str, Any]] = deque(maxlen=MAX_EVENTS)
        self._recent: deque[FloatArray] = deque(maxlen=RECENT_ROUNDS)
        self._spans: list[FloatArray] = []
        self._unmerged: list[FloatArray] = []  # the rows of the span that is still open
        self._rounds_a_span = 1
        self._rounds_in_open_span = 0
        self._last_remarks = ("", "")
        self._last_missing: tuple[str, ...] = ()
        self._probes_in_a_row = 0

    def add(self, finished: Round) -> None:
        row = _row_of(finished, self._follow_search(finished))
        self._recent.append(row)
        self._unmerged.append(row)
        self._rounds_in_open_span += 1
        if self._rounds_in_open_span == self._rounds_a_span:
            self._close_span()
        elif len(self._unmerged) == _MAX_UNMERGED:
            self._unmerged = [_merged(np.array(self._unmerged))]
        self._add_events(finished)

    def recent(self) -> FloatArray:
        """A row for each of the latest rounds."""
        return np.array(self._recent)

    def whole(self) -> FloatArray:
        """A row for each span, from the first round to the last."""
        unfinished = [_merged(np.array(self._unmerged))] if self._unmerged else []
        return np.array(self._spans + unfinished)

    def _follow_search(self, finished: Round) -> bool:
        """Returns whether a search has just ended with a beam, and lists that as an event."""
        if finished.probe or finished.status == "failed":
            self._probes_in_a_row += finished.probe
            return False
        probes, self._probes_in_a_row = self._probes_in_a_row, 0
        has_learned = finished.steering and probes >= _FEWEST_PROBES_OF_A_SEARCH
        if has_learned:
            self._add_event(finished.number, "learned", f"learned from {probes:,} probes")
        return has_learned

    def _close_span(self) -> None:
        self._spans.append(_merged(np.array(self._unmerged)))
        self._unmerged, self._rounds_in_open_span = [], 0
        if len(self._spans) == MAX_SPANS:
            pairs = np.array([self._spans[::2], self._spans[1::2]])
            self._spans = list(_merged(pairs))
            self._rounds_a_span *= 2

    def _add_events(self, finished: Round) -> None:
        for text in finished.faults[-_MAX_FAULTS_A_ROUND:]:
            self._add_event(finished.number, "act" if text.startswith(_HARMLESS) else "fault", text)
        remarks = (finished.reason, finished.note)
        for kind, text, before in zip(("failed", "note"), remarks, self._last_remarks, strict=True):
            if text and text != before:
                self._add_event(finished.number, kind, text)
        self._last_remarks = remarks
        if finished.status != "failed" and finished.missing != self._last_missing:
            self._add_absences(finished)
            self._last_missing = finished.missing

    def _add_absences(self, finished: Round) -> None:
        """Who went missing or came back, unless a fault in this round explains it."""
        if not all(text.startswith(_HARMLESS) for text in finished.faults):
            return
        now, before = set(finished.missing), set(self._last_missing)
        for kind, names in (("missing", now - before), ("back", before - now)):
            if names:
                text = f"{kind}: {listing(sorted(names), len(names), 3)}"
                self._add_event(finished.number, kind, text)

    def _add_event(self, number: int, kind: str, text: str) -> None:
        if self.events and text.startswith("move "):
            same_receiver = text.rpartition(" to ")[0] + " to "
            if self.events[-1]["text"].startswith(same_receiver):
                self.events.pop()  # a drag is many moves, which would crowd out all else
        self.events.append({"round": number, "kind": kind, "text": text})


def _row_of(finished: Round, has_learned: bool) -> FloatArray:
    received, predicted, probed = total_received(finished), finished.predicted_power, math.nan
    if finished.probe:
        received, predicted, probed = math.nan, math.nan, received
    is_harmless = [text.startswith(_HARMLESS) for text in finished.faults]
    values = {
        "first": finished.number,
        "last": finished.number,
        "low": received,
        "high": received,
        "predicted_low": predicted,
        "predicted_high": predicted,
        "probe_low": probed,
        "probe_high": probed,
        "probes": finished.probe,
        "learned": has_learned,
        "no_beam": finished.state == "no beam",
        "degraded": finished.status == "degraded",
        "failed": finished.status == "failed",
        "faults": not all(is_harmless),
        "acts": any(is_harmless),
    }
    return np.array([values[name] for name in COLUMNS], float)


def _merged(rows: FloatArray) -> FloatArray:
    """Along the first axis. The last axis holds the columns."""
    columns = [merge.reduce(rows[..., index]) for index, merge in enumerate(COLUMNS.values())]
    return np.stack(columns, axis=-1)
