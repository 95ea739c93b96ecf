"""Works out what records of formats 1 and 2 do not hold."""

from typing import Any

from coordinator.strategies import STRATEGIES, Traits

Values = dict[str, Any]


def complete(header: Values, rows: list[Values]) -> None:
    """Add the keys and columns of format 3 that have no fixed default."""
    time_step = header.get("time_step")
    header["origin"] = "testbed" if time_step else "coordinator"
    header["traits"] = _traits(header["settings"].get("strategy", "csi"), rows)
    for row in rows:
        by_the_clock = _start_of(row) - _start_of(rows[0])
        row["time_s"] = (row["number"] - 1) * time_step if time_step else by_the_clock


def _traits(name: str, rows: list[Values]) -> Values:
    if name in STRATEGIES:
        return vars(Traits.of(STRATEGIES[name]))
    # A user's strategy is known only by what it did.
    return vars(Traits.of(STRATEGIES["closed-loop"])) | {
        "needs_csi": any(any(row["csi"]) for row in rows),
        "predicts_readings": False,
    }


def _start_of(row: Values) -> float:
    parts = ("collect_s", "solve_s", "apply_s", "read_s")
    return float(row["time"] - sum(row.get(part) or 0.0 for part in parts))
