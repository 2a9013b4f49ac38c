"""`dtsim optimize`: the best setting, or the frontier between two objectives."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtsim.deciding.inquiry import BEST, TODAY, AllOut, Inquiry, Settings, Summary, estimated
from dtsim.deciding.methods import search
from dtsim.deciding.methods.race import Standing
from dtsim.deciding.methods.ranking import Goal, layers
from dtsim.deciding.methods.space import Rule
from dtsim.deciding.methods.trials import Point, Trials
from dtsim.deciding.question import Quantity, as_typed, quantity
from dtsim.experiment.analysis.intervals import Reals, estimate
from dtsim.experiment.results.run import Run, ScenarioResults
from dtsim.model.study import Relation
from dtsim.support.diagnostics import failure
from dtsim.support.text import listed

_LURE = "beyond"
_LISTED_BY_DEFAULT, _MOST_LISTED, _MOST_RIVALS, _LONGEST_FRONTIER = 5000, 200_000, 20, 60
# A mean so many standard errors inside a limit is shown to be there nine times in ten.
_SAFE_ERRORS = 3.3
# A rival that is worth naming had at least one of so many of the winner's replications.
_NAMED_RIVALS = 4


class _Limit(NamedTuple):
    """A constraint on results, with the side that is to be the lesser first."""

    relation: Relation
    lesser: Quantity
    greater: Quantity

    def excess(self, lesser: Reals, greater: Reals) -> Reals:
        """Two that differ only by rounding are equal."""
        excess = lesser - greater
        excess[np.abs(excess) <= 1e-12 * np.abs(greater)] = 0
        return excess + 1e-100 * (self.relation.sign in ("<", ">"))


def _sides(relation: Relation) -> tuple[Quantity, Quantity]:
    left, right = quantity(relation.left), quantity(relation.right)
    return (right, left) if relation.sign[0] == ">" else (left, right)


class Optimization:
    def __init__(self, inquiry: Inquiry) -> None:
        self._inquiry, study = inquiry, inquiry.study
        if not study.objectives:
            outputs = inquiry.plan.world.outputs
            known = f"; the world has {listed(outputs, most=8)}" * bool(outputs)
            raise failure(None, "there is nothing to optimize", f"add --minimize NAME or --maximize NAME{known}")
        if len(study.objectives) > 2:
            raise failure(study.objectives[2][1].span, "a study takes one objective or two", "make this a constraint")
        self._objectives = [quantity(node) for _, node in study.objectives]
        self._signs = np.array([1.0 if sense == "minimize" else -1.0 for sense, _ in study.objectives])
        every = [_Limit(each, *_sides(each)) for each in map(inquiry.tabled.of_parameters, study.constraints)]
        self._limits = [each for each in every if each.lesser.column or each.greater.column]
        self._rules = [each for each in every if each not in self._limits]
        for each in self._limits:
            if each.relation.sign == "==":
                hint = "this reads a result, or an attribute that a run can change: use <= or >=, or dtsim calibrate"
                raise failure(each.relation.span, "only a constraint on parameters alone can use ==", hint)
        self.quantities = [*self._objectives, *(side for each in self._limits for side in each[1:])]
        self.times: list[float | None] = [None] * len(self.quantities)
        self.identity: object = (
            [[x, node.span.text] for x, node in study.objectives],
            [x.relation.span.text for x in every],
        )
        self._space = space = inquiry.space([self._rule(each) for each in self._rules])
        self._listed = space.listed(min(_MOST_LISTED, max(_LISTED_BY_DEFAULT, inquiry.budget or 0)))
        space.confine(self._listed or [])
        self.typical = self._typical()
        self._set_budgets()
        jumps = tuple(map(self._jump, self._limits)) if inquiry.is_random else ()
        self._goal = Goal(len(self._objectives), inquiry.confidence, jumps=jumps)
        self._standing, self._is_whole = Standing([], [], None), False

    def _rule(self, limit: _Limit) -> Rule:
        return Rule(
            self._inquiry.at_points((limit.lesser.node, limit.greater.node)), limit.relation.sign.replace(">", "<")
        )

    def _jump(self, limit: _Limit) -> float:
        """A result with a limit between 0 and 1 is taken for a probability, which any replication may put at either."""
        for own, other in ((limit.lesser, limit.greater), (limit.greater, limit.lesser)):
            if not own.is_exact and not other.column and 0 < self._inquiry.fixed([other.node], {})[0] < 1:
                return 1.0
        return 0.0

    def _hidden(self, excesses: Reals) -> Reals:
        goal = self._goal
        return goal.hidden(excesses, (1 - goal.confidence) / 2) if goal.jumps else np.zeros(excesses.shape[1])

    def _typical(self) -> Point:
        space = self._space
        if self._listed is not None:
            found = self._listed[len(self._listed) // 2 :]
        else:
            found = [*filter(None, [space.mended((space.low + space.high) / 2)])]
            found = found or space.design(256, np.random.default_rng(0))
        if not found:
            texts = listed(as_typed(each.relation.span) for each in self._rules)
            message = (
                f"no setting within the ranges {'keeps' if self._listed == [] else 'was found that keeps'} {texts}"
            )
            raise failure(self._rules[0].relation.span, message, "widen a range, or loosen a constraint")
        return found[0]

    def _set_budgets(self) -> None:
        inquiry, objectives = self._inquiry, len(self._objectives)
        searching = search.least_budget(self._space, objectives)
        usual = 5000 + 1000 * len(self._space) if inquiry.is_random else 1000 + 500 * len(self._space)
        if self._listed is not None:
            searching = min(searching, search.cost_of_listing(len(self._listed), inquiry.is_random))
            usual = 4000 + 8 * len(self._listed) if inquiry.is_random else len(self._listed) + 2 * _LONGEST_FRONTIER
        self.least_budget = searching + self._settings(0) * inquiry.fresh_count(0, 0, 1)
        self.usual_budget = max(2 * self.least_budget, round(usual * objectives, -2))

    def _settings(self, budget: int) -> int:
        """How many the last run measures."""
        if len(self._objectives) == 1:
            return 2 + bool(self._limits)
        each = self._inquiry.asked.replications or (25 if self._inquiry.is_random else 1)
        return 1 + max(3, min(_LONGEST_FRONTIER, len(self._listed or range(20)), budget // 4 // each))

    def _scores(self, samples: Reals) -> Reals:
        """From the quantities: the objectives, each to be made small, and how far it is over each limit."""
        split = len(self._objectives)
        excesses = (x.excess(*samples[:, split + 2 * n : split + 2 * n + 2].T) for n, x in enumerate(self._limits))
        return np.column_stack((samples[:, :split] * self._signs, *excesses))

    def search(self, trials: Trials, budget: int) -> tuple[Settings, int]:
        inquiry, space, settings = self._inquiry, self._space, self._settings(budget)
        is_frontier = len(self._objectives) > 1
        count = inquiry.fresh_count(budget, 0.25 if self._limits or is_frontier else 0.15, settings)
        left = budget - trials.spent - count * settings
        has_reals = any(each.is_fine for each in space.dimensions) and self._listed is None
        goal = replace(self._goal, margin=_SAFE_ERRORS / math.sqrt(count) * has_reals)
        trials.convert = self._scores
        searcher = search.Search(space, trials, goal, left, settings - 1 if is_frontier else 1)
        today = inquiry.variables.today
        known = [today] if today and space.allows(today) else []
        if self._listed is not None and search.cost_of_listing(len(self._listed), inquiry.is_random) <= left:
            # Of settings that tie, the present one wins.
            standing, self._is_whole = searcher.whole([*known, *self._listed]), True
        else:
            standing = (searcher.frontier if is_frontier else searcher.best)(known or [self.typical])
        if standing is None:
            raise AllOut
        self._standing, leaders = standing, [inquiry.variables.named(each.point) for each in standing.leaders]
        chosen: Settings = {TODAY: {}} if self._today_is_allowed() else {}
        if is_frontier:
            chosen |= {f"{BEST}{number}": each for number, each in enumerate(leaders, 1)}
        else:
            chosen = {BEST: leaders[0]} if [standing.leaders[0].point] == known else chosen | {BEST: leaders[0]}
            chosen |= {_LURE: inquiry.variables.named(standing.lure)} if standing.lure else {}
        return chosen, self._enough(count, (budget - trials.spent) // len(chosen))

    def _today_is_allowed(self) -> bool:
        sides = (self._inquiry.fixed((each.lesser.node, each.greater.node), {}) for each in self._rules)
        return all(rule.is_kept_by(*each) for rule, each in zip(self._space.rules, sides, strict=True))

    def _enough(self, count: int, most: int) -> int:
        """What the search left over may go to show that a close winner keeps its limits."""
        excesses = self._standing.leaders[0].samples[:, len(self._objectives) :]
        if self._inquiry.asked.replications or len(excesses) < 2 or not self._limits:
            return count
        room = np.abs(excesses.mean(axis=0))
        needed = (1.5 * _SAFE_ERRORS * excesses.std(axis=0) / room) ** 2, len(excesses) * self._hidden(excesses) / room
        return max(count, min(most, math.ceil(np.nan_to_num(needed, posinf=0).max())))

    # The answer

    def _measured(self, scenario: ScenarioResults) -> Summary:
        inquiry, found = self._inquiry, self._inquiry.described(scenario)
        samples = np.column_stack([inquiry.measured(scenario, each) for each in self.quantities])
        found["missing"] = int((~np.isfinite(samples).all(axis=1)).sum())
        found["objectives"] = [inquiry.figure(scenario, each) for each in self._objectives]
        found["constraints"] = []
        every = self._scores(samples)[:, len(self._objectives) :]
        for limit, excesses, hidden in zip(self._limits, every.T, self._hidden(every), strict=True):
            excess = estimate(excesses, inquiry.confidence)
            margin = excess.half_width if inquiry.is_random else 0
            holds = True if excess.mean + max(margin, hidden) <= 0 else False if excess.mean - margin > 0 else None
            sides = [
                inquiry.figure(scenario, each) for each in map(quantity, (limit.relation.left, limit.relation.right))
            ]
            is_known = not found["missing"]
            found["constraints"].append(
                {"text": as_typed(limit.relation.span), "holds": holds if is_known else None, "sides": sides}
                | {"neverVaried": inquiry.is_random and excess.stdev == 0 and not all(x.is_exact for x in limit[1:])}
            )
        verdicts = [each["holds"] for each in found["constraints"]] + [None] * bool(found["missing"])
        found["feasible"] = False if False in verdicts else None if None in verdicts else True
        return found

    def summary(self, run: Run) -> Summary:
        inquiry, standing = self._inquiry, self._standing
        measured = {each.name: self._measured(each) for each in run.scenarios}
        found: Summary = {"best": measured.get(BEST), "today": measured.get(TODAY), "beyond": measured.get(_LURE)}
        found["rivals"] = list(itertools.islice(self._rivals(found["beyond"]), _MOST_RIVALS))
        found["objectives"] = [{"name": as_typed(node.span), "sense": x} for x, node in inquiry.study.objectives]
        found["searchedWhole"], found["wasWithinLimits"] = (
            self._is_whole,
            bool((standing.leaders[0].samples[:, len(self._objectives) :].mean(axis=0) <= 0).all()),
        )
        found["isToday"] = found["best"] is not None and found["today"] is None and self._today_is_allowed()
        if found["isToday"]:
            found["today"] = found["best"]
        if found["best"] is None:
            found["frontier"] = self._unbeaten([each for name, each in measured.items() if name != TODAY])
            return found
        found["edges"] = inquiry.variables.edges(standing.leaders[0].point)
        if TODAY in measured:
            best, today = (inquiry.measured(run.scenario(name), self._objectives[0]) for name in (BEST, TODAY))
            found["difference"] = change = estimated(best - today, inquiry.confidence)
            is_worse = change["mean"] * self._signs[0] > np.nan_to_num(change["halfWidth"])
            found["todayIsBetter"] = bool(is_worse) and measured[TODAY]["feasible"] is True
        return found

    def _rivals(self, beyond: Summary | None) -> Iterator[Summary]:
        """The race is slow to rule a setting out, lest it lose the best. A reader is told only of the close ones."""
        inquiry, standing, space = self._inquiry, self._standing, self._space
        winner, own = standing.leaders[0]
        for point, samples in standing.rivals:
            pairs = samples[: len(own)]
            columns = np.column_stack((pairs[:, 0] - own[: len(pairs), 0], pairs[:, 1:])).T
            loss, *excesses = (estimate(each, inquiry.confidence) for each in columns)
            is_same = (np.abs(np.subtract(point, winner)) <= 1e-6 * space.width * space.is_real).all()
            is_broken = point == standing.lure and beyond is not None and beyond["feasible"] is False
            is_worse = any(each.mean > np.nan_to_num(each.half_width) for each in (loss, *excesses))
            if len(samples) * _NAMED_RIVALS >= len(own) and not (is_same or is_broken or is_worse):
                is_better = bool(excesses) and -loss.mean > loss.half_width
                yield {"parameters": inquiry.variables.named(point), "isBetter": is_better}

    def _unbeaten(self, points: Sequence[Summary]) -> list[Summary]:
        """By the fresh figures."""
        points = [each for each in points if each["feasible"] is not False and not each["missing"]] or points
        means = np.array([[figure["mean"] for figure in each["objectives"]] for each in points]) * self._signs
        return [points[row] for row in np.flatnonzero(layers(np.nan_to_num(means)) == 0).tolist()]
