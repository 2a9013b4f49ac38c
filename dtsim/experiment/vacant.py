"""The groups that never have an instance, whose zeros would only crowd a summary."""

from dtsim.check.symbols import Group
from dtsim.diagnostics import ModelError
from dtsim.experiment.plan import Plan
from dtsim.experiment.values import Evaluator


def vacant_statistics(plan: Plan) -> set[str]:
    """The statistics of each group that starts empty in every scenario, and that no `create` adds to."""
    evaluator = Evaluator(plan.world)

    def starts_empty(group: Group) -> bool:
        if group.count is None:
            return not any(census[group].kinds for census in plan.censuses)
        try:
            return all(evaluator.value(group.count, each.parameters) == 0 for each in plan.scenarios)
        except ModelError:
            return False  # The run has told of that.

    closed = (group for group in plan.world.groups.values() if group not in plan.world.homes.values())
    return {f"{group.name}.{name}" for group in filter(starts_empty, closed) for name in group.statistics}
