"""The report's tables and its answer, as plain text."""

from typing import NamedTuple

from dtsim.experiment.results.run import ScenarioResults
from dtsim.experiment.results.wording import against_baseline, number, plus_minus, verdict
from dtsim.report.study import Study
from dtsim.support.text import listed

_MOST_COMPARED, _MOST_CELLS, _MOST_RANKED = 30, 600, 3


class Row(NamedTuple):
    name: str
    cells: list[str]
    is_best: bool = False


class Table(NamedTuple):
    title: str
    headers: list[str]
    rows: list[Row]
    note: str = ""


def answer(study: Study) -> list[str]:
    """With no objective, nobody has said whether more is better, so both ends are given."""
    run = study.run
    if len(run.scenarios) == 1:
        return []
    if run.objective:
        return list(filter(None, [verdict(run)]))
    return [_ends(study, name) for name in list(filter(run.can_rank, study.headlines))[:_MOST_RANKED]]


def _ends(study: Study, name: str) -> str:
    greatest, least = (study.run.candidates(sense, name) for sense in ("maximize", "minimize"))
    if len(greatest) == len(least) == sum(each.comparable(name).n > 0 for each in study.run.scenarios):
        is_same = study.run.is_certain
        return f"{name} is the same in all." if is_same else f"{name}: this run cannot tell the scenarios apart."
    high, low = (listed(each, "and" if study.run.is_certain else "or", most=5) for each in (greatest, least))
    doubt = f" (each with {study.level} confidence)" * (not study.run.is_certain)
    return f"{name} is greatest in {high}, and least in {low}{doubt}."


def _mean(scenario: ScenarioResults, name: str) -> str:
    found = scenario.estimates.get(name)
    return f"{number(found.mean, found.half_width)} {plus_minus(found.half_width)}".strip() if found else ""


def of_one_scenario(study: Study, title: str, names: list[str]) -> Table:
    scenario, rows = study.run.scenarios[0], []
    spread = any(each.n > 1 for each in scenario.estimates.values())
    for name in names[:_MOST_CELLS]:
        n, _, _, half_width, *ends = scenario.estimates[name]
        more = [*(number(end, half_width) for end in ends), f"{n:,}"]
        rows.append(Row(name, [_mean(scenario, name), *more * spread]))
    headers = [f"mean, with {study.level} interval", "least", "greatest", "n"] if spread else ["value"]
    return Table(title, ["statistic", *headers], rows, "summary.csv has the rest." * (len(rows) < len(names)))


def comparisons(study: Study) -> list[Table]:
    run = study.run
    if len(run.scenarios) == 1:
        return [of_one_scenario(study, "", study.headlines)] * bool(study.headlines)
    scenarios, tables = study.featured(_MOST_COMPARED), []
    wanted = {(each.name, name) for each in scenarios for name in study.headlines}
    compared = {key: each for each in run.comparisons if (key := (each.scenario, each.statistic)) in wanted}
    for name in study.headlines:
        rows = []
        for each in scenarios:
            difference, margin, change, mark = against_baseline(compared.get((each.name, name)))
            is_best = each.name in study.candidates and run.objective is not None and name == run.objective[1]
            cells = [_mean(each, name), f"{difference} {margin}{mark}".strip(), change]
            rows.append(Row(each.name, cells, is_best))
        note = f"summary.csv has all {len(run.scenarios):,} scenarios." * (len(scenarios) < len(run.scenarios))
        tables.append(Table(name, ["scenario", f"mean, {study.level}", "difference", "change"], rows, note))
    return tables


def the_rest(study: Study) -> list[Table]:
    """The other outputs and the groups' statistics, then those of named instances."""
    run = study.run
    names = [name for name in dict.fromkeys([*run.outputs, *study.of_groups]) if name not in study.headlines]
    named = [name for name in run.statistics if "[" in name and name not in study.headlines]
    tables = []
    for title, own in (("Other statistics", names), ("Named instances", named)):
        if own and len(run.scenarios) == 1:
            tables.append(of_one_scenario(study, title, own))
        elif own:
            scenarios = study.featured(10)
            rows = [Row(x, [_mean(each, x) for each in scenarios]) for x in own[: _MOST_CELLS // len(scenarios)]]
            is_cut = len(rows) < len(own) or len(scenarios) < len(run.scenarios)
            headers = ["statistic", *(each.name for each in scenarios)]
            tables.append(Table(title, headers, rows, "summary.csv has the rest." * is_cut))
    return tables
