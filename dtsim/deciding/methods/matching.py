"""Finds the point whose means come closest to some targets, and how far it could move and do about as well.

Reals are fitted by SciPy's least squares on fixed replications, from several starts. Whole numbers and named choices
are searched first, and then walked from level to level.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtsim.deciding.methods import climb
from dtsim.deciding.methods.climb import Climb
from dtsim.deciding.methods.search import starts
from dtsim.deciding.methods.space import Space, points_of
from dtsim.deciding.methods.trials import Point, Trials
from dtsim.experiment.analysis.intervals import Integers, Reals, student

# Shares of the budget
_DESIGN, _CLIMBING, _SOLVING, _COMPARING = 0.12, 0.25, 0.45, 0.15
_STARTS, _ITERATIONS, _LAST_ITERATIONS = 4, 12, 2
_CLOSE_ENOUGH, _FALSE_ALARM = 0.01, 0.01
_LARGE_MISS = 1e6
_WIDE, _LASTING = 0.4, 0.7  # a spread as a share of the mean, and a correlation from one time to the next
# The step over which a slope is measured, as a share of the range, and its multiple if noise hides the slope.
_STEP, _LONG_STRIDE = 0.02, 5


@dataclass(frozen=True)
class Targets:
    """An error is NaN if none was given. A series with none is taken to be one history, as noisy as a replication."""

    values: Reals
    errors: Reals
    series: Integers  # the same number for the points of one series, and -1 for a single figure

    @property
    def is_history(self) -> NDArray[np.bool_]:
        return (self.series >= 0) & np.isnan(self.errors)

    def tolerances(self, reach: Reals) -> Reals:
        """The error or else 1% of the value, or of how far the model can move it if that is less."""
        sizes, reach = np.abs(self.values), reach.copy()
        for number in np.unique(self.series[self.series >= 0]):
            own = self.series == number
            sizes[own], reach[own] = sizes[own].max(), reach[own].max()
        least = np.where((sizes > 0) & (reach > 0), np.minimum(sizes, reach), np.maximum(sizes, reach / 10))
        return np.where(np.isnan(self.errors), _CLOSE_ENOUGH * np.where(least > 0, least, 1e-9), self.errors)

    def allowances(self, tolerances: Reals, variances: Reals, share: float) -> Reals:
        """The standard error of each miss, if that share of a replication's variance is left in the model's mean."""
        allowed: Reals = np.sqrt(tolerances**2 + variances * (share + self.is_history))
        return allowed

    def drifting(self, samples: Reals) -> list[int]:
        """The peak of each history whose replications go their own ways there, as an epidemic's do."""
        found = []
        for number in np.unique(self.series[self.is_history]) if len(samples) > 2 else ():
            places = np.flatnonzero(self.is_history & (self.series == number))
            peak = int(np.abs(samples[:, places].mean(axis=0)).argmax())
            own, beside = samples[:, places[peak]], samples[:, places[abs(peak - 1) % len(places)]]
            if len(places) > 2 and own.std() > _WIDE * abs(own.mean()) and np.corrcoef(own, beside)[0, 1] > _LASTING:
                found.append(int(places[peak]))
        return found

    def too_far(self, scaled_misses: Reals) -> tuple[NDArray[np.bool_], bool]:
        """Which are missed, and whether it fits. A few points of a history may stray, as counts have long tails."""
        is_far = ~(np.abs(scaled_misses) <= student(1 - _FALSE_ALARM / 2 / len(scaled_misses), 1e9))
        strays = is_far[self.is_history].sum() <= self.is_history.sum() // 20
        is_near = (scaled_misses**2).mean() <= student(1 - _FALSE_ALARM / 2, 1e9) ** 2
        return is_far, bool(strays and is_near and not is_far[~self.is_history].any())


class Match(NamedTuple):
    point: Point
    count: int  # type: ignore[assignment]  # the replications that it was fitted on
    tolerances: Reals
    low: Reals
    high: Reals
    loose: NDArray[np.bool_]  # the dimensions that the targets do not pin down
    flat: list[Reals]  # directions in which nothing changes
    others: list[Point]  # far off, and about as good
    drifting: list[int]


