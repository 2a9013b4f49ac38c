"""Checks a world: its groups, interventions and outputs."""

import itertools
from dataclasses import replace

from dtsim.check.code import calls, expressions, trees
from dtsim.check.code.scope import Place, Scope
from dtsim.check.declarations.kinds import once_each
from dtsim.model import typed
from dtsim.model.basic import BOOLEAN, INTEGER, REAL, TEXT
from dtsim.model.symbols import Group, Intervention, Kind, Output, World
from dtsim.model.types import described, is_number
from dtsim.support.nodes import walk
from dtsim.syntax import ast

# Results have columns with these names.
FIXED_COLUMNS = ("scenario", "replication", "end_time", "stop_reason")


def name_groups(scope: Scope, world: World, syntax: ast.World) -> list[Group | None]:
    """The group of each line, or None if its kind cannot be had."""
    return [_group(scope, world, node) for node in syntax.groups]


def populate(scope: Scope, world: World, syntax: ast.World, groups: list[Group | None]) -> None:
    for node, group in zip(syntax.groups, groups, strict=True):
        if node.from_table:
            size = table_path(scope, node.size)
        else:
            size = expressions.expect(scope, node.size, INTEGER, "the number of instances")
        if group:
            group.table, group.count = (size, None) if node.from_table else (None, size)
            inside = replace(scope, place=Place.WITH, kind=group.kind, group=group)
            group.bindings = calls.settings(inside, node, group.kind)
            _pooled_statistics(scope, group)
    interventions(scope, world, syntax.interventions, "world")


def table_path(scope: Scope, node: ast.Expression) -> typed.Expression:
    """A text, or texts joined by `/`."""
    if isinstance(node, ast.Operation) and node.operator == "/":
        return typed.Apply(node.span, TEXT, "path", tuple(table_path(scope, part) for part in node.operands))
    if isinstance(node, ast.Call) and isinstance(node.callee, ast.Name) and node.callee.word == "If":
        if len(node.arguments) == 3:
            condition = expressions.expect(scope, node.arguments[0], BOOLEAN, "the condition of If")
            return typed.Apply(node.span, TEXT, "If", (condition, *(table_path(scope, x) for x in node.arguments[1:])))
    return expressions.expect(scope, node, TEXT, "the path of a table")


def _group(scope: Scope, world: World, node: ast.Group) -> Group | None:
    if isinstance(node.kind, ast.Name):
        kind = scope.names.needed_kind(node.kind, scope.unit)
    else:
        unit = scope.names.loader.quoted(node.kind, scope.unit)
        kind = scope.names.by_unit.get(unit) if unit else None
    if kind is None:
        return None
    word, span = (node.name.word, node.name.span) if node.name else (kind.name, node.kind.span)
    single = isinstance(node.size, ast.Literal) and node.size.value == 1
    group = Group(word, kind, span, len(world.groups), single, node.from_table)
    group.optional, group.closed = node.optional, node.closed
    group.picker = node.picker.word if node.picker else None if "kind" in kind.attributes else "kind"
    if word in world.groups or word in world.parameters:
        taken = "group" if word in world.groups else "parameter"
        hint = "choose another name" if node.name else "name this group with: as NAME"
        scope.error(span, f"there is already a {taken} named '{word}'", hint)
    else:
        world.groups[word] = group
    return group


def _pooled_statistics(scope: Scope, group: Group) -> None:
    pooled = {**group.statistics, **group.tables}
    for kind in group.kinds:
        for name, statistic in (kind.statistics | kind.tables).items():
            if statistic.shape != pooled[name].shape:
                kinds = f"'{statistic.owner}' and '{pooled[name].owner}'"
                message = f"{kinds} can both be in the group '{group.name}', but define '{name}' differently"
                scope.error(pooled[name].span, message, "rename one of the two statistics")


def interventions(scope: Scope, world: World, nodes: tuple[ast.Intervention | ast.Every, ...], file: str) -> None:
    """Each sort is numbered by itself, so that adding an `every` leaves the streams of the `at` blocks alone."""
    inside, numbers = replace(scope, place=Place.INTERVENTION), (itertools.count(), itertools.count())
    for node in nodes:
        if isinstance(node, ast.Every):
            name = f"{file} every {next(numbers[0])}"
            time = expressions.expect(replace(scope, place=Place.GAP), node.gap, REAL, "the gap")
        else:
            name = f"{file} {next(numbers[1])}"
            time = expressions.expect(replace(scope, place=Place.TIME), node.time, REAL, "the time")
        tree = trees.tree(inside, node.tree)
        world.interventions.append(Intervention(name, node.span, time, tree, isinstance(node, ast.Every)))


def house_created(scope: Scope, world: World) -> None:
    """Give each kind that is created the group that its instances join."""
    for node in walk(world.code()):
        if isinstance(node, typed.Create) and node.kind not in world.homes:
            home = next(
                (group for group in world.groups.values() if group.kind is node.kind and not group.closed), None
            )
            if home is None:
                word = _name_of_home(world, node.kind)
                home = Group(word, node.kind, node.span, len(world.groups))
                if world.groups.setdefault(word, home) is not home:
                    message = f"a created '{word}' joins a group of that name, but there is one of another kind"
                    scope.error(node.span, message, "rename that group, or add a line with 0 instances of this kind")
            world.homes[node.kind] = home


def _name_of_home(world: World, kind: Kind) -> str:
    word = kind.name
    while word in world.groups and world.groups[word].closed:
        word = f"created_{word}"
    return str(kind) if word in world.groups else word


def outputs(scope: Scope, world: World, nodes: tuple[ast.Binding, ...]) -> None:
    for node in once_each(scope.names.report, nodes, "output"):
        word, value = node.name.word, expressions.infer(replace(scope, place=Place.OUTPUT), node.value)
        if not is_number(value.type) and value.type is not BOOLEAN:
            value = scope.error(value.span, f"an output must be a number, but this is {described(value.type)}")
        if word in FIXED_COLUMNS or word in world.parameters:
            scope.error(node.name.span, f"the results already have a column '{word}'", "choose another name")
        else:
            world.outputs[word] = Output(word, node.name.span, value)
