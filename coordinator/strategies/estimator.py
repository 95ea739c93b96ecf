"""One search for the factors x_i that some receivers share: when to fit, and what to trust."""

from dataclasses import replace

import numpy as np

from coordinator.strategies.belief import Belief
from coordinator.strategies.fitting import Equations, Fit, Prior, fit
from coordinator.strategies.noise import SLIGHT_NOISE, Noise
from coordinator.strategies.probe_log import ProbeLog
from coordinator.strategies.probes import NodeSession
from coordinator.strategies.retrieval import retrieve
from protocol.arrays import BoolArray, ComplexArray, FloatArray, unit_phasors

# When to fit

# Fewer readings than this for each unknown node can be fitted well by a wrong answer.
_READINGS_A_NODE = 3
_SPARE_READINGS = 2
# With no known node as a reference, the first fit waits as if there were this many more nodes.
_SPARE_NODES = 2
# It takes this many probes to tell a receiver that follows them from one that reads nonsense.
PROBES_FOR_A_GAIN = 10
# A fit is repeated when the readings have grown by this share, and by this many at least.
_GROWTH = 0.08
_FEWEST_UNSEEN = 4

# How to start a fit. These were tuned by trial.

# A fit that predicted worse than this may be in a false minimum, so phase retrieval starts anew.
_RETRIEVAL_ERROR = 0.02
# Retrieval pulls the moduli towards 1 with this weight, if their spread is narrow. A stronger pull
# makes up for few readings, but holds on to moduli that are wrong.
_PULL = 0.3
_NARROW_SPREAD = 0.5
# A start from known nodes takes this many projections, and a fit then does the rest.
_PROJECTIONS = 30
# It ignores singular values below this share of the largest, which would only magnify the noise.
_LEAST_SINGULAR_SHARE = 1e-3

# What has changed. Wider limits miss small changes, and narrower ones take noise for a change.

# Chance exceeds this surprise once in e^12 times.
_SURPRISE = 12
# Each node that is taken to have changed costs another fit, and needs this many readings.
_MOST_CHANGED_NODES = 6
_READINGS_A_CHANGED_NODE = 10
# The noise may seem this many times what it was. M readings can be far noisier than usual by
# chance, so they are allowed _CHANCE_NOISE / (M + 1) times more.
_NOISE_GROWTH = 2
_CHANCE_NOISE = 25
# A gain is the same if it is within this share, or 0.4 dB, and this many deviations.
_GAIN_TOLERANCE = 0.05
_GAIN_DEVIATIONS = 4
# The weight of a later search's noise against what was known. It follows changes, but also chance.
_NEW_NOISE_SHARE = 0.3

# What to trust. Wider limits end a search sooner, but more often with a wrong answer.

# Unseen readings may be off by this many times the expected variance, which is two deviations,
# and by this much more, which is a tenth of a typical amplitude.
_PREDICTION_ALLOWANCE = 4
_PREDICTION_TOLERANCE = 0.01
# The mean square error of a relative amplitude is 0.43 for a blind guess.
_WORST_PREDICTION = 0.2


