"""The files that `cophase fit` writes: the channel, the plot, and patterns to measure."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from cophase.fitting.api import Fit
from cophase.fitting.doubts import ADVISED_PATTERNS
from cophase.fitting.logs import Log, full_turn
from cophase.user_files.writing import replacing, spreadsheet_text
from protocol.arrays import FloatArray


def phase_texts(turns: FloatArray, unit: str, bits: int | None) -> list[str]:
    turn = full_turn(unit, bits)
    return [f"{value:.7g}" for value in np.round(turns * turn, 4 if unit == "rad" else 2) % turn]


def write_patterns(path: Path, log: Log, bits: int | None) -> None:
    """Random phases, as a log with empty readings. A log that has grown gets other phases."""
    count, unit = len(log.antennas), log.phase_unit
    turns = np.random.default_rng(len(log.weights)).random((ADVISED_PATTERNS * count, count))
    turns = np.floor(turns * 2**bits) / 2**bits if bits else turns
    header = [*(f"{name}_{unit}" for name in log.antennas), *log.receivers]
    rows = (phase_texts(row, unit, bits) + [""] * len(log.receivers) for row in turns)
    _write_csv(path, header, rows)


def write_channel(path: Path, log: Log, fit: Fit) -> None:
    rows = (
        [*map(spreadsheet_text, (log.receivers[k], log.antennas[i])), gain.real, gain.imag]
        for (k, i), gain in np.ndenumerate(fit.gains)
    )
    _write_csv(path, ["receiver", "antenna", "re", "im"], rows)


def _write_csv(path: Path, header: list[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([map(spreadsheet_text, header), *rows])


def write_plot(path: Path, log: Log, fit: Fit) -> None:
    from cophase.analysis.plotting import GREY, drawing  # slow to import

    with (
        replacing(path) as draft,
        drawing(draft, 6, 8) as (figure, axes),
        np.errstate(all="ignore"),
    ):
        read, predicted = 10 * np.log10([log.readings.T, fit.predicted.T]) + 30
        for k, name in enumerate(log.receivers):  # There are seven colours.
            axes.plot(read[k], predicted[k], "o^"[k // 7 % 2], markersize=3.5, label=name)
        axes.axline((axes.get_xlim()[0],) * 2, slope=1, color=GREY, linewidth=1)
        axes.set(xlabel="read (dBm)", ylabel="predicted by a fit without that pattern (dBm)")
        figure.legend(loc="outside right upper")
