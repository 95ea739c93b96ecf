"""The example node and receiver, and copies of them that are each broken in one way."""

import sys

from tests.support.commands import EXAMPLES

EXAMPLE_NODE = [sys.executable, EXAMPLES / "minimal_node.py"]
EXAMPLE_RECEIVER = [sys.executable, EXAMPLES / "minimal_receiver.py"]
RELEASED_NODE = [sys.executable, EXAMPLES.parent / "tests/release/examples/minimal_node.py"]
_CURRENT_COMMAND = (
    'kind == "command" and message["round"] == self.round and self.state == "reported"'
)
_AMPLITUDE = 'command.get("amplitude", 1.0)'
_AMPLITUDE_OR_LAST = 'self.last = command.setdefault("amplitude", getattr(self, "last", 1.0))'
_ROW_OR_LAST = (
    'self.last = getattr(self, "last", {}) | command; '
    'command = {key: self.last[key] for key in self.last.keys() & {"row", *command}}'
)

FLAWS = {
    "wrong name": ('os.environ["COPHASE_NAME"]', '"mine"'),
    "new session": ("session=SESSION,", "session=SESSION + self.serial,"),
    "fixed session": ("secrets.randbelow(2**53 - 1)", "4"),
    "conjugate csi": (
        'csi=message["csi"]',
        'csi=np.frombuffer(message["csi"], "<c16").conj().tobytes()',
    ),
    "no acknowledgement": ('self.tell("applied", epoch=self.epoch, round=self.round)', "pass"),
    "other waveform": ("amplitude * WAVEFORM *", "amplitude * WAVEFORM[::-1] *"),
    "other seed": ("SEED.to_bytes", "(0).to_bytes"),
    "conjugate": ('1j * command["phase"]', '-1j * command["phase"]'),
    "degrees": ('1j * command["phase"]', '1j * math.radians(command["phase"])'),
    "double amplitude": ("math.sqrt(LIMIT)", "2 * math.sqrt(LIMIT)"),
    "no square root": ("math.sqrt(LIMIT)", "LIMIT"),
    "ignores row": ('if "row" in command', "if False"),
    "ignores amplitude": ('command.get("amplitude", 1.0)', "1.0"),
    "obeys stale rounds": (_CURRENT_COMMAND, 'kind == "command" and self.state == "reported"'),
    "obeys old epochs": ('if message.get("epoch") != self.epoch:', "if False:"),
    "obeys twice": (_CURRENT_COMMAND, 'kind == "command" and message["round"] == self.round'),
    "answers old requests": ('message["round"] > self.round', 'message["round"] != self.round'),
    "obeys late": ('min(message["apply_within_s"], message["lease_s"])', 'message["lease_s"]'),
    "never falls silent": ('self.requested_at + command["lease_s"]', "self.requested_at + 3600"),
    "lease from command": (
        'self.requested_at + command["lease_s"]',
        'time.monotonic() + command["lease_s"]',
    ),
    "ignores silence": ('kind == "silence"', 'kind == "quiet"'),
    "strict version": ('message["v"][0] != 1', 'message["v"] != [1, 0]'),
    "crashes on garbage": ("except (ValueError, KeyError, TypeError)", "except KeyError"),
    "keeps its epoch": ('and message["epoch"] != self.epoch', "and self.epoch is None"),
    "ignores refusal": ('kind == "refusal" or ', ""),
    "stray message": ('self.tell("applied",', 'self.tell("done"); self.tell("applied",'),
    "trusts amplitude": ('min(1.0, abs(command.get("amplitude", 1.0)))', _AMPLITUDE),
    "no amplitude with row": (_AMPLITUDE, f'1.0 if "row" in command else {_AMPLITUDE}'),
    "keeps amplitude": (
        "        row = (",
        f"        {_AMPLITUDE_OR_LAST}\n        row = (",
    ),
    "keeps row": ("        row = (", f"        {_ROW_OR_LAST}\n        row = ("),
    "sends long rows": ("len(row) > LENGTH or ", ""),
    "previous csi": (
        'self.state = "reported"',
        'self.state = "reported"; '
        'message["csi"], self.csi = getattr(self, "csi", message["csi"]), message["csi"]',
    ),
    "few receivers": ('csi=message["csi"]', 'csi=message["csi"][: 16 * 256]'),
    "unsigned phase": ('1j * command["phase"]', '1j * abs(command["phase"])'),
    "accumulating phase": (
        "self.transmit(message)",
        'self.phase = message["phase"] = getattr(self, "phase", 0) + message["phase"]; '
        "self.transmit(message)",
    ),
    "8-bit round": ('message["round"], "measuring"', 'message["round"] % 256, "measuring"'),
    "floods hellos": ("self.last_sent = 0.5, -math.inf", "self.last_sent = 0.01, -math.inf"),
    "no hello while measuring": (
        "if now >= self.last_sent + self.heartbeat:",
        'if now >= self.last_sent + self.heartbeat and self.state != "measuring":',
    ),
    "starts over on a welcome": ('and message["epoch"] != self.epoch', ""),
    "takes old welcomes": ('and message["serial"] > self.serial_at_epoch_change', ""),
    "takes any observation": (
        '"observation" and message["round"] == self.round',
        '"observation"',
    ),
    "obeys old silences": (' and message["round"] >= self.round', ""),
    "silent on a second command": (
        'elif kind == "silence"',
        'elif kind == "command" and message["round"] == self.round:\n'
        '            self.fall_silent()\n        elif kind == "silence"',
    ),
    "sends on in a new epoch": (
        "self.fall_silent()\n            self.epoch,",
        "self.epoch,",
    ),
    "floats only": (
        '1j * command["phase"]',
        '1j * float.__float__(command["phase"])',
    ),
    # No other rule than the random one has a row of this length.
    "wrong with four beams": ("(tones @ row)", "(tones @ (row[::-1] if len(row) == 4 else row))"),
    "dies on command": ("self.transmit(message)", "os._exit(1)"),
    "rounds the lease up": ('+ command["lease_s"]', '+ math.ceil(command["lease_s"])'),
}
RECEIVER_FLAWS = {
    "cuts settle_s": ('message["settle_s"]', 'int(message["settle_s"])'),
    "rounds settle_s": ('message["settle_s"]', 'round(message["settle_s"])'),
    "rounds settle_s up": ('message["settle_s"]', 'math.ceil(message["settle_s"])'),
    "matches a type's start": ('kind == "reading_request"', 'str(kind).startswith("reading_r")'),
}


