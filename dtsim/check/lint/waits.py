"""Where a wait may stand, and what a condition may read: both depend on what the routines that they call do."""

from dtsim.check.names.namespace import Namespace
from dtsim.model import typed
from dtsim.model.effects import Analysis, Effect, callees, can_change
from dtsim.model.symbols import Kind, Routine, routines_of
from dtsim.support.diagnostics import Report
from dtsim.support.graphs import components
from dtsim.support.nodes import Node, walk

_OF_A_CONDITION = "it may read locals, attributes, and those of the instances that they refer to"


def review(names: Namespace, analysis: Analysis, kinds: list[Kind], code: object) -> None:
    report = names.report
    waiting = [each for kind in kinds for each in routines_of(kind) if Effect.WAITS in analysis.of_routine(each)]
    calls = {routine: callees(routine.tree) for routine in waiting}
    circles = components(calls)
    for routine in waiting:
        if routine.role == "handler" and routine.name in ("INIT", "END"):
            hint = "wait in 'on START'" if routine.name == "INIT" else "the run is over by then"
            report.error(_first_wait(routine, analysis).span, f"'on {routine.name}' cannot wait", hint)
        elif any(circles[each] is circles[routine] for each in calls[routine]):
            message = f"'{routine.name}' can call itself, so it cannot wait"
            report.error(_first_wait(routine, analysis).span, message, "use a 'while' loop")
    waited_in = {routine.arguments[0].type for routine in waiting if routine.role == "handler"}
    for node in walk(code):
        if condition := typed.awaited(node):
            _condition(report, analysis, condition)
        elif isinstance(node, typed.Abort) and node.event not in waited_in and not report.failed:
            report.warn(
                node.span,
                f"no handler of {node.event} waits, so this does nothing",
                "cancelEvents drops one that is yet to come",
            )
        elif isinstance(node, typed.Use) and not node.duration:
            _holding(report, analysis, node.claim, node.tree)
        elif isinstance(node, typed.Within):
            _holding(report, analysis, node.wanted, node.yes)
    if (own := names.events.get((None, "PREEMPTED"))) and ("flow", "PREEMPTED") in names.events:
        if not any(isinstance(node, typed.Post) and node.event.type is own for node in walk(code)):
            report.warn(own.span, "a pool sends the library's PREEMPTED, and not this one", "delete this declaration")


def _holding(report: Report, analysis: Analysis, claim: Node, tree: typed.Tree) -> None:
    if Effect.WAITS not in analysis.of(tree) and not report.failed:
        message = "this 'use' holds its units for no time, as its tree cannot wait"
        report.warn(claim.span, message, "put wait(TIME) in the tree, or write: use (POOL) for (TIME)")


def _first_wait(routine: Routine, analysis: Analysis) -> Node:
    steps = (node for node in walk(routine.tree) if isinstance(node, (*typed.WAITING, typed.Call)))
    return next(node for node in steps if Effect.WAITS in analysis.of(node))


def _condition(report: Report, analysis: Analysis, condition: typed.Expression) -> None:
    done = analysis.of(condition)
    faults = [
        each.value
        for each in (Effect.DRAWS, Effect.READS_CLOCK, Effect.CALLS_PYTHON, Effect.RUNS_HANDLERS)
        if each in done
    ]
    faults += [
        "queries a population" for x in analysis.reached(condition) if isinstance(x, typed.Population | typed.Find)
    ]
    if faults:
        hint = (
            "to wait for a time, write wait(TIME - Now())" if faults[0] == Effect.READS_CLOCK.value else _OF_A_CONDITION
        )
        report.error(condition.span, f"nothing would tell when to stop waiting, as this condition {faults[0]}", hint)
    elif not report.failed and any(isinstance(node, typed.Local) for node in walk(condition)):
        if not any(map(can_change, analysis.reached(condition))):
            message = "this condition reads only locals, which cannot change while it waits"
            report.warn(condition.span, message, "write the test itself here, and not its result")
