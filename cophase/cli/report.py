from pathlib import Path
from typing import Annotated

import typer

from cophase.analysis.api import report
from cophase.cli.common import Overwrite, RecordFile
from cophase.user_files.writing import warn_of_ending


def command(
    record: RecordFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, the record's name with .html.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one self-contained HTML page about a recorded run, and print its findings."""
    out = out or record.with_suffix(".html")
    warn_of_ending("--out", out, "HTML", "print it from a browser, or get data by `cophase export`")
    print(*report(record, out, overwrite=overwrite), f"Wrote {out}", sep="\n")
