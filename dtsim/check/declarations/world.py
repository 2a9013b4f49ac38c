"""Checks a world: its parameters, groups, interventions and outputs."""

from dataclasses import replace

from dtsim.check.code import calls, expressions, trees
from dtsim.check.code.scope import Place, Scope
from dtsim.check.declarations.kinds import once_each
from dtsim.model import typed
from dtsim.model.basic import BOOLEAN, INTEGER, REAL, TEXT, UNKNOWN
from dtsim.model.symbols import Group, Intervention, Output, Parameter, World
from dtsim.model.types import described, is_number, item_of
from dtsim.support.nodes import walk
from dtsim.syntax import ast

# Results have columns with these names.
FIXED_COLUMNS = ("scenario", "replication", "end_time", "stop_reason")
_PLAIN = (INTEGER, REAL, BOOLEAN, TEXT)


def populate(scope: Scope, world: World, syntax: ast.World) -> None:
    for declaration in once_each(scope.names.report, syntax.parameters, "parameter"):
        _parameter(scope, world, declaration)
    lines = [(node, _group(scope, world, node)) for node in syntax.groups]
    for node, group in lines:
        if node.from_table:
            size = _path(scope, node.size)
        else:
            size = expressions.expect(scope, node.size, INTEGER, "the number of instances")
        if group:
            group.table, group.count = (size, None) if node.from_table else (None, size)
            inside = replace(scope, place=Place.WITH, kind=group.kind, group=group)
            group.bindings = calls.settings(inside, node, group.kind)
            _pooled_statistics(scope, group)
    interventions(scope, world, syntax.interventions, "world")


def _path(scope: Scope, node: ast.Expression) -> typed.Expression:
    """A text, or texts joined by `/`."""
    if isinstance(node, ast.Operation) and node.operator == "/":
        return typed.Apply(node.span, TEXT, "path", tuple(_path(scope, part) for part in node.operands))
    if isinstance(node, ast.Call) and isinstance(node.callee, ast.Name) and node.callee.word == "If":
        if len(node.arguments) == 3:
            condition = expressions.expect(scope, node.arguments[0], BOOLEAN, "the condition of If")
            return typed.Apply(node.span, TEXT, "If", (condition, *(_path(scope, x) for x in node.arguments[1:])))
    return expressions.expect(scope, node, TEXT, "the path of a table")


def _parameter(scope: Scope, world: World, node: ast.Declaration) -> None:
    word, type_ = node.name.word, scope.names.type(node.type, scope.unit)
    if type_ is not UNKNOWN and type_ not in _PLAIN and item_of(type_) not in _PLAIN:
        hint = "it is an integer, a real, a boolean, a text, or a list of one of those"
        type_ = scope.error(node.type.span, f"a parameter cannot be {described(type_)}", hint).type
    if word in FIXED_COLUMNS:
        scope.error(node.name.span, f"the results already have a column '{word}'", "choose another name")
    default = expressions.expect(scope, node.default, type_, f"'{word}'") if node.default else None
    world.parameters[word] = Parameter(word, type_, node.name.span, default)


def _group(scope: Scope, world: World, node: ast.Group) -> Group | None:
    unit = scope.names.loader.quoted(node.kind, scope.unit)
    kind = scope.names.by_unit.get(unit) if unit else None
    if kind is None:
        return None
    word, span = (node.name.word, node.name.span) if node.name else (kind.name, node.kind.span)
    single = isinstance(node.size, ast.Literal) and node.size.value == 1
    group = Group(word, kind, span, len(world.groups), single, node.from_table)
    group.optional = node.optional
    group.picker = node.picker.word if node.picker else None if "kind" in kind.attributes else "kind"
    if word in world.groups or word in world.parameters:
        taken = "group" if word in world.groups else "parameter"
        scope.error(span, f"there is already a {taken} named '{word}'", "name this group with: as NAME")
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


def interventions(scope: Scope, world: World, nodes: tuple[ast.Intervention, ...], file: str) -> None:
    inside = replace(scope, place=Place.INTERVENTION)
    for number, node in enumerate(nodes):
        time = expressions.expect(replace(scope, place=Place.TIME), node.time, REAL, "the time")
        world.interventions.append(Intervention(f"{file} {number}", node.span, time, trees.tree(inside, node.tree)))


def house_created(scope: Scope, world: World) -> None:
    """Give each kind that is created the group that its instances join."""
    for node in walk(world.code()):
        if isinstance(node, typed.Create) and node.kind not in world.homes:
            home = next((group for group in world.groups.values() if group.kind is node.kind), None)
            if home is None:
                word = str(node.kind) if node.kind.name in world.groups else node.kind.name
                home = Group(word, node.kind, node.span, len(world.groups))
                if world.groups.setdefault(word, home) is not home:
                    message = f"a created '{word}' joins a group of that name, but there is one of another kind"
                    scope.error(node.span, message, "rename that group, or add a line with 0 instances of this kind")
            world.homes[node.kind] = home


def outputs(scope: Scope, world: World, syntax: ast.World) -> None:
    for node in once_each(scope.names.report, syntax.outputs, "output"):
        word, value = node.name.word, expressions.infer(replace(scope, place=Place.OUTPUT), node.value)
        if not is_number(value.type) and value.type is not BOOLEAN:
            value = scope.error(value.span, f"an output must be a number, but this is {described(value.type)}")
        if word in FIXED_COLUMNS or word in world.parameters:
            scope.error(node.name.span, f"the results already have a column '{word}'", "choose another name")
        else:
            world.outputs[word] = Output(word, node.name.span, value)
