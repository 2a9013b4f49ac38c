"""What a report shows of a run, which may have any number of scenarios, statistics and instances."""

from functools import cached_property

from dtsim.experiment.planning.empty_groups import statistics_of_empty_groups
from dtsim.experiment.results.run import ScenarioResults
from dtsim.experiment.store.stored_run import StoredRun
from dtsim.model import typed
from dtsim.model.symbols import Kind, Statistic
from dtsim.support.nodes import walk

_MOST_HEADLINES, _HEADLINES_WITH_NO_OUTPUTS = 12, 6


class Study:
    def __init__(self, stored: StoredRun) -> None:
        self.stored, self.run, self.world = stored, stored.run, stored.plan.world
        self.level = f"{100 * self.run.confidence:g}%"

    @cached_property
    def of_empty_groups(self) -> set[str]:
        return statistics_of_empty_groups(self.stored.plan)

    @cached_property
    def of_groups(self) -> list[str]:
        """The groups' statistics, with those that the outputs are made from first."""
        nodes = walk(tuple(output.value for output in self.world.outputs.values()))
        used = [f"{node.group.name}.{node.statistic.name}" for node in nodes if isinstance(node, typed.Result)]
        left_out = {*self.run.outputs, *self.of_empty_groups}
        names = [name for name in self.run.statistics if name not in left_out and "[" not in name]
        return list(dict.fromkeys([*(name for name in used if name in names), *names]))

    @cached_property
    def headlines(self) -> list[str]:
        """What the user asked for."""
        run = self.run
        asked = dict.fromkeys([*(run.objective[1:] if run.objective else ()), *run.targets.values(), *run.outputs])
        known = [name for name in asked if name in run.statistics]
        return known[:_MOST_HEADLINES] or self.of_groups[:_HEADLINES_WITH_NO_OUTPUTS]

    @cached_property
    def candidates(self) -> list[str]:
        run = self.run
        return run.candidates(*run.objective) if run.objective and run.can_rank(run.objective[1]) else []

    def featured(self, most: int) -> list[ScenarioResults]:
        """The first scenario and the candidates for best, then others evenly spread, in the run's order."""
        scenarios, candidates = self.run.scenarios, set(self.candidates)
        chosen = dict.fromkeys([0, *(n for n, each in enumerate(scenarios) if each.name in candidates)][:most])
        rest = [n for n in range(len(scenarios)) if n not in chosen]
        room = min(len(rest), most - len(chosen))
        chosen |= dict.fromkeys(rest[(step + 1) * len(rest) // room - 1] for step in range(room))
        return [scenarios[number] for number in sorted(chosen)]

    @cached_property
    def swept(self) -> str | None:
        """The swept number with the most values, which makes the best horizontal axis."""
        axes = (axis.parameter for axis in self.world.environment.sweep if not axis.design)
        sizes = {
            each.name: len({repr(scenario.parameters[each.name]) for scenario in self.run.scenarios})
            for each in axes
            if all(type(scenario.parameters[each.name]) in (int, float) for scenario in self.run.scenarios)
        }
        best = max(sizes, key=sizes.__getitem__, default=None)
        return best if best and sizes[best] > 1 else None

    def kind_called(self, library: str, name: str) -> Kind | None:
        return next((each for each in self.world.kinds if (each.library, each.name) == (library, name)), None)

    def groups_of(self, library: str, *kinds: str) -> list[str]:
        """The groups of those kinds, or of ones that extend them, that ever have a member."""
        wanted = [kind for name in kinds if (kind := self.kind_called(library, name))]
        return [
            name
            for name, group in self.world.groups.items()
            if any(map(group.kind.extends, wanted))
            and not any(f"{name}.{statistic}" in self.of_empty_groups for statistic in group.statistics)
        ]

    def statistic(self, result: str) -> Statistic:
        group, _, name = result.rpartition(".")
        return self.world.groups[group].statistics[name]
