"""Lowers trees: actions, questions and loops."""

import math
from collections.abc import Callable

from dtsim.core import nodes as core
from dtsim.core.builder import choice, pack, real
from dtsim.core.nodes import NULL, REAL, TRUE, Expr, const
from dtsim.lower import problems
from dtsim.lower.code import expressions as ex
from dtsim.lower.code import queries, waits
from dtsim.lower.context import NOTCH, PART, Code, core_type
from dtsim.lower.evolution import decisions
from dtsim.lower.measures import breakdowns, statistics
from dtsim.lower.population import indexes
from dtsim.lower.problems import Problem
from dtsim.lower.runtime import arithmetic, instances, lists, streams
from dtsim.lower.runtime.faults import fail, fail_if, warn
from dtsim.lower.time import clock, events, lifecycle, scheduling
from dtsim.lower.tracing import branches, logs, trace
from dtsim.lower.waiting import conditions
from dtsim.model import basic, typed
from dtsim.model.basic import INTEGER
from dtsim.model.symbols import Event, Part
from dtsim.model.types import is_sequence, receiver_of


def tree(b: Code, steps: typed.Tree) -> None:
    for step in steps:
        _step(b, step)


def _step(b: Code, node: typed.Step) -> None:
    match node:
        case typed.Let():
            found = ex.value(b, node.value)
            if not isinstance(found.type, core.ListOf):
                found = b.variable(found)
            elif not _is_fresh_list(node.value):
                found = b.copy_of(found, b.place(node.span))
            b.variables[node.variable] = found
        case typed.Assign():
            _assign(b, node)
        case typed.Evaluate():
            ex.value(b, node.value)
        case typed.Post():
            _post(b, node)
        case typed.Cancel():
            assert b.kind
            scheduling.cancel(b, b.myself, b.kind, node.event)
        case typed.Remove():
            assert b.kind
            b.set(events.leaving(b, b.myself, b.kind), TRUE)
        case typed.Stop():
            b.set(events.STOPPED, TRUE)
        case typed.Reseed():
            holder, number = map(b.let, ex.operands(b, (node.stream, node.number)))
            streams.seed(b, instances.STREAM_STATE.of(holder), streams.mix(b, const(0), "reseed", number))
        case typed.Edit():
            _edit(b, node)
            _changed(b, node.items)
        case typed.Sort():
            _sort(b, node)
            _changed(b, node.items)
        case typed.Record():
            statistics.record(b, node.statistic, ex.operands(b, node.values), b.place(node.span))
        case typed.Log():
            # The values are worked out even with no log, so that a fault in one does not depend on --log.
            told = node.label, tuple(each.type for each in node.values), ex.operands(b, node.values)
            logs.note(b, *told)
            trace.note(b, *told)
        case typed.Check():
            _check(b, node)
        case typed.Return():
            _return(b, node)
        case typed.Break():
            waits.give_back(b, b.open_uses[-1])
            b.break_()
        case typed.Question():
            _question(b, node)
        case typed.Follow():
            _follow(b, node)
        case typed.ForEach() | typed.ForRange() | typed.While():
            b.open_uses.append(0)
            _loop(b, node)
            b.open_uses.pop()
        case typed.Use(duration=None):
            waits.acquire(b, node.claim)
            _holding(b, node.tree)
        case _:
            waits.step(b, node)


def _holding(b: Code, steps: typed.Tree) -> None:
    b.open_uses[-1] += 1
    tree(b, steps)
    b.open_uses[-1] -= 1
    waits.give_back(b, 1)


def _is_fresh_list(node: typed.Expression) -> bool:
    """Whether it gives a list that nothing else holds, which need not be copied."""
    return isinstance(node, typed.NewList | typed.Call | typed.TreeLiteral | typed.Draw) and is_sequence(node.type)


def _assign(b: Code, node: typed.Assign) -> None:
    place, target = b.place(node.span), node.target
    whole = target.event if isinstance(target, typed.FieldOf) else target
    if isinstance(whole, typed.ItemOf):
        items, index = ex.value(b, whole.items), b.let(ex.value(b, whole.index))
        lists.check_index(b, items, index, b.place(whole.span))
        slot = items[index]
    else:
        slot = ex.value(b, whole)
    position = ex.field_position(target) if isinstance(target, typed.FieldOf) else None
    current = slot if position is None else slot[position]
    interfering = ex.creates(b, node.value)
    if node.operator and interfering:
        current = b.let(current)
    new = _assigned(b, node, current)
    if isinstance(slot, core.Item) and interfering:
        lists.check_index(b, slot.items, slot.index, b.place(whole.span))
    if isinstance(slot.type, core.TupleOf) and position is not None:
        new = pack(*(new if each == position else slot[each] for each in range(len(slot.type.items))))
    if _is_fresh_list(node.value):
        b.do("move", slot, new)
    else:
        lists.store(b, slot, new, place)
    _changed(b, target)