def broken_node(flaw, folder):
    source = (EXAMPLE_RECEIVER if flaw in RECEIVER_FLAWS else EXAMPLE_NODE)[1].read_text()
    right, wrong = (FLAWS | RECEIVER_FLAWS)[flaw]
    assert source.count(right) == 1, right
    path = folder / f"{flaw}.py"
    path.write_text(source.replace(right, wrong))
    return [sys.executable, str(path)]


# The example has none of wire 1.1, so these change our own node and receiver.
OWN_FLAWS = {
    "states the whole lease": (
        "antenna_node.air_radio",
        "duration_s if duration_s > 0 else 0.0",
        "600.0",
    ),
    "measures when told not to": (
        "antenna_node.machine",
        "request.round, request.skip_csi)",
        "request.round)",
    ),
    "measures at once": ("antenna_node.machine", "request.window_s / 2", "0"),
    "resumes after a silence": (
        "antenna_node.machine",
        "message.round >= self._held_round",
        "message.round > self._held_round",
    ),
    "drops out between commands": ("antenna_node.air_radio", "not request.keep_sending", "True"),
    "reads nothing as zero": (
        "cophase.receiver.machine",
        "if is_power else None",
        "if is_power else 0.0",
    ),
    "gives a voltage only with power": (
        "cophase.receiver.machine",
        "else None, voltage)",
        "else None, voltage if is_power else None)",
    ),
    "does not settle": ("cophase.receiver.machine", "now + message.settle_s", "now"),
    "settles on in a new epoch": (
        "cophase.receiver.machine",
        "self._request, self._read_at = None, math.inf",
        "self._request = self._request if self._read_at < math.inf else None",
    ),
    "keeps its request in a new epoch": (
        "cophase.receiver.machine",
        "self._request, self._read_at = None, math.inf",
        "self._read_at = math.inf",
    ),
    "reads again": (
        "cophase.receiver.machine",
        "message.round > self._read_round",
        "message.round >= self._read_round",
    ),
    "takes a cue for a request": (
        "cophase.receiver.machine",
        "self._pilot_round = message.round",
        "self._read_round = message.round",
    ),
}
_RUN_CHANGED = """
import importlib.util, sys
from cophase.__main__ import main

name, right, wrong = {flaw!r}
spec = importlib.util.find_spec(name)
source = spec.loader.get_source(name)
assert source.count(right) == 1, right
module = sys.modules[name] = importlib.util.module_from_spec(spec)
exec(source.replace(right, wrong), vars(module))

class Meter:
    def read(self, epoch, round_number): return 0.5
    def send_pilot(self, epoch, round_number): pass

main()
"""


def broken_own_node(flaw, folder):
    """`cophase node` or `cophase receiver`, with one line of it changed."""
    path = folder / f"{flaw}.py"
    path.write_text(_RUN_CHANGED.format(flaw=OWN_FLAWS[flaw]))
    role = "receiver" if "receiver" in OWN_FLAWS[flaw][0] else "node"
    meter = ["--meter", "__main__:Meter"] if "cue" in flaw else []
    return [sys.executable, str(path), role, *meter]
