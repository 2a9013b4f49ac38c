"""The laws that dtsim can draw from, each with dtsim's parameters and SciPy's."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special, stats

from dtsim.experiment.analysis.intervals import Reals
from dtsim.fitting.finding import literal


@dataclass(frozen=True)
class Law:
    """One of SciPy's, which gives way to 0 for a share `zeros` of the time. Freezing SciPy's own is slow."""

    base: Any
    arguments: tuple[float, ...]
    zeros: float = 0.0

    def _call(self, method: str, x: Reals | float) -> Reals:
        return np.asarray(getattr(self.base, method)(x, *self.arguments), float)

    def log_density(self, x: Reals) -> Reals:
        method = "logpmf" if isinstance(self.base, stats.rv_discrete) else "logpdf"
        found: Reals = self._call(method, x) + np.log1p(-self.zeros)
        return found

    def below(self, x: Reals | float) -> Reals:
        return self.zeros * np.greater_equal(x, 0) + (1 - self.zeros) * self._call("cdf", self._on_support(x))

    def above(self, x: Reals | float) -> Reals:
        return self.zeros * np.less(x, 0) + (1 - self.zeros) * self._call("sf", self._on_support(x))

    def _on_support(self, x: Reals | float) -> Reals | float:
        return np.floor(x) if isinstance(self.base, stats.rv_discrete) else x

    def quantiles(self, levels: Reals) -> Reals:
        return np.where(levels > self.zeros, self._call("ppf", (levels - self.zeros) / (1 - self.zeros)), 0.0)

    def moments(self) -> tuple[float, float]:
        mean, variance = self.base.stats(*self.arguments)
        return float((1 - self.zeros) * mean), float(np.sqrt((1 - self.zeros) * (variance + self.zeros * mean**2)))


@dataclass(frozen=True)
class Family:
    """`like` gives the parameters for about that mean and sd. A search moves those two, which suits every family.

    `call` has a place for each of the `parameters`. The likelihood of one that `is_rough` has many small peaks.
    """

    name: str
    call: str
    parameters: tuple[str, ...]
    like: Callable[[float, float], tuple[float, ...]]
    law: Callable[..., Law]
    is_positive: bool = True
    is_rough: bool = False
    has_zeros: bool = False


def _weibull_like(mean: float, sd: float) -> tuple[float, float]:
    shape = (sd / mean) ** -1.086
    return shape, mean / special.gamma(1 + 1 / shape)


def _lognormal(mean: float, sd: float) -> Law:
    variance = np.log1p(np.square(sd / mean))
    return Law(stats.lognorm, (np.sqrt(variance), 0, mean * np.exp(-variance / 2)))


def _negative_binomial_like(mean: float, sd: float) -> tuple[float, float]:
    """The sd is that of the Poisson's mean. With next to none, the law is a Poisson and its formula loses digits."""
    r = min((mean / sd) ** 2, 1e4 * mean)
    return r, r / (r + mean)


_GUMBEL = math.sqrt(6) / math.pi
POSITIVE = (
    Family("exponential", "RandomExp({})", ("mean",), lambda m, s: (m,), lambda m: Law(stats.expon, (0, m))),
    Family(
        "gamma",
        "RandomGamma({}, {})",
        ("shape", "scale"),
        lambda m, s: ((m / s) ** 2, s * s / m),
        lambda shape, scale: Law(stats.gamma, (shape, 0, scale)),
    ),
    Family(
        "weibull",
        "RandomWeibull({}, {})",
        ("shape", "scale"),
        _weibull_like,
        lambda shape, scale: Law(stats.weibull_min, (shape, 0, scale)),
    ),
    Family("lognormal", "RandomLogNorm({}, {})", ("mean", "sd"), lambda m, s: (m, s), _lognormal),
)
UNBOUNDED = (
    Family("normal", "RandomNorm({}, {})", ("mean", "sd"), lambda m, s: (m, s), lambda *x: Law(stats.norm, x), False),
    Family(
        "gumbel",
        "RandomGumbel({}, {})",
        ("location", "scale"),
        lambda m, s: (m - np.euler_gamma * _GUMBEL * s, _GUMBEL * s),
        lambda *x: Law(stats.gumbel_r, x),
        False,
    ),
)
COUNTS = (
    Family("poisson", "RandomPoisson({})", ("mean",), lambda m, s: (m,), lambda m: Law(stats.poisson, (m, 0))),
    # dtsim counts failures, and SciPy trials.
    Family("geometric", "RandomGeometric({})", ("p",), lambda m, s: (1 / (1 + m),), lambda p: Law(stats.geom, (p, -1))),
    Family(
        "negative binomial",
        "RandomNegBinomial({}, {})",
        ("r", "p"),
        _negative_binomial_like,
        lambda r, p: Law(stats.nbinom, (r, p, 0)),
    ),
)


def binomial(trials: int) -> Family:
    call = f"RandomBinomial({trials}, {{}})"
    return Family("binomial", call, ("p",), lambda m, s: (m / trials,), lambda p: Law(stats.binom, (trials, p, 0)))


def whole_uniform(low: int, high: int) -> Family:
    return Family(
        "uniform", f"RandomInt({low}, {high})", (), lambda m, s: (), lambda: Law(stats.randint, (low, high + 1))
    )


def bounded(low: float, high: float) -> tuple[Family, ...]:
    width, first, last = high - low, literal(low), literal(high)

    def beta_like(mean: float, sd: float) -> tuple[float, float]:
        share = (mean - low) / width
        total = share * (1 - share) * (width / sd) ** 2
        return share * total, (1 - share) * total

    def triangular(mode: float) -> Law:
        return Law(stats.triang, ((mode - low) / width, low, width))

    beta = f"{first} + " * (low != 0) + f"{literal(width)} * " * (width != 1) + "RandomBeta({}, {})"
    return (
        Family("uniform", f"Random({first}, {last})", (), lambda m, s: (), lambda: Law(stats.uniform, (low, width))),
        Family(
            "triangular",
            f"RandomTriangular({first}, {{}}, {last})",
            ("mode",),
            lambda m, s: (min(max(3 * m - low - high, low), high),),
            triangular,
            is_positive=False,
            is_rough=True,
        ),
        Family("beta", beta, ("a", "b"), beta_like, lambda a, b: Law(stats.beta, (a, b, low, width)), False),
    )


def with_zeros(family: Family) -> Family:
    """For waits that are often none at all, or days with no demand."""
    return replace(
        family,
        name=f"{family.name} with zeros",
        call=f"If(Chance({{}}), 0, {family.call})",
        parameters=("zeros", *family.parameters),
        law=lambda zeros, *rest: replace(family.law(*rest), zeros=zeros),
        has_zeros=True,
    )


def from_one(family: Family) -> Family:
    """For counts that cannot be 0, such as the size of a party. A count's last argument is its shift."""

    def law(*parameters: float) -> Law:
        usual = family.law(*parameters)
        return Law(usual.base, (*usual.arguments[:-1], usual.arguments[-1] + 1))

    def like(mean: float, sd: float) -> tuple[float, ...]:
        return family.like(mean - 1, sd)

    return replace(family, name=f"{family.name} from 1", call=f"1 + {family.call}", like=like, law=law)
