import numpy as np
import pytest

from cophase import InputError, LocalTestbed
from cophase.analysis.sweep.points import make_points


@pytest.mark.parametrize("count", [20_000, 2_000_000, 10**30])
@pytest.mark.parametrize("key", ["antennas", "receivers"])
def test_a_run_quotes_the_limits_of_the_wire(key, count):
    with pytest.raises(InputError, match="at most 16,384 antennas and 4,096 receivers"):
        LocalTestbed(**{key: count})


@pytest.mark.parametrize("key", ["antennas", "receivers"])
def test_a_sweep_has_its_own_larger_limits(key):
    (point,) = make_points({}, [{key: 20_000}])
    assert len(getattr(point.setup, key)) == 20_000
    with pytest.raises(InputError, match="a sweep has at most 1,000,000"):
        make_points({}, [{key: 1_000_001}])


@pytest.mark.slow
def test_solve_takes_more_antennas_than_the_wire(cli):
    np.save(cli.folder / "h.npy", np.ones((2, 20_000)))
    (solution,) = cli.events("solve", "h.npy")
    assert solution["total_power"] == pytest.approx(2 * 20_000)


@pytest.mark.slow
def test_a_files_blocks_count_as_a_sweeps_work(cli):
    np.save(cli.folder / "h.npy", np.full((201, 2, 3), 1j))
    refusal = cli.error("sweep", "--channel", "h.npy", "--draws", 100_000)
    assert "20,000,000 at most" in refusal and "201 rounds, one for each block" in refusal
