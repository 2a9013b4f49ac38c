"""The rule for agreement that validate.py applies, and its tables."""

import math
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import dtsim

ROOT = Path(__file__).resolve().parent.parent
SEED = 1
# A sound simulator is this far out less than once in 10,000 rows, so a false alarm is rare even over all of them.
STANDARD_ERRORS = 4.5
EXACT = "exact"
Sample = NDArray[np.float64]


class Row(NamedTuple):
    quantity: str
    reference: str
    source: str
    found: str
    allowed: str
    agrees: bool


class Table(NamedTuple):
    title: str
    setting: str
    rows: list[Row]

    def markdown(self) -> str:
        lines = [f"### {self.title}", "", self.setting, ""]
        lines += ["| Quantity | Reference | Source | dtsim | Allowed gap | Verdict |", "|---|--:|---|--:|--:|---|"]
        for *cells, agrees in self.rows:
            lines.append(f"| {' | '.join(cells)} | {'agrees' if agrees else '**disagrees**'} |")
        return "\n".join(lines)


def run(world: str, environment: str | None = None, **options: Any) -> dtsim.Results:
    """Paths are from the top of the checkout, unless they are absolute."""
    return dtsim.load(ROOT / world).run(environment and ROOT / environment, seed=SEED, jobs=1, **options)


def _read(reference: str) -> tuple[float, int]:
    """References are kept as text, because their last digit says how well they are known."""
    return float(Fraction(reference.replace(",", ""))), len(reference.partition(".")[2])


def standard_error(sample: Sample) -> float:
    return float(sample.std(ddof=1)) / math.sqrt(len(sample))


def simulated(quantity: str, reference: str, sample: Sample, source: str = EXACT, error: float = 0.0) -> Row:
    """The mean of `sample` against a reference whose own standard error is `error`. A fraction is not rounded."""
    value, places = _read(reference)
    rounding = 0.0 if "/" in reference else 0.5 * 10**-places
    mean, own = float(sample.mean()), standard_error(sample)
    allowed = STANDARD_ERRORS * math.hypot(own, error) + rounding
    half_width = stats.t.ppf(0.975, len(sample) - 1) * own
    # Two significant digits of the half-width, where there is one.
    shown = max(0, 1 - math.floor(math.log10(half_width))) if 0 < half_width < math.inf else places
    found = f"{mean:,.{shown}f} ± {half_width:,.{shown}f}"
    return Row(quantity, reference, source, found, f"{allowed:,.{shown}f}", abs(mean - value) <= allowed)


def spread(quantity: str, reference: str, sample: Sample, source: str, size: int) -> Row:
    """The standard deviation of `sample` against one from `size` replications."""
    # By the delta method, these have the standard deviation as their mean, and give its standard error.
    deviation = sample.std(ddof=1)
    terms = deviation / 2 + (sample - sample.mean()) ** 2 / (2 * deviation) * len(sample) / (len(sample) - 1)
    # No source gives the error of its standard deviation, so it is taken to be dtsim's at the source's size.
    return simulated(quantity, reference, terms, source, float(terms.std(ddof=1)) / math.sqrt(size))


def computed(quantity: str, reference: str, found: float, source: str = EXACT) -> Row:
    value, places = _read(reference)
    allowed = 0.5 * 10**-places
    cells = f"{found:,.{places + 2}f}", f"{allowed:.{places + 1}f}"
    return Row(quantity, reference, source, *cells, bool(abs(found - value) <= allowed))


def same(quantity: str, reference: str, found: str, source: str = EXACT) -> Row:
    return Row(quantity, reference, source, found, "none", found == reference)