class _Spent(Exception):
    pass


def least_budget(space: Space) -> int:
    return 20 * (2 * len(space) + 1)


class Matcher:
    def __init__(self, space: Space, trials: Trials, targets: Targets, budget: int, confidence: float) -> None:
        self._space, self._trials, self._targets = space, trials, targets
        self._budget, self._end = budget, trials.spent + budget
        self._factor = float(student((1 + confidence) / 2, 1e9))
        self._first = trials.reserve(budget)
        self._is_fine = np.array([each.is_fine for each in space.dimensions])
        self._is_coarse = np.array([each.count > 1 and not each.is_fine for each in space.dimensions])
        self._iteration = 2 * int(self._is_fine.sum()) + 1  # points
        self._tolerances = self._scales = np.ones(len(targets.values))
        self._stride = 1

    @property
    def _left(self) -> int:
        return self._end - self._trials.spent

    def _count(self, budget: float, points: int) -> int:
        return max(1, int(budget / points)) if self._trials.is_random else 1

    def _run(self, points: Sequence[Point], count: int) -> Reals:
        return self._trials.common(points, count, self._first)

    def _misses(self, samples: Reals) -> Reals:
        misses = (samples.mean(axis=-2) - self._targets.values) / self._scales
        return np.asarray(np.nan_to_num(misses, nan=_LARGE_MISS)).clip(-_LARGE_MISS, _LARGE_MISS)

    def _squares(self, samples: Reals) -> Reals:
        squares: Reals = (self._misses(samples) ** 2).sum(axis=-1)
        return squares

    def _ranks(self, samples: Reals) -> Integers:
        return np.argsort(np.argsort(self._squares(samples), kind="stable"))

    def _weigh(self, samples: Reals) -> None:
        """By the noise at those points."""
        count = samples.shape[1]
        variances = np.median(samples.var(axis=1, ddof=1), axis=0) if count > 1 else np.zeros(samples.shape[2])
        self._scales = self._targets.allowances(self._tolerances, variances, 1 / max(count, 100))

    def match(self, known: Sequence[Point]) -> Match | None:
        space, trials = self._space, self._trials
        listed = space.listed(self._budget // (6 if trials.is_random else 2))
        size = min(1024, max(6, int(self._budget * _DESIGN / 3)))
        points = listed or [*known, *space.design(size, trials.generator)]
        samples = self._run(points, self._count(self._budget * (_SOLVING if listed else _DESIGN), len(points)))
        points, samples = [x for x in points if x not in trials.out], samples[~np.isnan(samples[:, 0, 0])]
        if not points:
            return None
        self._tolerances = self._targets.tolerances(np.ptp(samples.mean(axis=1), axis=0))
        self._weigh(samples)
        self._weigh(samples[self._ranks(samples) < max(3, len(points) // 8)])
        order = [points[row] for row in np.argsort(self._ranks(samples))]
        found = order if listed else self._solutions(order)
        found = found[: max(1, min(200, self._left // 16))]
        samples = self._run(found, self._count(self._left * (_COMPARING if self._is_fine.any() else 1), len(found)))
        if np.isnan(samples).all():
            return None
        self._weigh(samples[self._ranks(samples) == 0])
        return self._conclude(
            found, self._squares(samples), self._targets.drifting(samples[self._ranks(samples).argmin()])
        )

    def _solutions(self, order: list[Point]) -> list[Point]:
        space, chosen = self._space, starts(self._space, order, _STARTS)
        if self._is_coarse.any():
            run = Climb(space, self._trials, order[0], choose=True)
            run.go_on(int(self._budget * _CLIMBING), self._ranks, climb.generations(space), self._first)
            chosen = [run.centre(0.1), *chosen[:-1]]
        budget = self._left * _SOLVING
        # Levels next to a good one are tried too, so the budget is cut finer if there are any.
        solves = len(chosen) * (1 + 3 * bool(self._is_coarse.any())) if self._is_fine.any() else 50
        count, end = self._count(budget, solves * _ITERATIONS * self._iteration // 2), self._trials.spent + budget
        self._choose_stride(chosen[0], 4 * count)
        solved, waiting, seen = dict[Point, float](), list(chosen), set[Point]()
        while waiting and (not solved or self._trials.spent + count <= end):
            allowed = min(end - self._trials.spent, max(budget / solves * 2, 3 * self._iteration))
            point, solved_square = self._solve(waiting.pop(0), count, int(allowed))
            solved[point] = solved_square
            seen.add(tuple(np.array(point) * self._is_coarse))
            if self._is_coarse.any() and solved_square <= min(solved.values()) + 2 * self._factor**2:
                for near in space.neighbours(point, 1.0 * self._is_coarse, 8 * len(space), self._trials.generator):
                    if (levels := tuple(np.array(near) * self._is_coarse)) not in seen:
                        seen.add(levels)
                        waiting.append(near)
        return sorted(solved, key=solved.__getitem__)

    def _choose_stride(self, point: Point, count: int) -> None:
        """A short step changes few replications of a result that is 0 or 1. A long one is bent by a curve."""
        self._stride = 1
        if count == 1 or not self._is_fine.any() or 8 * count * self._iteration > self._left:
            return
        if vague := self._ways(self._slopes(point, count), caution=2)[1].sum():
            self._stride = _LONG_STRIDE
            slopes = self._slopes(point, count)
            if vague < len(slopes.T) and vague <= self._ways(slopes, caution=2)[1].sum():
                self._stride = 1

    def _ways(self, slopes: Reals, caution: float = 1) -> tuple[Reals, NDArray[np.bool_]]:
        """The principal directions, and those in which no target is shown to move."""
        mean = slopes.mean(axis=0)
        ways = np.linalg.svd(mean, full_matrices=len(mean) < mean.shape[1])[2]
        along = slopes @ ways.T
        errors = along.std(axis=0, ddof=1) / np.sqrt(len(along)) if len(along) > 1 else 0
        noise = caution * student(1 - _FALSE_ALARM / 2 / len(mean), max(2, len(along) - 1)) * errors
        # Beside the noise, a difference over a long step is a little out.
        bend = 0.005 * self._stride**2 * abs(mean) @ abs(ways.T)
        return ways, (np.abs(along.mean(axis=0)) <= noise + bend).all(axis=0)

    def _slopes(self, point: Point, count: int) -> Reals:
        """By replication, target and real, for a move across the whole range. Counts jump, so the steps are long."""
        space, row = self._space, np.array(point)
        steps = self._stride * np.clip(0.05 * np.abs(row), _STEP / 10 * space.width, _STEP * space.width)
        moves = np.diag(np.where(space.is_real, steps, np.ceil(steps)))[self._is_fine]
        above, below = space.snapped(row + moves), space.snapped(row - moves)
        samples = self._run(points_of(np.concatenate((above, below))), count)
        lengths = ((above - below) / space.width).sum(axis=1)
        slopes = (samples[: len(moves)] - samples[len(moves) :]) / lengths[:, None, None] / self._scales
        return np.asarray(np.nan_to_num(slopes)).transpose(1, 2, 0)

    def _solve(self, start: Point, count: int, budget: int) -> tuple[Point, float]:
        """Moves the reals only."""
        from scipy.optimize import least_squares

        space, fine, end = self._space, self._is_fine, self._trials.spent + budget
        squares: dict[Point, float] = {}

        def point_at(shares: Reals) -> Point:
            row = np.array(start)
            # Least squares only nears a bound, where the answer is the bound itself.
            row[fine] = (
                space.low[fine] + np.where(abs(shares - 0.5) > 0.5 - 1e-6, shares.round(), shares) * space.width[fine]
            )
            return points_of(space.snapped(row[None]))[0]

        def misses(shares: Reals) -> Reals:
            if squares and self._trials.spent + count > end:
                raise _Spent
            found: Reals = self._misses(self._run([point := point_at(shares)], count))[0]
            squares[point] = float(found @ found)
            return found

        def slopes(shares: Reals) -> Reals:
            if self._trials.spent + count * self._iteration > end:
                raise _Spent
            mean: Reals = self._slopes(point_at(shares), count).mean(axis=0)
            return mean

        shares = ((np.array(start) - space.low) / space.width)[fine]
        with suppress(_Spent), np.errstate(all="ignore"):
            if fine.any():
                least_squares(misses, shares, slopes, (0, 1), xtol=1e-4 if self._trials.is_random else 1e-10)
            else:
                misses(shares)
        return min(squares.items(), key=lambda item: item[1])

    def _conclude(self, found: list[Point], squares: Reals, drifting: list[int]) -> Match:
        space, best = self._space, found[int(squares.argmin())]
        good = np.array(found)[squares <= squares.min() + self._factor**2]
        count = self._count(self._left / 2, (_LAST_ITERATIONS + 1) * self._iteration)
        widths, flat = np.zeros(len(space)), list[Reals]()
        if self._is_fine.any():
            self._choose_stride(best, count // 2 or 1)
            solved = self._solve(best, count, self._left // 2 - count * self._iteration)[0]
            slopes, more = self._slopes(solved, count), self._count(self._left, 1)
            best, widths[self._is_fine], flat = self._refined(solved, slopes, more)
            count = count if best == solved else more
        row = np.array(best)
        reached = [row, *good, row - widths * space.width, row + widths * space.width]
        reached += [_furthest(space, row, sign * way) for way in flat for sign in (1, -1)]
        low, high = space.snapped(np.min(reached, axis=0)), space.snapped(np.max(reached, axis=0))
        is_far = np.abs(good - row) > np.where(space.is_named, 0, (2 * widths + 0.15) * space.width + self._is_coarse)
        is_wide = (high - low > space.width / 2) & (high - low > 0.4 * np.abs(row) + self._is_coarse)
        loose = (
            is_wide | is_far.any(axis=0) | (np.abs(np.reshape(flat, (-1, len(space))) / space.width) > 0.05).any(axis=0)
        )
        count = count if self._is_fine.any() else max(1, self._budget // (2 * len(found)))
        return Match(
            best, count, self._tolerances, low, high, loose, flat, points_of(good[is_far.any(axis=1)]), drifting
        )

    def _refined(self, best: Point, slopes: Reals, count: int) -> tuple[Point, Reals, list[Reals]]:
        """A last step, from many replications of one point.

        Also the half-width of each real, as a share of its range, and the directions in which no target moves.
        """
        space, fine, mean = self._space, self._is_fine, slopes.mean(axis=0)
        samples = self._run([best], count)[0]
        misses, samples = self._misses(samples), np.nan_to_num(samples) / self._scales
        ways, is_flat = self._ways(slopes)
        inverse = ways[~is_flat].T @ np.linalg.pinv(mean @ ways[~is_flat].T)
        # The points of a history stray together, which the replications show.
        noise = (samples - samples.mean(axis=0)) * np.sqrt(1 / count + self._targets.is_history) @ inverse.T
        variances = (noise**2).sum(axis=0) / max(1, count - 1) + inverse**2 @ (self._tolerances / self._scales) ** 2
        flat = np.zeros((is_flat.sum(), len(self._space)))
        flat[:, self._is_fine] = ways[is_flat]
        row, step = np.array(best), inverse @ misses
        row[fine] -= step * space.width[fine]
        # The slopes hold only nearby, and a step that meets a bound would need the others worked out again.
        if np.abs(step).max() < _STEP * self._stride and ((space.low < row) & (row < space.high))[fine].all():
            best = points_of(space.snapped(row[None]))[0]
        return best, self._factor * np.sqrt(variances), list(flat * space.width)


def _furthest(space: Space, row: Reals, way: Reals) -> Reals:
    moves = np.abs(way) > 0.05 * space.width
    room = (np.where(way > 0, space.high, space.low) - row)[moves] / way[moves]
    return row + way * moves * float(room.min(initial=np.inf if len(room) else 0))
