"""Lowers expressions. What can fail or draw becomes a statement, in order; the rest stays an expression."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import and_

from dtsim.core import nodes as core
from dtsim.core.builder import alive, choice, from_word, pack, real
from dtsim.core.nodes import BOOL, FALSE, NULL, REAL, REF, TRUE, Expr, Global, Local, const
from dtsim.lower import problems
from dtsim.lower.analysis.times import is_random, may_have_spread
from dtsim.lower.code import queries, routines
from dtsim.lower.context import NOW, Code, core_type, input_at, outlined
from dtsim.lower.evolution import breeding, decisions
from dtsim.lower.measures import readings
from dtsim.lower.population import lookup, member_lists
from dtsim.lower.runtime import arithmetic, faults, instances, lists, streams
from dtsim.lower.time import clock, lifecycle
from dtsim.lower.tracing import trace
from dtsim.lower.waiting import conditions
from dtsim.model import basic, symbols, typed
from dtsim.model.basic import NOTHING, TEXT
from dtsim.model.effects import Effect, Effects
from dtsim.model.signatures import COMPARISONS
from dtsim.model.symbols import Decision, Event, Kind, ListOf, Type
from dtsim.model.types import is_sequence
from dtsim.support.nodes import walk

_LONGEST_WRITTEN_OUT = 8


def value(b: Code, node: typed.Expression) -> Expr:
    found = _value(b, node)
    return trace.seen(b, node, found) if node in b.watched else found


def _value(b: Code, node: typed.Expression) -> Expr:
    match node:
        case typed.Literal():
            return b.text(node.value) if isinstance(node.value, str) else const(node.value)
        case typed.Self():
            return b.myself
        case typed.Local():
            return b.variables[node.variable]
        case typed.AttributeOf():
            owner = faults.reachable(b, node.owner, value(b, node.owner), f"'{node.attribute.name}'")
            conditions.note_read(b, node, owner, node.owner.type)
            return instances.attribute(b, owner, node.attribute)
        case typed.FieldOf():
            return value(b, node.event)[field_position(node)]
        case typed.ItemOf():
            items, index = map(b.let, operands(b, (node.items, node.index)))
            lists.check_index(b, items, index, b.place(node.span))
            return items[index]
        case typed.NewList():
            return _new_list(b, node)
        case typed.TreeLiteral():
            return decisions.single(b, const(node.part))
        case typed.NewEvent():
            assert isinstance(node.type, Event)
            given = dict(zip((name for name, _ in node.fields), operands(b, [x for _, x in node.fields]), strict=True))
            return pack(b.myself, *(given[name] for name in node.type.fields))
        case typed.Create():
            values = map(b.let, operands(b, [each for _, each in node.values]))
            pairs = list(zip((attribute for attribute, _ in node.values), values, strict=True))
            return lifecycle.create(b, node.kind, pairs, b.place(node.span))
        case typed.Convert():
            return _convert(b, value(b, node.value), node.value.type, node.type, b.place(node.span))
        case typed.Apply():
            return _apply(b, node)
        case typed.Draw():
            return _draw(b, node)
        case typed.Call():
            return _call(b, node)
        case typed.Query():
            return queries.query(b, node)
        case typed.Is():
            instance = b.let(value(b, node.instance))
            conditions.note_read(b, node, instance, node.instance.type)
            return instances.exists(b, instance, node.instance.type) & instances.is_of_kind(b, instance, node.kind)
        case typed.Find():
            return lookup.find(b, node.kind, operands(b, node.key))
    return _of_the_world(b, node)


def _of_the_world(b: Code, node: typed.Expression) -> Expr:
    match node:
        case typed.Population():
            return member_lists.living(b, b.facts.members_of(node.of), b.place(node.span))
        case typed.MemberOf():
            find = lookup.member_named if node.which.type is TEXT else lookup.member_at
            return find(b, node.group, value(b, node.which), b.place(node.span))
        case typed.Parameter():
            return from_input(b, b.input(node.parameter), node.type)
        case typed.Cell():
            return from_input(b, input_at(b.input(node.column) + instances.index_of(b.myself)), node.type)
        case typed.Output():
            _unless_missing(b, output_value(node.output))
            return exact_output(node.output)
    assert isinstance(node, typed.Result)
    return _unless_missing(b, readings.result(b, node))


def output_value(output: symbols.Output) -> Expr:
    """As a real, which is NaN if it is missing."""
    return Global(REAL, ("output", output))


def exact_output(output: symbols.Output) -> Expr:
    return Global(core_type(output.value.type), ("exact output", output))


def _unless_missing(b: Code, operand: Expr) -> Expr:
    b.return_if(operand.ne(operand), math.nan)
    return operand


def from_input(b: Code, word: Expr, type_: Type) -> Expr:
    """A reference comes as an identity or -1, a list as where its size and items are, and a tree as a part."""
    if isinstance(type_, ListOf):
        start, items = b.let(word), b.new_list(core_type(type_.item))
        with b.count(input_at(start)) as index:
            b.do("append", items, from_input(b, input_at(start + index + 1), type_.item))
        return items
    if isinstance(type_, Decision):
        return decisions.single(b, word)
    if core_type(type_) is REF:
        return choice(word < 0, NULL, lookup.founder(word))
    return from_word(word, core_type(type_))


def field_position(node: typed.FieldOf) -> int:
    assert isinstance(node.event.type, Event)
    return ["sender", *node.event.type.fields].index(node.name)


def creates(b: Code, code: object) -> bool:
    return b.facts.creates_in_expressions and any(isinstance(node, typed.Create) for node in walk(code))


def operands(b: Code, nodes: Sequence[typed.Expression]) -> list[Expr]:
    """Left to right. Only `create` can change anything in mid-expression, so only then are values held."""
    values = []
    for position, node in enumerate(nodes):
        found = value(b, node)
        values.append(held(b, found) if creates(b, tuple(nodes[position + 1 :])) else found)
    return values


def held(b: Code, found: Expr) -> Expr:
    return b.copy_of(found) if isinstance(found.type, core.ListOf) else b.let(found)


def lent(b: Code, node: typed.Expression, found: Expr, meanwhile: Effects) -> Expr:
    """A value for use while other code runs. A list is copied only if that code might change it."""
    if is_sequence(node.type):
        for part in walk(node):
            if isinstance(part, typed.AttributeOf) and is_sequence(part.type):
                if part.attribute in meanwhile or Effect.RUNS_HANDLERS in meanwhile:
                    return b.copy_of(found, b.place(node.span))
            elif isinstance(part, typed.Local) and is_sequence(part.type) and part.variable in meanwhile:
                return b.copy_of(found, b.place(node.span))
    return b.let(found)


def _new_list(b: Code, node: typed.NewList) -> Expr:
    assert isinstance(node.type, ListOf)
    item_type, place = core_type(node.type.item), b.place(node.span)
    values, items = operands(b, node.items), b.new_list(item_type)
    numbers = [each.value for each in values if isinstance(each, core.Const) and each.type not in (BOOL, REF)]
    if len(values) == len(numbers) > _LONGEST_WRITTEN_OUT:
        with b.count(len(numbers)) as index:
            table = tuple(number for number in numbers if number is not None)
            b.do("append", items, core.Lookup(item_type, table, index), place=place)
    else:
        for each in values:
            b.do("append", items, each, place=place)
    return items


def _convert(b: Code, found: Expr, given: Type, wanted: Type, place: Expr) -> Expr:
    if isinstance(given, ListOf) and isinstance(wanted, ListOf):
        source, converted = b.let(found), b.new_list(core_type(wanted.item))
        if given.item is not NOTHING:
            with b.each(source) as item:
                b.do("append", converted, _convert(b, item, given.item, wanted.item, place), place=place)
        return converted
    if isinstance(wanted, Kind):
        return _narrow(b, wanted, found, place)
    return real(found)


@outlined(REF, "inline")
def _narrow(b: Code, kind: Kind, instance: Expr, place: Expr) -> Expr:
    wrong = instance.ne(NULL) & ~instances.is_of_kind(b, instance, kind)
    faults.fail_if(b, wrong, problems.WRONG_KIND.about(kind=kind), place, instance)
    return instance


def _apply(b: Code, node: typed.Apply) -> Expr:
    name, place = node.name, b.place(node.span)
    if name in ("and", "or", "If"):
        return _conditional(b, node)
    if name == "Size" and isinstance(node.operands[0], typed.Population):
        return member_lists.size(b, b.facts.members_of(node.operands[0].of))
    if name in ("Floor", "Ceil"):
        return arithmetic.apply(b, name, [_periods(b, node.operands[0])], place)
    values = operands(b, node.operands)
    if node.operands and isinstance(decision := node.operands[0].type, Decision):
        return _of_trees(b, name, decision, values)
    match name:
        case "Now":
            return readings.now(b)
        case "MaxTime":
            return b.input("maxTime", REAL)
        case "Index":
            return instances.index_of(b.myself)
        case "Size":
            return values[0].size
        case "Contains":
            return lists.index_of(b, *values) >= 0
        case "IndexOf":
            return lists.index_of(b, *values)
        case "Alive":
            conditions.note_read(b, node, values[0], node.operands[0].type)
            return instances.exists(b, values[0], node.operands[0].type)
        case "Name":
            return instances.name_text(b, faults.reachable(b, node.operands[0], values[0], "the name"))
        case "Bits":
            return streams.bits(b, b.running_stream)
        case "Between":
            return streams.between(b, b.running_stream, *values)
        case "ExpEdge" | "ExpHeight" | "NormEdge" | "NormHeight":
            return core.Lookup(REAL, streams.ziggurat_table(name), values[0])
    return operation(b, node, values)


def operation(b: Code, node: typed.Apply, values: list[Expr]) -> Expr:
    """Times that differ only by rounding are equal, and so divide each other evenly."""
    name, place = node.name, b.place(node.span)
    if name not in (*COMPARISONS, "div", "%") or node.operands[0] not in b.facts.times:
        return arithmetic.apply(b, name, values, place)
    if name in COMPARISONS:
        is_exact = all(map(b.facts.times.is_reading, node.operands))
        return arithmetic.apply(b, name, values, place) if is_exact else clock.compare(b, name, *values)
    time, length = map(b.let, values)
    plain = b.let(arithmetic.apply(b, name, [time, length], place))
    whole, is_even = clock.periods(b, time, length)
    return choice(is_even, whole if name == "div" else 0.0, plain)


def _periods(b: Code, node: typed.Expression) -> Expr:
    """What Floor or Ceil takes. A time, or one in another unit, is whole if it is so but for rounding."""
    parts = node.operands if isinstance(node, typed.Apply) and node.name in ("*", "/") else ()
    if isinstance(node, typed.Apply) and any(each in b.facts.times for each in parts[: 1 + (node.name == "*")]):
        values = [each if each is NOW else b.let(each) for each in operands(b, parts)]
        found = b.let(operation(b, node, values))
        time, other = values if parts[0] in b.facts.times else values[::-1]
        length = other if node.name == "/" else const(1.0) / other
    elif node in b.facts.times:
        found = time = b.let(value(b, node))
        length = const(1.0)
    else:
        return value(b, node)
    whole, is_even = clock.periods(b, time, length)
    return choice(is_even, whole, found)


def _of_trees(b: Code, name: str, decision: Decision, trees: list[Expr]) -> Expr:
    if name in ("==", "!="):
        same = decisions.same(b, *trees)
        return same if name == "==" else ~same
    return breeding.measure(b, name, decision, b.let(trees[0]))


def _conditional(b: Code, node: typed.Apply) -> Expr:
    condition, result = value(b, node.operands[0]), Local(core_type(node.type))
    if node.type is basic.REAL and [getattr(x, "value", x) for x in node.operands[1:]] == [1.0, 0.0]:
        # A boolean as a number, which is then known to be finite.
        return real(condition)
    with b.if_(condition):
        b.set(result, TRUE if node.name == "or" else value(b, node.operands[1]))
    with b.else_():
        b.set(result, FALSE if node.name == "and" else value(b, node.operands[-1]))
    return result


def _draw(b: Code, node: typed.Draw) -> Expr:
    values = operands(b, (*node.arguments, *([node.stream] if node.stream else [])))
    if node.stream:
        holder = b.let(values.pop())
        if b.facts.streams_may_go:
            faults.fail_if(b, ~alive(holder), problems.READ_REMOVED.about(what="the stream"), b.place(node.stream.span))
        stream: Expr = instances.STREAM_STATE.of(holder)
    else:
        stream = b.running_stream
    if isinstance(node.type, Decision):
        return breeding.breed(b, node.sampler, node.type, values, stream, b.place(node.span))
    if node.sampler == "RandomFrom":
        items = b.let(values[0])
        return b.let(items[routines.sample(b, node.sampler, [items.size], stream, b.place(node.span))])
    drawn = routines.sample(b, node.sampler, values, stream, b.place(node.span))
    if is_random(node) and b.facts.times.may_pass_on(node):
        clock.note_draw(b, drawn)
    elif may_have_spread(node) and node in b.facts.times:
        with b.if_(reduce(and_, map(drawn.ne, values), TRUE)):
            clock.note_draw(b, drawn)
    return drawn


def _call(b: Code, node: typed.Call) -> Expr:
    if b.caller_place:
        return routines.sample(b, node.routine.name, operands(b, node.arguments), b.running_stream, b.caller_place)
    if node.bound:
        b.variables[node.bound] = owner = b.let(value(b, node.owner))
        arguments = operands(b, node.arguments)
    else:
        owner, *arguments = operands(b, (node.owner, *node.arguments))
    if node.routine.role == "procedure":
        meanwhile = frozenset().union(*map(b.facts.effects.of_routine, node.targets()))
        arguments = [lent(b, *pair, meanwhile) for pair in zip(node.arguments, arguments, strict=True)]
    return routines.call(b, node, faults.reachable(b, node.owner, owner, f"'{node.routine.name}'"), arguments)
