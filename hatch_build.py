"""Nests the three top-level folders inside `cophase` in the wheel, and the examples too.

Users have a `protocol.py` or a `coordinator.py` of their own, so an installed cophase must take no
name but its own. The checkout keeps the folders at the top, for editors, mypy and import-linter.
"""

import re
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

NESTED = ("protocol", "coordinator", "antenna_node")
# What running the code leaves in a checkout. cophase/cli/examples.py leaves out the same.
_LEFTOVERS = {"__pycache__", "node_modules", "package-lock.json", ".ipynb_checkpoints"}
# Only the form `from protocol… import` is rewritten. tests/test_layout.py forbids the others.
_IMPORT = re.compile(rf"^( *from )({'|'.join(NESTED)})\b(?=[\w.]* import )", re.MULTILINE)


class NestingHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._copies = tempfile.TemporaryDirectory()
        if version == "editable":
            return
        root = Path(self.root)
        for folder in ("cophase", "examples", *NESTED):
            for file in sorted((root / folder).rglob("*")):
                place = file.relative_to(root)
                if file.is_file() and _LEFTOVERS.isdisjoint(place.parts):
                    target = place if folder == "cophase" else "cophase" / place
                    build_data["force_include"][str(self._rewritten(place))] = target.as_posix()

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._copies.cleanup()

    def _rewritten(self, place: Path) -> Path:
        source = Path(self.root) / place
        if source.suffix != ".py":
            return source
        copy = Path(self._copies.name) / place
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(_IMPORT.sub(r"\1cophase.\2", source.read_bytes().decode()).encode())
        return copy
