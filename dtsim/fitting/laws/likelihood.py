"""Fits one family to a sample, by maximum likelihood."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from dtsim.experiment.analysis.intervals import Reals
from dtsim.fitting.finding import literal
from dtsim.fitting.laws.families import Family, Law
from dtsim.fitting.laws.sample import Sample

_FEWEST_DIGITS, _LOSS_BY_PRINTING = 4, 0.01


def log_likelihood(law: Law, sample: Sample) -> float:
    """An interval's chance is divided by its width, so that rounded data have about the AIC of exact ones."""
    total = 0.0
    if len(sample.exact.values):
        total += float(sample.exact.weights @ law.log_density(sample.exact.values))
    if len(middles := sample.rounded.values):
        ends = np.array([middles - sample.width / 2, middles + sample.width / 2])
        below = law.below(ends)
        chances = below[1] - below[0]
        # A difference of two numbers near 1 has few digits.
        if (is_far := below[0] > 0.999).any():
            chances[is_far] = np.subtract(*law.above(ends[:, is_far]))
        logs = np.log(chances / sample.width)
        # Far out in a tail, the chance is too small for a float.
        if (lost := ~np.isfinite(logs) & (middles != 0)).any():
            logs[lost] = law.log_density(middles[lost])
        total += float(sample.rounded.weights @ logs)
    if len(sample.cut.values):
        total += float(sample.cut.weights @ np.log(law.above(sample.cut.values)))
    return total if math.isfinite(total) else -math.inf


@dataclass(frozen=True)
class Space:
    """A family's parameters as points, with the sample's own moments at the origin and steps of a natural size."""

    family: Family
    sample: Sample

    def parameters(self, point: Reals) -> tuple[float, ...]:
        mean, sd = map(np.float64, self.sample.moments)
        zeros: tuple[float, ...] = ()
        if self.family.has_zeros:
            share = self.sample.zeros / self.sample.size
            zeros, point = (special.expit(special.logit(share) + point[0]),), point[1:]
            mean /= 1 - share
        shift, stretch = (*point, 0, 0)[:2]
        mean = mean * np.exp(shift * min(1, sd / mean)) if self.family.is_positive else mean + shift * sd
        return tuple(map(float, (*zeros, *self.family.like(mean, sd * np.exp(stretch)))))

    def law(self, point: Reals) -> Law:
        return self.law_of(self.parameters(point))

    def law_of(self, parameters: tuple[float, ...]) -> Law:
        # NumPy's floats give infinities where Python's would raise.
        return self.family.law(*map(np.float64, parameters))

    def cost(self, point: Reals) -> float:
        return -log_likelihood(self.law(point), self.sample.thinned)


@dataclass(frozen=True, eq=False)
class Fitted:
    space: Space
    point: Reals

    @property
    def family(self) -> Family:
        return self.space.family

    @cached_property
    def law(self) -> Law:
        return self.space.law(self.point)

    @cached_property
    def aic(self) -> float:
        return 2 * len(self.point) - 2 * log_likelihood(self.law, self.space.sample)

    @cached_property
    def expression(self) -> str:
        """With as few digits as leave the fit as good."""
        parameters, cost = self.space.parameters(self.point), self.space.cost(self.point)
        for digits in range(_FEWEST_DIGITS, 18):
            texts = [literal(each, digits) for each in parameters]
            printed = self.space.law_of(tuple(map(float, texts)))
            if -log_likelihood(printed, self.space.sample.thinned) < cost + _LOSS_BY_PRINTING:
                break
        return self.family.call.format(*texts)


def fitted(family: Family, sample: Sample) -> Fitted | None:
    """None if no law of the family could have given the sample."""
    space, size = Space(family, sample), len(family.parameters)
    point = np.zeros(size)
    if family.is_rough:
        point = min(np.linspace(-1, 1, 201)[:, None], key=space.cost)
    elif size > 1 and math.isinf(space.cost(point)):
        # A wild value may be out of reach of all but a wider law.
        point = min((np.eye(size)[-1] * stretch for stretch in (1, 2, 4, 8)), key=space.cost)
    if math.isinf(space.cost(point)):
        return None
    if size:
        simplex = point + np.vstack([np.zeros(size), np.eye(size) * (0.01 if family.is_rough else 0.1)])
        options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-4, "maxfev": 400 * size}
        point = optimize.minimize(space.cost, point, method="Nelder-Mead", options=options).x
    found = Fitted(space, point)
    # dtsim's lognormal refuses a larger ratio of its parameters.
    is_drawable = all(abs(each) < 1e140 for each in space.parameters(point))
    return found if math.isfinite(found.aic) and is_drawable else None
