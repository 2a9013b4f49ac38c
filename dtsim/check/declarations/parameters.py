"""Checks the parameters of a model: the world's, and those that its kinds declare."""

from collections import defaultdict
from collections.abc import Hashable

from dtsim.check.code import expressions
from dtsim.check.code.scope import Place, Scope, unknown
from dtsim.check.declarations.kinds import once_each
from dtsim.check.declarations.world import FIXED_COLUMNS, table_path
from dtsim.check.names.namespace import Namespace
from dtsim.model import typed
from dtsim.model.basic import BOOLEAN, INTEGER, REAL, TEXT, UNKNOWN
from dtsim.model.symbols import Kind, Parameter
from dtsim.model.types import described, item_of
from dtsim.support.graphs import prerequisites_first
from dtsim.support.nodes import Node, walk
from dtsim.syntax import ast

_PLAIN = (INTEGER, REAL, BOOLEAN, TEXT)


def declare(names: Namespace, kinds: list[Kind], outside: Scope | None = None) -> None:
    """`outside` is the world's scope. With none, differing defaults are left for a world to settle."""
    units = {kind: unit for unit, kind in names.by_unit.items()}
    inside = {kind: Scope(names, units[kind], Place.CONSTANT) for kind in kinds}
    every: dict[str, Parameter] = {}
    of_world = _declared(outside, every) if outside else []
    of_kinds = {kind: _declared(scope, every) for kind, scope in inside.items()}
    offered: dict[Parameter, list[typed.Expression]] = defaultdict(list)
    for kind, scope in inside.items():
        seen = {node.name.word: every[node.name.word] for each in kind.lineage() for node in of_kinds[each]}
        names.parameters_seen[scope.unit] = seen = dict(every) if scope.unit.in_world else seen
        for parameter, default in _defaults(scope, seen, of_kinds[kind]):
            offered[parameter].append(default)
    if outside and outside.world:
        outside.world.parameters = dict(every)
        for parameter, default in _defaults(outside, outside.world.parameters, of_world):
            offered[parameter] = [default]
        for parameter, defaults in offered.items():
            _settle(outside, parameter, defaults)
        outside.world.parameters = {each.name: each for each in _in_order(outside, list(every.values()))}


def _declared(scope: Scope, every: dict[str, Parameter]) -> list[ast.Declaration]:
    assert isinstance(scope.unit.syntax, ast.Kind | ast.World)
    nodes = list(once_each(scope.names.report, scope.unit.syntax.parameters, "parameter"))
    for node in nodes:
        word, type_ = node.name.word, scope.names.type(node.type, scope.unit)
        if type_ is not UNKNOWN and type_ not in _PLAIN and item_of(type_) not in _PLAIN:
            hint = "it is an integer, a real, a boolean, a text, or a list of one of those"
            type_ = scope.error(node.type.span, f"a parameter cannot be {described(type_)}", hint).type
        if word in FIXED_COLUMNS:
            scope.error(node.name.span, f"the results already have a column '{word}'", "choose another name")
        first = every.setdefault(word, Parameter(word, type_, node.name.span))
        if first.type != type_ and UNKNOWN not in (first.type, type_):
            message = f"the parameter '{word}' is {described(first.type)} at {first.span.location}"
            scope.error(node.type.span, message, "its declarations must agree in type; or rename one of them")
            first.type = UNKNOWN
    return nodes


def _defaults(
    scope: Scope, seen: dict[str, Parameter], nodes: list[ast.Declaration]
) -> list[tuple[Parameter, typed.Expression]]:
    """`seen` is what the scope sees. Of its own section, a default sees only the parameters before it."""
    found = []
    for node, parameter in [(node, seen.pop(node.name.word)) for node in nodes]:
        if parameter.type is TEXT and isinstance(node.default, ast.Operation) and node.default.operator == "/":
            found.append((parameter, table_path(scope, node.default)))
        elif node.default:
            found.append((parameter, expressions.expect(scope, node.default, parameter.type, f"'{parameter.name}'")))
        seen[parameter.name] = parameter
    return found


def _settle(scope: Scope, parameter: Parameter, defaults: list[typed.Expression]) -> None:
    parameter.default = first = defaults[0]
    for other in defaults[1:]:
        if _meaning(other) != _meaning(first) and UNKNOWN not in (parameter.type, first.type, other.type):
            message = f"this default of '{parameter.name}' differs from the one at {first.span.location}"
            hint = f"settle it in the world: Parameters {{ {parameter.name}: {parameter.type} = ... }}"
            scope.error(other.span, message, hint)


def _meaning(part: object) -> Hashable:
    """The same for `2` and `2.0`, and wherever they stand."""
    if isinstance(part, typed.Convert):
        return _meaning(part.value)
    if isinstance(part, Node):
        return type(part), *(_meaning(value) for name, value in vars(part).items() if name not in ("span", "type"))
    return tuple(map(_meaning, part)) if isinstance(part, tuple) else part


def _in_order(scope: Scope, parameters: list[Parameter]) -> list[Parameter]:
    """Each after those that its default uses, which is the order in which they are worked out."""
    uses = {
        each: [node.parameter for node in walk(each.default) if isinstance(node, typed.Parameter)]
        for each in parameters
    }
    ordered, circles = prerequisites_first(uses)
    for parameter, other in circles:
        assert parameter.default
        message = f"the defaults of '{parameter.name}' and '{other.name}' depend on each other"
        scope.error(parameter.default.span, message, "give one of them a plain value")
        parameter.default = unknown(parameter.default.span)
    return ordered
