"""What a user should know before trusting a finished run."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dtsim.experiment.request import written
from dtsim.experiment.results.run import Run, ScenarioResults
from dtsim.experiment.results.wording import number
from dtsim.model.symbols import rule_of
from dtsim.support.diagnostics import Diagnostic, diagnostic
from dtsim.support.text import counted, listed


def caveats(run: Run) -> Iterator[Diagnostic]:
    yield from run.warnings
    for scenario in run.scenarios:
        where = f" in the scenario '{scenario.name}'" if len(run.scenarios) > 1 else ""
        yield from _missed_targets(run, scenario, where)
        if run.objective and not (~np.isnan(scenario.column(run.objective[1]))).any():
            yield diagnostic("warning", None, f"{run.objective[1]} has no value{where}, so that is no candidate")
        early = int((scenario.end_times < scenario.settings["warmUp"]).sum()) - sum(
            failure.time < scenario.settings["warmUp"] for failure in scenario.failures
        )
        if early:
            message = f"{counted(early, 'replication')}{where} ended before the warm-up did, so nothing was measured"
            yield diagnostic("warning", None, message, "shorten 'warmUp'; such a replication is in no statistic's mean")
    if run.objective and len(run.scenarios) > 1 and run.scenarios[0].is_total_of_a_long_run(run.objective[1]):
        message = f"{run.objective[1]} depends on the length of each long run, so it cannot rank them"
        yield diagnostic("warning", None, message, "use a 'rate' or a 'ratio' in place of a count or a sum")
    if cut := [each for each in run.scenarios if each.log_cut_at is not None]:
        times = listed(
            (f"{each.log_cut_at:.6g}" + f" ({each.name})" * (len(run.scenarios) > 1) for each in cut), most=3
        )
        yield diagnostic(
            "note",
            None,
            f"the log was cut at its limit of lines or of size, at time {times}; --log all keeps everything",
        )


def _missed_targets(run: Run, scenario: ScenarioResults, where: str) -> Iterator[Diagnostic]:
    for key, verdict in run.targets_of(scenario).items():
        if verdict["reached"]:
            continue
        if "endTime" in verdict:
            cause, (known, hint) = f"at time {verdict['endTime']:.6g}", _of_a_long_run(verdict)
        else:
            cause = f"after {counted(len(scenario.replications), 'replication')}"
            known, hint = _of_replications(run, scenario, verdict)
        target = f"{rule_of(key)} target of {written(round(100 * verdict['target'], 10))}%"
        message = f"the {target} was not reached{where}: {cause}, {verdict['statistic']} {known}"
        yield diagnostic("warning", None, message, hint)


def _known_to(achieved: float) -> str:
    return f"is known to {achieved:.2%}" if achieved >= 0 else "has no relative precision"


def _of_replications(run: Run, scenario: ScenarioResults, verdict: dict[str, Any]) -> tuple[str, str | None]:
    found, more = scenario.comparable(verdict["statistic"]), "raise 'maxReplications'"
    if math.isinf(found.min) or math.isinf(found.max):
        return "has been infinite, so its mean has no interval", None
    if verdict["doubt"] == "equal":
        # The chance at which an outcome stays away from so many replications as often as an interval errs.
        chance = 1 - (1 - scenario.settings["confidence"]) ** (1 / found.n)
        known = f"was always {number(found.mean)}, but an outcome with a chance below {100 * chance:.2g}% may be unseen"
        settings = "'replications'" if found.n < scenario.settings["maxReplications"] else "'maxReplications'"
        return known, f"if it cannot vary, it needs no target; to look for a rarer outcome, raise {settings}"
    if verdict["doubt"] == "outliers":
        return "owes its spread to a few outliers, so its interval is not to be trusted", more
    if verdict["doubt"] == "few" or not found.n:
        return f"had a value in only {found.n:,}" if found.n else "never had a value", more
    return _known_to(verdict["achieved"]), None if run.is_random is False else more


def _of_a_long_run(verdict: dict[str, Any]) -> tuple[str, str | None]:
    hint = "raise 'maxTime', or 'maxEvents' if there is none"
    if verdict["doubt"] == "equal":
        hint = "if it cannot vary, it needs no target; to look for a rarer outcome, set a later 'warmUp'"
        return "was the same in every batch, but a rare outcome may be unseen", hint
    if not verdict["settled"]:
        hint += "; an overloaded system, or one that stops, has no steady state"
        return "had not settled, so its interval is not to be trusted", hint
    return _known_to(verdict["achieved"]), hint
