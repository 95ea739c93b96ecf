"""The strategy `charge`: each round goes to the devices that would pay most for it.

A device's price for a watt is exp(−spare energy / scale) / its load. So the emptiest is served
first, which is max-weight scheduling, and needs no table of turns. A price is also bounded, by
what a watt adds to that device's uptime. If the loads cannot all be met, a device that is dear to
serve is therefore outbid even when it is empty, and the others stay up.
"""

from dataclasses import dataclass
from statistics import median

import numpy as np

from coordinator.planning import Feedback, Plan, Reports, received_power
from coordinator.strategies.base import Strategy, Task
from coordinator.strategies.charging.account import Account
from coordinator.strategies.charging.beams import BEAMS_KEPT, best_beam
from coordinator.strategies.noise import NEAR_ZERO
from coordinator.strategies.probes import on_grid, random_numbers
from coordinator.strategies.trouble import receivers_listed
from protocol.arrays import BoolArray, ComplexArray, FloatArray
from protocol.errors import InputError

# These were tuned by trial.

# The scale is the energy of this many rounds of a typical device's own beam. Less is fairer in the
# short run, but finds fewer beams that serve several. It is at most this share of a device's range.
_TURNS_A_SCALE = 1.5
_MOST_SCALE_SHARE = 0.1
_LOWEST_LOG_PRICE = -30  # so that a round still goes to others when the neediest is full
# Each brown-out lowers a device's price by this many scales, up to a limit. Then the same devices
# give way each time, and not all in turn.
_SCALES_A_BROWN_OUT = 1.5
_MOST_BROWN_OUTS = 3
# A device has given way once its count of brown-outs, which fades, is above this.
_GIVEN_WAY = 0.5
# A device can spare a round if it holds this share of the energy from off to on, and its load for
# this many rounds, or else half of its range. The range ends at its ceiling.
_SAFE_SHARE = 0.3
_SAFE_ROUNDS = 20
# A device without a load counts as drawing this share of the largest.
_LEAST_LOAD_SHARE = 0.01


@dataclass(frozen=True)
class _Planned:
    account: Account
    new_beam: ComplexArray | None


