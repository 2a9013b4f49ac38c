"""Finds timers with no target: each of several instances broadcasts what it meant for itself alone."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from enum import IntEnum
from functools import cache, cached_property

from dtsim.model import typed
from dtsim.model.basic import NONE
from dtsim.model.effects import nearby, read_nearby
from dtsim.model.questions import trees_of
from dtsim.model.signatures import ORDERINGS
from dtsim.model.symbols import Attribute, Event, Kind, Routine, World, routines_of
from dtsim.model.types import is_reference
from dtsim.support import graphs
from dtsim.support.diagnostics import Report
from dtsim.support.nodes import Node, walk


class _Guard(IntEnum):
    """What stands between the start of a routine and one of its steps."""

    NONE = 0
    QUESTION = 1
    LATCH = 2  # an instance that passes shuts the way behind it, or cancels what it had scheduled
    SELECTION = 3  # only some instances pass, such as a leader or the sender


def review(report: Report, world: World, are_several: Callable[[Collection[Kind]], bool]) -> None:
    """`are_several` says whether there can be more than one instance of exactly those kinds."""
    timers = _Timers(world)
    repeating: dict[Event, dict[Kind, list[typed.Post]]] = defaultdict(lambda: defaultdict(list))
    drawn: dict[typed.Post, list[Kind]] = defaultdict(list)
    for kind in world.kinds:
        if not kind.library and any(map(timers.broadcasts, trees_of(kind))):
            for post in timers.on_cycles(kind):
                repeating[_event(post)][kind].append(post)
            for post in timers.with_random_delays(kind):
                drawn[post].append(kind)
    found: dict[typed.Post, str] = {}
    for event, kinds in repeating.items():
        for kind, posts in kinds.items() if are_several(kinds) else ():
            for post in posts:
                found.setdefault(post, f"every '{kind}' gets each one's {event} and repeats it, so that they multiply")
    for post, senders in drawn.items():
        if post not in found and are_several(senders):
            found[post] = f"every '{senders[0]}' gets each one's {_event(post)}"
    libraries = {kind.span.source for kind in world.kinds if kind.library}
    for post, effect in found.items():
        if post.span.source not in libraries:
            hint = "add ', self' for this instance alone; to tell them all, have its handler 'send' another event"
            report.warn(post.span, f"this has no target, so {effect}", hint if post.time else hint.partition(";")[0])


def _event(post: typed.Post) -> Event:
    assert isinstance(post.event.type, Event)
    return post.event.type


def _has(code: object, *sorts: type[Node]) -> bool:
    return any(isinstance(node, sorts) for node in walk(code))


class _Timers:
    def __init__(self, world: World) -> None:
        self._world = world
        self.broadcasts = cache(self._broadcasts)
        self._steps = cache(self._guarded_steps)
        self._is_private = cache(self._only_rings)

    def _broadcasts(self, routine: Routine) -> bool:
        return any(isinstance(node, typed.Post) and not node.target for node in walk(routine.tree))

    def on_cycles(self, kind: Kind) -> Iterator[typed.Post]:
        """The broadcasts that lead an instance of the kind, after a delay, to make them again.

        A `send` counts only if nothing is asked on the way: with a question, it is how contagion is written.
        """
        for most in (_Guard.QUESTION, _Guard.NONE):
            edges: dict[Routine, list[Routine]] = defaultdict(list)
            posts: list[tuple[Routine, typed.Post, Routine]] = []
            for routine in trees_of(kind):
                for step in (step for step, guard in self._steps(routine) if guard <= most):
                    if isinstance(step, typed.Call):
                        edges[routine].append(step.routine if step.exact else kind.routines[step.routine.name])
                    elif handler := kind.handlers.get(_event(step)):
                        edges[routine].append(handler)
                        posts.append((routine, step, handler))
            cycle = graphs.components(edges)
            looping = [(cycle[routine], post) for routine, post, handler in posts if cycle[routine] is cycle[handler]]
            delayed = {each for each, post in looping if post.time}
            for each, post in looping:
                if each in delayed and not post.target and (post.time or most is _Guard.NONE):
                    yield post

    def with_random_delays(self, kind: Kind) -> Iterator[typed.Post]:
        """A random delay that one of many draws for its own kind is nearly always meant for itself alone."""
        for step, guard in (each for routine in trees_of(kind) for each in self._steps(routine)):
            if isinstance(step, typed.Post) and not step.target and guard < _Guard.SELECTION:
                if _has((step.time,), typed.Draw) and _event(step) in kind.handlers and self._is_private(_event(step)):
                    yield step

    def _only_rings(self, event: Event) -> bool:
        """Whether it tells nothing, and only one family listens."""
        listeners = [kind for kind in self._world.kinds if event in kind.handlers]
        handlers = tuple(kind.handlers[event].tree for kind in listeners)
        tells = event.shuffled or event.fields or _has(handlers, typed.FieldOf)
        return not tells and len({kind.root for kind in listeners}) == 1

    def _guarded_steps(self, routine: Routine) -> list[tuple[typed.Post | typed.Call, _Guard]]:
        """Its calls of procedures, and the events that it posts to itself or to all."""
        cancelled = {node.event for node in walk(routine.tree) if isinstance(node, typed.Cancel)}
        found: list[tuple[typed.Post | typed.Call, _Guard]] = []
        marked: set[object] = set()  # the locals that tell instances apart

        def visit(tree: tuple[object, ...], guard: _Guard) -> None:
            for position, step in enumerate(tree):
                match step:
                    case typed.Post(target=None | typed.Self()):
                        found.append((step, max(guard, _Guard.LATCH) if step.event.type in cancelled else guard))
                    case typed.Evaluate(value=typed.Call() as call):
                        found.append((call, guard))
                    case typed.Let() if self._selects(step.value, marked):
                        marked.add(step.variable)
                    case typed.ForEach() | typed.ForRange() | typed.While() | typed.Use():
                        visit(step.tree, max(guard, _Guard.QUESTION))
                    case typed.Follow():
                        for part in step.decision.parts:
                            visit(part.tree, max(guard, _Guard.QUESTION))
                    case typed.Question():
                        branches = [branch for _, branch in step.answers()]
                        rest = tree[position + 1 :] if _has(step, typed.Return, typed.Break) else ()
                        inside = max(guard, self._guard(step, [*branches, rest], marked))
                        for branch in branches:
                            visit(branch, inside)
                        guard = inside if rest else guard

        visit(routine.tree, _Guard.NONE)
        return found

    def _guard(self, question: typed.Question, branches: list[tuple[object, ...]], marked: set[object]) -> _Guard:
        if isinstance(question, typed.Choose):
            return _Guard.QUESTION
        if self._selects(question.subjects(), marked):
            return _Guard.SELECTION
        posting = [nodes for nodes in map(nearby, branches) if any(isinstance(node, typed.Post) for node in nodes)]
        asked = read_nearby(question.subjects())
        resets = (
            node.target.attribute in asked - read_nearby(node.value)
            for nodes in posting
            for node in nodes
            if isinstance(node, typed.Assign) and not node.operator and isinstance(node.target, typed.AttributeOf)
        )
        return _Guard.LATCH if len(posting) == 1 and any(resets) else _Guard.QUESTION

    def _selects(self, code: object, marked: set[object]) -> bool:
        """Whether it goes by who the instance is. A threshold on a number, as in `made < quota`, does not."""
        nodes = nearby(code)
        orderings = (node.operands for node in nodes if isinstance(node, typed.Apply) and node.name in ORDERINGS)
        measured = set(walk(tuple(orderings)))
        return _names_an_instance(nodes) or any(
            isinstance(node, typed.FieldOf)
            or (isinstance(node, typed.Local) and node.variable in marked)
            or (isinstance(node, typed.AttributeOf) and node.attribute in self._traits)
            for node in nodes
            if node not in measured
        )

    @cached_property
    def _traits(self) -> set[Attribute]:
        """The attributes that tell instances apart, as against a state that they all go through."""
        world = self._world
        given = {each for group in world.groups.values() for each, _ in group.bindings}
        given |= {each for group in world.groups.values() if group.from_table for each in group.settable}
        given |= {each for node in walk(world.code()) if isinstance(node, typed.Create) for each, _ in node.values}
        changing, personal = set[Attribute](), set[Attribute]()
        for kind in world.kinds:
            given |= {each for each, value in kind.defaults.items() if kind.parent or _has(value, typed.Apply)}
            for routine in routines_of(kind):
                starts = routine in (kind.handlers.get(world.init), kind.handlers.get(world.start))
                for node in walk(routine.tree):
                    if isinstance(node, typed.Assign) and isinstance(node.target, typed.AttributeOf):
                        (given if starts else changing).add(node.target.attribute)
                        if _names_an_instance(list(walk(node.value))):
                            personal.add(node.target.attribute)
        return (given - changing) | personal


def _names_an_instance(nodes: list[Node]) -> bool:
    for node in nodes:
        match node:
            case typed.Apply(name="Index" | "Name"):
                return True
            case typed.Apply(name="==" | "!=", operands=(left, right)):
                if is_reference(left.type) and NONE not in (left.type, right.type):
                    return True
    return False
