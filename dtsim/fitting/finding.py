"""What a fit found, in a form that a terminal, a page and JSON can each show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dtsim.experiment.analysis.intervals import Reals


class Shape(NamedTuple):
    """The data beside a law: the share of each between `edges`, and matching quantiles of each."""

    law: str
    edges: Reals
    observed: Reals
    expected: Reals
    data_quantiles: Reals
    law_quantiles: Reals
    is_whole: bool


class Profile(NamedTuple):
    """The rate in each step of a schedule. `label` names a step's start, and `unit` the time that a rate is for."""

    rates: Reals
    label: Callable[[int], str]
    steps_in_a_row: int
    unit: str


@dataclass(frozen=True)
class Finding:
    """`answer` leads up to `source`, and `remarks` follow it. `rows` rank the laws, under `headers`."""

    answer: str
    source: str
    remarks: Sequence[str]
    summary: dict[str, Any]
    picture: Shape | Profile | None = None
    headers: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    table_note: str = ""


def literal(value: float, digits: int = 15) -> str:
    """As a model would write it."""
    if value and not 1e-5 <= abs(value) < 1e15:
        return np.format_float_scientific(value, digits - 1, trim="-").replace("e+", "e")
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def figure(value: float, digits: int = 4) -> str:
    """As a sentence would."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else literal(value, digits)


def percent(share: float) -> str:
    return f"{literal(100 * share, 2)}%"
