"""`precision`: whether the replications so far show that a target is met, and how many more it would take.

A Student interval knows only the outcomes that have come up. So a sample that may be missing a rare one, or whose
spread is that of a few outliers, is not taken at its word.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from dtsim.experiment.analysis.intervals import Reals, estimate, shortfall
from dtsim.model.effects import Analysis, Effect
from dtsim.model.symbols import World

Doubt = Literal["few", "equal", "outliers"]

# A small first sample that happens to look precise is what makes such rules stop too soon.
FEWEST = 20
_MOST_GROWTH, _GROWTH_IN_DOUBT = 8.0, 2.0
# With 95% confidence, these show an outcome that comes once in 100 replications, and once in 333.
_SHORT_SEARCH, _LONG_SEARCH = 300, 1000
# The search for a rare outcome also ends after so many events, which unlike seconds are the same on every machine.
_EVENTS_A_SEARCH = 50_000_000
_HEAVY_KURTOSIS, _FEWEST_OUTLIERS = 6, 10
# An outlier that was seen once may be 5.6 times as frequent, which three times the interval covers.
_OUTLIER_MARGIN = 3
_ROUNDING = 1e-12


class Verdict(NamedTuple):
    """`growth` is the factor by which to raise the replications: 1 if they are enough, or if more will not help."""

    reached: bool
    doubt: Doubt | None
    growth: float


def is_random(world: World) -> bool:
    """Whether one replication can differ from another."""
    return any(each.shuffled for each in world.events) or Effect.DRAWS in Analysis(world.kinds).of(world.code())


def are_equal(least: float, most: float) -> bool:
    return math.isclose(least, most, rel_tol=_ROUNDING)


def _rests_on_outliers(values: Reals) -> bool:
    """The size over the kurtosis is about the number of values that make up the variance."""
    deviations = values - values.mean()
    squares = (deviations / np.abs(deviations).max()) ** 2
    contributors = squares.sum() ** 2 / (squares**2).sum()
    return bool(contributors < min(_FEWEST_OUTLIERS, len(values) / _HEAVY_KURTOSIS))


def judge(column: Reals, share: float, confidence: float, events: int, random: bool) -> Verdict:
    """`column` has a value for each replication, or NaN. `random` is whether the model draws at all."""
    found, values = estimate(column, confidence), column[~np.isnan(column)]
    lacking = shortfall(found, share)
    is_constant = not found.n or are_equal(found.min, found.max)

    def growth_to_search(size: int) -> float:
        return 1 if events >= _EVENTS_A_SEARCH else max(1, min(_GROWTH_IN_DOUBT, size / found.n))

    if np.isinf(values).any() or (is_constant and not random):
        return Verdict(lacking <= 1, None, 1)
    if lacking > 1:
        return Verdict(False, None, min(_MOST_GROWTH, 1.1 * min(lacking, _MOST_GROWTH) ** 2))
    if found.n < min(FEWEST, len(column)):
        return Verdict(False, "few", min(_MOST_GROWTH, 1.1 * FEWEST / found.n))
    if is_constant:
        return Verdict(False, "equal", growth_to_search(_LONG_SEARCH))
    if _rests_on_outliers(values) and (growth_to_search(_LONG_SEARCH) > 1 or _OUTLIER_MARGIN * lacking > 1):
        return Verdict(False, "outliers", _GROWTH_IN_DOUBT)
    # A little noise on top of equal values says no more about a rare outcome than they do.
    is_narrow = found.max - found.min <= share * abs(found.mean)
    return Verdict(True, None, growth_to_search(_SHORT_SEARCH) if is_narrow else 1)
