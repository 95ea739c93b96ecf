from pathlib import Path
from typing import Annotated

import typer

from cophase.cli.common import Overwrite
from cophase.user_files.writing import check_output, replacing
from cophase.wording import counted
from protocol.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
# What running the examples leaves among them. hatch_build.py leaves out the same.
_LEFTOVERS = {"__pycache__", "node_modules", "package-lock.json", ".ipynb_checkpoints"}


def command(
    folder: Annotated[Path, typer.Argument(help="Where they go.")] = Path("examples"),
    overwrite: Overwrite = False,
) -> None:
    """Write the example scenarios, nodes and notebook to a folder.

    If a file there differs from its example, nothing is written without --overwrite.
    """
    # A wheel has them inside the package, and a checkout beside it.
    root = (_PACKAGE if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent) / "examples"
    names = [file.relative_to(root) for file in sorted(root.rglob("*")) if file.is_file()]
    wanted = {}
    for name in (name for name in names if _LEFTOVERS.isdisjoint(name.parts)):
        target, content = folder / name, (root / name).read_bytes()
        if not (target.is_file() and target.read_bytes() == content):
            wanted[target] = content
    for target in filter(Path.exists, wanted):
        check_output(target, overwrite)
    for target, content in wanted.items():
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {target.parent}: {error.strerror}") from None
        with replacing(target) as draft:
            draft.write_bytes(content)
    print(f"Wrote {counted(len(wanted), 'file')}. {folder} has all the examples.")
