"""What the three studies share: the plan, the question, the space, and reading the last run."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from dtsim.deciding import question
from dtsim.deciding.methods.space import Rule, Space
from dtsim.deciding.methods.trials import Point, Trials
from dtsim.deciding.question import Asked, Quantity
from dtsim.deciding.tabled import Tabled
from dtsim.deciding.variables import Variables
from dtsim.experiment.analysis import precision
from dtsim.experiment.analysis.intervals import Reals, estimate
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.variants import Variants, parameters_in, parameters_in_paths
from dtsim.experiment.request import Value, Values
from dtsim.experiment.results.run import Run, ScenarioResults
from dtsim.model import typed
from dtsim.model.cells import Cell
from dtsim.model.effects import Analysis, Effect
from dtsim.model.symbols import Parameter
from dtsim.support.diagnostics import Diagnostic, ModelError, diagnostic, did_you_mean, failure
from dtsim.support.graphs import closure
from dtsim.support.nodes import walk
from dtsim.support.text import listed

TODAY, BEST = "today", "best"
Summary = dict[str, Any]
Settings = dict[str, dict[str, Value]]  # the values that each scenario sets
_MOST_SETS_OF_TABLES, _MOST_REMEMBERED = 256, 100_000


class AllOut(Exception):
    """No point that was tried had a value."""


def estimated(values: Reals, confidence: float) -> Summary:
    found = estimate(values, confidence)
    return {"mean": found.mean, "halfWidth": found.half_width}


class Method(Protocol):
    """One sort of study. Making it checks the question, and runs nothing."""

    quantities: list[Quantity]
    times: list[float | None]  # of each quantity that is a point of a series
    identity: object  # what a study that is resumed must have unchanged
    typical: Point
    least_budget: int
    usual_budget: int

    def search(self, trials: Trials, budget: int) -> tuple[Settings, int]:
        """Gives what the last run is to measure, and with how many replications."""

    def summary(self, run: Run) -> Summary: ...


class Inquiry:
    def __init__(self, plan: Plan, asked: Asked) -> None:
        self.plan, self.asked = plan, asked
        self.study, self.budget = question.read(plan, asked)
        self.variables = Variables(plan, self.study.vary)
        self.variants = Variants(plan.world, plan.request, plan.scenarios[0])
        self.tabled = Tabled(plan, self.variants, self.variables.present)
        self.confidence = plan.scenarios[0].settings["confidence"]
        calls_python = Effect.CALLS_PYTHON in Analysis(plan.world.kinds).of(plan.world.code())
        self.is_random = precision.is_random(plan.world) or (
            calls_python and bool(plan.request.plugins or plan.request.functions)
        )
        self.warnings = list(self.variables.warnings)
        if target := plan.world.environment.targets.get("steadyState"):
            hint = "give 'maxTime' and 'warmUp' in its place; dtsim run tells you which it found"
            raise failure(
                target.span, "a study compares replications of one length, so it cannot use 'steadyState'", hint
            )

    def space(self, rules: Sequence[Rule] = ()) -> Space:
        return Space([each.dimension for each in self.variables.all], rules)

    def fixed(self, nodes: Sequence[typed.Expression], values: Values) -> list[float]:
        """What parameters alone decide, with NaN for a fault."""
        try:
            parameters = self.variants.parameters(values) | self.tabled.values(values)
            found: list[Any] = [self.variants.evaluator.value(node, parameters) for node in nodes]
        except ModelError:
            return [math.nan] * len(nodes)
        return list(map(float, found))

    def at_points(self, nodes: Sequence[typed.Expression]) -> Callable[[Point], list[float]]:
        """As `fixed`, but worked out once for all the points that differ only in what it does not read."""
        read, known = self._read_by(tuple(nodes)), dict[Point, list[float]]()
        reads_cells = not read.isdisjoint(self.tabled.columns)
        places = [place for place, each in enumerate(self.variables.all) if each.parameter in read or reads_cells]

        def at(point: Point) -> list[float]:
            if (found := known.get(key := tuple(point[place] for place in places))) is None:
                if len(known) > _MOST_REMEMBERED:
                    known.clear()
                found = self.fixed(nodes, self.variables.values(point))
                # A fault may lie in a default that it does not read, so it says nothing of other points.
                if not any(map(math.isnan, found)):
                    known[key] = found
            return found

        return at

    def _read_by(self, code: object) -> set[Parameter]:
        """Directly, or through a default or a formula of the environment's."""
        layers = self.plan.scenarios[0].layers
        return closure(parameters_in(code), lambda x: parameters_in((x.default, *(each.get(x) for each in layers))))

    def measured(self, scenario: ScenarioResults, quantity: Quantity) -> Reals:
        if quantity.column:
            return scenario.column(quantity.column)
        return np.full(len(scenario.replications), self.fixed([quantity.node], self._varied(scenario))[0])

    def fresh_count(self, budget: int, share: float, settings: int) -> int:
        """The replications of each of so many settings in the last run."""
        if self.asked.replications or not self.is_random:
            return self.asked.replications or 1
        return max(10, min(int(budget * share / settings), max(400, budget // 25 // settings)))

    def figure(self, scenario: ScenarioResults, quantity: Quantity) -> Summary:
        found = estimated(self.measured(scenario, quantity), self.confidence)
        return {"name": quantity.name, **found, "isFixed": quantity.column is None}

    def described(self, scenario: ScenarioResults) -> Summary:
        """With `statistics` as `run --json` has them."""
        varied = self._varied(scenario)
        parameters = {each.name: varied.get(each, value) for each, value in self.variables.present.items()}
        return {"parameters": parameters, "statistics": scenario.summary()}

    def _varied(self, scenario: ScenarioResults) -> Values:
        return next(each.varied for each in self.plan.scenarios if each.name == scenario.name)

    def anchors(self) -> Settings:
        """Settings that read every table which the search may need."""
        in_paths = parameters_in_paths(self.plan.world)
        picking = [each for each in self.variables.all if each.parameter in in_paths]
        if math.prod(each.dimension.count for each in picking) > _MOST_SETS_OF_TABLES:
            names = listed(each.name for each in picking)
            raise failure(picking[0].span, f"a table's path depends on {names}, which can take only a few values")
        choices = ([(x.name, x.value(place)) for place in range(int(x.dimension.count))] for x in picking)
        found = itertools.product(*choices) if picking else ()
        return {f"tables {number}": dict(values) for number, values in enumerate(found)}

    def refuse_unknown_instances(self, quantities: Sequence[Quantity]) -> None:
        """Every replication would fail on one. A group that gains members may have any name."""
        for node in walk(tuple(each.node for each in quantities)):
            match node:
                case typed.Result(member=typed.MemberOf(which=typed.Literal(value=str(name), span=span)), group=group):
                    names = [x for each in self.plan.populations if group in each for x in each[group].names]
                    if names and all(names) and name not in names and group not in self.plan.world.homes.values():
                        hint = did_you_mean(name, names) or f"it has {listed(map(repr, dict.fromkeys(names)), most=6)}"
                        raise failure(span, f"the group '{group.name}' has no instance '{name}'", hint)

    def unread(self, quantities: Sequence[Quantity]) -> Iterator[Diagnostic]:
        world, scenario = self.plan.world, self.plan.scenarios[0]
        layers: list[Mapping[Any, object]] = [*scenario.layers, *scenario.cells]
        formulas = [x for layer in layers for x in layer.values() if isinstance(x, typed.Expression)]
        sides = [side for each in self.study.constraints for side in (each.left, each.right)]
        code = (*world.environment.settings.values(), *formulas, *sides, *(each.node for each in quantities))
        sizes = tuple((group.count, group.table) for group in world.groups.values())
        read = closure(parameters_in((world.code(), sizes, code)), lambda each: parameters_in(each.default))
        for each in self.variables.present:
            if each not in read and not isinstance(each, Cell):
                yield diagnostic("warning", each.span, f"nothing reads '{each.name}', so varying it changes nothing")
