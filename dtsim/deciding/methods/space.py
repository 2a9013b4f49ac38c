"""The points that may be tried: each dimension's range, and the rules that parameters must keep between them."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtsim.deciding.methods.trials import Point
from dtsim.experiment.analysis.intervals import Reals

_ROUNDING = 1e-9
_MOST_CELLS_LISTED, _MOST_CHECKED = 20_000_000, 50_000
# With more levels than this, one step is too small to matter, and a search treats them as a real.
_FINE = 200


@dataclass(frozen=True)
class Dimension:
    """A real from `low` to `high`, or else levels numbered so. Those that are `named` have no order."""

    low: float
    high: float
    is_real: bool = False
    is_named: bool = False

    @property
    def count(self) -> float:
        return 1 if self.low == self.high else math.inf if self.is_real else int(self.high - self.low) + 1

    @property
    def is_fine(self) -> bool:
        return self.count > _FINE and not self.is_named


class Rule(NamedTuple):
    """Two sides, to be compared by `==`, `<=` or `<`. A side that cannot be worked out is NaN."""

    sides: Callable[[Point], Sequence[float]]
    sign: str

    def holds(self, point: Point) -> bool:
        return self.is_kept_by(*self.sides(point))

    def is_kept_by(self, left: float, right: float) -> bool:
        is_equal = left == right or abs(left - right) <= 1e-12 * max(abs(left), abs(right), 1e-3) < math.inf
        return self.sign != "<" if is_equal else self.sign != "==" and left < right

    def gap(self, point: Point) -> float:
        left, right = self.sides(point)
        return left - right


class Space:
    def __init__(self, dimensions: Sequence[Dimension], rules: Sequence[Rule] = ()) -> None:
        self.dimensions, self.rules = dimensions, rules
        self.low, self.high = (np.array([getattr(x, end) for x in dimensions], float) for end in ("low", "high"))
        self.is_real = np.array([each.is_real for each in dimensions])
        self.is_named = np.array([each.is_named for each in dimensions])
        self.width = np.where(self.high > self.low, self.high - self.low, 1.0)
        probes = self.scaled(np.random.default_rng(0).random((3 * len(dimensions) + 24 if rules else 0, len(self))))
        fits = [self._fit(rule, probes) for rule in rules]
        self._slopes = np.array([slopes for slopes, _, _ in fits]).reshape(len(rules), len(self))
        self._offsets = np.array([offset for _, offset, _ in fits])
        self._is_linear = np.array([is_linear for _, _, is_linear in fits], bool)
        self._scales = np.maximum(np.abs(self._slopes) @ self.width, 1e-300)
        self._is_equation, self._is_strict = (np.array([x.sign == sign for x in rules], bool) for sign in ("==", "<"))
        self._allowed: list[Point] = []
        self._nearest: Any = None

    def __len__(self) -> int:
        return len(self.dimensions)

    def _fit(self, rule: Rule, probes: Reals) -> tuple[Reals, float, bool]:
        """Most rules are sums, and seeing that lets many points be tested or mended at once."""
        gaps = np.array([rule.gap(point) for point in points_of(probes)])
        known = np.isfinite(gaps)
        terms = np.column_stack(((probes - self.low) / self.width, np.ones(len(probes))))[known]
        solution = np.linalg.lstsq(terms, gaps[known])[0] if known.any() else np.zeros(len(self) + 1)
        solution[np.abs(solution) < _ROUNDING * np.abs(solution).max()] = 0
        is_linear = known.all() and np.abs(terms @ solution - gaps).max() <= _ROUNDING * np.abs(solution).sum()
        slopes = solution[:-1] / self.width
        # One that did not move at all may yet do so somewhere.
        return slopes, solution[-1] - slopes @ self.low, bool(is_linear and slopes.any())

    def scaled(self, shares: Reals) -> Reals:
        """From the unit cube, so that each level is as likely as any other."""
        levels = np.minimum(self.low + np.floor(shares * (self.high - self.low + 1)), self.high)
        rows: Reals = np.where(self.is_real, self.low + shares * (self.high - self.low), levels)
        return rows

    def snapped(self, rows: Reals) -> Reals:
        snapped: Reals = np.clip(np.where(self.is_real, rows, np.round(rows)), self.low, self.high) + 0.0
        return snapped

    @property
    def centre(self) -> Point:
        return points_of(self.snapped((self.low + self.high)[None] / 2))[0]

    def confine(self, points: list[Point]) -> None:
        """To all the points that keep the rules, so that mending need only look up the nearest."""
        self._allowed = points

    def allows(self, point: Point) -> bool:
        return all(rule.holds(point) for rule in self.rules)

    def listed(self, most: int) -> list[Point] | None:
        """Every point that keeps the rules, or None if there are too many."""
        rows = np.zeros((1, 0))
        slopes, linear = self._slopes[self._is_linear], self._is_linear
        ends = np.sort(np.stack((slopes * self.low, slopes * self.high)), axis=0)
        for place, dimension in enumerate(self.dimensions):
            if len(rows) * dimension.count * len(self) > _MOST_CELLS_LISTED or dimension.count == math.inf:
                return None
            levels = dimension.low + np.arange(dimension.count)
            rows = np.column_stack((np.repeat(rows, len(levels), axis=0), np.tile(levels, len(rows))))
            so_far = rows @ slopes[:, : place + 1].T + self._offsets[linear]
            least, greatest = ((so_far + end[:, place + 1 :].sum(axis=1)) / self._scales[linear] for end in ends)
            rows = rows[((least <= _ROUNDING) & ((greatest >= -_ROUNDING) | ~self._is_equation[linear])).all(axis=1)]
        if len(rows) > (most if linear.all() and not self._is_strict.any() else max(most, _MOST_CHECKED)):
            return None
        found = list(itertools.islice(filter(self.allows, points_of(rows)), most + 1))
        return found if len(found) <= most else None

    def design(self, count: int, generator: np.random.Generator) -> list[Point]:
        """Up to so many points, spread evenly."""
        mended = self.all_mended(self.scaled(sobol_rows(count, len(self), generator)))
        return list(dict.fromkeys(point for point in mended if point))

    # Mending a point that breaks a rule

    def _gaps(self, rows: Reals) -> Reals:
        gaps: Reals = rows @ self._slopes.T + self._offsets
        for number in np.flatnonzero(~self._is_linear).tolist():
            gaps[:, number] = [self.rules[number].gap(point) for point in points_of(rows)]
        return gaps

    def _breaches(self, gaps: Reals) -> Reals:
        shares = np.nan_to_num(gaps / self._scales, nan=1e9, posinf=1e9, neginf=-1e9)
        breaches = np.where(self._is_equation, np.abs(shares), shares + 2 * _ROUNDING * self._is_strict)
        return np.where(breaches > _ROUNDING, breaches, 0.0)

    def _projected(self, wanted: Reals) -> Reals:
        """Near `wanted`, within the ranges and the linear rules, though perhaps between levels."""
        row = np.clip(wanted, self.low, self.high)
        for _ in range(3 * len(self) if self._is_linear.any() else 0):
            gaps = np.where(self._is_linear, self._slopes @ row + self._offsets, -1.0 * ~self._is_equation)
            worst = int(np.argmax(breaches := self._breaches(gaps) * self._is_linear))
            way = -np.sign(gaps[worst]) * self._slopes[worst] * self.width**2
            way[((row >= self.high) & (way > 0)) | ((row <= self.low) & (way < 0))] = 0
            if not breaches[worst] or not way.any():
                break
            row = np.clip(row - gaps[worst] / (self._slopes[worst] @ way) * way, self.low, self.high)
        return row

    def mended(self, wanted: Reals) -> Point | None:
        """A point near that one which keeps the rules, if one can be found."""
        return self.all_mended(wanted[None])[0]

    def all_mended(self, rows: Reals) -> list[Point | None]:
        if not (self.rules and self._allowed and np.isfinite(rows).all()):
            return list(map(self._mended, rows))
        if self._nearest is None:
            from scipy.spatial import KDTree

            self._nearest = KDTree(np.array(self._allowed) / self.width)
        return [self._allowed[each] for each in self._nearest.query(rows / self.width)[1].tolist()]

    def _mended(self, wanted: Reals) -> Point | None:
        if not self.rules:
            return tuple(self.snapped(wanted).tolist())
        target = self._projected(wanted)
        row = self.snapped(target)
        for _ in range(2 * len(self) + 8):
            point = tuple(row.tolist())
            gaps = self._gaps(row[None])[0]
            broken = self._breaches(gaps)
            # A rule only seemed to be linear, so it has the last word.
            if not broken.any() and not (broken := np.array([not each.holds(point) for each in self.rules])).any():
                return point
            worst = int(np.argmax(broken))
            moves = self._moves(row, worst, gaps[worst])
            breaches = self._breaches(self._gaps(moves)).sum(axis=1)
            distances = (((moves - target) / self.width) ** 2).sum(axis=1)
            if not len(moves) or breaches.min() > self._breaches(gaps).sum():
                break
            row = moves[np.lexsort((distances, breaches.round(9)))[0]]
        return None

    def _moves(self, row: Reals, number: int, gap: float) -> Reals:
        """Along each dimension, to where the rule should just hold."""
        rule, slopes = self.rules[number], self._slopes[number]
        with np.errstate(all="ignore"):
            if not self._is_linear[number]:
                steps = np.where(self.is_real, 1e-6 * self.width, 1.0) * np.where(row < self.high, 1, -1)
                slopes = (np.array([rule.gap(x) for x in points_of(self.snapped(row + np.diag(steps)))]) - gap) / steps
            # Just inside a limit, so that rounding cannot leave it outside.
            lengths = -(gap + 3 * _ROUNDING * self._scales[number] * (rule.sign != "==")) / slopes
        lengths[~np.isfinite(lengths)] = 0
        whole = (np.floor(lengths), np.ceil(lengths), np.sign(lengths))
        moves = self.snapped(np.concatenate([row + np.diag(np.where(self.is_real, lengths, x)) for x in whole]))
        return np.unique(moves[(moves != row).any(axis=1)], axis=0)

    # Neighbours

    def neighbours(self, point: Point, steps: Reals, most: int, generator: np.random.Generator) -> list[Point]:
        """One step away in one dimension, and then in two, which is how to move along a limit."""
        singles = [
            (place, move)
            for place, each in enumerate(self.dimensions)
            for move in (np.arange(each.count) - point[place] if each.is_named else (-steps[place], steps[place]))
            if move and each.count > 1
        ]

        def changes() -> Iterator[Sequence[tuple[int, float]]]:
            yield from ([singles[each]] for each in generator.permutation(len(singles)))
            for pair in generator.choice(len(singles) ** 2, min(len(singles) ** 2, 8 * most), replace=False):
                first, second = singles[pair // len(singles)], singles[pair % len(singles)]
                if first[0] < second[0]:
                    yield first, second

        found: dict[Point, None] = {}
        for change in changes() if singles else ():
            row = np.array(point)
            for place, move in change:
                row[place] += move
            if len(found) >= most:
                break
            if (near := self.mended(row)) and near != point:
                found[near] = None
        return list(found)


def points_of(rows: Reals | NDArray[np.int64]) -> list[Point]:
    return list(map(tuple, rows.tolist()))


def sobol_rows(count: int, width: int, generator: np.random.Generator) -> Reals:
    """The first so many points of a scrambled Sobol sequence in the unit cube."""
    from scipy.stats import qmc

    rows: Reals = qmc.Sobol(width, seed=generator).random_base2(max(0, count - 1).bit_length())[:count]
    return rows
