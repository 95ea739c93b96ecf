"""Run records in SQLite, as in docs/reference/records.md. A change needs a new version."""

import json
import logging
import marshal
import os
import shutil
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from antenna_node.waveform import Waveform
from cophase.records.columns import CHANNEL_COLUMNS, COLUMNS, round_of, row_of
from cophase.records.events import Started, Subscriber
from cophase.records.header import Header
from cophase.records.older_formats import complete
from cophase.records.round import Round
from cophase.user_files.reading import FilePath, opened
from cophase.user_files.sqlite_files import connect, has_log, is_busy, remove_side_files
from cophase.user_files.writing import check_output, keep_numbered, replacing
from cophase.wording import excerpt
from protocol.errors import InputError, RunError

log = logging.getLogger("cophase")

FORMAT_VERSION = 3
_APPLICATION_ID = int.from_bytes(b"CoPh", "big")
_BUSY_TIMEOUT_S = 60
_CHECKPOINT_RETRY_S = 1.0
_NOT_A_RECORD = "this is not a run record; make one with `cophase demo --out`"
_SHOWN_ARE_SAFE = ". The rounds shown so far are in it."
_DAMAGED = "another program truncated or overwrote it, so the rounds recorded so far are lost"

_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE header (key TEXT PRIMARY KEY, value TEXT);
CREATE TABLE waveform (samples BLOB);
CREATE TABLE rounds ({", ".join(f"{name} {kind}" for name, kind in COLUMNS.items())});
"""
_INSERT = f"INSERT INTO rounds VALUES ({', '.join(f':{name}' for name in COLUMNS)})"
_HEADER, _WAVEFORM = "SELECT * FROM header", "SELECT * FROM waveform"
_ROUNDS_BETWEEN = "SELECT * FROM rounds WHERE number > ? AND number <= ?"


class Recorder(Subscriber):
    """Commits rounds whole.

    While it is written, the record has a write-ahead log beside it, so that readers and the writer
    never wait for each other. Closing folds the two into one file.

    SQLite trusts its cache, and so does not notice a file that is truncated or overwritten under
    it. The recorder therefore keeps checksums, and reads the record back.

    With `keeps_earlier`, the record that it replaces stays beside it under a numbered name.
    """

    def __init__(self, path: Path, overwrite: bool, *, keeps_earlier: bool = False) -> None:
        check_output(path, overwrite)
        self._name, self._overwrite, self._keeps_earlier = path, overwrite, keeps_earlier
        self._path = path.absolute()  # the program may change its working folder
        self._database: sqlite3.Connection | None = None
        self._next_checkpoint = 0.0
        self._has_failed = False
        self._committed = (0, 0)  # the last round's number, and the checksum of all up to it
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
                    self._header_checksum = _checksum(database.execute(_HEADER))
                    self._waveform_checksum = _checksum(database.execute(_WAVEFORM))
                    # Already here, because a reader of the record could hold up this change.
                    database.execute("PRAGMA journal_mode = WAL")
                check_output(path, self._overwrite)
                if self._keeps_earlier and path.exists():
                    log.info("Kept the earlier record as %s", keep_numbered(path).name)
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
        self._check_file()
        with self._writing(_SHOWN_ARE_SAFE):
            self._database.commit()
            before, checksum = self._committed
            (last,) = self._database.execute("SELECT ifnull(max(number), 0) FROM rounds").fetchone()
            checksum += _checksum(self._database.execute(_ROUNDS_BETWEEN, (before, last)))
            self._committed = (max(before, last), checksum)
        if time.monotonic() < self._next_checkpoint:
            return
        with suppress(sqlite3.Error):  # the rounds are safe in the log
            _, logged, copied = self._database.execute("PRAGMA wal_checkpoint").fetchone()
            if copied < logged:  # each try takes longer as the log grows, so make fewer
                self._next_checkpoint = time.monotonic() + _CHECKPOINT_RETRY_S
        self._file = self._stat_in_place() or self._file

    def close(self) -> None:
        """Raises RunError if the record is not whole, unless an error was raised before."""
        if not self._database:
            return
        with closing(self._database) as database:
            with suppress(sqlite3.Error):
                database.rollback()
            if self._has_failed:
                with suppress(sqlite3.Error, RunError, OSError):
                    self._check_file()
                    _fold(database, self._path)
                return
            self._check_file()
            try:
                _fold(database, self._path)
            except (sqlite3.Error, RunError, OSError) as error:
                log.warning(
                    "keep %s with its -wal file, which could not be merged into it: %s",
                    self._name,
                    error,
                )
            # Last, since Ctrl-C does not wait for a long record to be read.
            if not self._reads_back(in_full=True):
                raise self._failure(_DAMAGED)

    def _check_file(self) -> None:
        """Raise RunError if the file is no longer what was written."""
        now = self._stat_in_place()
        if not now:
            raise self._failure("it was moved, deleted or replaced")
        # A change may be harmless, such as `touch`. One made during our own write does not show
        # in the size or the time, so the header is read in any case.
        has_changed = (now.st_size, now.st_mtime_ns) != (self._file.st_size, self._file.st_mtime_ns)
        if not self._reads_back(in_full=has_changed):
            raise self._failure(_DAMAGED)
        self._file = now

    def _reads_back(self, *, in_full: bool) -> bool:
        """Whether the disk still has the header, or with `in_full` all that was committed."""
        assert self._database
        execute = self._database.execute
        last, checksum = self._committed
        try:
            execute("PRAGMA shrink_memory")  # empties the cache
            if _checksum(execute(_HEADER)) != self._header_checksum:
                return False
            return not in_full or (
                _checksum(execute(_WAVEFORM)) == self._waveform_checksum
                and _checksum(execute(_ROUNDS_BETWEEN, (0, last))) == checksum
            )
        except sqlite3.Error as error:
            return is_busy(error)  # a lock is no sign of damage

    def _stat_in_place(self) -> os.stat_result | None:
        """None unless the name still leads to our file."""
        try:
            now = self._path.stat()
        except OSError:
            return None
        return now if os.path.samestat(now, self._file) else None

    def _failure(self, cause: str) -> RunError:
        self._has_failed = True
        return RunError(f"cannot write to {self._name}: {cause}")

    @contextmanager
    def _writing(self, afterword: str = "") -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if self._database and not self._reads_back(in_full=True):
                raise self._failure(_DAMAGED) from None
            raise self._failure(f"{error}{afterword}") from None


def _checksum(rows: Iterable[tuple[Any, ...]]) -> int:
    """A sum, so that rows can be added to it. Version 2 of marshal depends on the values alone."""
    return sum(zlib.crc32(marshal.dumps(row, 2)) for row in rows)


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
