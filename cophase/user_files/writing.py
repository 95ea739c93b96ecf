"""Rules for every file that cophase writes: none is replaced unasked or left half-written."""

import logging
import os
import re
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cophase.processes.files import is_held_open
from cophase.user_files.sqlite_files import has_log, is_in_use
from protocol.errors import InputError, RunError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_FORMATS = {
    "CSV": ".csv",
    "SQLite": ".sqlite .sqlite3 .db",
    "HTML": ".html .htm",
    "a picture": ".pdf .png .svg .eps .jpg .jpeg",
    "other data": ".json .jsonl .mat .npy .npz .h5 .xls .xlsx .yaml .yml .toml .parquet",
}


def check_output(path: Path, overwrite: bool, *, sources: tuple[Path | None, ...] = ()) -> None:
    """Refuse now what would otherwise fail, or destroy something, after the work is done."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name")
    if any(source and source.resolve() == path.resolve() for source in sources):
        raise InputError(f"{path} is already in use by this command; give another file name")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file")
    if is_in_use(path):
        raise InputError(f"{path} is in use by a run or another program; choose another name")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists; choose another name, or pass --overwrite")
    if is_held_open(path):
        raise InputError(f"{path} is open in another program; close it, or choose another name")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: no permission for the folder {path.parent}")


def warn_of_ending(flag: str, path: Path | None, written: str, advice: str) -> None:
    """`written` is a key of _FORMATS. `advice` says how to get what the ending promises."""
    ending = path.suffix.lower() if path else ""
    if any(ending in endings.split() for name, endings in _FORMATS.items() if name != written):
        logging.getLogger("cophase").warning(
            "%s writes %s, although %s ends in %s; %s", flag, written, path, ending, advice
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write to, which takes the place of `path` once it is whole."""
    draft = path.with_name(f".cophase-{os.getpid()}-{threading.get_native_id()}{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        cause = "another program has it open" if is_held_open(path) else error.strerror or error
        raise RunError(f"cannot write {path}: {cause}") from None
    finally:
        draft.unlink(missing_ok=True)


def keep_numbered(path: Path) -> Path:
    """Give run.sqlite the second name run.1.sqlite, or the number after the highest in use.

    It keeps its first name too, so that a crash at this point cannot leave that name empty.
    """
    if has_log(path):
        raise RunError(f"cannot keep {path}: its -wal file could not be merged into it")
    numbered = re.compile(rf"{re.escape(path.stem)}\.([0-9]+){re.escape(path.suffix)}")
    matches = (numbered.fullmatch(other.name) for other in path.parent.iterdir())
    highest = max((int(match[1]) for match in matches if match), default=0)
    kept = path.with_name(f"{path.stem}.{highest + 1}{path.suffix}")
    try:
        kept.hardlink_to(path.resolve())
    except OSError:  # some file systems have no links
        with path.open("rb") as source, kept.open("xb") as copy:
            shutil.copyfileobj(source, copy)
    return kept


def spreadsheet_text(text: str) -> str:
    """A cell that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text
