"""The groups that never have an instance, whose zeros would only crowd a summary."""

from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.values import Evaluator
from dtsim.model.symbols import Group


def statistics_of_empty_groups(plan: Plan) -> set[str]:
    """The statistics of each group that starts empty in every scenario, and that no `create` adds to."""
    evaluator = Evaluator(plan.world)

    def starts_empty(group: Group) -> bool:
        if group.count is None:
            return not any(population[group].kinds for population in plan.populations)
        return all(evaluator.value_if_sound(group.count, each.parameters) == 0 for each in plan.scenarios)

    closed = (group for group in plan.world.groups.values() if group not in plan.world.homes.values())
    return {f"{group.name}.{name}" for group in filter(starts_empty, closed) for name in group.statistics}