class Estimator:
    """Turns a log of probes, and what was believed before them, into a new belief.

    Args:
        before: What is taken as known, for as long as the readings agree with it.
        spread: How far from 1 the modulus of an unknown factor may be.
        least_readings: No fit is made of fewer readings.

    Attributes:
        log: The probes so far.
        belief: The latest belief.
        hint: Where fits start, if the probes are too much alike for phase retrieval.
        fit: The latest fit, if there has been one.
        is_verified: Whether the fit before it predicted the readings that it had not seen.
    """

    def __init__(self, before: Belief, spread: float, least_readings: int = 0) -> None:
        self.log = ProbeLog()
        self.before = self.belief = before
        self.hint: dict[NodeSession, complex] = {}
        self.fit: Fit | None = None
        self.is_verified = False
        self._spread = spread
        self._least_readings = least_readings
        self._fitted_probes = self._fitted_readings = 0

    @property
    def is_fresh(self) -> bool:
        """Whether the latest probe led to a fit."""
        return self._fitted_probes == len(self.log)

    def update(self, is_last: bool = False) -> None:
        """Fit again, if enough readings have come in or no more will."""
        if not self.log.columns:
            return
        prior = self._prior()
        due = max(
            _readings_for(int((~prior.is_known).sum())),
            self._least_readings,
            0 if prior.is_known.any() else _readings_for(len(prior.mean) + _SPARE_NODES),
            self._fitted_readings + max(_FEWEST_UNSEEN, _GROWTH * self._fitted_readings),
        )
        if len(self.log) * len(self.before.gains) < due and not is_last:
            return  # too few even if all are usable, so the log need not be looked through
        counts = np.isfinite(self.log.readings()).sum(axis=1)
        # A receiver's first reading only gives its gain.
        readings = int(np.maximum(counts - 1, 0).sum())
        if readings < due and not (is_last and readings > self._fitted_readings):
            return
        equations, units = self.log.equations()
        if equations.valid.sum() < 2:
            return  # A gain alone explains one reading.
        unseen_error = self._unseen_error(equations, units)
        result = self._fit_changes(equations, prior) if prior.is_known.any() else None
        if result is None or not self._agrees(result):
            if result is None or readings >= _readings_for(len(prior.mean)):
                self.before = replace(self.before, factors={})
                result = self._fit_all(equations, unseen_error)
            else:
                unseen_error = np.inf
        expected = result.noise.total + result.prediction_error
        allowed = _PREDICTION_ALLOWANCE * expected + _PREDICTION_TOLERANCE
        self.is_verified = unseen_error < min(allowed, _WORST_PREDICTION)
        self.fit, self.belief = result, self._belief_from(result, units)
        if len(self.log) < PROBES_FOR_A_GAIN and not is_last:
            is_as_before = self._is_same_gain(result, units) | np.isnan(self.before.gains)
            self.is_verified &= bool(self.before.factors) and is_as_before[counts > 0].all()
        self.is_verified &= bool(np.isfinite(self.belief.gains).any())
        self._fitted_probes, self._fitted_readings = len(self.log), readings

    def _prior(self) -> Prior:
        return Prior(*self.before.of(list(self.log.columns)), self._spread)

    def _latest(self) -> ComplexArray:
        return self.belief.of(list(self.log.columns))[0]

    def _unseen_error(self, equations: Equations, units: FloatArray) -> float:
        """The latest fit's mean square error on later probes, without the worst fifth of them."""
        if self.fit is None:
            return np.inf
        later = np.s_[:, self._fitted_probes :]
        gains = (self.belief.gains / units)[:, None]
        errors = gains * np.abs(equations.rows[later] @ self._latest())
        errors -= equations.amplitudes[later]
        squares = np.sort(errors[equations.valid[later] & np.isfinite(errors)] ** 2)
        if not len(squares):
            return 0.0 if self.is_verified else np.inf
        # That fifth may be outliers. For Gaussian errors, leaving it out about halves the mean.
        return 2 * float(squares[: len(squares) - len(squares) // 5].mean())

    def _fit_all(self, equations: Equations, unseen_error: float) -> Fit:
        start = self._latest()
        if self.hint:
            start = np.array([self.hint.get(node, 1 + 0j) for node in self.log.columns])
            start /= np.abs(start).mean()
        elif unseen_error > _RETRIEVAL_ERROR or not start.all():
            valid = equations.valid
            pull = _PULL if self._spread < _NARROW_SPREAD else 0.0
            earlier = start if self.fit else None
            start = retrieve(equations.rows[valid], equations.amplitudes[valid], pull, earlier)
            start /= np.abs(start).mean()
        result = fit(equations, self._prior(), start)
        # Receivers that read nonsense would make all others seem noisy.
        valid = equations.valid & np.isfinite(result.gains)[:, None]
        if _readings_for(len(start)) <= valid.sum() < equations.valid.sum():
            sensible = replace(equations, valid=valid, amplitudes=equations.amplitudes * valid)
            return fit(sensible, self._prior(), result.x)
        return result

    def _fit_changes(self, equations: Equations, prior: Prior) -> Fit:
        """Fit the unknown nodes, and also those few known ones that the readings contradict."""
        result = fit(equations, prior, _start_from_known(equations, prior))
        affordable = int(equations.valid.sum()) // _READINGS_A_CHANGED_NODE
        for _ in range(min(_MOST_CHANGED_NODES, affordable)):
            is_explained = self._agrees(result) and result.surprise.max() < _SURPRISE
            if is_explained or prior.is_known.sum() <= 1:  # One must stay, as the reference.
                break
            variance = prior.variance.copy()
            variance[result.surprise.argmax()] = np.inf
            prior = replace(prior, variance=variance)
            result = fit(equations, prior, _start_from_known(equations, prior))
        return result

    def _agrees(self, result: Fit) -> bool:
        """Whether the fit leaves little more unexplained than the noise did before."""
        allowed = _NOISE_GROWTH + _CHANCE_NOISE / (np.isfinite(self.log.readings()).sum() + 1)
        return bool(result.noise.total < allowed * self.before.noise.total + SLIGHT_NOISE)

    def _is_same_gain(self, result: Fit, units: FloatArray) -> BoolArray:
        change = np.log(result.gains * units / self.before.gains)
        deviation = np.sqrt(result.gain_variance + self.before.gain_variance)
        return np.asarray(np.abs(change) < _GAIN_TOLERANCE + _GAIN_DEVIATIONS * deviation)

    def _belief_from(self, result: Fit, units: FloatArray) -> Belief:
        before = self.before
        pairs = zip(result.x.tolist(), result.variance.tolist(), strict=True)
        factors = before.factors | dict(zip(self.log.columns, pairs, strict=True))
        gains, variance = result.gains * units, result.gain_variance
        belief = Belief(
            factors=factors,
            gains=gains,
            gain_variance=variance,
            noise=result.noise,
            noise_factors=result.noise_factors,
        )
        if not before.factors:
            return belief
        # A few probes say little of gains and noise, so they are pooled with what was known.
        is_same = self._is_same_gain(result, units)
        share = np.where(is_same, variance / (variance + before.gain_variance), 0)
        gains = np.where(is_same, gains * (before.gains / gains) ** share, gains)
        is_unread = self.log.counts() < np.where(is_same, 1, PROBES_FOR_A_GAIN)
        old, new = 1 - _NEW_NOISE_SHARE, _NEW_NOISE_SHARE
        noise = Noise(
            meter=old * before.noise.meter + new * result.noise.meter,
            jitter=old * before.noise.jitter + new * result.noise.jitter,
        )
        return replace(
            belief,
            gains=np.where(is_unread, before.gains, gains),
            gain_variance=np.where(is_unread, before.gain_variance, variance * (1 - share)),
            noise=noise,
        )


def _readings_for(unknown_nodes: int) -> int:
    return _READINGS_A_NODE * unknown_nodes + _SPARE_READINGS


def _start_from_known(equations: Equations, prior: Prior) -> ComplexArray:
    """The known nodes' field is a reference, against which the others show as in a hologram."""
    x = np.where(prior.is_known, prior.mean, 0)
    if prior.is_known.all():
        return x
    rows = equations.rows[equations.valid]
    amplitudes = equations.amplitudes[equations.valid]
    unknown = rows[:, ~prior.is_known]
    inverse = np.linalg.pinv(unknown, rcond=_LEAST_SINGULAR_SHARE)
    reference = rows @ x
    for _ in range(_PROJECTIONS):
        field = rows @ x
        size = np.linalg.norm(field) / np.linalg.norm(amplitudes)
        x[~prior.is_known] = inverse @ (size * amplitudes * unit_phasors(field) - reference)
    return x
