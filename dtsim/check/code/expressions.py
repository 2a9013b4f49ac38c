"""Types expressions: literals, operators, members, indexes and conversions."""

from dataclasses import replace

from dtsim.check.code import calls, names
from dtsim.check.code.scope import Scope, unknown
from dtsim.check.names.namespace import dotted
from dtsim.model import typed
from dtsim.model.basic import BOOLEAN, INSTANCE, INTEGER, NONE, NOTHING, REAL, TEXT, UNKNOWN
from dtsim.model.signatures import ORDERINGS
from dtsim.model.symbols import Decision, Event, Kind, ListOf, Type
from dtsim.model.types import common, converts, described, fits, is_number, is_reference, is_scalar
from dtsim.support.diagnostics import Span, did_you_mean
from dtsim.support.text import listed
from dtsim.syntax import ast

_LITERAL_TYPES = {bool: BOOLEAN, int: INTEGER, float: REAL, str: TEXT, type(None): NONE}


def expect(scope: Scope, node: ast.Expression, wanted: Type, what: str) -> typed.Expression:
    """The expression as a value of that type. `what` names its place in an error."""
    return convert(scope, infer(scope, node, wanted), wanted, what)


def convert(scope: Scope, value: typed.Expression, wanted: Type, what: str) -> typed.Expression:
    if fits(value.type, wanted):
        return value
    if converts(value.type, wanted):
        if isinstance(value, typed.NewList) and isinstance(wanted, ListOf):
            items = tuple(convert(scope, item, wanted.item, what) for item in value.items)
            return typed.NewList(value.span, wanted, items)
        return typed.Convert(value.span, wanted, value)
    message = f"{what} must be {described(wanted)}, but this is {described(value.type)}"
    return scope.error(value.span, message, _conversion_hint(value.type, wanted))


def _conversion_hint(given: Type, wanted: Type) -> str | None:
    if (given, wanted) == (REAL, INTEGER):
        return "use Round, Floor or Ceil, or 'div' for a division"
    if given is BOOLEAN and is_number(wanted):
        return "write If(condition, 1, 0)"
    if is_number(given) and wanted is BOOLEAN:
        return "compare it with something, as in: x > 0"
    if isinstance(given, ListOf) and (fits(given.item, wanted) or converts(given.item, wanted)):
        return "pick one of them, as in: name[0]"
    if isinstance(wanted, ListOf) and (fits(given, wanted.item) or converts(given, wanted.item)):
        return "put it in square brackets, for a list of one"
    return None


def number(scope: Scope, node: ast.Expression, what: str, hint: Type = REAL) -> typed.Expression:
    """An integer or a real, left as it is."""
    value = infer(scope, node, hint)
    if is_number(value.type):
        return value
    message = f"{what} must be a number, but this is {described(value.type)}"
    return scope.error(value.span, message, _conversion_hint(value.type, REAL))


def quantity(scope: Scope, value: typed.Expression, what: str) -> typed.Expression:
    """A number or a boolean, as a real."""
    if value.type is BOOLEAN:
        one, zero = typed.Literal(value.span, REAL, 1.0), typed.Literal(value.span, REAL, 0.0)
        return typed.Apply(value.span, REAL, "If", (value, one, zero))
    return convert(scope, value, REAL, what)


def alike(scope: Scope, values: list[typed.Expression], what: str) -> tuple[Type, tuple[typed.Expression, ...]]:
    """The values converted to the one type that holds them all."""
    shared: Type = NOTHING
    for value in values:
        wider = common(shared, value.type)
        if wider is None:
            mixed = f"{described(shared)} and {described(value.type)}"
            scope.error(value.span, f"{what} must be of one type, but here are {mixed}")
        shared = wider or UNKNOWN
    return shared, tuple(convert(scope, value, shared, what) for value in values)


