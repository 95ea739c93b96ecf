import html
import re
import shlex
import shutil
from pathlib import Path

import pytest

import cophase
from cophase.analysis.diagnosis.losses import diagnose
from cophase.analysis.report.findings import placed_findings
from cophase.analysis.report.opening import verdict

ROOT = Path(__file__).parents[3]


def verdict_of(run):
    diagnosis = diagnose(run)
    return verdict(run, diagnosis, placed_findings(run, diagnosis))


@pytest.mark.parametrize(
    ("example", "settings", "pattern"),
    [
        ("uncalibrated", {}, "It worked, .* from probes, so run for longer"),
        ("uncalibrated", {"strategy": "csi"}, "It gained little .* phase error.*closed-loop"),
        ("uncalibrated", {"rounds": 3}, "It never got to deliver"),
        (
            "drifting",
            {"strategy": "power-only", "rounds": 300},
            "It worked in part.*strategy track",
        ),
        ("labels", {"rounds": 2}, "It did not work: 30 of 30 devices never woke"),
        ("labels", {"rounds": 9, "antenna_power": 1}, "It worked: every device woke"),
        ("fair_and_quiet", {"rounds": 1}, "It worked, .* little to mend"),
        ("fair_and_quiet", {"rounds": 1, "phase_error_deg": 25}, "It failed: scope broke its cap"),
    ],
)
def test_the_opening_sentence_fits_the_run(example, settings, pattern):
    run = cophase.simulate(ROOT / f"examples/{example}.toml", **settings)
    assert re.match(pattern, verdict_of(run))


def test_a_coordinator_without_readings_claims_no_success(tmp_path):
    record = shutil.copy(ROOT / "tests/release/data/coordinator.sqlite", tmp_path)
    assert verdict_of(cophase.load_run(record)).startswith("No power was measured")


def test_every_finding_is_on_the_page_and_the_command_is_whole_in_its_block(tmp_path):
    names = ["<b>`x`</b>", "y"]
    run = cophase.simulate(
        antennas=8, receivers=names, frequency_offset_ppb=1, room={"size": [2, 2, 2]}
    )
    *sentences, last = cophase.report(run, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    text = html.unescape(re.sub("</?code>", "`", page))
    assert "<b>" not in page and [text.count(each) for each in sentences] == [1] * len(sentences)
    command = html.unescape(re.search("<pre><code>(.*)</code></pre>", page)[1])
    assert last.endswith(f": `{command}`")
    assert 'receivers=["<b>`x`</b>","y"]' in shlex.split(command)
