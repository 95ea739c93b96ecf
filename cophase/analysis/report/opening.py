"""The top of a report: a few numbers, and one sentence on whether the run worked."""

from collections.abc import Iterator

import numpy as np

from cophase.analysis.diagnosis import losses
from cophase.analysis.diagnosis.readings import REMEDY, goes_by_readings, known_mean
from cophase.analysis.report.cap_findings import over_their_caps
from cophase.analysis.report.finding import Finding
from cophase.analysis.report.findings import count_searches, has_lasting_errors
from cophase.analysis.report.interval_findings import tracker_to_try
from cophase.records.run import Run
from cophase.wording import counted, decibels, duration_text, listing, power_text

_GAIN_DB = 1.0  # the least that counts as better than independent antennas
_HALF_DB = 3.0  # a run that loses more worked only in part
_WORTH_DB = 0.2  # a smaller loss needs no remedy
_PROBES, _TIME = "probes", "silence and ageing"
_REMEDIES = {
    "missing nodes": "look at the nodes that missed rounds",
    "estimation error": "improve the CSI, as stronger pilots would",
    "the free-space guess": "try a strategy that measures the channel",
    "imperfect learning": "give it steadier readings or more probes",
    "phase error": "use radios with steadier phases",
    "phase jitter": "use radios with steadier phases",
    "amplitude and distortion": "check the radios' gains, and keep them from clipping",
    "stray signals": "stop the nodes that went on sending",
    losses.DRIFT_AND_LEARNING: "use steadier oscillators or a shorter interval",
    losses.SLEEP_AND_TURNS: "raise `antenna_power` to charge them sooner",
    losses.TIMING_ERROR: "give the nodes a shared clock",
    _PROBES: "run for longer to spread their cost",
}


def headline_numbers(run: Run, diagnosis: losses.Diagnosis | None) -> Iterator[tuple[str, str]]:
    """Each number with its caption. They are means over all rounds, as a device gets those."""
    if run.header.is_device:
        woke = run.wake_time[run.header.is_device]
        yield f"{np.isfinite(woke).sum()} of {len(woke)}", "devices woke"
        if np.isfinite(woke).all():
            yield duration_text(woke.max()), "until the last woke"
    rf, gain = _mean_power_and_gain(run)
    is_read, is_emulated = goes_by_readings(run), run.header.is_emulated
    source = "read" if is_read else "measured" if is_emulated else "predicted"
    relative = run.relative and not is_read
    remark = (", relative" if relative else "") + (", with probes" if run.probe.any() else "")
    if diagnosis and sum(diagnosis.time_losses_db.values()) >= _WORTH_DB:
        remark += f", before {_TIME}"
    if np.isfinite(rf):
        yield power_text(rf, relative), f"mean RF {source}{remark}"
    if is_emulated:
        yield power_text(run.dc_power.sum(axis=1).mean(), relative), f"mean DC{remark}"
    if np.isfinite(gain) and not run.header.is_device:
        yield f"{gain:+z.1f} dB", f"{source} gain over independent antennas"
    yield f"{(run.status == 'ok').sum():,} of {len(run.rounds):,}", "rounds had every node"


def verdict(run: Run, diagnosis: losses.Diagnosis | None, found: list[Finding]) -> str:
    """Did it work, what cost the most, and what to do about it."""
    shown = run.delivering
    if names := over_their_caps(run):
        is_known = run.header.is_emulated or goes_by_readings(run)
        whose = "its cap" if len(names) == 1 else "their caps"
        return (
            f"It failed: {listing(names, len(names), 3)} {'broke' if is_known else 'may break'} "
            f"{whose}, so leave a margin for errors by asking for less than is allowed."
        )
    if not shown.rounds:
        return "It never got to deliver: probes took every round, so give it more rounds."
    if (shown.status == "failed").all():
        return (
            "It did not work: every round that was to deliver failed, so see the rounds' reasons."
        )
    if run.header.is_device:
        outcome = _for_devices(run)
        if not diagnosis:
            return f"{outcome}; more `antenna_power` would charge them sooner."
        return f"{outcome}; {_largest_loss(run, diagnosis, found)}."
    if 2 * (lost := sum(each.state == "no beam" for each in shown.rounds)) > len(shown.rounds):
        return (
            f"It did not work: the array was not steering in {lost:,} of "
            f"{counted(len(shown.rounds), 'delivering round')}, so see what the strategy said."
        )
    if diagnosis:
        return f"{_for_power(run, diagnosis)}; {_largest_loss(run, diagnosis, found)}."
    if run.header.is_emulated:
        return "It did not work: a receiver that it was to serve got nothing, so check its channel."
    return _for_real_radios(run, found)


