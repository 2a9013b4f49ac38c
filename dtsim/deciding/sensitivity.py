"""`dtsim sensitivity`: how much of the variation in each output's mean is due to each parameter."""

from typing import Any

from dtsim.deciding.inquiry import TODAY, AllOut, Inquiry, Settings, Summary
from dtsim.deciding.methods import sobol
from dtsim.deciding.methods.trials import Trials
from dtsim.deciding.question import quantity
from dtsim.deciding.variables import Variable
from dtsim.experiment.analysis.comparison import Interval
from dtsim.experiment.request import written
from dtsim.experiment.results.run import Run
from dtsim.model import typed
from dtsim.support.diagnostics import Source, Span, failure

_MOST_CHOICES = 12
_TORNADO = 0.1  # its share of the budget


def _interval(found: Interval) -> Summary:
    return {"mean": found[0], "halfWidth": found[1]}


class Sensitivity:
    def __init__(self, inquiry: Inquiry) -> None:
        self._inquiry, world = inquiry, inquiry.plan.world
        outputs = [
            typed.Output(Span(Source(name, name), 0, len(name)), each.value.type, each)
            for name, each in world.outputs.items()
        ]
        nodes = {node.span.text: node for node in inquiry.study.subjects or outputs}
        if not nodes:
            raise failure(None, "the world has no outputs to study", "name a statistic, as in --of GROUP.STATISTIC")
        self.quantities = list(map(quantity, nodes.values()))
        self.times: list[float | None] = [None] * len(nodes)
        self.identity: object = list(nodes)
        self._space = space = inquiry.space()
        self.typical = space.centre
        self._ends = {each: self._ends_of(each) for each in inquiry.variables.all}
        self._settings = 1 + sum(map(len, self._ends.values()))
        self._cost = sobol.row_cost(space, inquiry.is_random)
        self.least_budget = sobol.FEWEST_ROWS * self._cost + self._settings * inquiry.fresh_count(0, 0, 1)
        rows = sobol.USUAL_ROWS // (1 if len(space) <= 10 else 4)
        self.usual_budget = rows * self._cost + self._settings * (inquiry.asked.replications or self._count(10**9)) + 1
        self._indices: list[sobol.Indices] = []
        self._rows = 0

    def _count(self, budget: int) -> int:
        return self._inquiry.asked.replications or min(200, self._inquiry.fresh_count(budget, _TORNADO, self._settings))

    def _ends_of(self, variable: Variable) -> dict[str, Any]:
        """The settings of its bar in the tornado, by their scenarios' names."""
        count = min(_MOST_CHOICES, int(variable.dimension.count)) if variable.dimension.is_named else 0
        values = map(variable.value, range(count)) if count else variable.ends
        return {f"{variable.name}={written(value)}": value for value in values}

    def search(self, trials: Trials, budget: int) -> tuple[Settings, int]:
        inquiry, count = self._inquiry, self._count(budget)
        if (budget - trials.spent - count * self._settings) // self._cost < sobol.FEWEST_ROWS:
            count = inquiry.fresh_count(0, 0, 1)
        self._rows = sobol.rows_for(budget - trials.spent - count * self._settings, self._cost)
        self._indices = sobol.indices(self._space, trials, self._rows, inquiry.confidence)
        if not any(each.rows for each in self._indices):
            raise AllOut
        chosen: Settings = {TODAY: {}}
        for variable, ends in self._ends.items():
            chosen |= {name: inquiry.variables.alone(variable, value) for name, value in ends.items()}
        return chosen, count

    def summary(self, run: Run) -> Summary:
        inquiry = self._inquiry
        found: Summary = {"indices": {}, "noise": {}, "tornado": {}, "rows": self._rows, "rowsLeftOut": {}}
        for subject, indices in zip(self.quantities, self._indices, strict=True):
            shares = zip(inquiry.variables.all, indices.first, indices.total, strict=True)
            found["indices"][subject.name] = {
                x.name: {"first": _interval(a), "total": _interval(b)} for x, a, b in shares
            }
            found["noise"][subject.name], found["rowsLeftOut"][subject.name] = indices.noise, self._rows - indices.rows
            found["tornado"][subject.name] = {
                variable.name: [{"value": x, **inquiry.figure(run.scenario(name), subject)} for name, x in ends.items()]
                for variable, ends in self._ends.items()
            }
        found["today"] = inquiry.described(run.scenario(TODAY))
        found["today"]["subjects"] = {x.name: inquiry.figure(run.scenario(TODAY), x) for x in self.quantities}
        return found
