"""Finds the reals that are times: all that meet the clock through a sum, a comparison, an assignment or a call."""

from collections.abc import Hashable, Iterable, Iterator

from dtsim.model import typed
from dtsim.model.basic import REAL
from dtsim.model.signatures import COMPARISONS
from dtsim.model.symbols import Attribute, ListOf, World, routines_of
from dtsim.support.nodes import Node, walk

_CLOCK = "clock"
_SAME_UNIT = (*COMPARISONS, "+", "-", "%", "negative", "Abs", "Min", "Max", "If")
# Whatever their parameters, these give no value twice, but for 0 and Infinity.
_ALWAYS_RANDOM = ("RandomExp", "RandomErlang", "RandomGamma", "RandomWeibull")
# And nor do these, unless they have no spread, and so give one of their arguments.
_SPREAD = ("Random", "RandomNorm", "RandomTruncNorm", "RandomLogNorm", "RandomTriangular", "RandomGumbel")


def is_random(node: typed.Expression) -> bool:
    """Whether it surely ties with nothing. `RandomNorm(0.1, 0)` may."""
    if isinstance(node, typed.Apply) and node.name in ("*", "/"):
        return any(map(is_random, node.operands))
    return isinstance(node, typed.Draw) and node.sampler in _ALWAYS_RANDOM


def may_have_spread(node: Node) -> bool:
    return isinstance(node, typed.Draw) and node.sampler in _SPREAD


def is_mostly_random(node: typed.Expression) -> bool:
    """Whether it is a draw, which may be cut off at a bound."""
    if isinstance(node, typed.Apply) and node.name in ("Min", "Max"):
        return any(map(is_mostly_random, node.operands))
    return may_have_spread(node) or (isinstance(node, typed.Draw) and is_random(node))


def _unconverted(node: typed.Expression | None) -> typed.Expression | None:
    return node.value if isinstance(node, typed.Convert) else node


def _is_now(node: typed.Expression) -> bool:
    return isinstance(node, typed.Apply) and node.name == "Now"


def _holds_reals(node: typed.Expression) -> bool:
    return node.type in (REAL, ListOf(REAL))


def _planned(node: Node) -> typed.Expression | None:
    """The delay or the time that a step puts in the calendar."""
    match node:
        case typed.Post(time=time) | typed.Wait(length=time) | typed.Use(duration=time) | typed.Within(patience=time):
            return time
    return None


def _same_unit(node: Node) -> Iterator[Iterable[Hashable]]:
    """Sets of expressions and symbols. Literals and parameters join nothing else, so they can serve any unit."""
    match node:
        case typed.Apply(name="Now" | "MaxTime"):
            yield node, _CLOCK
        case typed.Apply() if node.name in _SAME_UNIT:
            yield [each for each in (node, *node.operands) if _holds_reals(each)]
        case typed.Apply(name="*", operands=(typed.Convert(), step) | (step, typed.Convert())):
            yield node, step
        case typed.Local():
            yield node, node.variable
        case typed.AttributeOf():
            yield node, node.attribute
        case typed.FieldOf():
            yield node, (node.event.type, node.name)
        case typed.ItemOf():
            yield node, node.items
        case typed.Draw(sampler="RandomFrom"):
            yield node, node.arguments[0]
        case typed.NewList():
            yield node, *node.items
        case typed.NewEvent():
            yield from (((node.type, name), value) for name, value in node.fields)
        case typed.Create():
            yield from node.values
        case typed.Call():
            for routine in node.targets():
                yield node, routine
                yield from zip(routine.arguments, node.arguments, strict=True)
        case typed.Query():
            yield node.candidate, node.over
            if _holds_reals(node):
                yield node, node.value if node.name in ("Sum", "Average") else node.candidate
        case typed.Assign(operator=None | "+" | "-"):
            yield node.target, node.value
        case typed.Let():
            yield node.variable, node.value
        case typed.ForEach():
            yield node.variable, node.over
        case typed.Edit(how="append" | "insert"):
            yield node.items, node.operands[-1]


class Times:
    """`node in times` says whether an expression is a time, or a length of time."""

    def __init__(self, world: World, nodes: list[Node]) -> None:
        self._leaders: dict[Hashable, Hashable] = {}
        for node in nodes:
            for members in _same_unit(node):
                self._join(members)
        for kind in world.kinds:
            for routine in (each for each in routines_of(kind) if each.result):
                self._join((routine, *(x.value for x in walk(routine.tree) if isinstance(x, typed.Return))))
        given = [kind.defaults.items() for kind in world.kinds] + [each.bindings for each in world.groups.values()]
        for pairs in given:
            for pair in pairs:
                self._join(pair)
        stores = [pair for pairs in given for pair in pairs]
        stores += [pair for node in nodes if isinstance(node, typed.Create) for pair in node.values]
        for node in nodes:
            if isinstance(node, typed.Assign) and isinstance(node.target, typed.AttributeOf):
                stores.append((node.target.attribute, node.target if node.operator else node.value))
        self._readings = {attribute for attribute, value in stores if _is_now(value)}
        self._readings -= {
            x for x, value in stores if not _is_now(value) and not isinstance(_unconverted(value), typed.Literal)
        }
        is_delay = {t: getattr(x, "how", None) != "addEventAt" for x in nodes if (t := _planned(x))}
        is_delay |= {block.time: True for block in world.interventions if block.repeats}
        self._join((_CLOCK, *is_delay))
        self._direct = set(is_delay)
        planned = [x for x in is_delay if not is_random(x)]
        fixed = {x for x in planned if is_delay[x] and isinstance(_unconverted(x), typed.Literal | typed.Parameter)}
        # With a single fixed delay, moments that are equal on paper are worked out alike.
        self.steps_can_meet = len({x.span.text for x in fixed}) > 1 or len(fixed) < len(planned)

    def _leader(self, member: Hashable) -> Hashable:
        while (above := self._leaders.get(member, member)) != member:
            self._leaders[member] = member = self._leaders.get(above, above)
        return member

    def _join(self, members: Iterable[Hashable]) -> None:
        leaders = [self._leader(each) for each in members]
        self._leaders.update(dict.fromkeys(leaders[1:], *leaders[:1]))

    def __contains__(self, node: typed.Expression) -> bool:
        return node.type is REAL and self.holds(node)

    def may_pass_on(self, draw: typed.Expression) -> bool:
        """Whether it may become a delay by way of a function or a variable."""
        return draw in self and draw not in self._direct

    def is_reading(self, node: typed.Expression) -> bool:
        """Whether it is what the clock says or said. The calendar has settled whether two of those tie."""
        return _is_now(node) or (isinstance(node, typed.AttributeOf) and node.attribute in self._readings)

    def holds(self, member: Attribute | typed.Expression) -> bool:
        return self._leader(member) == self._leader(_CLOCK)
