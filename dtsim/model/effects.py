"""What a piece of code may do, through every routine that it may call."""

from collections.abc import Iterable, Iterator
from enum import Enum
from itertools import islice

from dtsim.model import typed
from dtsim.model.symbols import Attribute, Kind, Routine, Variable, routines_of
from dtsim.model.types import is_reference
from dtsim.support.graphs import closure, reversed_edges
from dtsim.support.nodes import Node, walk

_MOST_NEARBY = 300


class Effect(Enum):
    DRAWS = "draws random numbers"
    USES_RUNNING_STREAM = "draws from the running instance's stream"
    READS_CLOCK = "reads the clock"
    READS_OTHERS = "reads other instances"
    RUNS_HANDLERS = "runs other handlers"  # by `send`, `create` or waiting, so that anything may change
    CALLS_PYTHON = "calls Python"
    ASKS = "writes to the log"
    WAITS = "waits"


# An attribute or a variable among the effects is one that may be changed.
Effects = frozenset[Effect | Attribute | Variable]


class Analysis:
    def __init__(self, kinds: Iterable[Kind]) -> None:
        routines = [routine for kind in kinds for routine in routines_of(kind)]
        self._callees = {routine: callees(routine.tree) for routine in routines}
        self._effects = {routine: frozenset(_own_effects(routine.tree)) for routine in routines}
        for routine in routines:
            if routine.external:
                self._effects[routine] = frozenset({Effect.CALLS_PYTHON})
        callers = reversed_edges(self._callees)
        while routines:
            callee = routines.pop()
            passed_on = {effect for effect in self._effects[callee] if not isinstance(effect, Variable)}
            for caller in callers[callee]:
                if not passed_on <= self._effects[caller]:
                    self._effects[caller] |= passed_on
                    routines.append(caller)

    def of_routine(self, routine: Routine) -> Effects:
        return self._effects[routine]

    def of(self, code: object) -> Effects:
        return frozenset(_own_effects(code)).union(*map(self.of_routine, callees(code)))

    def reached(self, code: object) -> Iterator[Node]:
        """The nodes of the code, and of every routine that it may call."""
        return walk((code, tuple(routine.tree for routine in closure(callees(code), self._callees.__getitem__))))

    def attributes_read(self, code: object) -> set[Attribute]:
        return {node.attribute for node in self.reached(code) if isinstance(node, typed.AttributeOf)}


def nearby(code: object) -> list[Node]:
    """The first nodes of the code and of what it calls: a look that takes the same time however large the model is."""
    found: list[Node] = []
    pending, entered = [code], set[Routine]()
    for tree in pending:
        for node in islice(walk(tree), _MOST_NEARBY - len(found)):
            found.append(node)
            if isinstance(node, typed.Call) and node.routine not in entered:
                entered.add(node.routine)
                pending += [each.tree for each in node.targets()]
    return found


def read_nearby(code: object) -> set[Attribute]:
    return {node.attribute for node in nearby(code) if isinstance(node, typed.AttributeOf)}


def can_change(node: Node) -> bool:
    """Whether it reads what another handler can change."""
    return isinstance(node, typed.AttributeOf | typed.Is) or (isinstance(node, typed.Apply) and node.name == "Alive")


def callees(code: object) -> list[Routine]:
    calls = (node for node in walk(code) if isinstance(node, typed.Call))
    return list(dict.fromkeys(target for call in calls for target in call.targets()))


def _own_effects(code: object) -> Iterator[Effect | Attribute | Variable]:
    for node in walk(code):
        if isinstance(node, typed.Reseed) or (isinstance(node, typed.Draw) and node.stream):
            yield Effect.DRAWS
        elif _draws(node):
            yield from (Effect.DRAWS, Effect.USES_RUNNING_STREAM)
        if _reads_others(node):
            yield Effect.READS_OTHERS
        if isinstance(node, typed.WAITING):
            yield from (Effect.WAITS, Effect.RUNS_HANDLERS)
        match node:
            case typed.Apply(name="Now"):
                yield Effect.READS_CLOCK
            case typed.Create() | typed.Post(how="send") | typed.Abort():
                yield Effect.RUNS_HANDLERS
            case typed.Question() | typed.Log():
                yield Effect.ASKS
            case typed.Assign(target=place) | typed.Edit(items=place) | typed.Sort(items=place):
                holder = typed.holder(place)
                if isinstance(holder, typed.AttributeOf):
                    yield from filter(None, (holder.attribute, holder.attribute.given))
                elif isinstance(holder, typed.Local):
                    yield holder.variable


def _draws(node: Node) -> bool:
    match node:
        case typed.Draw() | typed.Choose() | typed.YesOrNo(roughly=True) | typed.Edit(how="shuffle"):
            return True
    return isinstance(node, typed.Query) and node.name == "TheOne"


def _reads_others(node: Node) -> bool:
    match node:
        case typed.AttributeOf(owner=other) | typed.Call(owner=other) | typed.Is(instance=other):
            return not isinstance(other, typed.Self)
        case typed.Apply(name="Alive" | "Name", operands=(other,)):
            return not isinstance(other, typed.Self)
        case typed.Query(candidate=item) | typed.ForEach(variable=item):
            # These skip removed instances.
            return is_reference(item.type)
    return isinstance(node, typed.Find | typed.Population)
