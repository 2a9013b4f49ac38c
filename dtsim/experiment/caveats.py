"""What a user should know before trusting a finished run."""

from collections.abc import Iterator

import numpy as np

from dtsim.diagnostics import Diagnostic, diagnostic
from dtsim.experiment.request import written
from dtsim.experiment.results import Run, ScenarioResults
from dtsim.text import counted, listed


def caveats(run: Run) -> Iterator[Diagnostic]:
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
            yield diagnostic("warning", None, message, "shorten 'warmUp'")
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
    for rule, verdict in run.targets_of(scenario).items():
        if verdict["reached"]:
            continue
        achieved, target = verdict["achieved"], f"{written(round(100 * verdict['target'], 10))}%"
        known = f"is known to {achieved:.2%}" if achieved >= 0 else "has no relative precision"
        if rule == "precision":
            cause, hint = (
                f"after {counted(len(scenario.replications), 'replication')}",
                "raise 'maxReplications'",
            )
        else:
            cause, hint = (
                f"at time {verdict['endTime']:.6g}",
                "raise 'maxTime', or 'maxEvents' if there is none",
            )
            if not verdict["settled"]:
                known = "had not settled, so its interval is not to be trusted"
                hint += "; an overloaded system, or one that stops, has no steady state"
        message = f"the {rule} target of {target} was not reached{where}: {cause}, {verdict['statistic']} {known}"
        yield diagnostic("warning", None, message, hint)
