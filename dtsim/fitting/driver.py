"""From data to a finding, for the command and for Python."""

import textwrap
import warnings
from collections.abc import Iterable
from copy import deepcopy
from datetime import date
from typing import Any, Literal, NamedTuple

import numpy as np

from dtsim.fitting import reading
from dtsim.fitting.finding import Finding
from dtsim.fitting.request import Request
from dtsim.support.diagnostics import Diagnostic, ModelWarning, Report
from dtsim.support.text import printable
from dtsim.tables.cells import plain


class Outcome(NamedTuple):
    file: str
    column: str
    finding: Finding
    diagnostics: list[Diagnostic]

    def summary(self) -> dict[str, Any]:
        told = [each.message for each in self.diagnostics if each.severity == "warning"]
        return {"format": 1, "column": self.column, **deepcopy(self.finding.summary), "warnings": told}

    def words(self, width: int) -> list[str]:
        """The answer, the source and the remarks."""

        def folded(text: str) -> list[str]:
            return textwrap.wrap(printable(text), width, break_long_words=False, break_on_hyphens=False)

        source = textwrap.indent(self.finding.source, "  ").split("\n")
        remarks = [line for remark in self.finding.remarks for line in folded(remark)]
        return [*folded(self.finding.answer), "", *source, "", *remarks]


def study(data: Any, request: Request) -> Outcome:
    report = Report()
    table = reading.table_of(data, request, report)
    # A search tries laws under which the data are impossible.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        if request.arrivals:
            from dtsim.fitting.arrivals.answer import find
        else:
            from dtsim.fitting.laws.answer import find
        column, finding = find(table, request, report)
    return Outcome(table.name, column.name, finding, report.diagnostics)


class Fit:
    """What `dtsim.fit` found. Printed, it gives the answer in words."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    @property
    def expression(self) -> str:
        """The source to paste."""
        return str(self._outcome.finding.summary["expression"])

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self._outcome.summary()

    def __str__(self) -> str:
        return "\n".join(self._outcome.words(100))

    def __repr__(self) -> str:
        return f"<dtsim.Fit {textwrap.shorten(self.expression, 80, placeholder=' ...')}>"


def fit(
    data: Any,
    column: str | None = None,
    *,
    counts: bool | None = None,
    bounds: tuple[float, float] | None = None,
    trials: int | None = None,
    censored: str | None = None,
    censored_at: float | None = None,
    rounded_to: float | None = None,
    arrivals: bool = False,
    period: str | float | None = None,
    step: str | float | None = None,
    time_unit: str | None = None,
    start: str | date | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
) -> Fit:
    """Fit dtsim's samplers to data, or a schedule to `arrivals`. The keywords are the options of `dtsim fit`.

    `data` is a file's path, a sequence of values, a DataFrame or a dict of columns. `counts=False` is `--amounts`.

    Raises ModelError for a fault in the data, and ValueError for keywords that make no sense.
    """
    request = Request(
        None if column is None else str(column),
        counts=plain(counts),
        bounds=tuple(map(plain, bounds)) if isinstance(bounds, Iterable) else bounds,
        trials=plain(trials),
        censored=_name(censored),
        censored_at=plain(censored_at),
        rounded_to=plain(rounded_to),
        arrivals=arrivals,
        period=period,
        step=step,
        time_unit=time_unit,
        start=start,
        date_order=date_order,
    )
    outcome = study(data, request)
    for each in outcome.diagnostics:
        warnings.warn(str(each), ModelWarning, stacklevel=2)
    return Fit(outcome)


def _name(censored: object) -> str | None:
    if censored is not None and not isinstance(censored, str):
        raise ValueError("censored is the name of a column; give the data as a dict of columns")
    return censored
