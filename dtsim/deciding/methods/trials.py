"""What a method asks of the simulator, and the count of what it has used."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dtsim.experiment.analysis.intervals import Reals

# A number for each dimension: the value of a real, or else the place among its levels.
Point = tuple[float, ...]


class Trial(NamedTuple):
    """So many replications of a point. Those with the same number share their random numbers."""

    point: Point
    first: int
    count: int  # type: ignore[assignment]


class Trials:
    """`run` gives, for each trial, a row for each replication and a column for each quantity. NaN is no value."""

    def __init__(self, run: Callable[[Sequence[Trial]], list[Reals]], is_random: bool, seed: int) -> None:
        self._run, self.is_random = run, is_random
        self.generator = np.random.default_rng(seed % 2**64)
        self.convert: Callable[[Reals], Reals] = lambda rows: rows  # to what a method compares
        self.spent = 0
        self.tried: set[Point] = set()
        self.out: set[Point] = set()  # those of which a replication failed, or had no finite value
        self._unused = 0

    def reserve(self, count: int) -> int:
        """The first of so many replication numbers that nothing has used."""
        self._unused += count
        return self._unused - count

    def run(self, trials: Sequence[Trial]) -> list[Reals]:
        found = list(map(self.convert, self._run(trials))) if trials else []
        self.spent += sum(trial.count for trial in trials)
        self.tried.update(trial.point for trial in trials)
        self.out.update(trial.point for trial, each in zip(trials, found, strict=True) if not np.isfinite(each).all())
        return found

    def common(self, points: Sequence[Point], count: int, first: int | None = None) -> Reals:
        """All on the same replications, which are new unless given. A point that is out has only NaN."""
        first = self.reserve(count) if first is None else first
        rows = {point: row for row, point in enumerate(dict.fromkeys(points))}
        found = np.array(self.run([Trial(point, first, count) for point in rows]))
        found[[point in self.out for point in rows]] = np.nan
        return found[[rows[point] for point in points]]
