"""Whether a run kept to its power caps, in sentences."""

from collections.abc import Iterator

import numpy as np

from cophase.analysis.diagnosis.readings import goes_by_readings
from cophase.records.run import Run
from cophase.wording import counted, listing, power_text, with_prefix


def cap_findings(run: Run, shown: Run) -> Iterator[str]:
    """`shown` holds the delivering rounds. Probes are judged too, but apart from those."""
    probes = Run(shown.header, tuple(each for each in run.rounds if each.probe))
    for receiver in run.goal.power_caps:
        if shown.received_power.any():
            yield _verdict(shown, receiver, "round")[0]
        if probes.rounds:
            sentence, is_broken = _verdict(probes, receiver, "probe")
            if is_broken:
                is_lifted = run.settings.get("lift_caps_while_probing")
                yield sentence + (" `lift_caps_while_probing` allowed that." if is_lifted else "")
    yield from _assurance(run)


def over_their_caps(run: Run) -> list[str]:
    """The receivers whose cap was broken in a round in which it held."""
    judged = run.delivering if run.settings.get("lift_caps_while_probing") else run
    caps = run.goal.power_caps if judged.rounds and judged.receivers else ()
    return [run.receivers[each] for each in caps if _verdict(judged, each, "round")[1]]


def _verdict(run: Run, receiver: int, noun: str) -> tuple[str, bool]:
    """The sentence, and whether the cap was broken."""
    name, cap = run.receivers[receiver], run.goal.power_caps[receiver]
    readings = run.readings[:, receiver]
    if goes_by_readings(run) and np.isfinite(readings).any():
        broken, limit = int((readings > cap).sum()), with_prefix(cap, "W")
        verdict = f"within its cap of {limit}"
        if broken:
            verdict = f"over its cap of {limit} in {counted(broken, noun)}"
        sentence = f"{name} read at most {with_prefix(np.nanmax(readings), 'W')}, {verdict}."
        if unread := int((np.isnan(readings) & run.applied.any(axis=1)).sum()):
            sentence += f" It gave no reading in {counted(unread, noun)}."
        if run.relative:
            sentence += " The solver took that cap in the CSI's relative unit, not in watts."
        return sentence, bool(broken)
    powers = run.received_power[:, receiver]
    if np.isnan(powers).all():
        return f"Nothing was read or predicted for {name}, so its cap cannot be judged.", False
    # The margins allow for rounding, in the power itself and in the depth of a null.
    broken = int((powers > cap * (1 + 1e-9) + 1e-24 * np.nansum(run.received_power, axis=1)).sum())
    most, limit = power_text(np.nanmax(powers), run.relative), power_text(cap, run.relative)
    where = f"its cap of {limit} in {counted(broken, noun)}"
    if run.rounds[0].measurement:
        verdict = f"broke {where}" if broken else f"kept to its cap of {limit}"
        return f"{name} {verdict}; the most that it got was {most}.", bool(broken)
    verdict = f"over {where}" if broken else f"within its cap of {limit}"
    sentence = f"{name} was predicted to get at most {most}, {verdict}; that was not measured."
    return sentence, bool(broken)


def _assurance(run: Run) -> Iterator[str]:
    unassured = [each.number for each in run.rounds if each.caps_assured is False]
    if unassured:
        yield (
            f"The caps were not assured in {len(unassured):,} of "
            f"{counted(len(run.rounds), 'round')} ({listing(unassured, len(unassured), 5)}): a "
            "node that had no part in the round may still have been sending."
        )
    elif run.goal.power_caps and any(
        each.caps_assured is None and each.status != "ok" for each in run.rounds
    ):
        yield (
            "Nodes that missed a round may have gone on sending and broken a cap. This record is "
            "too old to show that."
        )
