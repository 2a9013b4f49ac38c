"""Which method earns most: against the others, against the bound, and for each firm."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dtsim.experiment.analysis.comparison import Interval, could_be_least, paired
from dtsim.experiment.results.run import Comparison, ScenarioResults
from dtsim.experiment.results.wording import against_baseline
from dtsim.libraries.rm.comparing import FCFS, TODAY
from dtsim.libraries.rm.report.book import Book
from dtsim.report.answers.figures import amount, share, share_with_interval, with_interval
from dtsim.report.answers.page import Block, Note, Table
from dtsim.report.charts import COLOURS, Chart, wrapped
from dtsim.report.estimates import draw_in_rows, drawable
from dtsim.support.text import listed

_IN_WORDS = {FCFS: "first come, first served", TODAY: "today's controls"}
_MOST_IN_WORDS, _FEW_ROWS = 4, 30


def _called(book: Book, scenario: ScenarioResults) -> str:
    return _IN_WORDS.get(scenario.name, scenario.name) if book.findings.is_comparison else scenario.name


def _baselines(book: Book) -> list[ScenarioResults]:
    first, *rest = book.scenarios
    return [first, *(each for each in rest if each.name == TODAY and book.findings.is_comparison)] if rest else []


def _gain(book: Book, scenario: ScenarioResults, baseline: ScenarioResults) -> tuple[Interval, str]:
    """The paired difference, and the change as the command gives it."""
    own, theirs = (book.revenues(each)[:, None] for each in (scenario, baseline))
    ((gain, change),) = paired(own, theirs, book.study.run.confidence)
    return gain, against_baseline(Comparison(scenario.name, baseline.name, "revenue", gain, change))[2]


def _of_bound(book: Book, scenario: ScenarioResults) -> str:
    bound = book.findings.bound
    return f"{book.interval(book.revenues(scenario))[0] / bound:.1%}" if bound else ""


def _rivals(book: Book) -> tuple[list[ScenarioResults], list[ScenarioResults]]:
    """Those that earn the same as the best in every replication, and the others that could be the best."""
    best, run = book.ranked[0], book.study.run
    revenues = {each: book.revenues(each) for each in book.measured}
    same = [x for x in revenues if x is not best and np.array_equal(revenues[x], revenues[best], equal_nan=True)]
    kept = could_be_least([-each for each in revenues.values()], run.confidence)
    close = [each for each, keep in zip(revenues, kept, strict=True) if keep and each not in (best, *same)]
    return same, [] if run.is_certain else close


def answer(book: Book) -> list[Block]:
    best = book.ranked[0]
    revenue = with_interval(*book.interval(book.revenues(best))) + book.sold_for()
    if part := _of_bound(book, best):
        revenue += f", which is {part} of the bound"
    if len(book.scenarios) == 1:
        load = book.figure(best, groups[0], "load")[0] if len(groups := book.groups("resource")) == 1 else np.nan
        return [f"The revenue is {revenue}." + f" The load is {share(load)} of capacity." * bool(load >= 0)]
    same, close = _rivals(book)
    lines: list[Block] = [f"The {book.noun} that earns most is {_called(book, best)}: {revenue}."]
    for baseline in (each for each in _baselines(book) if each not in (best, *same)):
        gain, part = _gain(book, best, baseline)
        lines.append(f"That is {with_interval(*gain)} more than {_called(book, baseline)}{f' ({part})' * bool(part)}.")
    if same:
        lines.append(f"It earns just the same as {listed((x.name for x in same), most=_MOST_IN_WORDS)}.")
    if close:
        lines.append(f"This run cannot tell it from {listed((x.name for x in close), 'or', _MOST_IN_WORDS)}.")
    if len(book.members(best, "firm", "profit")) > 1:
        lines.append("This is the revenue of all the firms together. Each firm's own profit is below.")
    return lines


def _chart(book: Book) -> Chart:
    names, bound = [wrapped(each.name, 20) for each in book.ranked], book.findings.bound
    means, margins = drawable([book.interval(book.revenues(each)) for each in book.ranked]).T

    def draw(axes: Axes) -> list[Any]:
        dots = draw_in_rows(axes, names, means, np.nan_to_num(margins))
        return [dots, axes.axvline(bound, color=COLOURS[1], linestyle="--")] if bound else []

    title = f"Each {book.noun} against the bound" if bound else f"Revenue by {book.noun}"
    legend = [f"mean, {book.study.level} interval", "bound"] if bound else []
    rows = max(6, round(len(names) * (max(name.count("\n") for name in names) + 1.4)))
    return Chart(title, "revenue", "", draw, legend, rows)


def against_the_bound(book: Book) -> list[Block]:
    study, bound, baselines = book.study, book.findings.bound, _baselines(book)
    is_rough = any(book.interval(book.revenues(each))[1] > 0 for each in book.scenarios)
    notes = ["Revenue is less refunds and the cost of those denied."]
    notes += [f"± gives a {study.level} interval."] * is_rough
    if not baselines:
        return [Note(" ".join(notes))]
    headers, rows = [book.noun, "revenue", *["of bound"] * bool(bound)], []
    headers += [header for each in baselines for header in (f"over {each.name}", "change")]
    for each in book.ranked:
        row = [each.name, with_interval(*book.interval(book.revenues(each))), *[_of_bound(book, each)] * bool(bound)]
        for baseline in baselines:
            gain, part = _gain(book, each, baseline)
            row += ["", ""] if each is baseline else [with_interval(*gain, "+"), part]
        rows.append(row)
    notes.append("Differences are on the same customers, and a change is the mean of each replication's own.")
    notes += [f"{FCFS} is {_IN_WORDS[FCFS]}."] * book.findings.is_comparison
    if bound:
        notes.append(
            f"The bound, {amount(bound)}, is a ceiling on what any control earns in the long run. "
            "Even the best may fall well short of it, and the mean of a short run may pass it by chance."
        )
    notes += [f"There is no bound, because {book.findings.lack}."] * bool(book.findings.lack)
    if len(rows) < len(study.run.scenarios):
        notes.append(f"The first and the best are shown: {len(rows)} of {len(study.run.scenarios):,} scenarios.")
    leaders = [book.ranked[0], *(each for group in _rivals(book) for each in group)]
    best = {number for number, each in enumerate(book.ranked) if each in leaders}
    return [Table(headers, rows, best=best), Note(" ".join(notes)), _chart(book)]


def remarks(book: Book) -> list[Block]:
    """One that several methods make is given once."""
    makers: dict[str, list[str]] = {}
    for method, said in book.findings.remarks.items():
        for remark in said:
            makers.setdefault(remark, []).append(method)
    return [f"{listed(methods)}: {remark}." for remark, methods in makers.items()]


def firms(book: Book) -> list[Block]:
    rows, best, words, is_several = list[list[str]](), set[int](), [], len(book.scenarios) > 1
    for firm, name in book.members(book.scenarios[0], "firm", "profit").items():
        profits = {each: book.figure(each, firm, "profit") for each in book.scenarios}
        ranked = sorted(profits, key=lambda each: -np.nan_to_num(profits[each][0], nan=-np.inf))
        tops = [each.name for each in ranked if profits[each][0] == profits[ranked[0]][0]]
        best.update(range(len(rows), len(rows) + len(tops)))
        words.append(
            f"{name}'s mean profit is greatest under {listed(tops, most=_MOST_IN_WORDS)}."
            if 0 < len(tops) < len(ranked)
            else f"The {book.noun} makes no difference to {name}."
        )
        for each in ranked:
            figures = (with_interval(*book.figure(each, firm, statistic)) for statistic in ("profit", "revenue"))
            load = share_with_interval(*book.figure(each, firm, "load"))
            rows.append([name, *[each.name] * is_several, *figures, load])
    names = ["firm", *[book.noun] * is_several]
    table = Table(
        [*names, "profit", "revenue", "load"], rows, len(names), best if is_several else (), len(rows) > _FEW_ROWS
    )
    return [*[" ".join(words[:_MOST_IN_WORDS])] * is_several, table] if rows else []
