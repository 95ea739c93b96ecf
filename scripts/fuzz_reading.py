"""Feed the file readers damaged copies of the test files, under caps on memory and time.

Run: python scripts/fuzz_reading.py [COUNT [SEED]]. Each copy must give a channel or one line of
InputError. The exit code is 1 if any does not, and such copies are kept. It needs Linux.
"""

import gzip
import json
import logging
import random
import re
import resource
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from cophase.channel_files import load_channel
from cophase.equipment_files.harvester_table import read_harvester_table
from protocol.errors import InputError

MEMORY_BYTES, SECONDS_EACH = 2**31, 5
FILES = Path(__file__).parents[1] / "tests" / "cophase" / "channel_files"
GAIN = {"re": 0.5, "im": -1}
JSON_VALUES = [
    [{"rx": k, "tx": f"A{n}", "h": GAIN} for k in range(2) for n in range(2)],
    {"links": [{"name": name, "h": [[1, 2], [3, 4.5]]} for name in "ab"], "f": None},
    {"columns": ["tx", "re", "im"], "index": [0, 1], "data": [["a", 1, 2], ["b", 3, 4]]},
    {"H": [["1+2j", "3j"]], "G": [[GAIN, GAIN]], "rx0": {"tx0": GAIN, "tx1": GAIN}},
]
PIECES = [
    *(b"", b"0", b"-1", b"1e999", b"nan", b"999999999", b"9" * 5000, b"\xff\xff\xff\x7f"),
    *(b"\xff\xff\xff\xff", b"\0\0\0\0", b"\x1b[2J", "²µ".encode(), b"null", b"[]", b"{}"),
    *(bytes([sign]) for sign in b'\n\t ,;|"#%()[]{}:'),
    *b"path time rx tx ap antenna re im phase loss_dB rssi S21 S(1,2) h11 Freq cell".split(),
]
OPTIONS: list[dict[str, Any]] = [
    *[{}] * 4,
    *({"variable": name} for name in ("H", "links{1}", "link.coeff", "stack", "rssi_dBm")),
    *({"select": {name: 1}} for name in ("time", "antenna", "path", "ap")),
    {"axes": "receiver,antenna,complex"},
    {"axes": "receiver,antenna,path", "degrees": True},
    {"antenna_ports": "1", "receiver_ports": "2"},
    {"antenna_ports": "1-3", "receiver_ports": "4", "frequency_hz": 915e6},
]


class TooSlow(BaseException):
    """Not an Exception, so that no reader can report it as damage."""


def originals() -> dict[str, bytes]:
    paths = sorted([*FILES.glob("cases/*"), *FILES.glob("octave/*")])
    # HDF5 is parsed by its library, which the caps cannot interrupt.
    skipped = (".expected.npy", ".m", ".h5", ".h5.gz")
    files = {path.name: path.read_bytes() for path in paths if not path.name.endswith(skipped)}
    return files | {f"{n}.json": json.dumps(value).encode() for n, value in enumerate(JSON_VALUES)}


def damaged(data: bytes, chance: random.Random) -> bytes:
    if data.startswith(b"\x1f\x8b") and chance.random() < 0.5:
        return gzip.compress(damaged(gzip.decompress(data), chance), mtime=0)
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(data) + 1)
        end = start + chance.choice([0, 1, 4, chance.randrange(80)])
        if chance.random() < 0.4 and (tokens := list(re.finditer(rb"[\w.]+", data))):
            start, end = chance.choice(tokens).span()
        piece = chance.choice(PIECES)
        data = chance.choice(
            [
                data[:start] + piece + data[end:],
                data[:start] + piece + data[start + len(piece) :],
                data[:start] + chance.randbytes(1) + data[start + 1 :],
                data[:end] + data[start:end] * chance.choice([1, 2, 300]) + data[end:],
                data[:start] + data[end:] if chance.random() < 0.7 else data[:start],
            ]
        )
    return data


def outcome(path: Path, options: dict[str, Any]) -> str:
    try:
        if path.name.startswith("harvester"):
            values, lines = np.array(read_harvester_table(path)), []
        else:
            channel = load_channel(path, **options)
            values, lines = channel.gains, [channel.description, *channel.warnings]
        is_sound = np.isfinite(values).all() and "".join(lines).isprintable()
        return "read" if is_sound else "a bad result"
    except InputError as error:
        is_sound = str(error).isprintable() and "memory that is free" not in str(error)
        return "refused" if is_sound and len(str(error)) < 2000 else f"a bad message: {error!r}"
    except (Exception, TooSlow) as error:
        return repr(error)


def fitting_options(path: Path, data: bytes) -> list[dict[str, Any]]:
    """Those with which the undamaged file is read, as they lead furthest into a reader."""
    path.write_bytes(data)
    found = [options for options in OPTIONS if outcome(path, options) == "read"]
    path.unlink()
    return found or OPTIONS


def too_slow(*_: object) -> None:
    raise TooSlow


def main(count: int = 100_000, seed: int = 0) -> int:
    logging.getLogger("cophase").setLevel(logging.ERROR)
    warnings.simplefilter("error", RuntimeWarning)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    signal.signal(signal.SIGPROF, too_slow)
    chance, files, folder = random.Random(seed), originals(), Path(tempfile.mkdtemp())
    fitting = {name: fitting_options(folder / name, data) for name, data in files.items()}
    tally: Counter[str] = Counter()
    slowest = 0.0
    for number in range(count):
        name = chance.choice(list(files))
        options = chance.choice(fitting[name] if chance.random() < 0.8 else OPTIONS)
        path = folder / name
        path.write_bytes(damaged(files[name], chance))
        start = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, SECONDS_EACH)
        result = outcome(path, options)
        signal.setitimer(signal.ITIMER_PROF, 0)
        slowest = max(slowest, time.process_time() - start)
        if result in ("read", "refused"):
            path.unlink()
        else:
            print(path.rename(folder / f"{number}-{name}"), options, result[:300], flush=True)
            result = "failed"
        tally[result] += 1
    print(f"{tally['read']} read, {tally['refused']} refused, {tally['failed']} failed")
    print(f"The slowest took {slowest:.2f} s of CPU time.")
    if not tally["failed"]:
        folder.rmdir()
    return int(tally["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