def _assigned(b: Code, node: typed.Assign, current: Expr) -> Expr:
    """A time that is added to again and again must not drift."""
    value, is_time = node.value, node.target in b.facts.times
    if node.operator:
        sign, operands, place = node.operator, [current, ex.value(b, value)], b.place(node.span)
    elif is_time and isinstance(value, typed.Apply) and value.name in ("+", "-"):
        sign, operands, place = value.name, ex.operands(b, value.operands), b.place(value.span)
    else:
        return ex.value(b, value)
    if not is_time or sign not in ("+", "-"):
        return arithmetic.apply(b, sign, operands, place)
    left, right = map(b.let, operands)
    return clock.total(b, node, arithmetic.apply(b, sign, [left, right], place), left, right)


def _changed(b: Code, place: typed.Expression) -> None:
    if isinstance(holder := typed.holder(place), typed.AttributeOf):
        breakdowns.forget_keys(b, holder.attribute)
        indexes.changed(b, b.myself, holder.attribute)
        lifecycle.mark_given(b, b.myself, holder.attribute)
        if not b.facts.waits.watched.isdisjoint((holder.attribute, holder.attribute.given)):
            conditions.changed(b, b.myself, holder.attribute.owner)


def _post(b: Code, node: typed.Post) -> None:
    event = node.event.type
    assert isinstance(event, Event)
    value, *rest = map(b.let, ex.operands(b, [each for each in (node.event, node.time, node.target) if each]))
    when, target = rest[0] if node.time else const(0.0), rest[-1] if node.target else NULL
    if not isinstance(target.type, core.ListOf):
        _post_to(b, node, event, value, when, target)
        return
    targets = b.copy_of(target, b.place(node.span))
    if event.shuffled:
        lists.shuffle(b, targets, events.shuffling_stream(event))
    with b.each(targets) as each:
        b.poll()
        _post_to(b, node, event, value, when, each)


def _post_to(b: Code, node: typed.Post, event: Event, value: Expr, when: Expr, target: Expr) -> None:
    fields, place = [value[position + 1] for position in range(len(event.fields))], b.place(node.span)
    receiver, to_self = receiver_of(node.target.type) if node.target else None, isinstance(node.target, typed.Self)
    if receiver and not to_self:
        fail_if(b, target.eq(NULL), problems.NO_TARGET.about(event=event), place)
    trace.posted(b, node, value, when, target)
    if node.time:
        route = scheduling.Route(event, b.kind, receiver, to_self)
        scheduling.schedule(b, route, node, when, place, b.myself, target, *fields)
    elif receiver:
        events.deliver_if_alive(b, event, receiver, target, pack(b.myself, *fields), place)
    else:
        events.broadcast.call(b, event, False, pack(b.myself, *fields), place=place)


def _edit(b: Code, node: typed.Edit) -> None:
    items, place = ex.value(b, node.items), b.place(node.span)
    operands = [b.let(each) for each in ex.operands(b, node.operands)]
    if node.how in ("insert", "removeAt"):
        lists.check_index(b, items, operands[0], place, beyond=int(node.how == "insert"))
    if node.how in ("append", "insert"):
        lists.check_room(b, items, place)
    if node.how == "shuffle":
        lists.shuffle(b, items, b.running_stream)
    else:
        b.do("delete" if node.how == "removeAt" else node.how, items, *operands, place=place)


def _sort(b: Code, node: typed.Sort) -> None:
    items, place = ex.value(b, node.items), b.place(node.span)
    pairs = b.new_list(core.TupleOf((core_type(node.key.type), core_type(node.candidate.type))))
    with b.each(items) as item:
        b.variables[node.candidate] = item
        b.do("append", pairs, pack(ex.value(b, node.key), item), place=place)
    lists.sort_pairs(b, pairs, place)
    with b.count(pairs.size) as index:
        b.set(items[index], pairs[index][1])


def _check(b: Code, node: typed.Check) -> None:
    """The values come after the instance that checks, so that the error can name its row."""
    condition = ex.value(b, node.condition)
    with b.if_(condition if node.warns else ~condition):
        types = (basic.INSTANCE, *(each.type for each in node.values))
        problem = Problem(node.message, types, labels=tuple(each.span.text for each in node.values))
        (warn if node.warns else fail)(b, problem, b.place(node.span), b.myself, *ex.operands(b, node.values))


def _return(b: Code, node: typed.Return) -> None:
    found = ex.value(b, node.value) if node.value else None
    if found and b.result_list:
        is_own = isinstance(found, core.Local) and found.owns
        b.do("move" if is_own else "copy", b.result_list, found, place=b.place(node.span))
    waits.give_back(b, sum(b.open_uses))
    b.return_(None if b.result_list else found)


def _answered(b: Code, node: typed.Question, branch: int, answer: int | str) -> None:
    branches.count(b, node, branch)
    if node not in b.legend.untold:
        logs.answered(b, node.label, answer)
        trace.answered(b, branch)