def infer(scope: Scope, node: ast.Expression, hint: Type | None = None) -> typed.Expression:
    """The typed expression. `hint` is the type that its place needs, which decides how a table's cell is read."""
    match node:
        case ast.Literal():
            return typed.Literal(node.span, _LITERAL_TYPES[type(node.value)], node.value)
        case ast.Name():
            return names.resolve(scope, node, hint)
        case ast.ListLiteral():
            return _list(scope, node, hint.item if isinstance(hint, ListOf) else None)
        case ast.Operation():
            return _operation(scope, node)
        case ast.Member():
            found = names.of_a_module(scope, node, "value") or names.of_the_world(scope, node, hint)
            return found or _member(scope, infer(scope, node.owner), node)
        case ast.Index():
            return names.of_the_world(scope, node, hint) or _index(scope, infer(scope, node.owner), node)
        case ast.Call():
            return calls.call(scope, node, hint)
    assert isinstance(node, ast.Construction)
    return _event(scope, node)


def _list(scope: Scope, node: ast.ListLiteral, hint: Type | None) -> typed.Expression:
    item, items = alike(scope, [infer(scope, each, hint) for each in node.items], "the items of a list")
    if items and not is_scalar(item) and not isinstance(item, Event):
        return scope.error(node.span, f"a list cannot hold {described(item)}")
    return typed.NewList(node.span, ListOf(item), items)


def _operation(scope: Scope, node: ast.Operation) -> typed.Expression:
    sign, side = node.operator, f"each side of '{node.operator}'"
    if sign in ("and", "or", "not"):
        what = "what follows 'not'" if sign == "not" else side
        return typed.Apply(node.span, BOOLEAN, sign, tuple(expect(scope, x, BOOLEAN, what) for x in node.operands))
    if sign in ("==", "!="):
        return _equality(scope, node)
    if len(node.operands) == 1:
        value = number(scope, node.operands[0], "what follows '-'")
        if isinstance(value, typed.Literal) and isinstance(value.value, int | float):
            return typed.Literal(node.span, value.type, -value.value)
        return typed.Apply(node.span, value.type, "negative", (value,))
    left, right = (number(scope, operand, side) for operand in node.operands)
    return arithmetic(scope, node.span, sign, left, right)


def arithmetic(scope: Scope, span: Span, sign: str, *operands: typed.Expression) -> typed.Apply:
    shared, converted = alike(scope, list(operands), "numbers")
    if sign in ("/", "^"):
        shared, converted = REAL, tuple(convert(scope, operand, REAL, "a number") for operand in converted)
    return typed.Apply(span, BOOLEAN if sign in ORDERINGS else shared, sign, converted)


def _equality(scope: Scope, node: ast.Operation) -> typed.Expression:
    first, second = node.operands
    if names.is_cell(scope, first):
        right = infer(scope, second)
        left = infer(scope, first, _as_compared(right.type))
    else:
        left = infer(scope, first)
        right = infer(scope, second, _as_compared(left.type))
    shared = common(left.type, right.type)
    unrelated = isinstance(left.type, Kind) and isinstance(right.type, Kind) and shared is INSTANCE
    if shared is None or not (is_scalar(shared) or isinstance(shared, Decision)) or unrelated:
        hint = "compare their Size, or their items" if isinstance(shared, ListOf) else None
        message = f"cannot compare {described(left.type)} with {described(right.type)}"
        return scope.error(node.span, message, hint)
    return typed.Apply(node.span, BOOLEAN, node.operator, alike(scope, [left, right], "both sides")[1])


def _as_compared(other: Type) -> Type:
    return REAL if other is INTEGER else INSTANCE if other is NONE else other


def _member(scope: Scope, owner: typed.Expression, node: ast.Member) -> typed.Expression:
    word = node.name.word
    if found := names.member(owner, word, node.span):
        return found
    match owner.type:
        case Kind() as kind:
            message = f"the kind '{kind}' has no attribute '{word}'"
            return names.no_such_member(scope, kind, node.name, message, kind.attributes)
        case Event() as event:
            hint = did_you_mean(word, [*event.fields, "sender"])
            known = f"it has {listed([*event.fields, 'sender'])}"
            return scope.error(node.name.span, f"the event {event} has no field '{word}'", hint or known)
    return without_members(scope, owner, word)


