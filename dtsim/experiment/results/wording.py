"""How results are put in words, in a terminal and in a report alike."""

import math

from dtsim.experiment.request import written
from dtsim.experiment.results.run import Comparison, Run
from dtsim.support.text import counted, listed

_MOST_SCENARIOS = 150


def number(value: float, half_width: float = math.nan, sign: str = "") -> str:
    """With as many digits as the interval leaves meaning: two of the half-width's."""
    if math.isnan(value):
        return "missing"
    if math.isinf(value):
        return written(value)
    if 1e-9 * abs(value) < half_width < math.inf:
        decimals = max(0, 1 - math.floor(math.log10(half_width)))
        if decimals <= 8 and abs(value) < 1e15:
            return f"{value:{sign},.{decimals}f}"
    return f"{value:{sign},.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:{sign},.6g}"


def plus_minus(half_width: float, unit: str = "") -> str:
    return "" if math.isnan(half_width) else f"± {number(half_width, half_width)}{unit}"


def against_baseline(comparison: Comparison | None) -> list[str]:
    if comparison is None or math.isnan(comparison.difference[0]):
        return [""] * 4
    (difference, margin), (gain, spread) = comparison.difference, comparison.relative
    # A mean of ratios is swayed by small baselines. One that is only noise must not seem to contradict the difference.
    is_noise = gain * difference < 0 and spread >= abs(gain)
    relative = "" if not math.isfinite(gain) or is_noise else f"{100 * gain:+,.1f}%"
    return [number(difference, margin, "+"), plus_minus(margin), relative, "*" if abs(difference) > margin else ""]


def heading(run: Run) -> str:
    counts = sorted({len(scenario.replications) for scenario in run.scenarios})
    size = counted(counts[0], "replication") if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,} replications"
    size = "one long run" if "steadyState" in run.targets else size
    if len(run.scenarios) > 1:
        size = f"{len(run.scenarios):,} scenarios, {size} each"
    events = counted(sum(scenario.events for scenario in run.scenarios), "event")
    return f"{size}: {events} in {run.seconds['simulate']:.2f} s ({run.engine} engine)"


def verdict(run: Run) -> str | None:
    if not run.objective:
        return None
    sense, statistic = run.objective
    candidates, level = run.candidates(sense, statistic), f"{100 * run.confidence:g}% confidence"
    extreme = f"{'least' if sense == 'minimize' else 'greatest'} {statistic}"
    if not candidates or (len(run.scenarios) > 1 and not run.can_rank(statistic)):
        return None
    if len(candidates) == 1:
        return f"The {extreme}: {candidates[0]}" + f", with {level}." * (len(run.scenarios) > 1 and not run.is_certain)
    if run.is_certain:
        return f"The {extreme}: {listed(candidates)}, which are equal."
    return f"The {extreme} could be that of {listed(candidates, 'or')} ({level}). This run cannot tell them apart."


def remarks_on(run: Run) -> list[str]:
    remarks, several = [], len(run.scenarios) > 1
    if several:
        how = "from" if "steadyState" in run.targets else "paired with"
        has_intervals = not run.is_certain or any(len(each.replications) > 1 for each in run.scenarios)
        marks = "; * marks one whose interval leaves out 0" * (has_intervals or "steadyState" in run.targets)
        remarks.append(f"Differences are {how} '{run.scenarios[0].name}'{marks}.")
        if "steadyState" not in run.targets and not run.is_certain:
            remarks.append("The change is the mean of each pair's own, and not the ratio of the means.")
    if run.is_certain:
        remarks.append("This run drew no random numbers, so one replication says all.")
    elif all(len(scenario.replications) == 1 for scenario in run.scenarios) and "steadyState" not in run.targets:
        remarks.append("One replication gives no interval: add --replications 30.")
    for scenario in run.scenarios[:_MOST_SCENARIOS]:
        which = f"{scenario.name}: " if several else ""
        if scenario.failures:
            share = f"{len(scenario.failures):,} of {len(scenario.replications):,}"
            remarks.append(f"{which}{share} replications failed and are left out.")
        finished = len(scenario.replications) - len(scenario.failures)
        if several and (gaps := [name for name, each in scenario.estimates.items() if 0 < each.n < finished]):
            remarks.append(f"{which}{listed(gaps, most=3)} had no value in some replications.")
        for target in run.targets_of(scenario).values():
            window = f", from time {target['warmUp']:,.10g} to {target['endTime']:,.10g}" if "warmUp" in target else ""
            outcome = "was reached" if target["reached"] else "was not reached"
            remarks.append(
                f"{which}The target of {100 * target['target']:g}% for {target['statistic']} {outcome}{window}."
            )
    return remarks