def _yes_or_no(b: Code, node: typed.YesOrNo | typed.Within, yes: Callable[[], None], no: Callable[[], None]) -> None:
    if isinstance(node, typed.Within):
        answer = waits.within(b, node)
        # Only now, as a trace's questions nest, and other handlers run during the wait.
        trace.asked(b, node)
        if b.features.trace and (condition := typed.awaited(node)):
            # For the values that decided it. A condition draws nothing, so this changes no result.
            ex.value(b, condition)
    else:
        trace.asked(b, node)
        answer = _roughly(b, node.condition) if node.roughly else ex.value(b, node.condition)
    with b.if_(answer):
        _answered(b, node, 0, "yes")
        yes()
    with b.else_():
        _answered(b, node, 1, "no")
        no()


def _question(b: Code, node: typed.Question) -> None:
    if isinstance(node, typed.YesOrNo | typed.Within):
        run = _holding if isinstance(node, typed.Within) and isinstance(node.wanted, typed.Claim) else tree
        _yes_or_no(b, node, lambda: run(b, node.yes), lambda: tree(b, node.no))
        return
    trace.asked(b, node)
    assert isinstance(node, typed.ManyWay | typed.Choose)
    case = b.switch(ex.value(b, node.subject) if isinstance(node, typed.ManyWay) else _choose(b, node))
    for branch, (answer, steps) in enumerate(node.answers()):
        is_else = branch == len(node.branches)
        with case() if is_else else case(b.legend.texts.number(answer) if isinstance(answer, str) else answer):
            _answered(b, node, branch, answer)
            tree(b, steps)


def _roughly(b: Code, comparison: typed.Expression) -> Expr:
    assert isinstance(comparison, typed.Apply)
    left, right = map(b.let, ex.operands(b, comparison.operands))
    answer, temperature = b.variable(ex.operation(b, comparison, [left, right])), b.input("temperature", REAL)
    with b.if_(temperature > 0):
        lower, higher = (left, right) if comparison.name in ("<", "<=") else (right, left)
        gap = choice(left.eq(right), 0.0, real(lower) - real(higher))
        b.set(answer, streams.chance_of_yes(b, b.running_stream, gap, temperature))
    return answer


def _choose(b: Code, node: typed.Choose) -> Expr:
    """The number of the branch, from 1: the last one with any weight that starts at or below the draw."""
    weights = [b.let(each) for each in ex.operands(b, [weight for weight, _ in node.branches])]
    starts: list[Expr] = [const(0.0)]
    for weight, (written, _) in zip(weights, node.branches, strict=True):
        fail_if(b, (weight < 0) | weight.eq(math.inf), problems.BAD_WEIGHT, b.place(written.span), weight)
        starts.append(b.let(starts[-1] + weight))
    total = starts.pop()
    fail_if(b, total.eq(0) | total.eq(math.inf), problems.NO_WEIGHT, b.place(node.span), total)
    mark, chosen = b.let(streams.unit(b, b.running_stream) * total), b.variable(0)
    for number, (weight, start) in enumerate(zip(weights, starts, strict=True), 1):
        b.set(chosen, choice((weight > 0) & (mark >= start), number, chosen))
    return chosen


def _loop(b: Code, node: typed.Step) -> None:
    if isinstance(node, typed.ForEach):
        with queries.each(b, node.over, b.facts.effects.of(node.tree)) as item:
            b.variables[node.variable] = item
            tree(b, node.tree)
    elif isinstance(node, typed.ForRange):
        first, last = map(b.let, ex.operands(b, (node.first, node.last)))
        b.variables[node.variable] = counter = b.variable(first)
        with b.if_(first <= last):
            with b.while_():
                b.poll()
                tree(b, node.tree)
                # Tested before the step, since the last may be the largest integer.
                b.break_if(counter.eq(last))
                b.increase(counter)
    else:
        assert isinstance(node, typed.While)
        with b.while_():
            b.poll()
            b.break_if(~ex.value(b, node.condition))
            tree(b, node.tree)


def _follow(b: Code, node: typed.Follow) -> None:
    decision = node.decision
    nodes, at = ex.value(b, node.followed), b.variable(0)
    reachable = decision.parts if decision in b.facts.bred else decision.parts[: decision.leaves.stop]
    with b.while_():
        tree_node = b.let(nodes[at])
        case = b.switch(tree_node[PART])
        for number, part in enumerate(reachable):
            with case(number):
                _follow_part(b, part, tree_node[NOTCH], nodes, at)


def _follow_part(b: Code, part: Part, notch: Expr, nodes: Expr, at: Expr) -> None:
    if threshold := part.threshold:
        scaled = notch * threshold.step + threshold.first
        # Both sides of this division are exact, so it gives the very real that the printed number is read as.
        value = scaled if threshold.variable.type is INTEGER else real(scaled) / float(10**threshold.decimals)
        b.variables[threshold.variable] = b.let(value)
    if part.question:
        _yes_or_no(b, part.question, lambda: b.increase(at), lambda: b.set(at, decisions.no_branch(nodes, at)))
    else:
        tree(b, part.tree)
        b.return_()
