"""Plant bugs in the example node or receiver, one at a time, and see that check-node finds each.

    python scripts/mutate_node.py [node|receiver] [--jobs 8] [--only TEXT]

Each condition is negated or dropped, each constant and operator is changed, and each statement is
left out. The exit code is 1 if a bug survives that mutate_node.toml does not list as harmless, or
if that file lists one that is not planted.
"""

import argparse
import ast
import copy
import os
import sys
import tempfile
import tomllib
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from itertools import takewhile
from pathlib import Path

from cophase.testing.conformance import check_node
from cophase.testing.harness import CheckSettings

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
HARMLESS = Path(__file__).with_suffix(".toml")
DEADLINE_S = 2.0

OTHER_OPERATORS: dict[type, list[type]] = {
    ast.Add: [ast.Sub],
    ast.Sub: [ast.Add],
    ast.Mult: [ast.Div],
    ast.Div: [ast.Mult],
    ast.FloorDiv: [ast.Mult],
    ast.Pow: [ast.Mult],
    ast.MatMult: [ast.Mult],
    ast.And: [ast.Or],
    ast.Or: [ast.And],
    ast.Eq: [ast.NotEq, ast.GtE, ast.LtE],
    ast.NotEq: [ast.Eq, ast.Gt, ast.Lt],
    ast.Lt: [ast.LtE, ast.GtE],
    ast.LtE: [ast.Lt, ast.Gt],
    ast.Gt: [ast.GtE, ast.LtE, ast.NotEq],
    ast.GtE: [ast.Gt, ast.Lt, ast.Eq],
    ast.In: [ast.NotIn],
}
OTHER_FUNCTIONS = {"min": "max", "max": "min", "abs": "float"}


def changed(node: ast.AST, **fields: object) -> ast.AST:
    other = copy.copy(node)
    vars(other).update(fields)
    return other


def replacements(node: ast.AST) -> Iterator[ast.AST]:
    """What could stand in this node's place by mistake."""
    match node:
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=int() | float() | complex() as value):
            yield ast.Constant(value + 1)
            yield ast.Constant(-value if isinstance(value, complex) else value - 1)
        case ast.Constant(value=str(value)):
            yield ast.Constant(value + "x")
        case ast.Constant(value=bytes(value)):
            yield ast.Constant(value + b"x")
        case ast.Constant(value=None):
            yield ast.Constant(1)
        case ast.Name(id=name) if name in OTHER_FUNCTIONS:
            yield ast.Name(OTHER_FUNCTIONS[name])
        case ast.UnaryOp(operand=operand):
            yield operand
        case ast.BinOp(op=operator) | ast.AugAssign(op=operator) | ast.BoolOp(op=operator):
            for other in OTHER_OPERATORS[type(operator)]:
                yield changed(node, op=other())
        case ast.Compare(ops=operators):
            for index, comparison in enumerate(operators):
                for other in OTHER_OPERATORS[type(comparison)]:
                    yield changed(node, ops=[*operators[:index], other(), *operators[index + 1 :]])
    if isinstance(node, ast.BoolOp):
        for dropped in node.values:
            yield changed(node, values=[each for each in node.values if each is not dropped])
    is_statement = isinstance(node, ast.Expr | ast.Assign | ast.AugAssign | ast.Return | ast.Raise)
    if is_statement and getattr(node, "col_offset", 0):  # at the top level it would only crash
        yield ast.Pass()


def places(node: ast.AST) -> Iterator[tuple[ast.AST, ast.AST]]:
    """Each node below this one, with each of its replacements."""
    if isinstance(node, ast.If | ast.IfExp):
        yield node.test, ast.UnaryOp(ast.Not(), node.test)
        yield node.test, ast.Constant(True)
        yield node.test, ast.Constant(False)
    for child in ast.iter_child_nodes(node):
        is_docstring = isinstance(child, ast.Expr) and isinstance(child.value, ast.Constant)
        if not is_docstring:
            yield from ((child, replacement) for replacement in replacements(child))
            yield from places(child)


def mutants(source: str) -> dict[str, str]:
    """The source of each mutant, by a name that shows the change."""
    tree = ast.parse(source)
    right = ast.unparse(tree).splitlines()
    found: dict[str, str] = {}
    for node, replacement in places(tree):
        # deepcopy takes what its memo holds for a node as that node's copy.
        wrong = ast.unparse(ast.fix_missing_locations(copy.deepcopy(tree, {id(node): replacement})))
        lines = zip(right, wrong.splitlines(), strict=True)
        name = next((name_of(*pair) for pair in lines if pair[0] != pair[1]), None)
        if name and wrong not in found.values():
            while name in found:
                name += " (again)"
            found[name] = wrong
    return found


def name_of(before: str, after: str) -> str:
    """Only the words around the change, so that a name outlives edits elsewhere."""
    old, new = before.split(), after.split()
    start = same_at_start(old, new)
    end = same_at_start(old[start:][::-1], new[start:][::-1])
    was, now = " ".join(old[start : len(old) - end]), " ".join(new[start : len(new) - end])
    words = [*old[max(start - 2, 0) : start], f"«{was} → {now}»", *old[len(old) - end :][:2]]
    return " ".join(words)


def same_at_start(one: list[str], other: list[str]) -> int:
    return len(list(takewhile(bool, map(str.__eq__, one, other))))


def first_failed_rule(source: str) -> str | None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "node.py")
        path.write_text(source)
        settings = CheckSettings([sys.executable, str(path)], DEADLINE_S)
        with closing(check_node(settings, shrinks=False)) as verdicts:
            return next((each.rule for each in verdicts if each.result == "failed"), None)


def hide_errors() -> None:
    """Most mutants print a traceback."""
    sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    os.dup2(sys.stderr.fileno(), 2)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("role", nargs="?", choices=["node", "receiver"], default="node")
    parser.add_argument("--jobs", type=int, default=8, help="how many checks run at a time")
    parser.add_argument("--only", default="", help="only the bugs with this text in their name")
    arguments = parser.parse_args()
    groups = tomllib.loads(HARMLESS.read_text(encoding="utf-8"))[arguments.role]
    harmless = {name for group in groups for name in group["bugs"]}
    source = (EXAMPLES / f"minimal_{arguments.role}.py").read_text(encoding="utf-8")
    planted = mutants(source)
    problems = [f"listed, but not planted: {name}" for name in sorted(harmless - set(planted))]
    chosen = {name: code for name, code in planted.items() if arguments.only in name}
    tally: Counter[str] = Counter()
    with ProcessPoolExecutor(arguments.jobs, initializer=hide_errors) as pool:
        results = pool.map(first_failed_rule, [source, *chosen.values()])
        if rule := next(results):
            pool.shutdown(cancel_futures=True)
            sys.exit(f"the example itself fails {rule}, so a failure would prove nothing")
        for name, rule in zip(chosen, results, strict=True):
            outcome = "caught" if rule else "harmless" if name in harmless else "SURVIVED"
            tally[outcome] += 1
            print(f"{outcome:9}{rule or '':20}{name}", flush=True)
            if outcome == "SURVIVED":
                problems.append(f"survived: {name}")
    print(*problems, f"Planted {len(chosen)}: {dict(tally)}.", sep="\n")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