def without_members(scope: Scope, owner: typed.Expression, word: str) -> typed.Expression:
    if owner.type is UNKNOWN:
        return owner
    hint = None
    if owner.type is INSTANCE:
        hint = f"say which kind it is first, as in: let other: KIND = {owner.span.text}"
    elif isinstance(owner.type, ListOf) and is_reference(owner.type.item):
        hint = f"pick one, as in {owner.span.text}[0].{word}, or use a query such as Sum"
    elif isinstance(owner.type, ListOf):
        hint = f"its length is Size({owner.span.text})"
    return scope.error(owner.span, f"this is {described(owner.type)}, which has no '{word}'", hint)


def _index(scope: Scope, owner: typed.Expression, node: ast.Index) -> typed.Expression:
    if isinstance(owner, typed.Result) and owner.statistic.breakdown and not owner.member and not owner.key:
        by = owner.statistic.breakdown
        if len(node.keys) != len(by):
            return scope.error(node.span, f"this statistic is broken down by {listed(by)}: give each of them")
        pairs = zip(node.keys, by.items(), strict=True)
        key = tuple(_breakdown_key(scope, given, name, wanted.type) for given, (name, wanted) in pairs)
        return replace(owner, span=node.span, key=key)
    if owner.type is UNKNOWN:
        return owner
    if not isinstance(owner.type, ListOf) or owner.type.item is NOTHING:
        return scope.error(owner.span, f"this is {described(owner.type)}, which has no items")
    if len(node.keys) > 1:
        return scope.error(node.span, "a list takes one index")
    return typed.ItemOf(node.span, owner.type.item, owner, expect(scope, node.keys[0], INTEGER, "an index"))


def _breakdown_key(scope: Scope, node: ast.Expression, name: str, wanted: Type) -> typed.Expression:
    value = infer(scope, node, wanted)
    by_name = value.type is TEXT and is_reference(wanted)
    return value if by_name else convert(scope, value, wanted, f"'{name}'")


def _event(scope: Scope, node: ast.Construction) -> typed.Expression:
    name = dotted(node.head)
    if name is None:
        return scope.error(node.head.span, "expected the name of an event before '{'")
    if not scope.names.find_event(name.word, scope.unit, name.span):
        if scope.names.find_kind(name.word, scope.unit, name.span):
            return scope.error(node.span, f"'{name.word}' is a kind", f"write create({name.word} {{ ... }})")
    event = scope.names.event(name, scope.unit)
    if event is None:
        bindings(scope, node, None, "")
        return unknown(node.span)
    given = bindings(scope, node, event.fields, f"the event {event} has no field")
    if event.span is None:
        return scope.error(name.span, f"{event} is built in: only the simulator sends it")
    missing = [f"'{field}'" for field in event.fields if field not in given]
    if missing and len(given) == len(node.bindings):
        example = f"{event} {{ {'; '.join(f'{field} = ...' for field in event.fields)} }}"
        message = f"the event {event} is missing the field{'s' * (len(missing) > 1)} {listed(missing)}"
        scope.error(node.span, message, f"every field must be given: write {example}")
    return typed.NewEvent(node.span, event, tuple(given.items()))


def bindings(
    scope: Scope, node: ast.Construction | ast.Group, types: dict[str, Type] | None, unknown_name: str
) -> dict[str, typed.Expression]:
    """The `name = value` pairs, in the order written. With no `types`, only the values are checked."""
    given: dict[str, typed.Expression] = {}
    for binding in node.bindings:
        word = binding.name.word
        value = expect(scope, binding.value, (types or {}).get(word, UNKNOWN), f"'{word}'")
        if types is not None and word not in types:
            scope.error(binding.name.span, f"{unknown_name} '{word}'", did_you_mean(word, types))
        elif word in given:
            scope.error(binding.name.span, f"'{word}' is given twice")
        else:
            given[word] = value
    return given
