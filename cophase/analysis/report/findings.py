"""A run in a few sentences."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import compress, groupby

import numpy as np

from cophase.analysis.diagnosis.channel_source import model_of
from cophase.analysis.diagnosis.harvest import energy_text, harvested, misfit_findings
from cophase.analysis.diagnosis.learned_drift import LearnedDrift
from cophase.analysis.diagnosis.losses import TIMING_ERROR, Diagnosis
from cophase.analysis.diagnosis.radio_errors import LearnedErrors
from cophase.analysis.diagnosis.readings import (
    REMEDY,
    goes_by_readings,
    known_mean,
    read_values,
    reading_findings,
)
from cophase.analysis.report.cap_findings import cap_findings
from cophase.analysis.report.exposure import sent_findings
from cophase.analysis.report.finding import Finding
from cophase.analysis.report.interval_findings import interval_findings
from cophase.physics.energy import excess_in_round
from cophase.records.run import Run
from cophase.wording import (
    RELATIVE_NOTE,
    counted,
    decibels,
    excerpt,
    listing,
    power_text,
    with_prefix,
)

_NOTABLE_DB = 0.01
_NODES_NAMED = 3
_NOTES_SHOWN = 3
# The settings that give an emulated radio a phase error that lasts.
_LASTING_ERRORS = ("calibration_error_deg", "calibration_offset_deg", "frequency_offset_ppb")


def findings(run: Run, diagnosis: Diagnosis | None) -> list[str]:
    return [str(each) for each in placed_findings(run, diagnosis)]


def placed_findings(run: Run, diagnosis: Diagnosis | None) -> list[Finding]:
    """Powers are those of the delivering rounds. Faults count in probes too."""
    shown = run.delivering
    found: list[Finding] = []

    def add(section: str, sentences: Iterable[str]) -> None:
        found.extend(Finding(section, sentence) for sentence in sentences)

    has_power = shown.received_power.any()
    sent, *too_dense = sent_findings(run)
    add("top", [*_doubts(run), *_impossible_power(run)])
    add("devices" if run.header.is_device else "top", run.tally.sentences(run.header))
    add("power", [*_delivery(shown), *_with_probes(run)])
    add("nodes", [*_attendance(run), *_strays(run)])
    add("sent", [sent])
    add("top", [*too_dense, *misfit_findings(shown)])
    add("interval", _missed_windows(run))
    if has_power:
        add("power", _goal(shown))
    add("receivers", cap_findings(run, shown))
    if has_power and diagnosis:
        add("losses", [*_losses(diagnosis), *_remedy(run, diagnosis), *_timing(diagnosis)])
        add("losses", _time_losses(run, diagnosis))
    elif has_power:
        add("power", _only_predicted(run))
        add("nodes", _absences(run))
    add("receivers", _energy(run))
    add("probes", _probes(run))
    add("errors", _learned_errors(run))
    if drift := LearnedDrift.of(run):
        add("drift", drift.findings())
    add("notes", _notes(run))
    found.extend(interval_findings(run))
    if shown.relative and goes_by_readings(shown):
        add("top", ["Readings are watts. Predicted powers are relative, as the CSI is."])
    elif shown.relative:
        add("top", [RELATIVE_NOTE])
    return found


def _doubts(run: Run) -> Iterator[str]:
    if doubts := run.header.channel_doubts:
        yield (
            "These results, and any optimum, hold only if the channel file was read as meant, "
            f"which is in doubt: {excerpt('; '.join(doubts), 2000)}."
        )


def _impossible_power(run: Run) -> Iterator[str]:
    if run.header.relative:  # also where predictions are watts, the nodes' limits may not be
        return
    found = [
        (each, excess) for each in run.rounds if (excess := excess_in_round(each, each.measurement))
    ]
    if found:
        first, excess = found[0]
        yield (
            f"{excess.warning(model_of(run, first))} That is round {first.number}; it happens in "
            f"{len(found):,} of {counted(len(run.rounds), 'round')}."
        )


def _delivery(run: Run) -> Iterator[str]:
    if not run.rounds:
        yield "Every round was a probe, so the run ended before it delivered."
        return
    power = partial(power_text, relative=run.relative)
    totals = run.received_power.sum(axis=1)
    is_known = np.isfinite(totals)
    if totals[is_known].any():
        total = totals[is_known].mean()
        verb = "delivered" if run.rounds[0].measurement else "were predicted to deliver"
        yield (
            f"{counted(len(run.antennas), 'antenna')} {verb} {power(total)} of RF to "
            f"{counted(len(run.receivers), 'receiver')} on average "
            f"({power(run.dc_power[is_known].sum(axis=1).mean())} of DC), "
            f"{_against_independent(total, run.independent_power[is_known].mean())}."
        )
    elif is_known.all() or not any(each.applied_weights.any() for each in run.rounds):
        yield "No power was delivered."
    else:
        yield "The strategy made no prediction of the total power."
    if goes_by_readings(run):
        yield from reading_findings(run)


def _with_probes(run: Run) -> Iterator[str]:
    """The mean over all rounds, which is what a device gets."""
    if not run.probe.any():
        return
    opening = "Over all rounds, probes included,"
    if run.header.is_emulated:
        power, total = partial(power_text, relative=run.relative), run.measured_power.mean()
        weakest = ""
        if run.goal.objective == "max-min":
            weakest = f" The weakest one's weighted power was {power(run.measured_value.mean())}."
        yield (
            f"{opening} the receivers got {power(total)} of RF "
            f"({power(run.dc_power.sum(axis=1).mean())} of DC), "
            f"{_against_independent(total, run.independent_power.mean())}.{weakest}"
        )
    elif goes_by_readings(run):
        total = float(np.nansum(known_mean(run.readings)))
        yield f"{opening} the receivers read {with_prefix(total, 'W')}."


def _against_independent(total: float, independent: float) -> str:
    if not np.isfinite(gain := decibels(total, independent)):
        return "since nothing was sent"
    side = "less" if gain < -0.05 else "more"
    return f"{abs(gain):.1f} dB {side} than independent antennas would give"


def count_searches(run: Run) -> int:
    held = [each for each in run.rounds if each.status != "failed"]
    # A tracker that knows the drift has its lock, so its probe is no search.
    stretches = groupby(held, lambda each: (each.probe and each.learned_drift is None, each.epoch))
    return sum(is_probe for (is_probe, _), _ in stretches)


def _probes(run: Run) -> Iterator[str]:
    if probes := int(run.probe.sum()):
        searches = count_searches(run)
        spread = f", in {searches:,} searches" if searches > 1 else ""
        sentence = f"The strategy took {counted(probes, 'probe')}{spread}."
        if delivering := len(run.delivering.rounds):
            rounds = counted(delivering, "delivering round")
            sentence += f" Unless they say otherwise, powers here are those of the {rounds}."
        yield sentence


def _learned_errors(run: Run) -> Iterator[str]:
    if known := len(run.header.known_errors):
        yield f"It started from an earlier calibration of {counted(known, 'node')}."
    if errors := LearnedErrors.of(run):
        sentence = f"It learned the errors of {counted(len(errors.names), 'node')}"
        if errors.true is not None:
            learned, true = np.array(errors.phases_and_gains())
            degrees, gain = np.sqrt(np.mean((learned - true) ** 2, axis=1))
            sentence += f", to within {degrees:.1f}° and {gain:.2f} dB RMS of the true ones"
        yield f"{sentence}."


def _notes(run: Run) -> Iterator[str]:
    """What the strategy had to say. Of many different notes, the last are shown."""
    rounds: dict[str, list[int]] = {}
    for each in run.rounds:
        if each.note:
            rounds.setdefault(each.note, []).append(each.number)
    for note in sorted(rounds, key=lambda note: rounds[note][-1])[-_NOTES_SHOWN:]:
        first, *later = rounds[note]
        when = f"round {first}" + (f" and {len(later):,} more" if later else "")
        yield f"In {when}, the strategy said: {excerpt(note, 600)}"
    if len(rounds) > _NOTES_SHOWN:
        yield f"The CSV export has {counted(len(rounds) - _NOTES_SHOWN, 'earlier note')} too."


def _attendance(run: Run) -> Iterator[str]:
    statuses = Counter(run.status.tolist())
    if lost := sum(each.state == "no beam" for each in run.rounds):
        yield f"The array was not steering in {lost:,} of {counted(len(run.rounds), 'round')}."
    if statuses["ok"] == len(run.rounds):
        yield "Every node took part in every round."
    else:
        first = next(
            (f" (round {each.number}: {each.reason})" for each in run.rounds if each.reason), ""
        )
        yield (
            f"Of {counted(len(run.rounds), 'round')}, {statuses['degraded'] or 'none'} went on "
            "without some nodes and "
            f"{statuses['failed'] or 'none'} failed{first}."
        )


def _strays(run: Run) -> Iterator[str]:
    by_round = [list(compress(each.antennas, each.strays)) for each in run.rounds]
    if names := sorted({name for strays in by_round for name in strays}):
        yield (
            f"In {counted(sum(map(bool, by_round)), 'round')} the air also carried stray signals, "
            f"from nodes that had no part in the round: {listing(names, len(names), 5)}."
        )


def _missed_windows(run: Run) -> Iterator[str]:
    if late := [each.number for each in run.rounds if each.missed_window]:
        yield (
            f"In {len(late):,} of {counted(len(run.rounds), 'round')} "
            f"({listing(late, len(late), 5)}) the reports took longer than `pilot_window`, so one "
            "node may have measured while another sent. That spoils real pilots, though not "
            "emulated ones; choose a longer window."
        )


def _goal(run: Run) -> Iterator[str]:
    goal, power = run.goal, partial(power_text, relative=run.relative)
    if goal.objective == "max-min":
        weakest = power(float(known_mean(goal.values(run.received_power))))
        if goes_by_readings(run):
            weakest = f"read as {with_prefix(float(known_mean(read_values(run))), 'W')}"
        yield (
            f"The goal was to raise the weakest receiver, whose weighted power was {weakest} on "
            "average."
        )
    if goal.phase_only:
        yield "Only phases were chosen: no antenna was turned down."
    if goal.phase_bits:
        yield f"Phases were limited to the {2**goal.phase_bits} of a {goal.phase_bits}-bit shifter."
    if (beams := max(each.weights.shape[1] for each in run.rounds)) > 1:
        peaks = [each.measurement.peak_to_average for each in run.rounds if each.measurement]
        price = f", at a peak-to-average power of up to {max(peaks):.2f}" if peaks else ""
        yield f"It used up to {beams} beams{price}."


def _by_cause(losses_db: dict[str, float]) -> str:
    """The notable losses, the largest first."""
    return ", ".join(
        f"{loss:.2f} dB from {cause}" if loss > 0 else f"{-loss:.2f} dB gained from {cause}"
        for cause, loss in sorted(losses_db.items(), key=lambda cause: -cause[1])
        if abs(loss) >= _NOTABLE_DB / 2
    )


def _losses(diagnosis: Diagnosis) -> Iterator[str]:
    gap = decibels(diagnosis.ideal, diagnosis.measured)
    if abs(gap) < _NOTABLE_DB:
        ages = diagnosis.time_losses_db.get("ageing", 0) >= _NOTABLE_DB
        subject = "With fresh phases, it" if ages else "It"
        yield f"{subject} reached what an ideal array would with the same method."
        return
    parts = _by_cause(diagnosis.losses_db)
    yield (
        f"The result is {abs(gap):.2f} dB {'below' if gap > 0 else 'above'} an ideal "
        f"array{': ' if parts else ''}{parts}."
    )
    if costliest := diagnosis.nodes[:_NODES_NAMED]:
        yield (
            "; ".join(str(node) for node in costliest if node.cost_db >= costliest[0].cost_db / 10)
            + "."
        )


def has_lasting_errors(run: Run) -> bool:
    jumps = run.settings.get("restart_jump", "none") != "none"
    return jumps or any(map(run.settings.get, _LASTING_ERRORS))


def _remedy(run: Run, diagnosis: Diagnosis) -> Iterator[str]:
    """For an open loop that lost most of its gain to errors which could be learned."""
    if not (run.header.strategy.is_open_loop and has_lasting_errors(run)):
        return
    kept_gain = decibels(run.measured_power.mean(), run.independent_power.mean())
    if diagnosis.lasting_phase_loss_db > max(1.0, kept_gain):
        yield f"Most of the gain is lost to phase errors that last from round to round. {REMEDY}"


def _timing(diagnosis: Diagnosis) -> Iterator[str]:
    if diagnosis.losses_db.get(TIMING_ERROR, 0) >= _NOTABLE_DB:
        yield (
            "The timing error comes from nodes that start the waveform at different samples. The "
            "remedies are a shared clock, a constant tone (`--waveform-length 1`) or a slower "
            "waveform; docs/reference/time.md gives what each costs."
        )


def _time_losses(run: Run, diagnosis: Diagnosis) -> Iterator[str]:
    if parts := _by_cause(diagnosis.time_losses_db):
        yield (
            f"Over time, {power_text(diagnosis.delivered, run.relative)} is left of the measured "
            f"{power_text(diagnosis.measured, run.relative)}: {parts}."
        )


def _energy(run: Run) -> Iterator[str]:
    joules = harvested(run)
    if joules is None or not joules.any():
        return
    energy = partial(energy_text, relative=run.relative)
    shares = (f"{name} {energy(each)}" for name, each in zip(run.receivers, joules, strict=True))
    yield (
        f"Over the run the receivers harvested {energy(joules.sum())}"
        f"{' in relative units' if run.relative else ''}: {listing(shares, len(joules), 4)}."
    )


def _only_predicted(run: Run) -> Iterator[str]:
    if not run.rounds[0].measurement and not goes_by_readings(run):
        source = "stated positions" if run.header.strategy.is_from_geometry else "the reported CSI"
        yield (
            f"This is a coordinator's record, so all powers are predicted from {source} "
            "and none is measured."
        )


def _absences(run: Run) -> Iterator[str]:
    if missed := Counter(name for each in run.rounds for name in each.missing).most_common():
        yield (
            "Rounds missed: "
            f"{listing((f'{name} ({count})' for name, count in missed), len(missed), 5)}."
        )