class ChargeStrategy(Strategy):
    """Keeps the emptiest device alive, and looks for unknown ones in the time that is left."""

    needs_readings = False
    may_probe = False

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        assert task.devices
        self._devices = devices = task.devices
        self._account = Account.at_first(devices)
        self._rf = np.zeros(len(devices.load))  # that the last round's beam should have given
        self._beams = np.zeros((0, 0), complex)
        self._planned: _Planned | None = None
        self._weights = task.goal.receiver_factors(len(devices.load))
        self._drain = (devices.load + devices.leakage) * devices.is_device
        self._on, self._off = map(devices.joules_at, (devices.on_voltage, devices.off_voltage))

    @classmethod
    def check(cls, task: Task) -> None:
        if not task.devices:
            raise InputError(
                "the strategy charge needs to know the devices; set device.capacitance and "
                "device.load"
            )
        goal = task.goal
        refused = {
            "power_caps": bool(goal.power_caps),
            f"beams={goal.beams}": goal.beams != 1,
            f"method {goal.method}": goal.method != "newton",
        }
        for name, is_used in refused.items():
            if is_used:
                raise InputError(
                    f"the strategy charge takes turns among single beams of its own, so it cannot "
                    f"serve {name}; use the strategy csi"
                )

    def plan(self, reports: Reports) -> Plan:
        account = self._account.at(reports, self.task, self._rf)
        amplitudes, random = np.sqrt(reports.power_limits), random_numbers(self.task, reports.round)
        gains = np.sqrt(account.trust)[:, None] * account.channel * amplitudes
        most_dc = self._dc(account, account.focused[:, None])[:, 0]
        is_wanted = (self._weights > 0) & self._devices.is_device
        is_overloaded = is_wanted & self._devices.is_overloaded
        is_unknown = is_wanted & ~account.is_known & ~is_overloaded
        is_hopeless = is_overloaded | (is_wanted & self._are_too_far(account, most_dc))
        has_given_way = is_wanted & (is_hopeless | (account.brown_outs > _GIVEN_WAY))
        can_spare = self._are_safe(account)[is_wanted & ~is_unknown & ~has_given_way].all()
        # Those that have given way, but could be served, get every other round that can be spared.
        can_spare &= not ((has_given_way & ~is_hopeless).any() and reports.round % 2 == 0)
        # What made a sleeper hopeless may have passed, which only its waking would show.
        is_sought = is_unknown | (is_hopeless & ~is_overloaded & ~account.charge.awake)
        # An overloaded device is sought only while there is nobody to aim at.
        sought = np.flatnonzero(is_sought if account.is_known.any() else is_wanted)
        if can_spare and len(sought):
            beam, new_beam = self._seeking(gains[random.choice(sought)], random), None
        else:
            beam, is_new = best_beam(
                gains,
                self._prices(account, most_dc),
                lambda rf: self._useful_dc(account, rf),
                self._beams if account.antennas == self._account.antennas else gains.T[:, :0],
                self.task.goal,
                random,
            )
            new_beam = beam if is_new else None
        self._planned = _Planned(account, new_beam)
        return Plan(
            amplitudes * beam,
            self.task.goal.value((np.abs(account.channel) @ amplitudes) ** 2),
            channel=account.channel,
            note=self._note(
                np.flatnonzero(is_unknown).tolist(), np.flatnonzero(has_given_way).tolist()
            ),
            steering=bool(account.is_known.any()),
        )

    def learn(self, feedback: Feedback) -> None:
        assert self._planned
        account, new_beam = self._planned.account, self._planned.new_beam
        if account.antennas != self._account.antennas:
            self._beams = np.zeros((len(account.antennas), 0), complex)
        if new_beam is not None:
            self._beams = np.column_stack([new_beam, self._beams[:, : BEAMS_KEPT - 1]])
        self._account = account.with_voltages(feedback.voltages)
        self._rf = received_power(account.channel, feedback.weights)

    def _seeking(self, row: ComplexArray, random: np.random.Generator) -> ComplexArray:
        """N phasors that aim at where a device was, or random ones if it was never heard."""
        phases = -np.angle(row) if row.any() else random.uniform(0, 2 * np.pi, len(row))
        return on_grid(np.exp(1j * phases), self.task.goal)

    def _dc(self, account: Account, rf: FloatArray) -> FloatArray:
        """For K×M watts. A sleeper gains nothing unless it can reach the voltage that wakes it."""
        devices, charge = self._devices, account.charge
        if not devices.harvest.depends_on_voltage:
            return devices.harvest(rf)
        volts = np.where(charge.awake, devices.volts_at(charge.joules), devices.on_voltage)
        return devices.harvest(rf, np.nan_to_num(volts)[:, None])

    def _useful_dc(self, account: Account, rf: FloatArray) -> FloatArray:
        """No more than a device can draw and store in this round."""
        room = np.maximum(account.full - account.charge.joules, 0)
        most_useful = room / (account.step or NEAR_ZERO) + self._drain
        return np.asarray(np.fmin(self._dc(account, rf), most_useful[:, None]))

    def _prices(self, account: Account, most_dc: FloatArray) -> FloatArray:
        counts = account.is_known & (self._weights > 0)
        typical_dc = median(most_dc[counts].tolist()) if counts.any() else 0.0
        scale = _TURNS_A_SCALE * account.step * typical_dc or np.inf
        scales = np.minimum(scale, _MOST_SCALE_SHARE * (account.full - self._off))
        spare = np.maximum(account.charge.joules - self._off, 0) * account.charge.awake
        logs = -spare / scales - _SCALES_A_BROWN_OUT * np.minimum(
            account.brown_outs, _MOST_BROWN_OUTS
        )
        # A receiver that is no device gets what is left.
        logs = np.where(counts & self._devices.is_device, logs, -np.inf)
        logs = np.maximum(logs - logs.max(initial=-1 / NEAR_ZERO), _LOWEST_LOG_PRICE)
        loads = np.maximum(self._drain / (self._drain.max() or 1), _LEAST_LOAD_SHARE)
        return np.asarray(counts * self._weights * np.exp(logs) / loads)

    def _are_too_far(self, account: Account, most_dc: FloatArray) -> BoolArray:
        """Who is known, and would brown out or stay asleep even under a beam of its own."""
        browns_out = (account.ceiling <= self._off) & (self._drain > 0)
        stays_asleep = ~account.charge.awake & (most_dc <= self._devices.leakage)
        return np.asarray(account.is_known & (browns_out | stays_asleep))

    def _are_safe(self, account: Account) -> BoolArray:
        reserve = _SAFE_SHARE * (self._on - self._off) + _SAFE_ROUNDS * account.step * self._drain
        reserve = np.minimum(reserve, (account.full - self._off) / 2)
        return np.asarray(account.charge.awake & (account.charge.joules >= self._off + reserve))

    def _note(self, unknown: list[int], given_way: list[int]) -> str:
        notes = []
        if given_way:
            notes.append(f"The load of {receivers_listed(self.task, given_way)} cannot be met.")
        if unknown:
            notes.append(f"It looks for {receivers_listed(self.task, unknown)} in spare rounds.")
        return " ".join(notes)
