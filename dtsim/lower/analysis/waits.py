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
        self.interrupted = {each.owner.root for each in waiting} & {
            x.root for x in (*removable, *(aborting if waiting else ()))
        }
        self.capacities_are_known = bool(claims) and not _changes_a_capacity(world, nodes)


def _changes_a_capacity(world: World, nodes: list[Node]) -> bool:
    assert world.pools
    capacity, library = world.pools.pool.attributes["capacity"], world.pools.pool.span.source
    return any(
        (isinstance(node, typed.Post) and node.event.type is world.pools.set_capacity)
        or (isinstance(node, typed.Assign) and getattr(node.target, "attribute", None) is capacity)
        for node in nodes
        if node.span.source is not library
    )
