"""Puts a study's summary in words and tables, for a terminal and a report alike."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from dtsim.experiment.request import written
from dtsim.experiment.results.wording import number, plus_minus
from dtsim.support.text import counted, listed

Summary = Mapping[str, Any]
_MOST_RIVALS_NAMED, _MOST_MISSES_NAMED = 3, 3
_MATTERS = 0.02  # of the variance


class Table(NamedTuple):
    title: str
    headers: list[str]
    rows: list[list[str]]
    names: int = 1


def real(found: Any) -> float:
    """From JSON, which has null for NaN and a text for an infinity."""
    return math.nan if found is None else float(found)


def value(found: Any) -> str:
    if isinstance(found, list):
        return f"[{', '.join(map(value, found))}]"
    return (
        f"{found:.6g}"
        if isinstance(found, float) and abs(found) < 1e5
        else written(round(found, 3) if isinstance(found, float) else found)
    )


def setting(parameters: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value(each)}" for name, each in parameters.items() if each is not None)


def figure(found: Summary, sign: str = "") -> str:
    mean, width = real(found["mean"]), real(found["halfWidth"])
    is_exact = not width > 1e-12 * abs(mean)
    return number(mean, sign=sign) if is_exact else f"{number(mean, width, sign)} {plus_minus(width)}"


def all_figures(measured: Summary) -> list[Summary]:
    return [*measured["objectives"], *(side for each in measured["constraints"] for side in each["sides"])]


def _figures(measured: Summary) -> list[Summary]:
    """Without those that only repeat a setting or a limit."""
    found = {x["name"]: x for x in all_figures(measured) if not x["isFixed"] or x in measured["objectives"]}
    return [each for name, each in found.items() if name not in measured["parameters"]]


def _told(measured: Summary, verb: str = "is ") -> str:
    return listed(f"{each['name']} {verb}{figure(each)}" for each in _figures(measured))


def _fresh(summary: Summary) -> str:
    count = summary["freshReplications"]
    return f", in {count:,} fresh replications" if count > 1 else ""


def _constraints(measured: Summary, holds: bool | None) -> str:
    return listed(each["text"] for each in measured["constraints"] if each["holds"] is holds)


def _edges(summary: Summary) -> Iterator[str]:
    if edges := [f"{name} is at the {end} end of its range" for name, end in summary["edges"].items()]:
        yield f"{listed(edges, most=4)}, so a better setting may lie beyond that edge."


def _effort(summary: Summary) -> str:
    budget = f"{'the default budget' if summary['isDefaultBudget'] else 'a budget'} of {summary['budget']:,}"
    tried = "all " * (summary.get("searchedWhole", False) and summary["tried"] > 1) + counted(
        summary["tried"], "setting"
    )
    out = f" {summary['out']:,} of them failed or had no value, and were left out." if summary["out"] else ""
    return f"It tried {tried} in {counted(summary['replications'], 'replication')}, within {budget}.{out}"


def _missing(summary: Summary, measured: Summary, whose: str) -> Iterator[str]:
    if measured["missing"]:
        share = f"{measured['missing']:,} of {summary['freshReplications']:,}"
        yield f"{share} fresh replications of {whose} failed or had no value, so its figures are those of the rest."


# optimize


def _headline(summary: Summary) -> str:
    best, chosen = summary["best"], setting(summary["best"]["parameters"])
    if best["feasible"] is False and summary["wasWithinLimits"]:
        return (
            f"Nothing is shown to meet {_constraints(best, False)}. The search chose {chosen}, which failed the check."
        )
    if best["feasible"] is False:
        return (
            f"Nothing that was tried meets {listed(x['text'] for x in best['constraints'])}. The closest is {chosen}."
        )
    if summary.get("todayIsBetter"):
        return f"Today's setting is better than the best that was found in these ranges, which is {chosen}."
    advice = f"Keep {chosen}, as it is today" if summary["isToday"] else f"Set {chosen}"
    if best["feasible"] is None and best["constraints"]:
        return f"{advice}, but whether it meets {_constraints(best, None)} cannot be told at this budget."
    return f"{advice}."


def _beside_today(summary: Summary) -> Iterator[str]:
    today = summary["today"]
    if today is None:
        yield "Today's setting breaks a constraint on parameters, so it was not run."
    elif not summary["isToday"]:
        chosen, broken = setting(today["parameters"]), _constraints(today, False)
        if figures := _told(today, ""):
            yield (
                f"Today{f', with {chosen}' * bool(chosen)}: {figures}" + f", which breaks {broken}" * bool(broken) + "."
            )
        yield from _missing(summary, today, "today's setting")
    if (difference := summary.get("difference")) and (name := summary["objectives"][0]["name"]) not in today[
        "parameters"
    ]:
        change, before = real(difference["mean"]), real(today["objectives"][0]["mean"])
        if abs(change) > (difference["halfWidth"] or 0):
            share = f" ({100 * change / abs(before):+,.1f}%)" if 0 < abs(before) < math.inf else ""
            yield f"Against today, {name} changes by {figure(difference, '+')}{share}."
        elif math.isfinite(change):
            yield f"Against today, {name} changes by {figure(difference, '+')}, which cannot be told from no change."


def by_item(parameters: Mapping[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, each in parameters.items():
        found |= {f"{name}[{place}]": x for place, x in enumerate(each)} if isinstance(each, list) else {name: each}
    return found


def _rivals(summary: Summary) -> Iterator[str]:
    best, rivals = summary["best"]["parameters"], [x["parameters"] for x in summary["rivals"] if not x["isBetter"]]
    if better := [each["parameters"] for each in summary["rivals"] if each["isBetter"]]:
        name, texts = summary["objectives"][0]["name"], listed(x["text"] for x in summary["best"]["constraints"])
        others = f" and {counted(len(better) - 1, 'other')}" * (len(better) > 1)
        yield f"{setting(better[0])}{others} would improve {name}, but could not be shown to meet {texts}."
    if len(rivals) > _MOST_RIVALS_NAMED and any(isinstance(x, float) for x in by_item(best).values()):
        every = list(map(by_item, (best, *rivals)))
        spans = _spans({name: [each.get(name, own) for each in every] for name, own in every[0].items()})
        yield f"Others could not be told apart from it, with {spans or 'much the same values'}."
    elif rivals:
        changes = (
            setting({x: v for x, v in each.items() if v != best[x] or len(best) <= 5})
            for each in rivals[:_MOST_RIVALS_NAMED]
        )
        more = [f"{len(rivals) - _MOST_RIVALS_NAMED} more"] * (len(rivals) > _MOST_RIVALS_NAMED)
        yield f"It could not be told apart from {'; or from '.join([*changes, *more])}."


def span(values: list[Any]) -> str:
    """Those of a real are given to two digits of their distance."""
    distinct = list({value(each): each for each in values}.values())
    if len(distinct) == 1 or not all(type(each) in (int, float) for each in distinct):
        return listed(map(value, distinct), "or", most=3)
    low, high = min(distinct), max(distinct)
    digits = 0 if isinstance(high - low, int) else 1 - math.floor(math.log10(high - low))
    return f"{value(round(low, digits))} to {value(round(high, digits))}"


def _spans(values: Mapping[str, list[Any]]) -> str:
    varying = {name: each for name, each in values.items() if len(set(map(value, each))) > 1}
    return listed((f"{name} = {span(each)}" for name, each in varying.items()), most=4)


def _optimize(summary: Summary) -> Iterator[str]:
    best = summary["best"]
    if best is None:
        yield from _frontier(summary)
        return
    yield _headline(summary)
    if figures := _told(best):
        level = f", with {100 * summary['confidence']:g}% confidence" * (summary["freshReplications"] > 1)
        met = _constraints(best, True)
        yield f"{figures}{_fresh(summary)}." + f" That meets {met}{level}." * bool(met)
    yield from _missing(summary, best, "it")
    if steady := [each["text"] for each in best["constraints"] if each["neverVaried"] and each["holds"] is not False]:
        odds = math.ceil(summary["freshReplications"] / 3)
        yield f"Every replication gave the same for {listed(steady)}. An outcome rarer than 1 in {odds:,} may not show."
    beyond, today = summary["beyond"], summary["today"] or {}
    if beyond and beyond["feasible"] is not True and beyond["parameters"] != today.get("parameters"):
        verdict = f"which breaks {broken}" if (broken := _constraints(beyond, False)) else "which is too close to call"
        yield f"With {setting(beyond['parameters'])}: {_told(beyond, '')}, {verdict}."
    yield from _beside_today(summary)
    yield from _edges(summary)
    yield from _rivals(summary)


def _frontier(summary: Summary) -> Iterator[str]:
    points, names = summary["frontier"], listed(each["name"] for each in summary["objectives"])
    if all(each["feasible"] is False for each in points):
        texts = listed(each["text"] for each in points[0]["constraints"])
        yield f"Nothing that was tried meets {texts}. The closest is {setting(points[0]['parameters'])}."
    elif len(points) == 1:
        yield f"Set {setting(points[0]['parameters'])}, which is the best for both {names}."
    else:
        yield f"{len(points)} settings make the frontier between {names}: a gain in one costs some of the other."
    for where, each in zip(("At one end", "At the other"), (points[0], points[-1]), strict=True):
        if len(points) > 1:
            yield f"{where}, with {setting(each['parameters'])}: {_told(each, '')}."
    if summary["freshReplications"] > 1 and not summary["searchedWhole"] and points[0]["feasible"] is not False:
        yield "Noise blurs its ends, so it may go further. To find an end, optimize that objective alone."
    yield from _beside_today(summary)


def _frontier_table(summary: Summary) -> Table:
    points, words = summary["frontier"], {True: "yes", False: "no", None: "not known"}
    has_limits = bool(points[0]["constraints"])
    headers = [*points[0]["parameters"], *(each["name"] for each in _figures(points[0])), *["feasible"] * has_limits]
    rows = [
        [
            *map(value, each["parameters"].values()),
            *map(figure, _figures(each)),
            *[words[each["feasible"]]] * has_limits,
        ]
        for each in points
    ]
    return Table(f"The frontier{_fresh(summary)}", headers, rows, 0)


# sensitivity


def by_total(indices: Summary) -> list[str]:
    return sorted(indices, key=lambda name: -(indices[name]["total"]["mean"] or 0))


def _percent(share: float) -> str:
    return f"{min(1, max(0, share)):.0%}"


def _sensitivity(summary: Summary) -> Iterator[str]:
    for subject, indices in summary["indices"].items():
        totals, noise = {name: indices[name]["total"]["mean"] for name in by_total(indices)}, summary["noise"][subject]
        if noise is None:
            yield f"{subject} too seldom had a value to tell what it depends on."
        elif None in totals.values():
            yield f"The mean of {subject} varies too little to be told from its noise at this budget."
        elif not any(totals.values()):
            yield f"{subject} does not depend on {listed(totals, 'or', most=6)}."
        else:
            main, *others = [f"{x} ({_percent(share)})" for x, share in totals.items() if share >= _MATTERS] or ["none"]
            main = main.replace("%)", "% of the variance of its mean)")
            parts = [
                f"{subject} depends most on {main}" + f", and then on {listed(others, most=5)}" * bool(others) + "."
            ]
            if idle := [name for name, share in totals.items() if share < _MATTERS]:
                parts.append(f"It hardly depends on {listed(idle, 'or', most=5)}.")
            gaps = {x: totals[x] - each["first"]["mean"] - each["first"]["halfWidth"] for x, each in indices.items()}
            if len(joint := [name for name, gap in gaps.items() if gap > 0.05]) > 1:
                parts.append(f"{listed(joint, most=5)} act partly together, so the shares overlap.")
            yield " ".join(parts + [f"Noise is {_percent(noise)} of all its variance."] * (noise > 0))
        if (lost := summary["rowsLeftOut"][subject]) and noise is not None:
            share = f"{lost:,} of the {summary['rows']:,} rows of the design"
            yield f"{subject} lacked a value in {share}. The indices are of the rest, and may mislead."


def _indices_table(summary: Summary, subject: str) -> Table:
    def share(found: Summary) -> str:
        return "" if found["mean"] is None else f"{round(found['mean'], 3) + 0.0:.3f} ± {found['halfWidth']:.3f}"

    indices, rows = summary["indices"][subject], []
    for name in by_total(indices):
        ends = summary["tornado"][subject][name]
        ends = ends if len(ends) == 2 else sorted(ends, key=lambda each: real(each["mean"]))
        swing = [text for each in (ends[0], ends[-1]) for text in (value(each["value"]), figure(each))]
        rows.append([name, share(indices[name]["first"]), share(indices[name]["total"]), *swing])
    return Table(subject, ["parameter", "first order", "total", "from", subject, "to", subject], rows)


# calibrate


def label(target: Summary) -> str:
    return str(target["statistic"]) + (f" at {value(target['time'])}" if target["time"] is not None else "")


def _direction(summary: Summary, moves: Mapping[str, float]) -> str:
    best, names = summary["best"]["parameters"], list(moves)
    if len(names) == 1:
        return f"The figures do not depend on {names[0]}."
    first, second = (best.get(name) for name in names[:2])
    if len(names) == 2 and all(isinstance(each, int | float) and each for each in (first, second)):
        power = moves[names[1]] / second * first
        if abs(power - 1) < 0.1:
            return f"Only the ratio {names[1]} / {names[0]} matters, and it is about {second / first:.3g}."
        if abs(power + 1) < 0.1:
            return f"Only the product {names[0]} * {names[1]} matters, and it is about {first * second:.3g}."
    changes = listed(f"{name} by {length:+.3g}" for name, length in moves.items())
    return f"To change {changes} leaves every figure as it was."


def _calibrate(summary: Summary) -> Iterator[str]:
    chosen, targets = setting(summary["best"]["parameters"]), summary["targets"]
    missed = [each for each in targets if each["missed"]]
    if not summary["fits"]:
        yield f"Nothing that was tried fits. The closest is {chosen}."
    elif summary["identified"]:
        yield f"Set {chosen}."
    else:
        yield f"The data cannot pin down {listed(summary['loose'])}. One setting that fits is {chosen}."
    shown = missed if not summary["fits"] else targets if len(targets) <= _MOST_MISSES_NAMED else []
    if shown:
        pairs = (f"{label(each)} is {figure(each)} (observed {value(each['value'])})" for each in shown)
        yield f"{listed(pairs, most=_MOST_MISSES_NAMED)}{_fresh(summary)}."
    elif summary["fits"]:
        count = f"all {len(targets):,}" if not missed else f"{len(targets) - len(missed):,} of the {len(targets):,}"
        yield f"It matches {count} figures{_fresh(summary)}."
    yield from _missing(summary, summary["best"], "it")
    if not summary["fits"]:
        yield from _edges(summary)
        is_near = all(abs(real(x["mean"]) - x["value"]) <= 2 * real(x["stdev"]) and x["error"] is None for x in missed)
        if missed and is_near:
            yield "One replication often strays as far. For a figure of one period, give NAME=VALUE+-ERROR."
        return
    yield from (_direction(summary, each) for each in summary["directions"] if each)
    if summary["rivals"] and not summary["directions"]:
        yield f"These fit about as well: {'; '.join(setting(each['parameters']) for each in summary['rivals'][:3])}."
    if spans := _spans(summary["ranges"]):
        is_exact = any(each["error"] is None and each["time"] is None for each in targets)
        yield f"The fit is about as good with {spans}" + ", if the figures are right to 1%" * is_exact + "."
    if drifting := summary.get("drifting"):
        yield (
            f"Histories of {listed(drifting, most=3)} differ widely, so their mean is unlike any one, and a fit to one "
            "may be far off. Figures such as its peak and its total, each with an error, are safer to match."
        )
    yield from _edges(summary)


def _targets_table(summary: Summary) -> Table:
    rows = [
        [label(x), value(x["value"]), figure(x), number(real(x["today"]), real(x["halfWidth"])), "missed" * x["missed"]]
        for x in summary["targets"]
    ]
    return Table("The figures", ["figure", "observed", "model", "today", ""], rows)


def answer(summary: Summary) -> list[str]:
    """The answer itself comes first."""
    tell = {"optimize": _optimize, "sensitivity": _sensitivity, "calibrate": _calibrate}[summary["study"]]
    return [*tell(summary), _effort(summary)]


def tables(summary: Summary) -> list[Table]:
    if summary["study"] == "sensitivity":
        return [_indices_table(summary, subject) for subject in summary["indices"]]
    if summary["study"] == "calibrate":
        return [_targets_table(summary)]
    return [_frontier_table(summary)] if summary["best"] is None else []
