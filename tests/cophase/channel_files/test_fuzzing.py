import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[3] / "scripts" / "fuzz_reading.py"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
@pytest.mark.slow
def test_damaged_files_give_a_channel_or_one_line():
    done = subprocess.run(
        [sys.executable, SCRIPT, "1500"],
        capture_output=True,
        text=True,
        timeout=80,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # Each thread reserves memory.
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.match(r"\d\d+ read, \d\d+ refused, 0 failed", done.stdout)
