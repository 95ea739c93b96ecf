"""Which interval to choose, what would help more, and the sweep that confirms it."""

import shlex
from collections.abc import Iterator
from functools import partial

import numpy as np

from cophase.analysis.diagnosis.ageing import Drift
from cophase.analysis.diagnosis.channel_source import model_of
from cophase.analysis.diagnosis.interval import CapLimit, Choice, Intervals
from cophase.analysis.diagnosis.silence import Silence
from cophase.analysis.diagnosis.timing_errors import without_timing_errors
from cophase.analysis.report.chosen_settings import sweep_flags
from cophase.analysis.report.finding import Finding
from cophase.physics.models import StoredChannel
from cophase.records.round import Round
from cophase.records.run import Run
from cophase.wording import decibels, with_prefix

_WORTH_DB = 0.5  # the least gain for which a remedy is named
_SWEPT_FACTORS = (0.25, 0.5, 1, 2, 4)
_SWEPT_ROUNDS = 50
_LONGEST_FLAGS = 600
_NOT_SWEPT = (
    "rounds",
    "time_step",
    "pilot_window",
    "timing_error_samples",
    "harvester",
    "sample_rate_hz",
)

_finding = partial(Finding, "interval")


def interval_findings(run: Run) -> Iterator[Finding]:
    """The one answer to how often the phases should be set anew."""
    delivering = without_timing_errors(run.delivering).rounds
    rounds = [each for each in delivering if each.applied.any() and each.received_power.sum() > 0]
    drift, lasting_drift = Drift.of(run)
    # Earlier versions emulated a reset of the drift in every round, even without a pilot.
    if lasting_drift.rate and not _is_before_wire_1_2(run):
        yield _finding(_building_up(run, lasting_drift))
    # Among devices the beam changes with their charge, so no old beam compares with a new one.
    if not rounds or run.header.is_device or (lasting_drift.rate and not drift.rate):
        return
    if _keeps_beam_up(run):
        yield _finding(
            "Without CSI and caps, nodes of wire 1.2 go from one command straight to the next, so "
            "a shorter interval adds no silence for them."
        )
    elif not (silence := Silence.of(run) or Silence.guessed(run)):
        yield _finding(
            "The run is too short to measure its silence, so no interval is recommended."
        )
    elif not silence.seconds_a_round:
        yield _finding("The rounds have no silence, so a shorter interval never delivers less.")
    else:
        yield from _silence_against_ageing(run, rounds, drift, silence)


def _silence_against_ageing(
    run: Run, rounds: list[Round], drift: Drift, silence: Silence
) -> Iterator[Finding]:
    seconds, window = silence.seconds_a_round, _useful_window(run, silence)
    intervals = Intervals(run, rounds, drift, window or seconds)
    opening = f"A round silences the beam for {_duration(seconds)} on average."
    if run.header.origin != "testbed":
        opening = f"A round is taken to silence the beam for {_duration(seconds)}."
    best, by_drift = intervals.best(seconds), intervals.best(seconds, channel=False)
    if (cap := intervals.cap_limit()) and cap.seconds < best.seconds:
        yield _for_the_cap(run, opening, cap, max(seconds, intervals.round_s))
    elif not drift.rate and not intervals.channel:
        yield _finding(f"{opening} {_without_known_ageing(intervals)}")
        if window and decibels(1 - (1 - silence.duty) * window / seconds, silence.duty) > _WORTH_DB:
            yield _finding(
                f"`--pilot-window {window:g}` would cut that silence without a longer interval."
            )
    elif intervals.without_beam > 1 - 1e-9:
        yield _finding(
            f"{opening} Even fresh phases do not beat independent antennas, so no interval can."
        )
    elif by_drift.share <= intervals.without_beam:
        yield _finding(
            f"{opening} The oscillators drift apart so fast that no interval beats independent "
            "antennas."
        )
        yield from _remedies(intervals, drift, intervals.without_beam, seconds, window)
    elif intervals.channel and best.seconds > intervals.channel.seconds[-1]:
        oldest = _duration(intervals.channel.seconds[-1])
        yield _finding(
            f"{opening} The best interval is over {oldest}; the run is too short to tell how far."
        )
    else:
        remedies = list(_remedies(intervals, drift, best.share, seconds, window))
        advice = "" if remedies else _advice_to_try(run, best.seconds)
        yield _finding(f"{opening} {_recommendation(intervals, best)}", advice)
        yield from remedies
        # A sweep takes its silence from the window, which is off under caps.
        if drift.rate and not run.goal.power_caps:
            sentence = "A sweep can confirm it"
            if intervals.channel:
                peak = _duration(by_drift.seconds)
                sentence = f"A sweep ages only the oscillators, and so peaks at {peak}"
            command, remark = _sweep_command(run, rounds, by_drift.seconds, seconds)
            yield _finding(sentence, command=command, remark=remark)


