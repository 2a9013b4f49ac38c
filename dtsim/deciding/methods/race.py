"""Compares a field of points on common random numbers, in rounds that double.

A point drops out when it is shown to break a limit, or to be beaten by one that keeps them (the screen of Nelson,
Swann, Goldsman and Song, 2001). If too many are left to pay for, the least promising go too.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtsim.deciding.methods.ranking import Goal, layers, ranks, spread_out
from dtsim.deciding.methods.trials import Point, Trial, Trials
from dtsim.experiment.analysis.intervals import Integers, Reals, student

Flags = NDArray[np.bool_]
FEWEST = 3
_FEWEST_TO_JUDGE, _FEWEST_KEPT, _MOST_JUDGES, _AMPLE = 8, 4, 8, 100
# A finalist had at least one of so many of the winner's replications.
_FINALISTS = 16
# Each round takes this share of the chance of an error; few rounds are close enough to use theirs.
_SHARE_OF_ERROR = 0.2
_TRIFLE = 0.03


class Result(NamedTuple):
    point: Point
    samples: Reals  # a row for each replication


class Standing(NamedTuple):
    """The winner or the frontier, those not shown to be worse, and one that is better but breaks a limit."""

    leaders: list[Result]
    rivals: list[Result]
    lure: Point | None


def _errors(samples: Reals) -> Reals:
    """Standard errors, for each point and quantity.

    A rare outcome may not have come up yet, so each sample is given two more values, as spread as those of the others.
    """
    count = samples.shape[1]
    if count < 2:
        return np.zeros(samples.shape[::2])
    variances = samples.var(axis=1, ddof=1)
    variances[variances <= (1e-12 * np.abs(samples).max(axis=1)) ** 2] = 0
    usual = [np.median(each[each > 0]) if each.any() else 0.0 for each in variances.T]
    errors: Reals = np.sqrt((variances + 2 * np.array(usual) / count) / count)
    return errors


class Race:
    """It can be run again with other points. What a point has given is kept, and newcomers catch up with that."""

    def __init__(self, trials: Trials, goal: Goal, budget: int, most_leaders: int = 1) -> None:
        self._trials, self._goal, self._most_leaders = trials, goal, most_leaders
        self._first = trials.reserve(budget)
        self._known: dict[Point, Reals] = {}
        self._points, self._samples = list[Point](), np.zeros((0, 0, 0))
        self._count = 0

    def run(self, field: Sequence[Point], budget: int) -> Standing | None:
        """None if every point is out. If the budget cannot pay for them all, the first in the field are run."""
        end = self._trials.spent + budget
        self._points, self._count = [x for x in dict.fromkeys(field) if x not in self._trials.out], 0
        count = min(FEWEST, max(1, budget // max(1, 2 * len(self._points)))) if self._trials.is_random else 1
        # A few replications may all miss a rare and costly outcome, so it starts with as many as it can spare.
        # Few of a frontier drop out later, so that can spare more.
        spare = budget * self._goal.objectives / 3
        while self._trials.is_random and count < _AMPLE and self._costs(count + 1).sum() <= spare:
            count += 1
        self._points = [x for x, cost in zip(self._points, self._costs(count).cumsum(), strict=True) if cost <= budget]
        self._round(count)
        while self._trials.is_random and self._points and not self._is_settled():
            left, count = end - self._trials.spent, 2 * self._count
            rounds = 2 + max(0.0, math.log2(len(self._points) / self._fewest_kept)) / 2
            self._cut(count, left / rounds)
            while count > self._count and self._costs(count).sum() > left:
                count -= max(1, (count - self._count) // 8)
            if count == self._count:
                break
            self._round(count)
        if self._points:
            return self._standing()
        # All that were left are out, so those that they had beaten come back.
        others = sorted(self._known, key=lambda point: -len(self._known[point]))
        return self.run(others, end - self._trials.spent) if others else None

    @property
    def _fewest_kept(self) -> int:
        return max(_FEWEST_KEPT, 2 * self._most_leaders)

    def _costs(self, count: int) -> Integers:
        return np.array([max(0, count - len(self._known.get(point, ()))) for point in self._points], np.int64)

    def _round(self, count: int) -> None:
        costs = zip(self._points, self._costs(count).tolist(), strict=True)
        trials = [Trial(point, self._first + count - cost, cost) for point, cost in costs if cost]
        for (point, *_), more in zip(trials, self._trials.run(trials), strict=True):
            earlier = self._known.pop(point, more[:0])
            if point not in self._trials.out:
                self._known[point] = np.concatenate((earlier, more))
        self._points, self._count = [point for point in self._points if point in self._known], count
        self._samples = np.array([self._known[point][:count] for point in self._points])
        if self._points and self._can_judge(self._samples):
            is_safe, is_broken = self._verdicts(self._samples)
            if not is_broken.all():
                self._keep(~is_broken & ~self._beaten(is_safe))

    def _keep(self, kept: Flags) -> None:
        self._points, self._samples = list(itertools.compress(self._points, kept)), self._samples[kept]

    def _can_judge(self, samples: Reals) -> bool:
        return samples.shape[-2] >= _FEWEST_TO_JUDGE or not self._trials.is_random

    def _factor(self, samples: Reals, error: float) -> float:
        return float(student(1 - error, max(1, samples.shape[1] - 1)))

    def _verdicts(self, samples: Reals, share_of_error: float = _SHARE_OF_ERROR / 2) -> tuple[Flags, Flags]:
        """Which are shown to keep every limit, and which to break one."""
        excesses = samples[:, :, self._goal.objectives :]
        means, errors = excesses.mean(axis=1), _errors(excesses)
        widths = errors * self._factor(samples, error := (1 - self._goal.confidence) * share_of_error)
        margins = errors * math.sqrt(samples.shape[1]) * self._goal.margin
        if self._goal.jumps:
            margins = np.maximum(margins, self._goal.hidden(excesses, error))
        return (means + np.maximum(widths, margins) <= 0).all(axis=1), (means > widths).any(axis=1)

    def _is_beaten(self, samples: Reals, judge: Reals, rivals: int) -> Flags:
        """By the judge, in every objective."""
        differences = (samples - judge[: samples.shape[1]])[:, :, : self._goal.objectives]
        error = (1 - self._goal.confidence) * _SHARE_OF_ERROR / max(1, rivals)
        errors = _errors(differences)
        # Where two give the very same, the other's spread says nothing.
        errors[(differences == 0).all(axis=1)] = 0
        least = differences.mean(axis=1) - self._factor(samples, error) * errors
        beaten: Flags = (least >= 0).all(axis=1) & (least > 1e-12 * np.abs(judge).max(axis=0)[: least.shape[1]]).any(
            axis=1
        )
        return beaten

    def _beaten(self, is_safe: Flags) -> Flags:
        safe = np.flatnonzero(is_safe)
        merit = layers(self._samples[safe].mean(axis=1)[:, : self._goal.objectives])
        beaten = np.zeros(len(self._points), bool)
        for judge in safe[np.argsort(merit, kind="stable")[: _MOST_JUDGES * self._most_leaders]]:
            beaten |= self._is_beaten(self._samples, self._samples[judge], len(self._points) - 1)
        return beaten

    def _promise(self) -> Integers:
        """A point's best rank, whether luck at the limits has been with it or against it. So some safe ones stay."""
        split = self._goal.objectives
        means, errors = self._samples.mean(axis=1), _errors(np.nan_to_num(self._samples[:, :, split:]))
        cautions = (
            (0, -1.5, max(2, self._goal.margin * math.sqrt(self._samples.shape[1]) + 1)) if errors.any() else (0,)
        )
        found = [ranks(means[:, :split], means[:, split:] + each * errors) for each in cautions]
        return np.argsort(np.lexsort((found[0], np.min(found, axis=0))))

    def _cut(self, count: int, budget: float) -> None:
        """Down to those whose next round the budget pays for."""
        costs, promise = self._costs(count), self._promise()
        if self._goal.objectives > 1:
            promise[self._frontier(max(self._most_leaders, int(budget / self._count * 2 / 3)))] = -1
        order = np.argsort(promise, kind="stable")
        kept = costs == 0
        kept[order[: max(self._fewest_kept, int((costs[order].cumsum() <= budget).sum()))]] = True
        self._keep(kept)

    def _is_settled(self) -> bool:
        samples = self._samples
        if not self._can_judge(samples):
            return False
        is_safe, is_broken = self._verdicts(samples)
        is_tie = samples.shape[1] >= _AMPLE and (samples == samples[0])[:, :, : self._goal.objectives].all()
        return bool((is_broken.all() and samples.shape[1] > 30) or (is_safe.all() and (len(samples) == 1 or is_tie)))

    def _frontier(self, most: int) -> Integers:
        split, means = self._goal.objectives, self._samples.mean(axis=1)
        is_safe, is_within = self._verdicts(self._samples, 1)[0], (means[:, split:] <= 0).all(axis=1)
        rows = np.flatnonzero(is_safe if is_safe.any() else is_within)
        if not len(rows):
            return np.argsort(ranks(means[:, :split], means[:, split:]))[:1]
        if split == 1:
            return rows[np.argsort(ranks(means[rows, :1], means[rows, 1:]))[:1]]
        rows = rows[layers(means[rows, :split]) == 0]
        if self._goal.margin and means.shape[1] > split:
            # Reals can creep along a limit for ever, and pay dearly in one objective for a trifle of the other.
            shares = means[rows, :split] / np.maximum(np.ptp(means[rows, :split], axis=0), 1e-300)
            rows = rows[layers(shares + _TRIFLE * shares[:, ::-1]) == 0]
        kept: Integers = rows[spread_out(means[rows, :split], most)]
        return kept

    def _standing(self) -> Standing:
        rows = self._frontier(self._most_leaders)
        leaders = [Result(self._points[row], self._samples[row]) for row in rows.tolist()]
        if self._goal.objectives > 1:
            return Standing(leaders, [], None)
        return Standing(leaders, *self._near_misses(leaders[0].point))

    def _near_misses(self, winner: Point) -> tuple[list[Result], Point | None]:
        """The rivals, with those that lasted longest first, and the lure that comes nearest to its limits."""
        own, alike = self._known[winner], defaultdict[int, list[Point]](list)
        rivals, lures = list[Result](), list[tuple[float, float, Point]]()
        if (own[:, 1:].mean(axis=0) > 0).any():
            return [], None
        for point, samples in self._known.items():
            if point != winner and (self._can_judge(samples) or len(samples) >= self._count):
                alike[min(len(own), len(samples))].append(point)
        for count, points in sorted(alike.items(), reverse=True):
            samples = np.array([self._known[point][:count] for point in points])
            is_broken, gains = self._verdicts(samples)[1], (own[:count, 0] - samples[:, :, 0]).mean(axis=1)
            is_rival = ~is_broken & ~self._is_beaten(samples, own, len(rivals) + len(points))
            if count * _FINALISTS >= len(own):
                rivals += [Result(points[x], samples[x]) for x in np.argsort(-gains, kind="stable") if is_rival[x]]
            excesses = samples[:, :, 1:].mean(axis=1).max(axis=1, initial=0)
            lures += [(excesses[x], gains[x], points[x]) for x in np.flatnonzero(is_broken & (gains > 0))]
        return rivals, min(lures)[2] if lures else None
