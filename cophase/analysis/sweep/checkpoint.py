"""Keeps the finished parts of a sweep in an SQLite file, so that it can be resumed."""

import contextlib
import hashlib
import json
import sqlite3
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cophase.analysis.sweep.draws import METRICS, Part
from cophase.analysis.sweep.points import NO_EFFECT, Point
from cophase.records.header import versions
from protocol.errors import InputError


def fingerprint(points: Sequence[Point], draws: int) -> str:
    """A hash of all that decides a sweep's numbers."""
    digest = hashlib.sha256(json.dumps([draws, versions()["cophase"], 2 * list(METRICS)]).encode())
    scenarios = [point.setup.scenario for point in points]
    # The files' bytes, since the numbers that are worked out from them depend on the processor.
    for file in dict.fromkeys(file for each in scenarios for file in each.input_files if file):
        # A waveform's stem is no file.
        with contextlib.suppress(OSError), file.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    for code in dict.fromkeys(code for each in scenarios for code in each.own_code):
        digest.update(code.digest())
    for function in dict.fromkeys(each.channel_function for each in scenarios):
        digest.update(function.digest() if function else b"")
    for point in points:
        settings = point.setup.scenario.model_dump_json(exclude={*NO_EFFECT, "json_lines"})
        digest.update(settings.encode() + point.setup.waveform.hash)
    return digest.hexdigest()


def resume(database: sqlite3.Connection, sweep: str, path: Path) -> dict[int, Part]:
    """The parts that were done before, by key. `sweep` is the fingerprint.

    Raises:
        InputError: The file holds parts of another sweep.
    """
    database.execute("PRAGMA synchronous = OFF")
    tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    if "parts" not in tables or not database.execute("SELECT key FROM parts").fetchone():
        database.executescript(
            "DROP TABLE IF EXISTS parts; DROP TABLE IF EXISTS sweep;"
            "CREATE TABLE sweep (fingerprint TEXT);"
            "CREATE TABLE parts "
            "(key INTEGER PRIMARY KEY, rows BLOB, excess TEXT, notes TEXT, misfit TEXT);"
        )
        database.execute("INSERT INTO sweep VALUES (?)", [sweep])
    elif database.execute("SELECT * FROM sweep").fetchone() != (sweep,):
        raise InputError(
            f"{path} holds part of another sweep; finish that one, delete the file, or pass "
            "another --out"
        )
    return {
        key: Part(
            np.frombuffer(rows, "<f8").reshape(-1, 2, len(METRICS)),
            excess,
            json.loads(notes),
            misfit,
        )
        for key, rows, excess, notes, misfit in database.execute("SELECT * FROM parts")
    }


def keep(database: sqlite3.Connection, key: int, part: Part) -> None:
    cells = (
        key,
        part.rows.astype("<f8").tobytes(),
        part.excess,
        json.dumps(part.notes),
        part.misfit,
    )
    database.execute("INSERT INTO parts VALUES (?, ?, ?, ?, ?)", cells)
