"""Finds texts that are compared but never given.

No model can make a text up, so each comes from a literal, a parameter, a table, a name or Python. Places that pass
texts to each other form one pool, and a comparison can only succeed with a text that is in the pool.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache

from dtsim.model import typed
from dtsim.model.basic import TEXT
from dtsim.model.symbols import Attribute, Column, Kind, ListOf, World, routines_of
from dtsim.support.diagnostics import Report, Span, did_you_mean
from dtsim.support.nodes import Node, walk
from dtsim.support.text import listed
from dtsim.support.typos import is_a_slip

# Two places beside the model's own: what `Name` gives, and what cannot be known before the run.
NAMES, _UNKNOWABLE = "names", "unknowable"
# The texts that a run's data puts in a place, or None if it has no say there.
Data = Callable[[Hashable], Iterable[str] | None]
_MOST_SEARCHED, _MOST_PAIRED = 2_000, 50


@dataclass(eq=False)
class _Pool:
    given: dict[str, None] = field(default_factory=dict)
    sought: set[str] = field(default_factory=set)
    is_open: bool = False
    has_data: bool = False
    has_choices: bool = False  # whether its data is meant to differ from run to run

    def slip_for(self, text: str) -> str | None:
        """A text that is given, that nothing looks for, and that is this one but for a typing error."""
        spare = (each for each in itertools.islice(self.given, _MOST_SEARCHED) if each not in self.sought)
        return next((each for each in spare if is_a_slip(text, each)), None)


def _holds_text(node: Node) -> bool:
    return isinstance(node, typed.Expression) and node.type in (TEXT, ListOf(TEXT))


def _origins(node: typed.Expression) -> Iterator[Hashable]:
    """The literals and the places that a text, or a list's texts, may come from."""
    match node:
        case typed.Literal():
            yield node
        case typed.Local():
            yield node.variable
        case typed.AttributeOf():
            yield node.attribute
        case typed.FieldOf():
            yield node.event.type, node.name
        case typed.Parameter():
            yield node.parameter
        case typed.Cell():
            yield node.column
        case typed.Call():
            yield node.routine
        case typed.Query():
            yield node.candidate
        case typed.ItemOf(items=inner) | typed.Convert(value=inner):
            yield from _origins(inner)
        case typed.NewList(items=parts) | typed.Apply(name="If", operands=(_, *parts)):
            for part in parts:
                yield from _origins(part)
        case typed.Apply(name="Name", operands=(typed.Expression(type=Kind() as kind),)):
            yield _UNKNOWABLE if any(each.key for each in kind.family()) else NAMES
        case _:
            yield _UNKNOWABLE


def _transfers(node: Node) -> Iterator[tuple[Iterable[Hashable], typed.Expression]]:
    """The places that the node puts a value in, and the value."""
    match node:
        case typed.Assign():
            yield _origins(node.target), node.value
        case typed.Edit(how="append" | "insert"):
            yield _origins(node.items), node.operands[-1]
        case typed.Let(variable=place, value=value) | typed.ForEach(variable=place, over=value):
            yield [place], value
        case typed.Query(candidate=place, over=value) | typed.Sort(candidate=place, items=value):
            yield [place], value
        case typed.NewEvent():
            yield from (([(node.type, name)], value) for name, value in node.fields)
        case typed.Create():
            yield from (([attribute], value) for attribute, value in node.values)
        case typed.Call() if not node.routine.external or len(node.targets()) > 1:
            yield from (([name], value) for name, value in zip(node.routine.arguments, node.arguments, strict=True))


def keys_read(node: typed.Result) -> Iterator[tuple[str, typed.Expression, list[typed.Expression]]]:
    """Each part of the key that an output reads: its name, what is written, and what the group's kinds record by."""
    statistics = [kind.statistics.get(node.statistic.name) for kind in node.group.kinds]
    for name, written in zip(node.statistic.breakdown, node.key, strict=False):
        yield name, written, [each.breakdown[name] for each in statistics if each]


