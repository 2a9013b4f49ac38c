"""Finds a `send` or a `create` after `remove()`, where what it sets off would still count the instance."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import cache

from dtsim.model import typed
from dtsim.model.basic import INSTANCE
from dtsim.model.effects import Analysis, read_nearby
from dtsim.model.symbols import Event, Kind, Routine, Type, routines_of
from dtsim.support import graphs
from dtsim.support.diagnostics import Report
from dtsim.support.nodes import Node, walk

# The answers that are known where an instance has called remove(); None where it has not.
Leaving = frozenset[tuple[Hashable, Hashable]] | None
_OPPOSITES = {">": "<=", ">=": "<", "!=": "=="}


def review(report: Report, analysis: Analysis, kinds: list[Kind]) -> None:
    if all(kind.library for kind in kinds):
        return
    routines = [routine for kind in kinds for routine in routines_of(kind)]
    removers = [each for each in routines if any(isinstance(node, typed.Remove) for node in walk(each.tree))]
    if not removers:
        return
    leavers = _Leavers(analysis, kinds, routines, removers)
    told: set[Node] = set()
    for kind in (each for each in kinds if not each.library):
        for action in leavers.actions_after_removal(kind):
            if action not in told and (look := leavers.look_set_off_by(action, kind)):
                told.add(action)
                hint = "schedule it instead, with addEvent(EVENT { ... }, 0, ...): it then arrives once this has left"
                if isinstance(action, typed.Create):
                    hint = "have the new instance look a moment later, after addEvent(EVENT {}, 0, self)"
                what = "'create'" if isinstance(action, typed.Create) else "'send'"
                message = (
                    f"this {what} comes after remove(), but the '{kind}' leaves only when its outermost handler ends, "
                    f"so it is still counted at {look.span.location}"
                )
                report.warn(action.span, message, hint)


def _either(*states: Leaving) -> Leaving:
    leaving = [each for each in states if each is not None]
    return frozenset.intersection(*leaving) if leaving else None


def _asked(condition: typed.Expression) -> tuple[Hashable, bool]:
    """One spelling for a condition and its opposite, and whether this is the opposite."""
    if isinstance(condition, typed.Apply) and condition.name == "not":
        spelling, is_opposite = _asked(condition.operands[0])
        return spelling, not is_opposite
    if isinstance(condition, typed.Apply) and condition.name in (*_OPPOSITES, *_OPPOSITES.values()):
        sides = (each.span.text for each in condition.operands)
        return (_OPPOSITES.get(condition.name, condition.name), *sides), condition.name in _OPPOSITES
    return condition.span.text, False


class _Leavers:
    def __init__(self, analysis: Analysis, kinds: list[Kind], routines: list[Routine], removers: list[Routine]) -> None:
        self._analysis = analysis
        listeners: dict[Event, list[Routine]] = defaultdict(list)
        for kind in kinds:
            for event, handler in kind.handlers.items():
                listeners[event].append(handler)
        own = {routine: [x for node in walk(routine.tree) for x in self._run_by_itself(node)] for routine in routines}
        self._removing: dict[Routine, Routine] = {}
        graphs.spread(graphs.reversed_edges(own), removers, self._removing)
        # A broadcast's handlers hang from its event, so that many senders and many receivers make few edges.
        edges: dict[object, list[object]] = {event: [*handlers] for event, handlers in listeners.items()}
        self._looks: dict[Type, list[tuple[Node, Routine]]] = defaultdict(list)
        for routine in routines:
            edges[routine] = [each for node in walk(routine.tree) for each in _set_off(node)]
            for look, type_ in _looks(routine.tree):
                edges[routine].append(look)
                self._looks[type_.root if isinstance(type_, Kind) else type_].append((look, routine))
        self._causes = graphs.reversed_edges(edges)
        self._seers = cache(self._find_seers)

    def _run_by_itself(self, node: Node) -> list[Routine]:
        """What the instance itself goes on to run, before the node is done."""
        match node:
            case typed.Call(owner=typed.Self()):
                return node.targets()
            case typed.Post(how="send", target=typed.Self()):
                return [each for each in _set_off(node) if isinstance(each, Routine)]
        return []

    def actions_after_removal(self, kind: Kind) -> Iterator[typed.Post | typed.Create]:
        reached: list[Node] = []
        for routine in routines_of(kind):
            if routine in self._removing:
                self._follow(routine.tree, None, reached, [])
        entered: set[Routine] = set()
        while reached:
            node = reached.pop()
            if isinstance(node, typed.Create) or (isinstance(node, typed.Post) and node.how == "send"):
                yield node
            elif isinstance(node, typed.Call) and node.routine.role != "function":
                for callee in node.targets():
                    if callee not in entered and not callee.owner.library:
                        entered.add(callee)
                        reached += walk(callee.tree)

    def _follow(self, tree: typed.Tree, state: Leaving, reached: list[Node], breaks: list[Leaving]) -> Leaving:
        """Adds to `reached` what may run after remove(), and gives the state at the tree's end."""
        for step in tree:
            if isinstance(step, typed.Question):
                state = self._question(step, state, reached, breaks)
            elif isinstance(step, typed.ForEach | typed.ForRange | typed.While):
                exits: list[Leaving] = []
                after = self._follow(step.tree, state, reached, exits)
                if state is None and after is not None:
                    self._follow(step.tree, frozenset(), reached, exits)
                state = _either(state, after, *exits)
            elif isinstance(step, typed.Use):
                state = self._follow(step.tree, None, reached, breaks)
            elif isinstance(step, typed.Wait):
                state = None  # one who is leaving goes no further
            elif isinstance(step, typed.Follow):
                state = _either(*[self._follow(part.tree, state, reached, []) for part in step.decision.parts])
            elif isinstance(step, typed.Return | typed.Break):
                breaks += [state] * isinstance(step, typed.Break)
                return None
            elif state is not None:
                reached += walk(step)
            else:
                run = (each for node in walk(step) for each in self._run_by_itself(node))
                if isinstance(step, typed.Remove) or any(each in self._removing for each in run):
                    state = frozenset()
        return state

    def _question(
        self, question: typed.Question, state: Leaving, reached: list[Node], breaks: list[Leaving]
    ) -> Leaving:
        """An instance that left on one answer is taken to give the same answer if it is asked again."""
        asked, is_opposite = (question, False) if isinstance(question, typed.Choose) else _asked(question.subjects()[0])
        known = dict(state or ()).get(asked)
        ends = []
        for written, branch in question.answers():
            answer = (written == "yes") != is_opposite if isinstance(question, typed.YesOrNo) else written
            is_open = known in (None, answer, "else") or written == "else"
            end = self._follow(branch, state if is_open else None, reached, breaks)
            ends.append(None if end is None else end | {(asked, answer)})
        return _either(*ends)

    def look_set_off_by(self, action: typed.Post | typed.Create, leaver: Kind) -> Node | None:
        seers = self._seers(leaver)
        look = next((seers[each] for each in _set_off(action) if each in seers), None)
        return look if isinstance(look, Node) else None

    def _find_seers(self, leaver: Kind) -> dict[object, object]:
        """The routines and events that lead at once to a look that finds the leaver, each with that look."""
        flags = frozenset().union(*(self._analysis.of_routine(x) for x in routines_of(leaver) if x in self._removing))
        looks = [
            look
            for look, routine in (*self._looks[leaver.root], *self._looks[INSTANCE])
            if _can_be(_looked_for(look), leaver) and not self._leaves_it_out(look, routine, flags)
        ]
        found: dict[object, object] = {}
        graphs.spread(self._causes, looks, found)
        return found

    def _leaves_it_out(self, look: Node, routine: Routine, flags: frozenset[object]) -> bool:
        """By name, by an attribute that the leaver sets as it goes, or by first taking it off the list."""
        if not isinstance(look, typed.Query | typed.ForEach):
            return False
        if isinstance(look, typed.Query):
            candidate, tests = look.candidate, tuple[typed.Expression, ...]([look.condition])
        else:
            questions = (node for node in walk(look.tree) if isinstance(node, typed.Question))
            candidate, tests = look.variable, tuple(each for node in questions for each in node.subjects())
        for node in walk(tests):
            if isinstance(node, typed.Apply) and node.name in ("==", "!="):
                is_candidate = any(isinstance(x, typed.Local) and x.variable is candidate for x in node.operands)
                if is_candidate and not any(isinstance(x, typed.Self | typed.Literal) for x in node.operands):
                    return True
        if isinstance(look.over, typed.AttributeOf) and look.over.attribute in self._analysis.of_routine(routine):
            return True
        return not flags.isdisjoint(read_nearby(tests))


