"""The groups that never have an instance. Their zeros would crowd a summary, and their code need not be compiled."""

from collections.abc import Callable

from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.values import Evaluator
from dtsim.model import typed
from dtsim.model.symbols import Group, Kind, World, code_of
from dtsim.support.nodes import walk


def statistics_of_empty_groups(plan: Plan) -> set[str]:
    """The statistics of each group that starts empty in every scenario, and that no `create` adds to."""
    evaluator = Evaluator(plan.world)

    def is_zero(count: typed.Expression) -> bool:
        return all(evaluator.value_if_sound(count, each.parameters) == 0 for each in plan.scenarios)

    return {f"{group.name}.{name}" for group in _always_empty(plan, is_zero) for name in group.statistics}


def vacant_groups(plan: Plan) -> frozenset[str]:
    """Those that are empty whatever the parameters, and whose kind no other group has, so that its code can go."""
    empty = _always_empty(plan, lambda count: isinstance(count, typed.Literal) and count.value == 0)
    present = {kind for group in plan.world.groups.values() if group not in empty for kind in group.kinds}
    return frozenset(group.name for group in empty if group.kind not in present)


def _always_empty(plan: Plan, is_zero: Callable[[typed.Expression], bool]) -> set[Group]:
    world = plan.world

    def starts_empty(group: Group) -> bool:
        if group.from_table:
            return not any(population[group].kinds for population in plan.populations)
        return group.count is None or is_zero(group.count)

    empty = set(filter(starts_empty, world.groups.values()))
    founders = [kind for group in world.groups.values() if group not in empty for kind in group.kinds]
    return empty - {world.homes[kind] for kind in _created_by(world, founders)}


def _created_by(world: World, founders: list[Kind]) -> set[Kind]:
    """What the world's own blocks or instances of those kinds can create, and so on."""
    created = _creations(world.code(()))
    seen: set[Kind] = set()
    while fresh := {each for kind in (*founders, *created) for each in kind.lineage()} - seen:
        seen |= fresh
        created |= _creations(tuple(map(code_of, fresh)))
    return created


def _creations(code: object) -> set[Kind]:
    return {node.kind for node in walk(code) if isinstance(node, typed.Create)}
