"""Picks the families that suit a sample, and ranks them."""

import math
from typing import NamedTuple

from scipy import stats

from dtsim.fitting.laws import families
from dtsim.fitting.laws.families import Family
from dtsim.fitting.laws.goodness import LEVEL, p_value
from dtsim.fitting.laws.likelihood import Fitted, fitted
from dtsim.fitting.laws.sample import Sample
from dtsim.fitting.request import Request

TIE = 2
# With an sd that is a smaller part of the mean, a law that starts at 0 is a normal one, and its formula loses digits.
_NARROW = 1e-4


class Entry(NamedTuple):
    fit: Fitted
    p: float | None

    @property
    def is_rejected(self) -> bool:
        return self.p is not None and self.p <= LEVEL


def ranked(sample: Sample, request: Request) -> list[Entry]:
    """The one to recommend, and then the others by AIC. Variants are tried only where the usual laws fall short."""
    entries = _ranked(_entries(_usual(sample, request), sample))
    if entries and (variants := _variants(sample, request, entries[0])):
        entries = _ranked(entries + _entries(variants, sample))
    return entries


def _entries(tried: list[Family], sample: Sample) -> list[Entry]:
    return [Entry(fit, p_value(fit)) for family in tried if (fit := fitted(family, sample))]


def _ranked(entries: list[Entry]) -> list[Entry]:
    entries = sorted(entries, key=lambda each: each.fit.aic)
    tied = [each for each in entries if each.fit.aic - entries[0].fit.aic < TIE]
    best = min(tied, key=lambda each: (each.is_rejected, len(each.fit.point)), default=None)
    return sorted(entries, key=lambda each: each is not best)


def _usual(sample: Sample, request: Request) -> list[Family]:
    if sample.is_counts:
        is_yes_or_no = sample.seen.values[-1] == 1 and not len(sample.cut.values)
        found = [families.binomial(trials)] if (trials := request.trials or int(is_yes_or_no)) else []
        if request.bounds:
            found.append(families.whole_uniform(math.ceil(request.bounds[0]), math.floor(request.bounds[1])))
        return [*found, *families.COUNTS]
    mean, sd = sample.moments
    found = list(families.POSITIVE) if sample.seen.values[0] >= 0 and sd > _NARROW * mean else []
    return [*found, *families.UNBOUNDED, *(families.bounded(*request.bounds) if request.bounds else ())]


def _variants(sample: Sample, request: Request, best: Entry) -> list[Family]:
    law = best.fit.law
    chance = float(law.below(sample.width / 2) - law.below(-sample.width / 2))
    if sample.zeros and len(sample.seen.values) > 2:
        if best.is_rejected or stats.binom.sf(sample.zeros - 1, sample.size, chance) < LEVEL:
            return list(map(families.with_zeros, families.COUNTS if sample.is_counts else families.POSITIVE))
    elif sample.is_counts and not sample.zeros and not request.trials:
        if (best.is_rejected and sample.seen.values[0] == 1) or (1 - chance) ** sample.size < LEVEL:
            return list(map(families.from_one, families.COUNTS))
    return []
