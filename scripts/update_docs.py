"""Rewrites the tables of settings and the API reference in docs/ from the code.

Run it from the top of a clone, as `python -m scripts.update_docs`.
"""

import re
from pathlib import Path

from cophase.settings.loading import SECTIONS
from cophase.settings.scenario import GROUPS
from scripts.api_reference import api_page

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES = sorted(DOCS.rglob("*.md"))
# A comment names the groups, and the table follows it.
_TABLE = re.compile(r"^(<!-- settings: (.+) -->\n)(?:\|.*\n)*", re.MULTILINE)
_GROUPS = {group.__name__: group for group in (*GROUPS, *SECTIONS.values())}


def with_current_tables(page: str) -> str:
    return _TABLE.sub(lambda match: match[1] + _table(match[2].split()), page)


def _table(groups: list[str]) -> str:
    lines = ["| Key | Default | Unit | Meaning |", "|---|---|---|---|"]
    for group in groups:
        for setting in _GROUPS[group].declarations().values():
            lines.append(
                f"| `{setting.key}` | {setting.default} | {setting.unit} | {setting.help} |"
            )
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(with_current_tables(path.read_text(encoding="utf-8")), encoding="utf-8")
    (DOCS / "reference/api.md").write_text(api_page(), encoding="utf-8")
