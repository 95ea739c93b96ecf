"""Run records in SQLite. docs/records.md describes the format, and a change needs a new version."""

import json
import logging
import os
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import product
from pathlib import Path

import numpy as np

from antenna_node.waveform import Waveform
from cophase.records.columns import CHANNEL_COLUMNS, COLUMNS, round_of, row_of
from cophase.records.events import Started, Subscriber
from cophase.records.header import Header
from cophase.records.older_formats import complete
from cophase.records.round import Round
from cophase.user_files.reading import FilePath, opened
from cophase.user_files.sqlite_files import connect, has_log, is_busy, remove_side_files
from cophase.user_files.writing import check_output, replacing
from cophase.wording import excerpt
from protocol.errors import InputError, RunError

log = logging.getLogger("cophase")

FORMAT_VERSION = 3
_APPLICATION_ID = int.from_bytes(b"CoPh", "big")
_BUSY_TIMEOUT_S = 60
_CHECKPOINT_RETRY_S = 1.0
_NOT_A_RECORD = "this is not a run record; make one with `cophase demo --out`"
_SHOWN_ARE_SAFE = ". The rounds shown so far are in it."

_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE header (key TEXT PRIMARY KEY, value TEXT);
CREATE TABLE waveform (samples BLOB);
CREATE TABLE rounds ({", ".join(f"{name} {kind}" for name, kind in COLUMNS.items())});
"""
_INSERT = f"INSERT INTO rounds VALUES ({', '.join(f':{name}' for name in COLUMNS)})"


class Recorder(Subscriber):
    """Commits rounds whole.

    While it is written, the record has a write-ahead log beside it, so that readers and the writer
    never wait for each other. Closing folds the two into one file.
    """

    def __init__(self, path: Path, overwrite: bool) -> None:
        check_output(path, overwrite)
        self._name, self._overwrite = path, overwrite
        self._path = path.absolute()  # the program may change its working folder
        self._database: sqlite3.Connection | None = None
        self._next_checkpoint = 0.0
        self._has_failed = False
        self._channels: dict[str, tuple[bytes, int]] = {}  # by column: the last, and its round

    def start(self, started: Started) -> None:
        path, header = self._path, started.header
        with self._writing():
            with replacing(path) as draft:
                with closing(sqlite3.connect(draft)) as database:
                    database.executescript(f"PRAGMA journal_mode = OFF; BEGIN; {_SCHEMA}")
                    texts = header.as_json().items()
                    database.executemany("INSERT INTO header VALUES (?, ?)", texts)
                    database.execute("INSERT INTO waveform VALUES (?)", [header.waveform.stored])
                    database.commit()
                    # Already here, because a reader of the record could hold up this change.
                    database.execute("PRAGMA journal_mode = WAL")
                check_output(path, self._overwrite)
                # What a killed run left must not be rolled into this record.
                remove_side_files(path)
            self._file = path.stat()
            self._database = connect(path, _BUSY_TIMEOUT_S)
            # Reading takes the lock by which others see that the record is in use.
            self._database.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0; SELECT * FROM rounds"
            )

    def add(self, finished: Round) -> None:
        assert self._database
        row = row_of(finished)
        for name in filter(row.get, CHANNEL_COLUMNS):
            gains, kept_in = self._channels.get(name, (b"", 0))
            if row[name] == gains:
                row[name] = kept_in  # an unchanged channel is stored once
            else:
                self._channels[name] = (row[name], finished.number)
        with self._writing(_SHOWN_ARE_SAFE):
            self._database.execute(_INSERT, row)

    def flush(self) -> None:
        """Commit, and bring the main file up to date unless a reader prevents that."""
        assert self._database
        if not self._is_in_place():
            raise RunError(f"cannot write to {self._name}: it was moved, deleted or replaced")
        with self._writing(_SHOWN_ARE_SAFE):
            self._database.commit()
        if time.monotonic() < self._next_checkpoint:
            return
        with suppress(sqlite3.Error):  # the rounds are safe in the log
            _, logged, copied = self._database.execute("PRAGMA wal_checkpoint").fetchone()
            if copied < logged:  # each try takes longer as the log grows, so make fewer
                self._next_checkpoint = time.monotonic() + _CHECKPOINT_RETRY_S

    def close(self) -> None:
        if not self._database:
            return
        with closing(self._database) as database:
            try:
                database.rollback()
                if self._is_in_place():
                    _fold(database, self._path)
            except (sqlite3.Error, RunError, OSError) as error:
                if not self._has_failed:
                    log.warning(
                        "keep %s with its -wal file, which could not be merged into it: %s",
                        self._name,
                        error,
                    )

    def _is_in_place(self) -> bool:
        try:
            return os.path.samestat(self._path.stat(), self._file)
        except OSError:
            return False

    @contextmanager
    def _writing(self, afterword: str = "") -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            self._has_failed = True
            raise RunError(f"cannot write to {self._name}: {error}{afterword}") from None


def _fold(database: sqlite3.Connection, path: Path) -> None:
    """Make the record one file without a log, which opens from a read-only folder too."""
    database.execute("PRAGMA busy_timeout = 0")
    try:
        database.execute("PRAGMA journal_mode = DELETE")
    except sqlite3.Error as error:
        if not is_busy(error):
            raise
        # A reader has it open. It keeps the old file, and a copy takes the name. Windows refuses
        # that, so the log stays there until the reader closes.
        with replacing(path) as draft, closing(sqlite3.connect(draft)) as copy:
            database.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            shutil.copymode(path, draft)
        remove_side_files(path)


def read_record(path: FilePath) -> tuple[Header, tuple[Round, ...]]:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):  # noqa: PTH113
        with opened(path):  # only for its error, since a live record must not be opened so
            pass
    try:
        with closing(_connect_to_read(Path(path))) as database:
            version = _checked_version(database)
            texts = database.execute("SELECT key, value FROM header")
            values = {key: json.loads(text) for key, text in texts}
            (samples,) = database.execute("SELECT samples FROM waveform").fetchone()
            database.row_factory = sqlite3.Row
            rows = list(map(dict, database.execute("SELECT * FROM rounds ORDER BY number")))
            # This folds in the log that a crash left. It fails while a run has the record open.
            with suppress(sqlite3.Error):
                database.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
        if version < FORMAT_VERSION:
            complete(values, rows)
        by_number = {row["number"]: row for row in rows}
        for row, name in product(rows, CHANNEL_COLUMNS):
            if isinstance(row.get(name), int):
                row[name] = by_number[row[name]][name]
        header = Header.of_values(values, Waveform.from_samples(np.frombuffer(samples, "<c8")))
        return header, tuple(map(round_of, rows))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (sqlite3.Error, ValueError, LookupError, TypeError, AttributeError) as error:
        if getattr(error, "sqlite_errorname", "") == "SQLITE_NOTADB":
            raise InputError(f"{path}: {_NOT_A_RECORD}") from None
        raise InputError(
            f"{path}: the record is truncated or damaged ({excerpt(error, 80)})"
        ) from None


def _connect_to_read(path: Path) -> sqlite3.Connection:
    if not path.stat().st_size:  # SQLite would take it for an empty database
        raise InputError(_NOT_A_RECORD)
    # Read-write even to read, since SQLite may have to mend what a crash cut short.
    database = connect(path, _BUSY_TIMEOUT_S)
    try:
        database.execute("PRAGMA application_id")
    except sqlite3.Error as error:
        database.close()
        cannot_make_log = error.sqlite_errorname in ("SQLITE_READONLY_DIRECTORY", "SQLITE_CANTOPEN")
        if not cannot_make_log or has_log(path):
            raise
        # A copy of a record that was never folded, in a read-only folder.
        return connect(path, _BUSY_TIMEOUT_S, "immutable=1")
    return database


def _checked_version(database: sqlite3.Connection) -> int:
    if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise InputError("this SQLite file is not a run record")
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"this record has format {version}, and this cophase reads {FORMAT_VERSION}; "
            "upgrade cophase"
        )
    return version
