"""The page of `dtsim fit`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dtsim.drawing import palette
from dtsim.fitting.driver import Outcome
from dtsim.fitting.finding import Profile, Shape, percent
from dtsim.report.answers.page import AnswerPage, Block, Note, Section, Source, Table
from dtsim.report.charts import COLOURS, Chart


def page_of(outcome: Outcome) -> AnswerPage:
    finding, picture = outcome.finding, outcome.finding.picture
    sections = [Section("", finding.remarks)]
    if isinstance(picture, Shape):
        charts = [_histogram(picture, outcome.column), _quantiles(picture, outcome.column)]
        ranking: list[Block] = [Table(finding.headers, finding.rows, names=2, best=[0]), Note(finding.table_note)]
        sections += [Section(f"The data and the {picture.law}", charts), Section("Ranking", ranking)]
    elif picture:
        sections.append(Section("Rates", [_rates(picture)]))
    answer: list[Block] = [finding.answer, Source(finding.source)]
    return AnswerPage(f"Fit to {outcome.column}", f"From {outcome.file}", answer, sections, outcome.diagnostics)


def _histogram(shape: Shape, column: str) -> Chart:
    def draw(axes: Axes) -> list[Any]:
        bars = axes.stairs(100 * shape.observed, shape.edges, fill=True, facecolor=(COLOURS[0], 0.4))
        middles = (shape.edges[:-1] + shape.edges[1:]) / 2
        return [bars, *axes.plot(middles, 100 * shape.expected, "o-", color=COLOURS[1], markersize=3, linewidth=1.2)]

    beyond = 1 - shape.observed.sum()
    note = f"{percent(beyond)} of the data are beyond the chart." if beyond > 1e-9 else ""
    return Chart("Histogram", column, "share of the values (%)", draw, ["data", shape.law], note=note)


def _quantiles(shape: Shape, column: str) -> Chart:
    def draw(axes: Axes) -> list[Any]:
        ends = shape.law_quantiles[[0, -1]]
        axes.plot(ends, ends, color=palette.QUIET, linewidth=1)
        return [*axes.plot(shape.law_quantiles, shape.data_quantiles, "o", color=COLOURS[0], markersize=3)]

    note = "The closer the points are to the line, the better the fit."
    return Chart("Q-Q plot", f"quantiles of the {shape.law}", f"quantiles of {column}", draw, note=note)


def _rates(profile: Profile) -> Chart:
    steps, in_a_row = len(profile.rates), profile.steps_in_a_row

    def draw(axes: Axes) -> list[Any]:
        stride = in_a_row * -(-steps // in_a_row // 7) if in_a_row < steps else 1 if steps <= 7 else -(-steps // 4)
        labels = {first: profile.label(first) for first in range(0, steps, stride)}
        # Seven days fit only by their first letters.
        short = [
            x[:3] if "day" in x[3:] and len(labels) > 4 else x.removesuffix(" 00:00") or x for x in labels.values()
        ]
        axes.set_xticks(list(labels), short)
        return [axes.stairs(profile.rates, np.arange(steps + 1), fill=True, facecolor=(COLOURS[0], 0.6))]

    return Chart("Rate of arrivals", "", f"arrivals {profile.unit}", draw)
