"""A storage voltage on its way from a user's meter to the strategy and the record."""

import numpy as np

import cophase
from tests.support.commands import ANY_PORT

LAB = """
import cophase

class Device:
    def read(self, epoch, round_number):
        return 0.5 / (round_number != 2)

    def storage_voltage(self, epoch, round_number):
        return {1: 1.5, 2: 2.5, 3: -1}.get(round_number)

class OlderMeter:
    storage_voltage = 3.3

    def read(self, epoch, round_number):
        return 0.25

class Radio:
    def transmit(self, samples, duration_s): pass
    def silence(self): pass
    def close(self): pass

class Watching(cophase.Strategy):
    needs_csi = False
    seen = ""

    def plan(self, reports):
        return cophase.Plan([0.1], note=self.seen)

    def learn(self, feedback):
        self.seen = str(feedback.voltages.tolist())
        feedback.voltages[:] = 99
"""


def test_a_meters_voltage_and_its_power_do_not_depend_on_each_other(cli):
    (cli.folder / "lab.py").write_text(LAB)
    coordinator = cli.start(
        *("coordinator", "--antennas", 1, "--receivers", 2, "--strategy", "lab:Watching"),
        *("--rounds", 4, "--interval", 0, "--deadline", 10, "--bind", ANY_PORT, "--out", "r.db"),
    )
    link = ["--coordinator", coordinator.address()]
    device = cli.start("receiver", "--name", "r0", "--meter", "lab:Device", *link)
    older = cli.start("receiver", "--name", "r1", "--meter", "lab:OlderMeter", *link)
    assert device.err.find("joined") and older.err.find("joined")
    cli.start("node", "--name", "a00", "--radio", "lab:Radio", *link)
    assert coordinator.wait() == 0 and device.err.find("-1 is not a voltage")

    run = cophase.load_run(cli.folder / "r.db")
    np.testing.assert_equal(run.readings.T, [[0.5, np.nan, 0.5, 0.5], [0.25] * 4])
    voltages = [each.reported_voltages for each in run.rounds]
    np.testing.assert_equal(voltages[:2], [[1.5, np.nan], [2.5, np.nan]])
    assert voltages[2:] == [None, None]
    assert [each.note for each in run.rounds] == ["", "[1.5, nan]", "[2.5, nan]", "[nan, nan]"]
