"""Lowers queries, and going over a kind, a group or a list."""

from collections.abc import Iterator
from contextlib import contextmanager

from dtsim.core.builder import alive, real, zero
from dtsim.core.nodes import FALSE, NULL, REF, TRUE, Expr
from dtsim.lower import problems
from dtsim.lower.code import expressions
from dtsim.lower.context import Code, core_type
from dtsim.lower.population import indexes, member_lists
from dtsim.lower.runtime import arithmetic, streams
from dtsim.lower.runtime.faults import fail_if
from dtsim.model import typed
from dtsim.model.effects import Effect, Effects
from dtsim.model.types import item_of


@contextmanager
def each(b: Code, over: typed.Expression, meanwhile: Effects = frozenset()) -> Iterator[Expr]:
    """The things as they were at the start, less the instances that have been removed by their turn."""
    if isinstance(over, typed.Population):
        member_list = b.facts.members_of(over.of)
        with member_lists.each(b, member_list, Effect.RUNS_HANDLERS in meanwhile, b.place(over.span)) as instance:
            yield instance
        return
    with b.each(expressions.lent(b, over, expressions.value(b, over), meanwhile)) as item:
        b.poll()
        if b.facts.may_be_removed(item_of(over.type)):
            with b.if_(item.eq(NULL) | alive(item)):
                yield item
        else:
            yield item


@contextmanager
def _matches(b: Code, node: typed.Query) -> Iterator[Expr]:
    with each(b, node.over) as candidate:
        b.variables[node.candidate] = candidate
        with b.if_(expressions.value(b, node.condition)):
            yield candidate


def _takes_all(node: typed.Query) -> bool:
    return isinstance(node.condition, typed.Literal) and node.condition.value is True


def query(b: Code, node: typed.Query) -> Expr:
    if node in b.facts.indexes:
        return indexes.answer(b, node)
    if node.name in ("HowMany", "Exists") and _takes_all(node) and isinstance(node.over, typed.Population):
        size = member_lists.size(b, b.facts.members_of(node.over.of))
        return size if node.name == "HowMany" else size > 0
    if node.name == "TheOne":
        return _the_one(b, node)
    if node.name == "Best":
        return _best(b, node)
    if node.name == "Exists":
        found = b.variable(FALSE)
        with _matches(b, node):
            b.set(found, TRUE)
            b.break_()
        return found
    count, total, place = b.variable(0), b.variable(zero(core_type(node.type))), b.place(node.span)
    with _matches(b, node):
        b.increase(count)
        if node.value:
            term = expressions.value(b, node.value)
            b.set(total, arithmetic.checked(b, "+", total, real(term) if node.name == "Average" else term, place))
    if node.name == "Average":
        fail_if(b, count.eq(0), problems.NO_MATCH.about(query="Average"), place)
        return total / real(count)
    return total if node.value else count


def _the_one(b: Code, node: typed.Query) -> Expr:
    """One draw picks among the matches, in their order."""
    place = b.place(node.span)
    if _takes_all(node) and not b.facts.may_be_removed(item_of(node.over.type)):
        matches = b.let(expressions.value(b, node.over))
    else:
        matches = b.new_list(core_type(node.type))
        with _matches(b, node) as candidate:
            b.do("append", matches, candidate, place=place)
    fail_if(b, matches.size.eq(0), problems.NO_MATCH.about(query="TheOne"), place)
    return matches[streams.below(b, b.running_stream, matches.size)]


def _best(b: Code, node: typed.Query) -> Expr:
    assert node.value
    best, found = b.variable(zero(core_type(node.type))), b.variable(FALSE)
    highest = b.variable(zero(core_type(node.value.type)))
    with _matches(b, node) as candidate:
        score = b.let(expressions.value(b, node.value))
        with b.if_(~found | (score > highest)):
            b.set(best, candidate)
            b.set(highest, score)
            b.set(found, TRUE)
    if best.type is not REF:
        # Only a reference can be none.
        fail_if(b, ~found, problems.NO_MATCH.about(query="Best"), b.place(node.span))
    return best