def _set_off(node: Node) -> list[object]:
    """What runs before the node is done: routines, or an event for all its handlers."""
    match node:
        case typed.Call():
            return [*node.targets()]
        case typed.Create():
            return [handler for event, handler in node.kind.handlers.items() if event.name in ("INIT", "START")]
        case typed.Post(how="send", event=typed.Expression(type=Event() as event)):
            if node.target and isinstance(node.target.type, Kind):
                return [kind.handlers[event] for kind in node.target.type.family() if event in kind.handlers]
            return [event]
    return []


def _looked_for(node: Node) -> Type | None:
    """The type of the instances, if this is something whose result a removal changes."""
    match node:
        case typed.Query(candidate=item) | typed.ForEach(variable=item):
            return item.type
        case typed.Apply(name="Alive", operands=(instance,)):
            return instance.type
    return node.kind if isinstance(node, typed.Find) else None


def _looks(tree: typed.Tree) -> Iterator[tuple[Node, Type]]:
    allowed_for: set[Node] = set()
    for node in walk(tree):
        match node:
            case typed.Apply(name="-", operands=(typed.Query(name="HowMany") as count, typed.Literal(value=1))):
                allowed_for.add(count)
        if node not in allowed_for and (type_ := _looked_for(node)):
            yield node, type_


def _can_be(type_: Type | None, leaver: Kind) -> bool:
    return type_ is INSTANCE or (isinstance(type_, Kind) and (leaver.extends(type_) or type_.extends(leaver)))