class Texts:
    """`all_tables` is whether the data holds the tables of every scenario."""

    def __init__(self, world: World, data: Data, all_tables: bool) -> None:
        self._world, self._data, self._all_tables = world, data, all_tables
        self._leaders: dict[Hashable, Hashable] = {}
        self._literals: dict[Hashable, list[str]] = defaultdict(list)
        self._pool = cache(self._fill_pool)
        self._present = {each for group in world.groups.values() for kind in group.kinds for each in kind.lineage()}
        self._nodes = list(walk(world.code()))
        self._connect()
        self._members: dict[Hashable, list[Hashable]] = defaultdict(list)
        for place in list(self._leaders):
            self._members[self._leader(place)].append(place)

    def _connect(self) -> None:
        world = self._world
        for node in self._nodes:
            for places, value in _transfers(node):
                self._put(places, value)
        for group in world.groups.values():
            for attribute, value in group.bindings:
                self._put([attribute], value)
        for kind in world.kinds:
            for attribute, value in kind.defaults.items():
                self._put([attribute], value)
            for routine in routines_of(kind):
                returns = walk(routine.tree) if routine.result in (TEXT, ListOf(TEXT)) else ()
                for node in returns:
                    if isinstance(node, typed.Return) and node.value:
                        self._put([routine], node.value)
                if routine.external:
                    self._join(routine, _UNKNOWABLE)
                if old := routine.overridden:
                    for pair in zip((routine, *routine.arguments), (old, *old.arguments), strict=True):
                        self._join(*pair)

    def _leader(self, place: Hashable) -> Hashable:
        leaders = self._leaders
        while (above := leaders.setdefault(place, place)) != place:
            leaders[place] = leaders[above]
            place = leaders[above]
        return place

    def _join(self, first: Hashable, second: Hashable) -> None:
        self._leaders[self._leader(first)] = self._leader(second)

    def _put(self, places: Iterable[Hashable], value: typed.Expression) -> None:
        for place, origin in itertools.product(places, _origins(value)) if _holds_text(value) else ():
            if isinstance(origin, typed.Literal):
                self._literals[place].append(str(origin.value))
                self._leader(place)
            else:
                self._join(place, origin)

    def _fill_pool(self, leader: Hashable) -> _Pool:
        pool = _Pool()
        for place in self._members.get(leader, [leader]):
            pool.is_open |= place == _UNKNOWABLE
            pool.given.update(dict.fromkeys(self._literals.get(place, ())))
            if (texts := self._data(place)) is not None:
                found = dict.fromkeys(texts)
                pool.given.update(found)
                pool.has_data = True
                pool.has_choices |= not (isinstance(place, Attribute | Column) and self._all_tables and any(found))
            if isinstance(place, Attribute) and place.owner in self._present:
                pool.given[""] = None
        return pool

    def _pools(self, origins: Iterable[Hashable]) -> list[_Pool]:
        places = (each for each in origins if not isinstance(each, typed.Literal))
        return list(dict.fromkeys(self._pool(self._leader(each)) for each in places))

    def is_given(self, text: str, holders: Iterable[typed.Expression]) -> bool:
        origins = [origin for each in holders for origin in _origins(each)]
        return text in _written(origins) or any(text in pool.given for pool in self._pools(origins))

    def _comparisons(self) -> Iterator[tuple[Span, str, list[Hashable], list[Hashable]]]:
        """Where, the name of what is looked in, its origins, and those of what is looked for."""
        for node in self._nodes:
            match node:
                case typed.Apply(name="==" | "!=" | "Contains" | "IndexOf", operands=(a, b)) if _holds_text(a):
                    for within, sought in ((a, b), (b, a)):
                        yield node.span, within.span.text, [*_origins(within)], [*_origins(sought)]
                case typed.ManyWay(subject=subject) if _holds_text(subject):
                    answers: list[Hashable] = [typed.Literal(subject.span, TEXT, each) for each, _ in node.branches]
                    yield subject.span, subject.span.text, [*_origins(subject)], answers
                case typed.Find():
                    for part, value in zip(node.kind.key, node.key, strict=True):
                        if part.type is TEXT:
                            yield value.span, part.name, [part], [*_origins(value)]
                case typed.Result():
                    for name, value, keys in keys_read(node):
                        if keys[0].type is TEXT:
                            yield value.span, name, [x for key in keys for x in _origins(key)], [*_origins(value)]

    def review(self, report: Report) -> None:
        comparisons = list(self._comparisons())
        for _, _, within, sought in comparisons:
            for pool in self._pools(within):
                pool.sought.update(_written(sought))
        # A library, or a kind with no instances, is ready for more than this world gives it.
        silent = {kind.span.source for kind in self._world.kinds if kind.library or kind not in self._present}
        paired: set[frozenset[_Pool]] = set()
        for span, name, within, sought in comparisons:
            pools = self._pools(within)
            if span.source in silent or not pools or any(pool.is_open for pool in pools):
                continue
            for literal in (each for each in sought if isinstance(each, typed.Literal)):
                text = str(literal.value)
                if text and text not in _written(within) and (hint := _fault(text, pools)):
                    report.warn(literal.span, f"'{name}' is never given the text \"{text}\"", hint)
            for pool, other in itertools.product(pools, self._pools(sought)):
                if pool is not other and not other.is_open and frozenset((pool, other)) not in paired:
                    paired.add(frozenset((pool, other)))
                    if pair := _near_miss(*sorted((pool, other), key=lambda each: len(each.given))):
                        message = 'one side of this is given the text "{}", but the other only "{}"'.format(*pair)
                        report.warn(span, message, "spell them alike")


def _written(origins: Iterable[Hashable]) -> list[str]:
    return [str(each.value) for each in origins if isinstance(each, typed.Literal)]


def _fault(text: str, pools: list[_Pool]) -> str | None:
    """A hint, if it looks like a mistake that this text is in none of the pools."""
    if any(text in pool.given for pool in pools):
        return None
    if slip := next(filter(None, (pool.slip_for(text) for pool in pools)), None):
        return f'did you mean "{slip}"?'
    # A model may well provide for a text that only another run's data has.
    if any(pool.has_choices or (pool.has_data and not pool.given.keys().isdisjoint(pool.sought)) for pool in pools):
        return None
    given = [each for pool in pools for each in itertools.islice(pool.given, _MOST_PAIRED)]
    return nearest(text, given) if given else None


def nearest(text: str, given: list[str]) -> str:
    if close := did_you_mean(text, given):
        return close
    quoted = [f'"{each}"' for each in dict.fromkeys(given) if each]
    return f"it is only ever {listed(quoted, 'or', most=8)}" if quoted else "nothing sets it, so it stays empty"


def _near_miss(few: _Pool, many: _Pool) -> tuple[str, str] | None:
    for text in itertools.islice(few.given, _MOST_PAIRED):
        if text and text not in many.given:
            others = (each for each in itertools.islice(many.given, _MOST_SEARCHED) if each not in few.given)
            if slip := next((each for each in others if is_a_slip(text, each)), None):
                return text, slip
    return None
