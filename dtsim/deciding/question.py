"""Reads what is asked, from the command line, Python or the environment, against a checked model."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

from dtsim.check.code.scope import Scope
from dtsim.check.declarations import study as checking
from dtsim.deciding import ranges
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.values import Evaluator, as_type
from dtsim.experiment.request import Written, written
from dtsim.model import typed
from dtsim.model.basic import REAL
from dtsim.model.study import Relation, Sense, Study
from dtsim.model.symbols import World
from dtsim.support.diagnostics import Report, Source, Span, failure
from dtsim.support.nodes import walk
from dtsim.support.recursion import deep_recursion
from dtsim.support.text import normalised
from dtsim.syntax import ast
from dtsim.syntax.parser import parse_expression
from dtsim.tables.cells import Unreadable

T = TypeVar("T")
Command = Literal["optimize", "sensitivity", "calibrate"]
_OF_PARAMETERS = (typed.Literal, typed.Parameter, typed.Convert, typed.NewList, typed.ItemOf, typed.Query, typed.Local)
_PLUS_MINUS = re.compile(r"±|\+/?-")
_INSTANCE, _KEY = re.compile(r'\b(\w+)\[([^"\[\]]+)\](?=\.)'), re.compile(r'\b(\w+)\[(\w+=[^="\[\]][^"\[\]]*)\]')


@dataclass(frozen=True)
class Asked:
    """As it was typed. Each part that is given replaces the same part of the environment."""

    command: Command
    vary: Mapping[str, object] = field(default_factory=dict)
    objectives: Sequence[tuple[Sense, str]] = ()
    constraints: Sequence[str] = ()
    subjects: Sequence[str] = ()
    matches: Sequence[str | Path] = ()
    budget: int | None = None
    replications: int | None = None  # for the answer
    tables: Mapping[Path, bytes] = field(default_factory=dict)  # those to match that exist only in memory

    def flags(self) -> list[str]:
        pairs = [("--vary", f"{name}={ranges.as_flag(value)}") for name, value in self.vary.items()]
        pairs += [(f"--{sense}", text) for sense, text in self.objectives]
        lists = {"--subject-to": self.constraints, "--of": self.subjects, "--match": self.matches}
        pairs += [(flag, str(each)) for flag, given in lists.items() for each in given]
        pairs += [(flag, str(x)) for flag, x in (("--budget", self.budget), ("--replications", self.replications)) if x]
        return [word for pair in pairs for word in pair]


@dataclass(frozen=True, eq=False)
class _Translated(Source):
    """`originals` has what was typed for each piece of the text that stands in its place."""

    originals: Mapping[str, str]


def as_typed(span: Span) -> str:
    text = span.text
    for piece, original in span.source.originals.items() if isinstance(span.source, _Translated) else ():
        text = text.replace(piece, original)
    return text


class Quantity(NamedTuple):
    """`column` is its name in the results, or None if parameters alone fix it. `source` is to be added as an output."""

    node: typed.Expression
    column: str | None
    source: str | None = None

    @property
    def name(self) -> str:
        return as_typed(self.node.span)

    @property
    def is_exact(self) -> bool:
        return is_of_parameters(self.node.output.value if isinstance(self.node, typed.Output) else self.node)


def is_of_parameters(node: typed.Expression) -> bool:
    return all(isinstance(x, _OF_PARAMETERS) or (isinstance(x, typed.Apply) and x.operands) for x in walk(node))


def quantity(node: typed.Expression) -> Quantity:
    match node:
        case typed.Output():
            return Quantity(node, node.output.name)
        case typed.Result(member=None, key=()):
            return Quantity(node, f"{node.group.name}.{node.statistic.name}")
    if is_of_parameters(node):
        return Quantity(node, None)
    return Quantity(node, as_typed(node.span), node.span.source.text[node.span.start : node.span.end])


def _as_source(world: World, flag: str, text: str) -> Source:
    """Names as results give them, such as `stocks[Leeds,bolts].fill` and `caller.lost[vip=true]`, in the language."""
    originals: dict[str, str] = {}

    def instance(found: re.Match[str]) -> str:
        group, name = world.groups.get(found[1]), ",".join(part.strip() for part in found[2].split(","))
        if not group or not group.can_have_names or name in world.parameters:
            return found[0]
        originals[piece := f'{found[1]}["{name}"]'] = found[0]
        return piece

    def key(found: re.Match[str]) -> str:
        values = (part.partition("=")[2].strip() for part in found[2].split(","))
        plain = re.compile(r"true|false|-?[\d.]+(e[-+]?\d+)?")
        inside = ", ".join(each if plain.fullmatch(each) else f'"{each}"' for each in values)
        originals[piece := f"{found[1]}[{inside}]"] = found[0]
        return piece

    return _Translated(flag, _KEY.sub(key, _INSTANCE.sub(instance, normalised(text).strip())), originals)


@deep_recursion()
def checked(plan: Plan, flag: str, text: str, check: Callable[[Scope, ast.Expression], T]) -> T:
    """An error shows the text as a line of the flag."""
    names = copy(plan.checked.scope.names)
    names.report = report = Report()
    source = _as_source(plan.world, flag, text)
    if not source.text:
        raise failure(None, f"{flag} needs a name or an expression, but is empty")
    if (node := parse_expression(source, report)) is None:
        report = Report(replace(each, hint=_hint(flag, text, each.hint)) for each in report.diagnostics)
    found = check(replace(plan.checked.scope, names=names), node) if node else None
    report.raise_errors()
    assert found is not None
    return found


def _hint(flag: str, text: str, parser_s: str | None) -> str | None:
    if re.search(r"\d,\d+\s*$", text):
        return "write a number with a decimal point, and with nothing between its thousands"
    if flag == "--subject-to" and (not parser_s or "==" in parser_s):
        return "write A <= B, or use >=, < or >; parameters alone may be compared with =="
    return parser_s


def _number(text: str) -> str:
    """As source, if it is written as `--set` would take it, such as 88%."""
    with suppress(Unreadable):
        return written(as_type(Written(text), REAL)) if text.strip().endswith("%") else text
    return text


def _match(plan: Plan, given: str | Path) -> Sequence[Relation | tuple[Path, Span | None]]:
    name, equals, value = str(given).rpartition("=")
    if isinstance(given, Path) or not equals or Path(given).is_file():
        return [(Path(given), None)]
    value, *error = map(_number, _PLUS_MINUS.split(value, maxsplit=1))
    found = checked(plan, "--match", f"{name.removesuffix('=')} == {value}", checking.relations)
    return [
        each._replace(error=checked(plan, "--match", error[0], checking.quantity) if error else None) for each in found
    ]


def read(plan: Plan, asked: Asked) -> tuple[Study, int | None]:
    """The environment's study with what was typed laid over it, and the budget."""
    own, scenario = plan.world.environment.study, plan.scenarios[0]
    # What the command line sets has one value, unless it varies it too.
    kept = [axis for axis in own.vary if axis.parameter.name not in plan.request.parameters]
    study = Study(
        [ranges.axis(plan, name, value) for name, value in asked.vary.items()] or kept,
        [(x, checked(plan, f"--{x}", text, checking.quantity)) for x, text in asked.objectives] or own.objectives,
        [x for text in asked.constraints for x in checked(plan, "--subject-to", text, checking.relations)]
        or own.constraints,
        [checked(plan, "--of", text, checking.quantity) for text in asked.subjects] or own.subjects,
        [x for given in asked.matches for x in _match(plan, given)] or own.matches,
    )
    if not study.vary:
        known = next(iter(plan.world.parameters), "NAME")
        raise failure(
            None, "there is nothing to vary", f"add --vary {known}=LOW..HIGH, or a Vary block to the environment"
        )
    budget = Evaluator(plan.world).value(own.budget, scenario.parameters) if own.budget else None
    assert budget is None or isinstance(budget, int)
    return study, budget if asked.budget is None else asked.budget