def _mean_power_and_gain(run: Run) -> tuple[float, float]:
    """The gain is NaN if the power of independent antennas is unknown, or in another unit."""
    if not goes_by_readings(run):
        power = float(known_mean(run.received_power.sum(axis=1)))
        return power, decibels(power, float(known_mean(run.independent_power)))
    power, shown = float(np.nansum(known_mean(run.readings))), run.delivering
    independent = np.nan if shown.relative else float(known_mean(shown.independent_power))
    return power, decibels(power, independent)


def _for_devices(run: Run) -> str:
    woke, uptime = run.wake_time[run.header.is_device], run.uptime[run.header.is_device]
    everyone = counted(len(woke), "device")
    if asleep := np.isnan(woke).sum():
        opening = "It did not work" if asleep == len(woke) else "It worked in part"
        return f"{opening}: {asleep:,} of {everyone} never woke"
    if faltered := (uptime < 1).sum():
        return f"It worked in part: {faltered:,} of {everyone} woke but did not stay awake"
    return "It worked: every device woke and stayed awake"


def _losses_db(run: Run, diagnosis: losses.Diagnosis) -> dict[str, float]:
    """From an ideal array down to the mean over all rounds and all of the time."""
    probes = decibels(run.delivering.measured_value.mean(), run.measured_value.mean())
    return diagnosis.losses_db | {_TIME: sum(diagnosis.time_losses_db.values()), _PROBES: probes}


def _for_power(run: Run, diagnosis: losses.Diagnosis) -> str:
    by_cause, goal = _losses_db(run, diagnosis), run.goal
    # Any other goal gives up total power on purpose.
    is_total = goal.objective == "sum" and not (goal.power_caps or goal.receiver_weights)
    if is_total and _mean_power_and_gain(run)[1] - by_cause[_TIME] < _GAIN_DB:
        return "It gained little or nothing over independent antennas"
    lost = sum(by_cause.values())
    paid_once = by_cause[_PROBES] if count_searches(run) == 1 else 0
    opening = "It worked in part" if lost - paid_once > _HALF_DB else "It worked"
    return f"{opening}, and over time gave {10 ** (-lost / 10):.0%} of what an ideal array would"


def _largest_loss(run: Run, diagnosis: losses.Diagnosis, found: list[Finding]) -> str:
    cause, loss = max(_losses_db(run, diagnosis).items(), key=lambda each: each[1])
    if loss < _WORTH_DB:
        return f"no loss reaches {_WORTH_DB} dB, so there is little to mend"
    remedy, drifts = _REMEDIES.get(cause), losses.DRIFT_AND_LEARNING in diagnosis.losses_db
    searched_again = cause == _PROBES and count_searches(run) > 1
    follows_drift = cause == losses.DRIFT_AND_LEARNING or (searched_again and drifts)
    follows_drift |= cause == "phase error" and bool(run.settings.get("phase_drift_deg"))
    is_lasting = has_lasting_errors(run) and diagnosis.lasting_phase_loss_db > loss / 2
    if follows_drift and (tracker := tracker_to_try(run)):
        remedy = f"try `--strategy {tracker}`, which follows drift"
    elif searched_again:
        remedy = "look at what made it search again"
    elif cause == "phase error" and is_lasting:
        remedy = "try `--strategy closed-loop`, which learns the errors that last"
    elif cause == _TIME:
        remedy = _against_time([each for each in found if each.section == "interval"])
    return f"the largest loss is {loss:.1f} dB from {cause}, so {remedy}"


def _against_time(findings: list[Finding]) -> str:
    """Taken from the findings on the interval, so that the page gives one answer."""
    for each in findings:
        if each.advice:
            return each.advice
    return "see the findings on the interval" if findings else "try another interval"


def _for_real_radios(run: Run, found: list[Finding]) -> str:
    """Without the true channel, only missed rounds and a lack of calibration can be named."""
    cost = "its losses cannot be split without the true channel"
    if missed := int((run.status != "ok").sum()):
        cost = f"nodes were missing in {counted(missed, 'round')}"
    if not goes_by_readings(run):
        return f"No power was measured, and {cost}; add receivers that read to see if it works."
    if any(each.sentence.endswith(REMEDY) for each in found if each.section == "power"):
        return "The readings suggest an uncalibrated array, so try `--strategy closed-loop`."
    if _mean_power_and_gain(run.delivering)[1] >= _GAIN_DB:
        return f"It worked: its beams were read above what independent antennas would give; {cost}."
    return (
        f"The readings cannot confirm a gain, and {cost}; compare them with those of "
        "`--method independent`."
    )
