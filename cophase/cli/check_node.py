import logging
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from cophase.cli.common import Json, Keys, Overwrite, Trace, print_json, quantity_option
from cophase.testing.conformance import check_node
from cophase.testing.harness import CheckSettings
from cophase.testing.junit import junit_xml
from cophase.testing.outcomes import Verdict
from cophase.user_files.reading import hint_for_example
from cophase.user_files.writing import check_output, replacing
from protocol.keys import KeyFolder

_JSON_FIELDS = ("rule", "result", "must", "expected", "seen", "reason", "conversation")
_SHOWN_MESSAGES = 40
_INDENT = " " * 11


def command(
    node_command: Annotated[
        list[str], typer.Argument(metavar="-- COMMAND…", help="What starts your node.")
    ],
    rule: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Check only this rule. May be repeated."),
    ] = None,
    deadline: Annotated[
        float,
        quantity_option("seconds", "For each answer; five times that for the first.", 0.1, 3600),
    ] = 3.0,
    seed: Annotated[int, typer.Option(help="Chooses the random conversations.")] = 0,
    fail_on_skip: Annotated[
        bool, typer.Option("--fail-on-skip", help="Exit with 1 if a rule was skipped.")
    ] = False,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the verdicts as JUnit XML.")
    ] = None,
    overwrite: Overwrite = False,
    keys: Keys = None,
    trace: Trace = False,
    as_json: Json = False,
) -> None:
    """Start your node or receiver, play coordinator and air against it, and check each rule.

    The node gets its settings in COPHASE_NAME, COPHASE_COORDINATOR, COPHASE_AIR,
    COPHASE_ANTENNA_POWER, COPHASE_WAVEFORM_SEED, COPHASE_WAVEFORM_LENGTH and, with --keys,
    COPHASE_KEYS, or by {name}, {coordinator} and so on in COMMAND. Its name is "candidate".
    """
    for word in node_command:
        if hint := hint_for_example(word):
            logging.getLogger("cophase").warning("%s: there is no such file%s", word, hint)
    if junit:
        check_output(junit, overwrite)
    settings = CheckSettings(node_command, deadline, KeyFolder(keys) if keys else None)
    verdicts = []
    with closing(check_node(settings, rule or (), seed=seed)) as checked:
        for verdict in checked:
            verdicts.append(verdict)
            if as_json:
                fields = {key: value for key in _JSON_FIELDS if (value := getattr(verdict, key))}
                print_json({"event": "rule", **fields})
            else:
                print(_lines(verdict), flush=True)
    if junit:
        with replacing(junit) as draft:
            draft.write_bytes(junit_xml(verdicts, fail_on_skip))
    tally = Counter({"passed": 0, "failed": 0, "skipped": 0})
    tally.update(verdict.result for verdict in verdicts)
    if as_json:
        print_json({"event": "finished", **tally})
    else:
        print(f"Rules: {', '.join(f'{result} {count}' for result, count in tally.items())}.")
    raise typer.Exit(1 if tally["failed"] or (fail_on_skip and tally["skipped"]) else 0)


def _lines(verdict: Verdict) -> str:
    if verdict.result != "failed":
        reason = f" ({verdict.reason})" if verdict.reason else ""
        return f"{verdict.result:9}{verdict.rule}{reason}"
    details = [
        f"must:     {verdict.must}",
        f"expected: {verdict.expected}",
        f"seen:     {verdict.seen}",
    ]
    messages = list(verdict.conversation[-_SHOWN_MESSAGES:])
    if len(messages) < len(verdict.conversation):
        messages.insert(0, "… (--json has the messages before these)")
    if messages:
        details += ["in this conversation:", *(f"  {message}" for message in messages)]
    return "\n".join([f"FAILED   {verdict.rule}", *(_INDENT + line for line in details)])
