"""Points the fixtures of the folder above at the files of release 0.2.0."""

import csv
import json
import shutil
from pathlib import Path

import pytest

HERE = Path(__file__).parent
# These depend on real time or may be reworded, so they need only be there.
UNPINNED = {"duty", "energy", "note", "web_url"}


@pytest.fixture
def folder(tmp_path):
    """A copy of data/ and examples/ in one folder, where the commands find the users' modules."""
    for name in ("data", "examples"):
        shutil.copytree(HERE / name, tmp_path, dirs_exist_ok=True)
    return tmp_path


@pytest.fixture
def released(released):
    class Released(type(released)):
        def lines(self, name):
            text = (HERE / "data" / "output" / f"{name}.jsonl").read_text(encoding="utf-8")
            return [json.loads(line) for line in text.splitlines()]

        def table(self, name):
            return read_csv(HERE / "data" / "output" / f"{name}.csv")

        def check_csv(self, path, name, keys):
            self.check_rows(read_csv(path), self.table(name), keys)

        def check_rows(self, rows, old_rows, keys):
            """Each of the release's rows is there, found by its `keys`. There may be more."""
            found = {tuple(row[key] for key in keys): row for row in rows}
            for old in old_rows:
                identity = tuple(old[key] for key in keys)
                if old.get("metric") in ("delivered_power", "delivered_value"):
                    assert found[identity]["mean"] >= 0  # their figures hold the duty
                else:
                    self.check(found[identity], old, str(identity))

        def check(self, new, old, where, key=None):
            if key == "receiver_pids":
                assert new.keys() == old.keys(), where
            elif key not in UNPINNED:
                super().check(new, old, where, key)

    return Released()


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [{key: _number(text) for key, text in row.items()} for row in csv.DictReader(file)]


def _number(text):
    try:
        return float(text)
    except ValueError:
        return text
