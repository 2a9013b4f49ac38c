"""One run of CMA-ES, from the package `cmaes`, in the form that takes reals, whole numbers and categories."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dtsim.deciding.methods.space import Space
from dtsim.deciding.methods.trials import Point, Trials
from dtsim.experiment.analysis.intervals import Integers, Reals

# From the samples of some points, their ranks.
Ranking = Callable[[Reals], Integers]
_START_SPREAD = 1 / 6
# After so many generations with no new point, a race makes better use of the budget, as it keeps what it has seen.
_MOST_STALE = 3


def population(space: Space) -> int:
    return 7 + int(3 * np.log(len(space)) + len(space) / 2)


def generations(space: Space) -> int:
    """About as many as it takes to settle."""
    return 16 + 12 * sum(each.count > 1 for each in space.dimensions)


class Climb:
    """Named dimensions stay as they are at the `start`, unless it is to `choose` them."""

    def __init__(self, space: Space, trials: Trials, start: Point, choose: bool, spread: float = _START_SPREAD) -> None:
        from cmaes import CatCMAwM

        self._space, self._trials, self.start = space, trials, start
        varied = [(place, each) for place, each in enumerate(space.dimensions) if each.count > 1]
        self._reals = [place for place, each in varied if each.is_fine]
        self._wholes = [place for place, each in varied if not each.is_fine and not each.is_named]
        self._named = [place for place, each in varied if each.is_named and choose]
        ordered = self._reals + self._wholes
        spreads = np.array([spread] * len(self._reals) + [max(0.6, spread * space.width[x]) for x in self._wholes])
        shares = (np.array(start) - space.low) / space.width
        self._search: Any = CatCMAwM(
            x_space=[[0.0, 1.0]] * len(self._reals) or None,
            z_space=[np.arange(space.low[place], space.high[place] + 1) for place in self._wholes] or None,
            c_space=[int(space.dimensions[place].count) for place in self._named] or None,
            population_size=population(space),
            mean=np.array([*shares[self._reals], *(start[place] for place in self._wholes)]) if ordered else None,
            cov=np.diag(spreads**2) if ordered else None,
            seed=int(trials.generator.integers(2**31)),
        )
        self.history: list[list[Point]] = []  # each generation, with its best first
        self.is_over = False
        self._seen, self._stale = set[Point](), 0

    def _row(self, solution: Any) -> Reals:
        row, space = np.array(self.start), self._space
        if self._reals:
            row[self._reals] = space.low[self._reals] + solution.x * space.width[self._reals]
        if self._wholes:
            row[self._wholes] = solution.z
        if self._named:
            row[self._named] = solution.c.argmax(axis=1)
        return row

    def go_on(self, budget: int, ranking: Ranking, steps: int, first: int | None = None) -> None:
        """For about so many generations, each on new replications unless they are given. Later ones get more."""
        end, size = self._trials.spent + budget, population(self._space)
        step = 0
        while not self.is_over and (left := end - self._trials.spent) >= size and step < 3 * steps:
            weights = np.arange(step, max(steps, step + 4)) + steps / 2
            count = max(1, int(left / size * weights[0] / weights.sum())) if self._trials.is_random else 1
            self._generation(count, ranking, first)
            step += 1

    def _generation(self, count: int, ranking: Ranking, first: int | None) -> None:
        solutions = [self._search.ask() for _ in range(self._search.population_size)]
        rows = np.array([self._row(each) for each in solutions])
        mended = self._space.all_mended(rows)
        kept = [number for number, point in enumerate(mended) if point]
        points = [point for point in mended if point]
        scores = len(rows) + np.arange(len(rows), dtype=float)
        if points:
            if self._trials.is_random:
                # What equal points save is spent now, as a better ranking is worth more than a further generation.
                count = count * len(rows) // max(len(set(points)), len(rows) // 4)
            scores[kept] = order = ranking(self._trials.common(points, count, first))
            self.history.append([points[each] for each in np.argsort(order)])
            # Far outside the rules all is mended to the same few points, so the search is drawn back.
            shares = rows / self._space.width
            strays = np.linalg.norm(np.array(points) / self._space.width - shares[kept], axis=1)
            spread = np.linalg.norm(shares.std(axis=0)) + 1e-300
            scores[kept] += len(rows) / 2 * np.clip(strays / spread - 1, 0, 3) * bool(self._space.rules)
            self._stale = self._stale + 1 if self._seen.issuperset(points) else 0
            self._seen.update(points)
        try:
            with np.errstate(all="ignore"):
                self._search.tell(list(zip(solutions, scores.tolist(), strict=True)))
        except (AssertionError, ArithmeticError, np.linalg.LinAlgError):
            self.is_over = True
        is_narrow = (np.ptp(rows, axis=0) <= 1e-7 * self._space.width).all()
        self.is_over |= bool(is_narrow and not self._wholes and not self._named) or not np.isfinite(rows).all()
        self.is_over |= self._stale >= _MOST_STALE

    def centre(self, share: float) -> Point:
        """The mean of the better halves of that last share of the generations, which evens out their luck."""
        recent = self.history[-max(1, int(share * len(self.history))) :]
        rows = np.array([point for points in recent for point in points[: (len(points) + 1) // 2]] or [self.start])
        row = rows.mean(axis=0)
        for place in np.flatnonzero(self._space.is_named):
            row[place] = np.bincount(rows[:, place].astype(np.int64)).argmax()
        # What has kept to a bound belongs on it.
        for bound in (self._space.low, self._space.high):
            row = np.where((rows == bound).mean(axis=0) > 0.5, bound, row)
        return self._space.mended(row) or tuple(rows[-1].tolist())

    def finalists(self) -> list[Point]:
        return [*map(self.centre, (0.25, 0.1, 0.5)), *(points[0] for points in self.history[:-6:-1]), self.start]

    def spread(self) -> Reals:
        rows = np.array([point for points in self.history[-5:] for point in points] or [self.start])
        spread: Reals = rows.std(axis=0)
        return spread
