"""Makes the text of docs/reference/api.md from the docstrings of the public names."""

import inspect
import re
from functools import cached_property
from textwrap import dedent

import cophase

INTRODUCTION = """\
# API reference

<!-- scripts/update_docs.py writes this page from the docstrings. Edit those instead. -->

These names are the whole public interface of `import cophase`. A member that is not listed here
is internal, and may change. For examples, see the [tutorial](../tutorial.md) and
[From Python](../python.md). [Your own code](own-code.md#what-a-strategy-is-told) lists the fields
of the `task`, `reports` and `feedback` that a strategy gets.

N is the number of antennas, K that of receivers, r that of beams, and R that of rounds.
"""

TOPICS = {
    "Solving a channel": ["solve", "solve_many", "Solution", "load_channel", "Channel"],
    "Fitting a log": ["fit", "Fit"],
    "Running an array": [
        "simulate",
        "LocalTestbed",
        "BlockingTestbed",
        "Coordinator",
        "Node",
        "Round",
    ],
    "Studying results": ["load_run", "Run", "report", "sweep", "plot_sweep"],
    "Your own strategy and hardware": ["Strategy", "Plan", "Radio", "Meter"],
    "Errors": ["InputError", "RunError"],
}

# Other packages of cophase use these members, which is why they have no leading underscore.
INTERNAL = {
    "Round": {
        "applied_weights",
        "as_event",
        "feedback",
        "independent_power",
        "known_channel",
        "of",
        "of_plan",
        "predicted_by_receiver",
        "reports",
        "state",
        "strays",
        "was_held",
        "without_coordinator",
    },
    "Run": {"goal", "tally"},
}
MADE_BY_USERS = {"LocalTestbed", "Coordinator", "Node", "Strategy", "Plan"}

_SECTIONS = {"Args:": "Argument", "Attributes:": "Attribute", "Raises:": "Raises"}


def api_page() -> str:
    listed = [name for names in TOPICS.values() for name in names]
    if difference := set(listed) ^ set(cophase.__all__):
        raise ValueError(f"TOPICS and cophase.__all__ differ in {sorted(difference)}")

    contents = [
        f"- {topic}: " + ", ".join(f"[`{name}`](#{_anchor(name)})" for name in names)
        for topic, names in TOPICS.items()
    ]
    parts = [INTRODUCTION.strip(), "\n".join(contents)]
    for topic, names in TOPICS.items():
        parts.append(f"## {topic}")
        for name in names:
            parts += _describe(name)
    return "\n\n".join(parts) + "\n"


def _heading(name: str) -> str:
    """Anchors ignore case, so a class that is named like a function needs another word."""
    is_like_function = name != name.lower() and name.lower() in cophase.__all__
    return f"The class `{name}`" if is_like_function else f"`{name}`"


def _anchor(name: str) -> str:
    return _heading(name).lower().replace("`", "").replace(" ", "-")


def _describe(name: str) -> list[str]:
    public = getattr(cophase, name)
    parts = [f"### {_heading(name)}"]
    if inspect.isfunction(public) or name in MADE_BY_USERS:
        parts.append(_signature(f"cophase.{name}", public))
    parts += _markdown(public)
    # BlockingTestbed only repeats the members of LocalTestbed.
    if inspect.isclass(public) and name != "BlockingTestbed":
        parts += _describe_members(public)
    return parts


def _describe_members(owner: type) -> list[str]:
    members: dict[str, object] = {}
    for base in reversed(owner.__mro__):
        members |= vars(base)
    # A descriptor stands for the function that it gives.
    members |= dict(inspect.getmembers(owner, inspect.isfunction))

    properties, methods = [], []
    for name, member in members.items():
        if name.startswith("_") or name in INTERNAL.get(owner.__name__, ()):
            continue
        if isinstance(member, property | cached_property):
            properties.append((name, _docstring(member)))
        elif inspect.isfunction(member) or isinstance(member, classmethod):
            method = getattr(owner, name)
            methods += [f"#### `{owner.__name__}.{name}`", _signature(name, method)]
            methods += _markdown(method)
    return [_table("Property", properties), *methods] if properties else methods


def _signature(name: str, function: object) -> str:
    """The call as a user writes it, so without `self` and the annotations."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    arguments = str(inspect.Signature(parameters))[1:-1].replace("'", '"')
    if inspect.iscoroutinefunction(function):
        name = f"await {name}"
    elif inspect.isasyncgenfunction(function):
        name = f"async for finished in {name}"
    call = f"{name}({arguments})"
    if len(call) > 100:
        call = f"{name}(\n    " + arguments.replace(", ", ",\n    ") + ",\n)"
    return f"```text\n{call}\n```"


def _docstring(documented: object) -> str:
    if not (text := inspect.getdoc(documented)):
        raise ValueError(f"{documented} is public, and has no docstring")
    return re.sub(r"docs/reference/([a-z-]+\.md)", r"[\1](\1)", text)


def _markdown(documented: object) -> list[str]:
    """A docstring in Google's style, as blocks of Markdown."""
    blocks = []
    for paragraph in _docstring(documented).split("\n\n"):
        title, _, body = paragraph.partition("\n")
        if title in _SECTIONS:
            # An entry goes on for as long as its lines are indented further.
            entries = re.split(r"\n(?! )", dedent(body))
            rows = [tuple(entry.split(": ", 1)) for entry in entries]
            blocks.append(_table(_SECTIONS[title], rows))
        elif title in ("Returns:", "Yields:"):
            blocks.append(f"**{title}** {dedent(body)}")
        elif title.startswith("    "):
            blocks.append(f"```python\n{dedent(paragraph)}\n```")
        else:
            blocks.append(paragraph)
    return blocks


def _table(heading: str, rows: list[tuple[str, ...]]) -> str:
    lines = [f"| {heading} | {'When' if heading == 'Raises' else 'Meaning'} |", "|---|---|"]
    for names, meaning in rows:
        quoted = ", ".join(f"`{name.strip()}`" for name in names.split(","))
        one_line = " ".join(meaning.split()).replace("|", r"\|")
        lines.append(f"| {quoted} | {one_line} |")
    return "\n".join(lines)
