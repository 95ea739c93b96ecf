import numpy as np
import pytest

import cophase
from cophase.analysis.diagnosis.channel_source import model_of
from protocol.errors import InputError


@pytest.mark.parametrize("speed", [0, 0.5])
@pytest.mark.slow
async def test_a_moved_receiver_gets_the_channel_of_its_new_place(tmp_path, speed):
    antennas = [[1, 1, 2.4], [6, 3, 2.4]]
    room = {"model": "multipath", "rician_factor": np.inf, "antenna_positions": antennas}
    room |= {"receiver_positions": [[2, 2, 1], [3, 3, 1]], "receiver_speed": speed}
    async with cophase.LocalTestbed(room=room, out=tmp_path / "run.sqlite") as bed:
        await bed.step()
        with pytest.raises(InputError, match="outside the room"):
            await bed.move("r1", 9, 1)
        await bed.move("r1", 1, 1)
        await bed.move("r1", 7, 0.5)
        await bed.step()
        await bed.step()
    run = cophase.load_run(tmp_path / "run.sqlite")
    assert [each.faults for each in run.rounds] == [(), ("move r1 to (7.00, 0.50)",), ()]
    places = np.array([each.measurement.receiver_positions[1] for each in run.rounds])
    np.testing.assert_allclose(places[:2], [[3, 3, 1], [7, 0.5, 1]])
    assert np.linalg.norm(places[2] - places[1]) == pytest.approx(speed * 0.1)
    in_wavelengths = np.linalg.norm(places[1] - antennas, axis=1) * 920e6 / 299_792_458
    friis = np.exp(-2j * np.pi * in_wavelengths) / (4 * np.pi * in_wavelengths)
    np.testing.assert_allclose(run.rounds[1].channel[1], friis)
    for each in run.rounds:  # the report's own model of the room follows the move
        np.testing.assert_allclose(model_of(run, each).gains(each.number), each.channel)
