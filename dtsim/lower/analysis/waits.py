"""What a model's waits need: which code can wait, what is watched, and what can be cut short."""

from dtsim.model import typed
from dtsim.model.effects import Analysis, Effect, can_change
from dtsim.model.symbols import Intervention, Kind, Routine, World, routines_of
from dtsim.support.nodes import Node, walk


class Waits:
    """`entries` are where an activity can start. `wants` are the pools and the conditions that one can wait for."""

    def __init__(
        self, world: World, nodes: list[Node], effects: Analysis, kinds: list[Kind], removable: set[Kind]
    ) -> None:
        handlers = dict.fromkeys(handler for kind in kinds for handler in kind.handlers.values())
        waiting = [each for each in handlers if Effect.WAITS in effects.of_routine(each)]
        self.entries: list[Routine | Intervention] = [*waiting]
        self.entries += [each for each in world.interventions if Effect.WAITS in effects.of(each.tree)]
        conditions = [each for each in map(typed.awaited, nodes) if each]
        claims = [node for node in nodes if isinstance(node, typed.Claim)]
        self.wants: list[typed.Claim | typed.Expression] = [*claims, *conditions]
        self.impatient = {node.wanted for node in nodes if isinstance(node, typed.Within)}
        self.pools, self.can_block = bool(claims), bool(self.wants and self.entries)

        read = list(effects.reached(tuple(conditions))) if conditions else []
        self.reads = set(filter(can_change, read))
        self.watched = {each.attribute for each in read if isinstance(each, typed.AttributeOf)}
        self.watched_roots = {kind.root for kind in kinds} if self.reads else set()

        aborting = (k for k in world.kinds for x in routines_of(k) if any(type(n) is typed.Abort for n in walk(x.tree)))
        roots = {each.owner.root for each in waiting}
        mortal = roots & {each.root for each in removable}
        self.interrupted = {root for root in mortal if not _leaves_when_done(world, root, effects)}
        self.interrupted |= roots & {each.root for each in (aborting if waiting else ())}
        self.capacities_are_known = bool(claims) and not _changes_a_capacity(world, nodes)


def _leaves_when_done(world: World, root: Kind, effects: Analysis) -> bool:
    """Whether an instance's only activity is its START, and it is removed only once that has no more to wait for."""
    starts = {kind.handlers.get(world.start) for kind in root.family()}
    if any(Effect.WAITS in effects.of_routine(x) for k in root.family() for x in {*k.handlers.values()} - starts):
        return False
    outermost = starts - {each.overridden for each in starts if each}
    return all(
        _removes_last(routine.tree, effects) if routine in outermost else not _removes(routine.tree)
        for kind in root.family()
        for routine in routines_of(kind)
    )


def _removes(code: object) -> bool:
    return any(isinstance(node, typed.Remove) for node in walk(code))


def _removes_last(tree: typed.Tree, effects: Analysis) -> bool:
    """Whether no wait can follow a `remove()` in it."""
    first = next((index for index, step in enumerate(tree) if _removes(step)), None)
    if first is None:
        return True
    if isinstance(step := tree[first], typed.Question) and all(_removes_last(x, effects) for _, x in step.answers()):
        first += 1
    return Effect.WAITS not in effects.of(tree[first:])


def _changes_a_capacity(world: World, nodes: list[Node]) -> bool:
    assert world.pools
    capacity, library = world.pools.pool.attributes["capacity"], world.pools.pool.span.source
    return any(
        (isinstance(node, typed.Post) and node.event.type is world.pools.set_capacity)
        or (isinstance(node, typed.Assign) and getattr(node.target, "attribute", None) is capacity)
        for node in nodes
        if node.span.source is not library
    )
