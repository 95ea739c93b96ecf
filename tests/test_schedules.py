from collections import Counter

import pytest
from hypothesis import HealthCheck, given, settings

from tests.support.simulation import Simulation, schedules


@pytest.mark.slow
def test_no_schedule_of_faults_breaks_a_promise():
    seen = Counter()

    @settings(
        max_examples=200,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(schedules)
    def run(schedule):
        seen.update(Simulation(**schedule).run())

    run()
    # The checks had something to check.
    assert (
        min(
            seen[kind]
            for kind in ("ok", "degraded", "failed", "strays", "assured", "readings", "resumptions")
        )
        > 50
    )
