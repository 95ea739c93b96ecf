"""Follows the guides as a reader would, and compares the output with what the pages quote."""

import re
import shlex
import shutil
import signal
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support.commands import EXAMPLES, TIMEOUT, Commands

pytestmark = [pytest.mark.slow, pytest.mark.timeout(300)]
ROOT = EXAMPLES.parent
NUMBER = r"\d+(?:\.\d+)?"


@pytest.fixture
def reader(tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples", ignore=shutil.ignore_patterns("javascript"))
    commands = Commands(tmp_path)
    yield commands
    commands.close()


def blocks_of(page):
    text = (ROOT / page).read_text("utf-8")
    return re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def without_what_varies(text):
    text = re.sub(rf"{NUMBER} [mµ]?s\b", "TIME", text)
    text = re.sub(r"tcp://\S+", "ADDRESS", text)
    return [" ".join(line.split()) for line in text.splitlines()]


def assert_quoted(quoted, output):
    """A line of three dots stands for any lines. Numbers may be off by one in the last digit."""
    remaining, may_skip = iter(without_what_varies(output)), False
    for line in without_what_varies(quoted):
        if line == "...":
            may_skip = True
            continue
        candidates = remaining if may_skip else [next(remaining, "")]
        assert any(agree(line, other) for other in candidates), f"{line!r} is not in\n{output}"
        may_skip = False
    assert may_skip or list(remaining) == [], output


def agree(quoted, printed):
    if re.split(NUMBER, quoted) != re.split(NUMBER, printed):
        return False
    for ours, theirs in zip(re.findall(NUMBER, quoted), re.findall(NUMBER, printed), strict=True):
        decimals = len(ours.partition(".")[2])
        tolerance = 1.5 * 10**-decimals if decimals else 0
        if abs(float(ours) - float(theirs)) > tolerance:
            return False
    return True


def follow_command(reader, block):
    command, _, quoted = block.partition("\n")
    prompt, program, *arguments = shlex.split(command)
    assert (prompt, program) == ("$", "cophase")
    if "--web" in arguments:
        open_the_page_and_stop(reader.start(*arguments))
    else:
        assert_quoted(quoted, reader.run(*arguments).stdout)


def open_the_page_and_stop(demo):
    address = demo.out.find(r"http://127\.0\.0\.1:\S+")[0]
    with build_opener(ProxyHandler({})).open(address, timeout=TIMEOUT) as response:
        assert b"<canvas" in response.read()
    demo.process.send_signal(signal.SIGINT)
    assert demo.wait() == 130


def run_python(folder, code):
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, timeout=TIMEOUT
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_tutorial_does_what_it_shows(reader):
    printed = None
    for language, block in blocks_of("docs/tutorial.md"):
        if language == "console":
            follow_command(reader, block)
        elif file := re.match(r"# (\w+\.py)\n", block):
            (reader.folder / file[1]).write_text(block, "utf-8")
        elif language == "python":
            printed = run_python(reader.folder, block)
        else:
            assert language == "text", f"this test cannot follow a block of {language!r}"
            assert_quoted(block, printed)

    for name in ("learned.html", "learning.png", "rule.csv", "rule.png"):
        assert (reader.folder / name).stat().st_size > 1000


def test_the_readme_quotes_real_output(reader):
    blocks = [block for language, block in blocks_of("README.md") if language == "console"]
    assert len(blocks) == 3
    for block in blocks:
        follow_command(reader, block)


@pytest.mark.parametrize("guide", ["calibrating", "tracking", "results"])
def test_the_commands_of_a_guide_run(reader, guide):
    script = "".join(block for kind, block in blocks_of(f"docs/{guide}.md") if kind == "sh")
    commands = [shlex.split(line, comments=True)[1:] for line in script.splitlines()]
    assert commands
    for arguments in commands:
        if "--web" in arguments:
            open_the_page_and_stop(reader.start(*arguments))
        elif "--draws" in arguments:
            reader.run(*arguments, "--draws", "2")  # the last one counts
        elif arguments != ["paper"]:  # which has tests of its own
            reader.run(*arguments)
