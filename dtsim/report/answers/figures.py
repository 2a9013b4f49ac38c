"""How a library's figures are written. One that is not known is left empty."""

import math

from dtsim.experiment.results.wording import number, plus_minus


def amount(value: float) -> str:
    """To three digits or so, which is all that a table of thousands of rows can bear."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else number(value)
    size = abs(value)
    return (
        f"{value:,.0f}"
        if size >= 100 or not size
        else f"{value:.1f}"
        if size >= 10
        else f"{value:.2f}"
        if size >= 0.1
        else f"{value:.2g}"
    )


def share(value: float) -> str:
    """Only a perfect record is 100%."""
    return "" if math.isnan(value) else f"{min(value, 0.999 if value < 1 - 1e-12 else math.inf):.1%}"


def with_interval(mean: float, half_width: float, sign: str = "") -> str:
    if math.isfinite(mean) and 1e-9 * abs(mean) < half_width:
        return f"{number(mean, half_width, sign)} {plus_minus(half_width)}"
    return sign * (mean > 0) + amount(mean)


def share_with_interval(mean: float, half_width: float) -> str:
    if not half_width > 1e-9:
        return share(mean)
    return f"{number(100 * mean, 100 * half_width)}% {plus_minus(100 * half_width)}"
