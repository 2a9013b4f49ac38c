"""Lists as values: storing, checked indexes, shuffling and sorting."""

from collections.abc import Callable

from dtsim.core.builder import alive, choice, least, op
from dtsim.core.nodes import BOOL, INT, Expr, ListOf, const
from dtsim.lower import problems
from dtsim.lower.context import Code, outlined
from dtsim.lower.runtime import streams
from dtsim.lower.runtime.faults import fail_if


def store(b: Code, target: Expr, value: Expr, place: Expr) -> None:
    """Assign; a list is copied."""
    if isinstance(target.type, ListOf):
        b.do("copy", target, value, place=place)
    else:
        b.set(target, value)


def check_index(b: Code, items: Expr, index: Expr, place: Expr, beyond: int = 0) -> None:
    """`beyond` allows that many indexes past the last."""
    end = items.size + beyond if beyond else items.size
    fail_if(b, ~op(BOOL, "unsigned<", index, end), problems.BAD_INDEX, place, index, items.size)


def check_room(b: Code, items: Expr, place: Expr) -> None:
    limit = b.input("maxListLength")
    fail_if(b, items.size >= limit, problems.LIST_TOO_LONG, place, limit)


@outlined()
def shuffle(b: Code, items: Expr, stream: Expr) -> None:
    with b.count(items.size, 1) as last:
        b.poll()
        other = streams.below(b, stream, last + 1)
        held = b.let(items[last])
        b.set(items[last], items[other])
        b.set(items[other], held)


@outlined()
def sort_pairs(b: Code, pairs: Expr, place: Expr) -> None:
    """A stable merge sort of (key, item) pairs, from the bottom up."""
    spare, size, run = b.copy_of(pairs, place), b.let(pairs.size), b.variable(1)
    with b.while_(run < size):
        out = b.variable(0)
        with b.while_(out < size):
            b.poll()
            left, middle = b.variable(out), b.let(least(out + run, size))
            right, end = b.variable(middle), b.let(least(middle + run, size))
            with b.while_(out < end):
                with b.if_((right >= end) | ((left < middle) & (spare[left][0] <= spare[right][0]))):
                    b.set(pairs[out], spare[left])
                    b.increase(left)
                with b.else_():
                    b.set(pairs[out], spare[right])
                    b.increase(right)
                b.increase(out)
        b.do("copy", spare, pairs, place=place)
        b.set(run, run * 2)


@outlined(INT)
def index_of(b: Code, items: Expr, wanted: Expr) -> Expr:
    with b.count(items.size) as at:
        b.return_if(items[at].eq(wanted), at)
    return const(-1)


def keep_only(b: Code, items: Expr, is_wanted: Callable[[Expr], Expr]) -> None:
    kept = b.variable(0)
    with b.each(items) as item:
        # With no branch, as it would be hard to predict.
        b.set(items[kept], item)
        b.increase(kept, choice(is_wanted(item), 1, 0))
    with b.while_(items.size > kept):
        b.do("delete", items, items.size - 1)


@outlined()
def drop_dead(b: Code, items: Expr) -> None:
    keep_only(b, items, alive)
