"""The new commands and flags, and the JSON that they print."""

import numpy as np
import pytest
import zmq.auth

WORLD = """--carrier-hz 1e9 --fading-correlation 1 --time-step 1 --calibration-error-deg 1
    --pilot-delay 1 --linewidth-hz 1 --restart-jump random --peak-power 1 --timing-error-samples 1
    --gain-error-db 1 --csi-scale-error-db 1 --reading-noise-db 1 --reading-floor 1
    --select time=0"""
SEARCH = "--strategy closed-loop --max-probes 1 --lift-caps-while-probing --phase-only"
STRATEGY = f"{SEARCH} --calibration calibration.csv --settling-time 1 --pilot-window 1"

# What the release's --help added, where no other test uses all of it in earnest.
FLAGS = {
    "demo": f"{WORLD} {STRATEGY} --trace --web",
    "air": f"{WORLD} --deadline 1 --trace",
    "coordinator": f"{STRATEGY} --techtile-phase-wait 1 --techtile-transmit-at 1 --trace --web",
    "receiver": "--name r0 --air 127.0.0.1:0 --keys keys --insecure",
    "replay": f"{SEARCH} --deadline 1",
    "sweep": f"{WORLD} {STRATEGY} --deadline 1",
    "inspect": """--variable H --degrees --conjugate --antenna-ports 1 --receiver-ports 2
        --frequency-hz 1e9""",
    "check-node": "--keys keys",
}


@pytest.fixture
def times(folder):
    """The arguments that read one time from a file of three."""
    np.save(folder / "times.npy", np.exp(1j * np.arange(24).reshape(2, 4, 3) ** 2))
    return "times.npy --axes receiver,antenna,time --select time=1"


@pytest.mark.parametrize("command", FLAGS)
@pytest.mark.slow
def test_a_command_takes_its_new_flags(shell, command):
    # Flags are parsed before the help is shown, and nothing is run.
    assert f"cophase {command}" in shell.run(f"{command} {FLAGS[command]} --help")


@pytest.mark.slow
def test_inspect_describes_a_file(shell, released, times):
    (line,) = shell.json(f"inspect {times}")
    (old,) = released.lines("inspect")
    assert old.keys() <= line.keys()
    assert (line["shape"], line["refusal"], line["doubts"]) == (old["shape"], None, [])
    assert line["contents"][0].keys() >= old["contents"][0].keys()


@pytest.mark.slow
def test_solve_takes_a_rule_by_name(shell, released, times):
    lines = shell.json(f"solve {times} --method own_rule:strongest --phase-only --deadline 5")
    released.check_lines(lines, "solve")


@pytest.mark.slow
def test_keygen_makes_keys_for_receivers(shell, folder):
    shell.run("keygen keys --antennas 1 --receivers tag")
    public, secret = zmq.auth.load_certificate(folder / "keys/tag.key_secret")
    assert zmq.curve_public(secret) == public


@pytest.mark.slow
def test_a_sweep_takes_a_rule_and_a_channel_by_name(shell, released, folder):
    shell.run(
        """sweep --channel lab:turning --calibrated --rounds 3 --frequency-offset-ppb 1
        --gain-error-db 1 --vary method=newton,own_rule:strongest --draws 3 --jobs 1
        --metric delivered_power --out rules.csv"""
    )
    released.check_csv(folder / "rules.csv", "sweep", ["method", "metric"])
