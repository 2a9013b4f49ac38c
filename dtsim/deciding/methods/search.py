"""Looks for the best point, or for the frontier between two objectives, within a budget of replications.

A space that the budget covers is raced whole. Any other gets a Sobol design, then runs of CMA-ES from its best points,
and last some races among their finalists and the leader's neighbours.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from dtsim.deciding.methods import climb
from dtsim.deciding.methods.climb import Climb
from dtsim.deciding.methods.race import FEWEST, Race, Result, Standing
from dtsim.deciding.methods.ranking import Goal, layers, ranks
from dtsim.deciding.methods.space import Space
from dtsim.deciding.methods.trials import Point, Trials
from dtsim.experiment.analysis.intervals import Integers, Reals

# Shares of the budget
_DESIGN, _CLIMBING, _HEATS = 0.1, 0.55, 0.45
_CLIMBING_A_FRONTIER = 0.35  # with noise, where each of its points needs many replications
_ENDS = 0.2  # of a noisy frontier
_MOST_STARTS, _LARGEST_DESIGN, _PASSES = 12, 2048, 5
_WEIGHTS = (1, 0, 0.5, 0.25, 0.75, 0.125, 0.875, 0.375, 0.625)  # of the first objective; the ends come first


def cost_of_listing(points: int, is_random: bool) -> int:
    """The least budget with which so many can be raced."""
    return 2 * FEWEST * points if is_random else points


def least_budget(space: Space, objectives: int) -> int:
    """For a space that is not listed: a few generations."""
    return 10 * climb.population(space) * objectives**2


class Search:
    def __init__(self, space: Space, trials: Trials, goal: Goal, budget: int, leaders: int = 1) -> None:
        self._space, self._trials, self._goal = space, trials, goal
        self._budget, self._end = budget, trials.spent + budget
        self._race, self._leaders = Race(trials, goal, budget, leaders), leaders

    @property
    def _left(self) -> int:
        return self._end - self._trials.spent

    def whole(self, points: Sequence[Point]) -> Standing | None:
        if self._goal.objectives > 1 or not self._trials.is_random:
            return self._race.run(points, self._left)
        # On a few common replications all points share their luck, so the best may be cut, and must be able to return.
        standing = self._race.run(points, max(self._left // 3, min(self._left, 5 * len(points))))
        if standing is None:
            return None
        field = [each.point for each in (*standing.leaders, *standing.rivals)]
        return self._polish(field[:8], np.maximum(np.array(field).std(axis=0), self._space.width / 16))

    def _ranks(self, samples: Reals, weigh: tuple[Reals, Reals] | None = None) -> Integers:
        split, means = self._goal.objectives, samples.mean(axis=1)
        objectives, excesses = means[:, :split], means[:, split:]
        if samples.shape[1] > 1:
            excesses = excesses + self._goal.margin * samples[:, :, split:].std(axis=1, ddof=1)
        if weigh:
            # The greater of the weighted distances from the ideal can reach any part of a frontier; their sum cannot.
            distances = (objectives - weigh[0]) * weigh[1]
            objectives = (distances.max(axis=1) + 0.02 * distances.sum(axis=1))[:, None]
        return ranks(objectives, excesses)

    def _design(self, known: Sequence[Point]) -> tuple[list[Point], Reals]:
        budget = int(self._budget * _DESIGN)
        size = max(4, min(_LARGEST_DESIGN, budget // 2 if self._trials.is_random else budget))
        points = [*known, *self._space.design(size - len(known), self._trials.generator)]
        count = max(1, budget // size) if self._trials.is_random else 1
        return points, self._trials.common(points, count) if points else np.zeros((0, 1, 1))

    def best(self, known: Sequence[Point]) -> Standing | None:
        points, samples = self._design(known)
        order = [points[row] for row in np.argsort(self._ranks(samples)) if points[row] not in self._trials.out]
        if not order:
            return None
        climbs = self._climbs(order)
        field = [*(each for run in climbs for each in run.finalists()), *order[:3], *known]
        return self._polish(field, climbs[0].spread())

    def _climbs(self, order: list[Point]) -> list[Climb]:
        """Several short runs, and then the most promising go on. They are given with the best first."""
        space, budget, steps = self._space, self._budget * _CLIMBING, climb.generations(self._space)
        affordable = min(_MOST_STARTS, int(budget * _HEATS / (steps / 4 * climb.population(space))))
        sorts = math.prod(each.count for each in space.dimensions if each.is_named)
        choose = sorts > max(1, affordable) or all(x.is_named or x.count == 1 for x in space.dimensions)
        wanted = max(1, affordable // 3, 0 if choose else int(sorts))
        climbs = [Climb(space, self._trials, start, choose) for start in starts(space, order, wanted)]
        end = self._trials.spent + budget
        if len(climbs) > 1:
            for each in climbs:
                each.go_on(int(budget * _HEATS / len(climbs)), self._ranks, steps // 2)
            centres = [each.centre(0.25) for each in climbs]
            count = max(1, int(budget * 0.1 / len(climbs))) if self._trials.is_random else 1
            climbs = [climbs[row] for row in np.argsort(self._ranks(self._trials.common(centres, count)))]
        leading = climbs[: 1 + (len(climbs) > 2)]
        for number, each in enumerate(leading):
            each.go_on(int((end - self._trials.spent) / (len(leading) - number)), self._ranks, steps)
        return climbs

    def _polish(self, field: list[Point], spread: Reals) -> Standing | None:
        """Races the leader against its neighbours, at a distance that shrinks whenever it holds its place."""
        space, is_random, standing = self._space, self._trials.is_random, None
        is_fine = np.array([each.is_fine for each in space.dimensions])
        # With no noise a race is cheap, so there is room for many.
        for passes in range(_PASSES if is_random else 1000, 0, -1):
            earlier, standing = standing, self._race.run(field, self._left // (passes if is_random else 1))
            if standing is None:
                break
            leader = standing.leaders[0].point
            if earlier and earlier.leaders[0].point == leader:
                spread = spread / 2
                if not is_random and (spread < np.where(space.is_real, 1e-7 * space.width, 0.5)).all():
                    break
            most = max(4, self._left // max(1, passes - 1) // 24) if is_random else 8 * len(space)
            strides = np.where(space.is_real, spread, np.maximum(1, spread.round()))
            near = space.neighbours(leader, np.where(is_fine, strides, 1), most, self._trials.generator)
            if (strides[~is_fine & ~space.is_named] > 1).any():
                near += space.neighbours(leader, strides, most // 2, self._trials.generator)
            # The limit lies somewhere between the leader and a better point that breaks it.
            beyond = (np.array(standing.lure or leader) - leader) * ~space.is_named
            between = [space.mended(leader + beyond * share) for share in (0.25, 0.5, 0.75)]
            field = [leader, *(each.point for each in standing.rivals[:6]), *filter(None, between), *near]
        return standing

    def frontier(self, known: Sequence[Point]) -> Standing | None:
        space, (points, samples) = self._space, self._design(known)
        if set(points) <= self._trials.out:
            return None
        means, field = samples.mean(axis=1), list[Point]()
        is_random, centres = self._trials.is_random, list[Point]()
        budget, steps = self._budget * (_CLIMBING_A_FRONTIER if is_random else _CLIMBING), climb.generations(space)
        weights = _WEIGHTS[: max(3, int(budget / (steps / 2 * climb.population(space))))]
        for number, weight in enumerate(weights):
            weigh = self._weighing(means, weight)
            start = points[int(self._ranks(means[:, None], weigh).argmin())]
            run = Climb(space, self._trials, start, choose=True, spread=1 / 6 if number < 3 else 1 / 12)
            run.go_on(int(budget * 0.9 / len(weights)), partial(self._ranks, weigh=weigh), steps // 2)
            count = max(1, int(budget * 0.1 / len(weights))) if is_random else 1
            centres.append(run.centre(0.25))
            points = [*points, centres[-1]]
            means = np.concatenate((means, self._trials.common(points[-1:], count).mean(axis=1)))
            field += run.finalists()[: 3 if is_random else None]
        field += [points[row] for row in np.argsort(self._ranks(means[:, None]))[: self._leaders]]
        standing, spared = None, int(self._budget * _ENDS) * is_random
        for passes in range(_PASSES - 1 if is_random else 2 * _PASSES, 0, -1):
            standing = self._race.run(field, (self._left - spared) // passes if is_random else self._left)
            if standing is None:
                break
            most = self._left // (100 if is_random else max(1, passes - 1))
            field = self._around([each.point for each in standing.leaders], centres, most, passes)
        return self._lengthened(standing) if standing and is_random else standing

    def _lengthened(self, standing: Standing) -> Standing:
        """The race's few replications are the same for all, so their luck can end a frontier early.

        What lies beyond each end is tried on many new ones, and joins if it is better in that end's objective.
        """
        space, leaders = self._space, list(standing.leaders)
        rows = np.array([each.point for each in leaders])
        reach = (rows[-1] - rows[0]) * ~space.is_named
        for objective, end, way in ((0, 0, -reach), (1, -1, reach)):
            beyond = space.all_mended(rows[end] + way * np.arange(1, 7)[:, None] / 10)
            points = list(dict.fromkeys([leaders[end].point, *filter(None, beyond)]))
            if len(points) < 2 or (count := self._left // (2 - objective) // len(points)) < FEWEST:
                continue
            samples = self._trials.common(points, count)
            means, spreads = samples.mean(axis=1), samples[:, :, 2:].std(axis=1, ddof=1)
            best = int(ranks(means[:, [objective]], means[:, 2:] + self._goal.margin * spreads).argmin())
            for row in (x for x in range(1, best + 1) if points[x] not in self._trials.out):
                leaders.insert(len(leaders) * objective, Result(points[row], samples[row]))
        return standing._replace(leaders=self._evened(leaders))

    def _evened(self, leaders: list[Result]) -> list[Result]:
        """A wide gap may be luck too, so its middle is left for the last run to judge. The most crowded make room."""
        space, rows = self._space, np.array([each.point for each in leaders])
        gaps = np.linalg.norm(np.diff(rows / space.width, axis=0), axis=1)
        for place in np.flatnonzero(gaps > 2 * gaps.sum() / self._leaders)[::-1].tolist():
            middle = space.mended(np.where(space.is_named, rows[place], rows[place : place + 2].mean(axis=0)))
            if middle and middle not in {*self._trials.out, *(each.point for each in leaders)}:
                leaders.insert(place + 1, Result(middle, leaders[0].samples[:0]))
        while len(leaders) > self._leaders:
            shares = np.array([each.point for each in leaders]) / space.width
            del leaders[1 + int(np.linalg.norm(shares[2:] - shares[:-2], axis=1).argmin())]
        return leaders

    def _around(self, ahead: list[Point], centres: list[Point], most: int, passes: int) -> list[Point]:
        """A frontier, with what may lie between its points, beyond its ends and beside it.

        A few replications can make a whole stretch look beaten, so the centres of the climbs may always come back.
        Steps shrink with the passes that are left.
        """
        space, rows = self._space, np.array(ahead)
        reach = (rows[-1] - rows[0]) * ~space.is_named
        beyond = [end + reach * share for x in (0.1, 0.4) for end, share in ((rows[0], -x), (rows[-1], x))]
        found = space.all_mended(np.array([*beyond, *(rows[1:] + rows[:-1]) / 2]))
        steps = np.where([each.is_fine for each in space.dimensions], space.width * passes / 250, 1)
        near = (space.neighbours(point, steps, max(1, most // len(ahead)), self._trials.generator) for point in ahead)
        return [*ahead, *centres, *filter(None, found), *(point for each in near for point in each)]

    def _weighing(self, means: Reals, weight: float) -> tuple[Reals, Reals]:
        """The ideal of the frontier so far, and weights that allow for its extent."""
        known = means[~np.isnan(means[:, 0])]
        within = known[(known[:, 2:] <= 0).all(axis=1)]
        objectives = (within if len(within) > 1 else known)[:, :2]
        ahead = objectives[layers(objectives) == 0]
        extent = np.ptp(ahead if len(ahead) > 1 else objectives, axis=0)
        extent[extent == 0] = 1
        # At an end, the ideal is put far off, so that one objective alone decides until it ties.
        ideal = ahead.min(axis=0) - 100 * extent * (np.array([weight, 1 - weight]) == 1)
        return ideal, np.maximum([weight, 1 - weight], 1e-3) / extent


def starts(space: Space, order: Sequence[Point], most: int) -> list[Point]:
    """The best of each combination of named choices, and then good ones that lie far from those."""
    firsts: dict[Point, Point] = {}
    for point in order:
        firsts.setdefault(tuple(np.array(point)[space.is_named]), point)
    found = list(firsts.values())[:most]
    for point in order[: max(most, len(order) // 4)]:
        distances = np.abs((np.array(found) - point) / space.width).max(axis=1)
        if len(found) < most and distances.min() > 0.25:
            found.append(point)
    return found
