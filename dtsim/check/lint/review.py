"""The checks that need the whole model: what code does through its calls, and what is probably a mistake."""

from collections.abc import Collection

from dtsim.check.names.namespace import Namespace
from dtsim.model import typed
from dtsim.model.effects import Analysis, Effect, Effects
from dtsim.model.symbols import Event, Form, Kind, Statistic, World
from dtsim.support.diagnostics import Report, Span
from dtsim.support.nodes import walk

_OF_RULE = "it may read only the instance's own attributes, directly or through its functions"


def effects(report: Report, analysis: Analysis, kinds: list[Kind], code: object) -> None:
    changing = analysis.of(code)
    for kind in kinds:
        for statistic in (kind.statistics | kind.tables).values():
            _statistic(report, analysis, statistic, changing)
    for node in walk(code):
        if isinstance(node, typed.Log):
            for value in node.values:
                if Effect.DRAWS in analysis.of(value):
                    hint = "draw it first, with 'let', and log that"
                    report.error(value.span, "the arguments of 'log' may not draw random numbers", hint)


def _statistic(report: Report, analysis: Analysis, statistic: Statistic, changing: Effects) -> None:
    for subject in statistic.subjects:
        done = analysis.of(subject)
        for effect in (Effect.DRAWS, Effect.READS_CLOCK, Effect.READS_OTHERS, Effect.CALLS_PYTHON):
            if effect in done:
                report.error(subject.span, f"the expression after 'of' {effect.value}", _OF_RULE)
    for key in statistic.breakdown.values():
        done = analysis.of(key)
        if Effect.DRAWS in done:
            what = "column of a table" if statistic.form is Form.TABLE else "key of a statistic"
            report.error(key.span, f"the {what} may not draw random numbers")
        if Effect.READS_CLOCK in done and statistic.integrates:
            hint = "keep it in an attribute, and change that in a handler"
            report.error(key.span, f"the key of a {statistic.form.value} may not read the clock", hint)
        elif Effect.READS_OTHERS in done and statistic.integrates:
            if not changing.isdisjoint(analysis.attributes_read(key)) or not analysis.attributes_read(key):
                message = "this key reads other instances, and a change in them is seen only at this one's next event"
                report.warn(key.span, message, "keep it in an attribute, and change that in a handler")


def unhandled_events(names: Namespace, kinds: list[Kind], code: object, handled_elsewhere: Collection[str]) -> None:
    handled = {event for kind in kinds for event in kind.handlers}
    sent: dict[Event, Span] = {}
    for node in walk(code):
        if isinstance(node, typed.Post) and isinstance(node.event.type, Event):
            sent.setdefault(node.event.type, node.event.span)
    library_files = {str(unit.path) for unit in names.loader.kinds.values() if unit.library}
    for event in names.events.values():
        span = sent.get(event) or (None if event in names.stored_events else event.span)
        # A library may announce what only some of its users listen to.
        if span and span.source.name not in library_files:
            if event not in handled and event.name not in handled_elsewhere:
                hint = f"add a handler to the kind that should get it: on {event} {{ ... }}"
                names.report.warn(span, f"nobody handles the event {event}", hint)


def idle_temperature(report: Report, world: World) -> None:
    temperature = world.environment.settings.get("temperature")
    written = temperature.value if isinstance(temperature, typed.Convert) else temperature
    if temperature is None or (isinstance(written, typed.Literal) and written.value == 0):
        return
    if not any(isinstance(node, typed.YesOrNo) and node.roughly for node in walk(world.code())):
        message = "the temperature has no effect, because no question is asked 'roughly'"
        report.warn(temperature.span, message, "a plain 'ask' is always exact; write: ask roughly (a < b)")
