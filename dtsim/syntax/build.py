"""Turns Lark's parse tree into the syntax tree. There is one method for each rule of the grammar."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

from lark import Token, Tree

from dtsim.support.diagnostics import Report, Source, Span, failure
from dtsim.support.nodes import MAX_NESTING
from dtsim.support.text import key_name
from dtsim.syntax import ast, mistakes

# The rules of a file's body give (section, items), so that sections may come in any order.
Section = tuple[str, tuple[Any, ...]]
_CONSTANTS = {"true": True, "false": False, "none": None, "Infinity": math.inf}
_NESTING_RULES = frozenset({"tree", "binary", "unary", "member", "index", "call", "construction", "list_type"})
_SECTIONS = ("attributes", "key", "events", "statistics", "functions", "decisions", "behavior", "parameters")
_LARGEST_INTEGER = 2**63 - 1


def build(tree: Tree[Token], source: Source, report: Report) -> Any:
    """A file or an expression, whichever was parsed."""
    return _Builder(source, report).visit(tree, 0)


def too_deep(span: Span) -> Exception:
    message = f"this is nested too deeply: the limit is {MAX_NESTING} levels"
    return failure(span, message, "split it up with functions, procedures or 'let'")


def _sections(parts: tuple[Any, ...]) -> dict[str, tuple[Any, ...]]:
    merged: dict[str, list[Any]] = {}
    for part in parts:
        name, items = ("at", (part,)) if isinstance(part, ast.Every) else part
        merged.setdefault(name, []).extend(items)
    return defaultdict(tuple, {name: tuple(items) for name, items in merged.items()})


def _check_order(parts: tuple[ast.File, ...]) -> None:
    for before, part in itertools.pairwise(parts):
        if wording := mistakes.out_of_order(type(before).__name__, type(part).__name__):
            raise failure(_first_word(part), *wording)
    if isinstance(parts[-1], ast.Kind):
        raise failure(_first_word(parts[1]), *mistakes.KINDS_WITH_NO_WORLD)


def _first_word(part: ast.File) -> Span:
    return Span(part.span.source, part.span.start, part.span.start + len(type(part).__name__))


def _label(text: ast.Literal | None) -> str | None:
    return str(text.value) if text else None


class _Builder:
    def __init__(self, source: Source, report: Report) -> None:
        self._source = source
        self._report = report

    def visit(self, tree: Tree[Token], depth: int) -> Any:
        span = Span(self._source, tree.meta.start_pos, tree.meta.end_pos)
        depth += tree.data in _NESTING_RULES
        if depth > MAX_NESTING:
            raise too_deep(span)
        children = [self.visit(child, depth) if isinstance(child, Tree) else child for child in tree.children]
        if tree.data in _SECTIONS:
            return str(tree.data), tuple(children)
        if tree.data in ("arguments", "bindings", "changes", "breakdown", "subjects"):
            return tuple(children)
        return getattr(self, tree.data)(span, *children)

    def start(self, span: Span, *parts: ast.File) -> ast.World:
        """A file of several parts."""
        _check_order(parts)
        kinds = tuple(part for part in parts if isinstance(part, ast.Kind))
        world, last = parts[len(kinds)], parts[-1]
        assert isinstance(world, ast.World)
        return replace(world, kinds=kinds, environment=last if isinstance(last, ast.Environment) else None)

    # Words

    def name(self, span: Span, word: Token) -> ast.Name:
        return ast.Name(span, str(word))

    reference = word = name

    def qualified(self, span: Span, first: Token, second: Token | None) -> ast.Name:
        return ast.Name(span, f"{first}.{second}" if second else str(first))

    def text(self, span: Span, quoted: Token) -> ast.Literal:
        return ast.Literal(span, quoted[1:-1].replace('""', '"'))

    def integer(self, span: Span, digits: Token) -> ast.Literal:
        return self.whole(span, None, digits)

    def whole(self, span: Span, minus: Token | None, digits: Token) -> ast.Literal:
        significant = digits.lstrip("0")[:20] or "0"
        if int(significant) > _LARGEST_INTEGER:
            hint = f"the largest is {_LARGEST_INTEGER}; write a real, such as 1e20, for more"
            self._report.error(span, "this number is too large for an integer", hint)
            return ast.Literal(span, 1)
        return ast.Literal(span, -int(significant) if minus else int(significant))

    def real(self, span: Span, digits: Token) -> ast.Literal:
        if math.isinf(float(digits)):
            self._report.error(span, "this number is too large for a real", "write Infinity if you mean that")
        return ast.Literal(span, float(digits))

    def constant(self, span: Span, word: Token) -> ast.Literal:
        return ast.Literal(span, _CONSTANTS[str(word)])

    def assigner(self, span: Span, sign: Token) -> str:
        return str(sign)

    # Expressions

    def binary(self, span: Span, left: ast.Expression, sign: Token, right: ast.Expression) -> ast.Operation:
        return ast.Operation(span, str(sign), (left, right))

    def unary(self, span: Span, sign: Token, operand: ast.Expression) -> ast.Operation:
        return ast.Operation(span, str(sign), (operand,))

    def index(self, span: Span, owner: ast.Expression, *keys: ast.Expression) -> ast.Index:
        return ast.Index(span, owner, keys)

    def call(self, span: Span, callee: ast.Expression, *arguments: ast.Expression) -> ast.Call:
        return ast.Call(span, callee, arguments)

    def list_literal(self, span: Span, *items: ast.Expression) -> ast.ListLiteral:
        return ast.ListLiteral(span, items)

    member = ast.Member
    construction = ast.Construction
    binding = change = ast.Binding
    list_type = ast.ListType

    # Trees

    def tree(self, span: Span, *parts: ast.Step | ast.Tree) -> ast.Tree:
        return tuple(step for part in parts for step in (part if isinstance(part, tuple) else (part,)))

    actions = tree

    def ask(
        self, span: Span, label: Any, roughly: Token | None, subject: ast.Expression, *branches: ast.Branch
    ) -> ast.Ask:
        return ast.Ask(span, _label(label), bool(roughly), subject, branches)

    def ask_within(self, span: Span, label: Any, subject: Any, patience: Any, *branches: ast.Branch) -> ast.AskWithin:
        return ast.AskWithin(span, _label(label), subject, patience, branches)

    def use(self, span: Span, claim: ast.Claim, held: ast.Expression | ast.Tree) -> ast.Use:
        return ast.Use(span, claim, None, held) if isinstance(held, tuple) else ast.Use(span, claim, held, ())

    def choose(self, span: Span, label: ast.Literal | None, *branches: ast.Branch) -> ast.Choose:
        return ast.Choose(span, _label(label), branches)

    def leave(self, span: Span) -> ast.Return:
        return ast.Return(span, None)

    answer = chance = ast.Branch
    claim = ast.Claim
    for_each = ast.For
    while_loop = ast.While
    assignment = ast.Assignment
    perform = ast.Perform
    let = ast.Let
    give = ast.Return
    break_loop = ast.Break

    # Kinds

    def kind(self, span: Span, name: ast.Name, parent: ast.KindOrFile | None, *parts: Section) -> ast.Kind:
        found = _sections(parts)
        statistics = found.get("statistics")
        members = found["attributes"], found["key"], found["events"], statistics, found["functions"]
        handlers = tuple(each for each in found["behavior"] if isinstance(each, ast.Handler))
        everys = tuple(each for each in found["behavior"] if isinstance(each, ast.Every))
        return ast.Kind(span, name, parent, *members, found["decisions"], handlers, everys, found["parameters"])

    def event(self, span: Span, name: ast.Name, priority: Any, shuffled: Any, *fields: Any) -> ast.Event:
        return ast.Event(span, name, priority.value if priority else 0, bool(shuffled), fields)

    def statistic(
        self, span: Span, name: ast.Name, form: ast.Name, argument: Any, subjects: Any, breakdown: Any
    ) -> ast.Statistic:
        any_of, *keys = breakdown or (None,)
        subject, *more = subjects or (None,)
        return ast.Statistic(span, name, form, argument, subject, tuple(keys), bool(any_of), tuple(more))

    def formula(self, span: Span, name: ast.Name, arguments: Any, result: Any, value: Any) -> ast.Routine:
        return ast.Routine(span, name, arguments, result, (ast.Return(value.span, value),))

    def external(self, span: Span, name: ast.Name, arguments: Any, result: Any) -> ast.Routine:
        return ast.Routine(span, name, arguments, result, (), external=True)

    def procedure(self, span: Span, name: ast.Name, arguments: Any, tree: ast.Tree) -> ast.Routine:
        return ast.Routine(span, name, arguments, None, tree)

    def decision(
        self, span: Span, name: ast.Name, arguments: Any, result: Any, depth: Any, *parts: Any
    ) -> ast.Decision:
        trees = tuple(each for each in parts if isinstance(each, ast.Routine))
        offers = tuple(each for each in parts if isinstance(each, ast.Offer))
        return ast.Decision(span, name, arguments, result, depth, trees, offers)

    def named_tree(self, span: Span, name: ast.Name, tree: ast.Tree) -> ast.Routine:
        return ast.Routine(span, name, (), None, tree)

    def question(self, span: Span, label: Any, roughly: Any, subject: ast.Expression, threshold: Any) -> ast.Offer:
        return ast.Offer(span, True, (self.ask(span, label, roughly, subject),), threshold)

    def leaf(self, span: Span, tree: ast.Tree, threshold: Any) -> ast.Offer:
        return ast.Offer(span, False, tree, threshold)

    declaration = argument = ast.Declaration
    function = ast.Routine
    handler = ast.Handler
    every = ast.Every

    # Worlds and environments

    def world(self, span: Span, *parts: Section | ast.Every) -> ast.World:
        found = _sections(parts)
        return ast.World(span, found["parameters"], found["groups"], found["at"], found["outputs"])

    def counted_group(self, span: Span, kind: Any, size: Any, name: Any, bindings: Any) -> Section:
        return "groups", (ast.Group(span, kind, size, False, name, bindings or ()),)

    def table_group(
        self, span: Span, kind: Any, optional: Any, path: Any, picker: Any, name: Any, bindings: Any
    ) -> Section:
        return "groups", (ast.Group(span, kind, path, True, name, bindings or (), picker, bool(optional)),)

    def lone_instance(self, span: Span, kind: ast.Name, name: ast.Name, bindings: Any) -> Section:
        return "groups", (ast.Group(span, kind, ast.Literal(name.span, 1), False, name, bindings, closed=True),)

    def intervention(self, span: Span, time: ast.Expression, tree: ast.Tree) -> Section:
        return "at", (ast.Intervention(span, time, tree),)

    def outputs(self, span: Span, bindings: tuple[ast.Binding, ...]) -> Section:
        return "outputs", bindings

    def environment(self, span: Span, *parts: Section | ast.Every | ast.Binding) -> ast.Environment:
        found = _sections(tuple(part for part in parts if not isinstance(part, ast.Binding)))
        settings = tuple(part for part in parts if isinstance(part, ast.Binding))
        return ast.Environment(span, settings, *(found[x] for x in ("overrides", "scenarios", "sweep", "at", "vary")))

    def overrides(self, span: Span, bindings: tuple[ast.Binding, ...]) -> Section:
        return "overrides", bindings

    def scenarios(self, span: Span, *scenarios: ast.Scenario | ast.Literal) -> Section:
        return "scenarios", scenarios

    scenario_table = scenarios

    def scenario(self, span: Span, name: ast.Name | ast.Literal, bindings: Any) -> ast.Scenario:
        named = name if isinstance(name, ast.Name) else ast.Name(name.span, str(name.value))
        return ast.Scenario(span, named, bindings)

    def sweep(self, span: Span, design: ast.Design | None, *axes: ast.Axis) -> Section:
        return "sweep", tuple(replace(axis, design=design) for axis in axes)

    def vary(self, span: Span, *axes: ast.Axis) -> Section:
        return "vary", axes

    def cell(self, span: Span, group: ast.Name, instance: str | None, column: ast.Name | ast.Literal) -> ast.CellName:
        named = column if isinstance(column, ast.Name) else ast.Name(column.span, str(column.value))
        owner = group.word if instance is None else f"{group.word}[{instance}]"
        return ast.CellName(span, f"{owner}.{named.word}", group, instance, named)

    def instance_name(self, span: Span, *parts: ast.Name | ast.Literal) -> str:
        return key_name([each.word if isinstance(each, ast.Name) else str(each.value) for each in parts])

    def spelt(self, span: Span, *words: Token | None) -> ast.Name:
        return ast.Name(span, "".join(filter(None, words)))

    design = ast.Design
    axis = threshold = ast.Axis
