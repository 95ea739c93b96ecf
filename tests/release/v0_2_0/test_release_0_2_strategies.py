"""Users' strategies get all that docs/own-ideas.md lists, and their plans reach the rounds."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cophase

ANTENNAS = [[1, 1, 2], [3, 2, 2], [5, 1, 2]]
RECEIVER = [2, 1, 0.5]
WAVELENGTH = 299_792_458 / 1e9
DISTANCES = np.linalg.norm(np.subtract(ANTENNAS, RECEIVER), axis=1)
FREE_SPACE = WAVELENGTH / (4 * np.pi * DISTANCES) * np.exp(-2j * np.pi * DISTANCES / WAVELENGTH)
# Only the direct paths, and three antennas of 1 W each.
WORLD = {
    "antenna_power": 1,
    "carrier_hz": 1e9,
    "room": {
        "antenna_positions": ANTENNAS,
        "receiver_positions": [RECEIVER],
        "rician_factor": np.inf,
    },
}
BEST_POWER = abs(FREE_SPACE).sum() ** 2


def means(strategy, **settings):
    rows = cophase.sweep(strategy=strategy, draws=1, jobs=1, **WORLD, **settings)
    return {row["metric"]: row["mean"] for row in rows}


def spy_writing_to(folder):
    """A strategy runs on a copy, perhaps in another process, so it tells through files."""

    def tell(name, source, fields, **more):
        seen = {field: getattr(source, field) for field in fields.split()}
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(seen | more))

    class Spy(cophase.Strategy):
        def __init__(self, task):
            super().__init__(task)
            fields = "receivers seed max_probes lift_caps_while_probing known_errors known_scales"
            tell("task", self.task, fields)
            fields = "method beams objective receiver_weights power_caps phase_bits phase_only"
            tell("goal", task.goal, fields, value=task.goal.value(np.array([3.0])))

        def plan(self, reports):
            fields = "round antennas sessions csi power_limits scales_amplitude"
            tell(f"reports{reports.round}", reports, fields)
            if reports.round == 1:
                return cophase.Plan(np.array([1, 0, 0]), probe=True, note="the first alone")
            if reports.round == 2:
                return cophase.Plan(
                    self.solve(reports, reports.csi).weights,
                    upper_bound=7.0,
                    channel=2 * reports.csi,
                    learned_errors=np.array([1, 1j, np.nan]),
                    learned_scales=np.array([0.25]),
                )
            if reports.round == 3:
                raise ValueError("no idea")
            return np.eye(3)

        def learn(self, feedback):
            tell(f"feedback{feedback.reports.round}", feedback, "probe weights readings")

    return Spy


@pytest.mark.slow
def test_a_strategy_is_told_everything_and_its_plans_are_followed(folder):
    bed = cophase.LocalTestbed(
        strategy=spy_writing_to(folder),
        receiver_weights=[2],
        max_probes=9,
        lift_caps_while_probing=True,
        calibration=folder / "output/calibration.csv",
        deadline=20,
        **WORLD,
    ).start()
    try:
        probe, beam, failed = bed.step(), bed.step(), bed.step()
        bed.move("r0", 4, 3)
        moved = bed.step()
    finally:
        bed.close()
    bed.close()
    with pytest.raises(cophase.RunError):
        bed.step()

    assert isinstance(probe, cophase.Round)
    assert (probe.probe, probe.note, probe.learned_errors) == (True, "the first alone", None)
    assert_allclose(probe.readings, [abs(FREE_SPACE[0]) ** 2])
    assert (beam.probe, beam.note, beam.upper_bound) == (False, "", 7)
    assert (beam.measured_power, beam.held_power) == pytest.approx((BEST_POWER, BEST_POWER))
    assert beam.predicted_power == pytest.approx(4 * BEST_POWER)
    assert_allclose(beam.learned_errors, [1, 1j, np.nan])
    assert_allclose(beam.learned_scales, [0.25])
    assert (beam.caps_assured, beam.missed_window, len(beam.energy)) == (None, False, 1)
    assert 0 <= beam.duty <= 1 and beam.read_s >= 0
    assert failed.status == "failed" and "no idea" in failed.reason
    distances = np.linalg.norm(np.subtract(ANTENNAS, [4, 3, 0.5]), axis=1)
    assert moved.measured_power == pytest.approx(sum((WAVELENGTH / (4 * np.pi * distances)) ** 2))
    assert any("move r0" in fault for fault in moved.faults)

    seen = {path.stem: pickle.loads(path.read_bytes()) for path in folder.glob("*.pickle")}
    check_the_task(seen["task"], seen["goal"], folder / "output/calibration.csv")
    reports = seen["reports2"]
    assert (reports["round"], list(reports["antennas"])) == (2, ["a00", "a01", "a02"])
    assert list(reports["sessions"]) == list(seen["reports1"]["sessions"])
    assert len(reports["sessions"]) == 3 and list(reports["scales_amplitude"]) == [True] * 3
    assert_allclose(reports["csi"], [FREE_SPACE])
    assert_allclose(reports["power_limits"], [1, 1, 1])
    assert seen["feedback1"]["probe"] and not seen["feedback2"]["probe"]
    assert_allclose(seen["feedback1"]["weights"], [[1], [0], [0]])
    assert_allclose(seen["feedback2"]["readings"], [BEST_POWER])
    assert "feedback3" not in seen


def check_the_task(task, goal, calibration):
    assert (list(task["receivers"]), task["max_probes"]) == (["r0"], 9)
    assert task["lift_caps_while_probing"] and isinstance(task["seed"], int)
    rows = [line.split(",") for line in calibration.read_text("utf-8-sig").splitlines()[1:]]
    stored = {name: (float(gain_db), float(degrees)) for name, gain_db, degrees in rows}
    gain_db, degrees = stored["antenna a01"]
    error = 10 ** (gain_db / 20) * np.exp(1j * np.radians(degrees))
    assert task["known_errors"]["a01"] == pytest.approx(error)
    assert task["known_scales"]["r0"] == pytest.approx(10 ** (stored["receiver r0"][0] / 10))

    assert (goal["method"], goal["beams"], goal["objective"]) == ("newton", 1, "sum")
    assert (list(goal["receiver_weights"]), goal["value"]) == ([2], 6)
    assert not (goal["power_caps"] or goal["phase_bits"] or goal["phase_only"])


def test_a_strategy_can_aim_by_geometry_alone():
    class Aims(cophase.Strategy):
        needs_csi = needs_readings = False
        needs_geometry = True

        def plan(self, reports):
            geometry = self.task.geometry
            assert not reports.csi.any()
            assert (list(geometry.antennas), geometry.carrier_hz) == (["a00", "a01", "a02"], 1e9)
            assert_allclose(geometry.antenna_positions, ANTENNAS)
            assert_allclose(geometry.receiver_positions(reports.round), [RECEIVER])
            return self.solve(reports, geometry.free_space(reports.round))

    result = means(Aims)
    assert result["measured_power"] == pytest.approx(BEST_POWER)
    assert result["predicted_power"] == pytest.approx(BEST_POWER)
    with pytest.raises(cophase.InputError, match="room"):
        cophase.sweep(strategy=Aims, draws=1, jobs=1)


def test_a_strategy_without_csi_learns_from_its_probes():
    class TurnsTheLast(cophase.Strategy):
        needs_csi = False

        def __init__(self, task):
            super().__init__(task)
            self.powers = []

        def plan(self, reports):
            probe = len(self.powers) < 4
            turns = len(self.powers) if probe else np.argmax(self.powers)
            return cophase.Plan(np.array([1, 1, 1j**turns]), probe=probe)

        def learn(self, feedback):
            if feedback.probe:
                self.powers.append(np.nansum(feedback.readings))

    result = means(TurnsTheLast, fading_correlation=1)
    best = max(abs(FREE_SPACE @ [1, 1, 1j**turns]) ** 2 for turns in range(4))
    assert (result["probes"], result["measured_power"]) == pytest.approx((4, best))
    assert np.isnan(result["predicted_power"])


def test_a_strategy_can_refuse_its_task():
    class OneBeam(cophase.Strategy):
        @classmethod
        def check(cls, task):
            if task.goal.beams != 1:
                raise cophase.InputError("it knows only one beam")

        def plan(self, reports):
            return self.solve(reports, reports.csi)

    assert means(OneBeam)["measured_power"] == pytest.approx(BEST_POWER)
    with pytest.raises(cophase.InputError, match="it knows only one beam"):
        means(OneBeam, beams=2)


def test_a_scenario_file_cannot_name_code(folder):
    (folder / "code.toml").write_text('strategy = "own_rule:BestOfRandom"')
    with pytest.raises(cophase.InputError, match="--strategy"):
        cophase.sweep(folder / "code.toml", draws=1, jobs=1)