def _keeps_beam_up(run: Run) -> bool:
    return not (run.header.strategy.needs_csi or run.goal.power_caps or _is_before_wire_1_2(run))


def _is_before_wire_1_2(run: Run) -> bool:
    return run.versions.get("protocol", "1.0") in ("1.0", "1.1")


def tracker_to_try(run: Run) -> str | None:
    """The strategy that would follow drift, unless the run did so already or has caps."""
    if run.goal.power_caps or run.header.strategy.follows_drift:
        return None
    return "track-csi" if run.header.strategy.needs_csi else "track"


def _building_up(run: Run, drift: Drift) -> str:
    cause, tracker = "This strategy uses no pilots, so the oscillators' drift", tracker_to_try(run)
    if run.header.strategy.needs_csi:
        cause = "Pilots do not show `phase_drift_deg`, so that drift"
    remedy = f", as `--strategy {tracker}` does" if tracker else ""
    return (
        f"{cause} builds up however often rounds are held. It costs a beam 1 dB in about "
        f"{_duration(drift.seconds_to_lose_1_db)}, unless readings correct it sooner{remedy}."
    )


def _for_the_cap(run: Run, opening: str, cap: CapLimit, shortest: float) -> Finding:
    age, harm = _duration(cap.seconds), f"give {cap.receiver} 1 dB more than its cap"
    if cap.is_upper_bound or cap.seconds < shortest:
        return _finding(
            f"{opening} No interval is recommended, since in {age} or less held phases {harm}."
        )
    return _finding(
        f"{opening} The recommended interval is {age}, since older phases {harm}.",
        advice=_advice_to_try(run, cap.seconds),
    )


def _advice_to_try(run: Run, seconds: float) -> str:
    advice = f"try an interval of {_duration(seconds)}"
    if run.header.is_emulated:  # where `interval` ages nothing
        advice += f", and emulate it with `--time-step {seconds:.2g}`"
    return advice


def _without_known_ageing(intervals: Intervals) -> str:
    if intervals.is_still:
        return "Nothing ages in this run, so a longer interval always delivers more."
    return (
        "No interval is recommended: the run is too short, or its rounds too unlike, to tell how "
        "the channel ages."
    )


def _recommendation(intervals: Intervals, best: Choice) -> str:
    sentence = (
        f"The recommended interval is {_duration(best.seconds)}, at which silence and ageing "
        f"together cost {decibels(1, best.share):.2f} dB."
    )
    if not intervals.channel and not intervals.is_still:
        sentence += " That leaves out the channel, since the run cannot tell how it ages."
    return sentence


def _useful_window(run: Run, silence: Silence) -> float | None:
    """A `pilot_window` that the usual round would meet, if that shortens the silence."""
    if run.settings.get("pilot_window") or run.goal.power_caps or not run.header.strategy.needs_csi:
        return None
    window = float(f"{2 * np.median([each.collect_s for each in run.rounds]):.2g}")
    return window if 0 < window < silence.seconds_a_round else None


def _remedies(
    intervals: Intervals, drift: Drift, best_share: float, silence: float, window: float | None
) -> Iterator[Finding]:
    shares = {}
    if window:
        shares[f"`--pilot-window {window:g}`"] = intervals.best(window).share
    if drift.rate:
        shares["a shared frequency reference"] = intervals.best(silence, oscillators=False).share
    for remedy, share in shares.items():
        if (gain := decibels(share, best_share)) > _WORTH_DB:
            subject = remedy[0].upper() + remedy[1:]
            yield _finding(
                f"{subject} would help more than any interval, by up to {gain:.1f} dB.",
                advice=f"use {remedy}",
            )


def _sweep_command(run: Run, rounds: list[Round], peak: float, silence: float) -> tuple[str, str]:
    """The command, and any remark on it."""
    scenario, remark = shlex.join(sweep_flags(run, without=_NOT_SWEPT)), ""
    is_stored = isinstance(model_of(run, rounds[0]), StoredChannel)
    is_from_python = is_stored and not run.settings["channel"]
    if is_from_python or len(scenario) > _LONGEST_FLAGS or not scenario.isprintable():
        scenario, remark = "SCENARIO", "with this run's scenario as a file."
    goal = run.goal
    is_total = goal.objective == "sum" and not goal.receiver_weights
    steps = ",".join(f"{factor * peak:.2g}" for factor in _SWEPT_FACTORS)
    command = (
        f"cophase sweep {scenario} --rounds {rounds[:_SWEPT_ROUNDS][-1].number} "
        f"--draws 1 --pilot-window {max(silence, 1e-9):.3g} --vary time_step={steps} "
        f"--metric {'delivered_power' if is_total else 'delivered_value'}"
    )
    return command, remark


def _duration(seconds: float) -> str:
    return with_prefix(seconds, "s", 2)
