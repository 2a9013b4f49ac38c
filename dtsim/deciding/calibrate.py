"""`dtsim calibrate`: the setting at which the model gives what was observed."""

import math

import numpy as np

from dtsim.deciding import targets
from dtsim.deciding.inquiry import BEST, TODAY, AllOut, Inquiry, Settings, Summary
from dtsim.deciding.methods import matching
from dtsim.deciding.methods.trials import Trials
from dtsim.experiment.analysis.intervals import Estimate, Reals, estimate
from dtsim.experiment.results.run import Run, ScenarioResults

_NO_VALUE = Estimate(0, *[math.nan] * 5)


class Calibration:
    _match: matching.Match

    def __init__(self, inquiry: Inquiry) -> None:
        self._inquiry, self._wanted = inquiry, targets.read(inquiry)
        self.quantities, self.times = [each.quantity for each in self._wanted], [each.time for each in self._wanted]
        self.identity: object = [repr((each.quantity.name, *each[1:4])) for each in self._wanted]
        numbers = {each.name: number for number, each in enumerate(self.quantities)}
        series = np.array([-1 if each.time is None else numbers[each.quantity.name] for each in self._wanted])
        self._targets = matching.Targets(
            np.array([x.value for x in self._wanted]), np.array([x.error for x in self._wanted]), series
        )
        self._space = space = inquiry.space()
        self.typical = space.centre
        self.least_budget = matching.least_budget(space) + 2 * inquiry.fresh_count(0, 0, 1)
        usual = 4000 + 3000 * len(space) if inquiry.is_random else 1000 + 500 * len(space)
        self.usual_budget = max(usual, 2 * self.least_budget)

    def search(self, trials: Trials, budget: int) -> tuple[Settings, int]:
        inquiry, count = self._inquiry, self._inquiry.fresh_count(budget, 0.12, 2)
        matcher = matching.Matcher(
            self._space, trials, self._targets, budget - trials.spent - 2 * count, inquiry.confidence
        )
        if (found := matcher.match([inquiry.variables.today or self.typical])) is None:
            raise AllOut
        self._match = found
        return {TODAY: {}, BEST: inquiry.variables.named(found.point)}, count

    def _estimates(self, scenario: ScenarioResults) -> list[Estimate]:
        series, found = scenario.series(), []
        names = np.array(series.names, dtype=object)
        for each in self._wanted:
            if each.time is None:
                found.append(estimate(self._inquiry.measured(scenario, each.quantity), self._inquiry.confidence))
                continue
            rows = np.flatnonzero(np.abs(series.times - each.time) <= 1e-9 * each.time)
            rows = rows[names[rows] == each.quantity.column]
            found.append(Estimate(*series.table[rows[0]].tolist()) if len(rows) else _NO_VALUE)
        return found

    def summary(self, run: Run) -> Summary:
        inquiry, match, variables = self._inquiry, self._match, self._inquiry.variables
        best, today = self._estimates(run.scenario(BEST)), self._estimates(run.scenario(TODAY))
        count = len(run.scenario(BEST).replications)
        means, spreads = np.array([each.mean for each in best]), np.nan_to_num([each.stdev for each in best])
        allowed = self._targets.allowances(match.tolerances, spreads**2, 1 / count + 1 / match.count)
        is_missed, fits = self._targets.too_far((means - self._targets.values) / allowed)
        missing = count - int(min(each.n for each in best))
        found: Summary = {"best": inquiry.described(run.scenario(BEST)) | {"feasible": True, "missing": missing}}
        found |= {"fits": fits, "identified": not match.loose.any()}
        found["ranges"] = {each.name: self._range(place) for place, each in enumerate(variables.all)}
        found["loose"] = [each.name for each, is_loose in zip(variables.all, match.loose, strict=True) if is_loose]
        found["directions"] = list(map(self._direction, match.flat))
        found["drifting"] = [self._wanted[place].quantity.name for place in match.drifting]
        found["rivals"] = [{"parameters": variables.named(each)} for each in match.others[:10]]
        found["edges"], found["today"] = variables.edges(match.point), inquiry.described(run.scenario(TODAY))
        found["targets"] = [
            {"statistic": target.quantity.name, "time": target.time, "value": target.value, "error": target.error}
            | {
                "mean": own.mean,
                "halfWidth": own.half_width,
                "stdev": own.stdev,
                "missed": missed,
                "today": before.mean,
            }
            for target, own, before, missed in zip(self._wanted, best, today, is_missed.tolist(), strict=True)
        ]
        return found

    def _range(self, place: int) -> list[object]:
        """Its ends or, for named choices, each that fits."""
        variable, match = self._inquiry.variables.all[place], self._match
        if variable.dimension.is_named:
            return [variable.value(each) for each in sorted({point[place] for point in (match.point, *match.others)})]
        return [variable.value(float(end[place])) for end in (match.low, match.high)]

    def _direction(self, way: Reals) -> dict[str, float]:
        """A move that changes nothing, in each parameter's own unit."""
        moved = np.flatnonzero(np.abs(way) > 0.05 * self._space.width).tolist()
        variables = [self._inquiry.variables.all[place] for place in moved]
        lengths = [
            float(way[place]) * (x.ends[1] - x.ends[0]) / self._space.width[place]
            for place, x in zip(moved, variables, strict=True)
        ]
        return {each.name: float(length / lengths[0]) for each, length in zip(variables, lengths, strict=True)}
