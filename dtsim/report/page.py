"""Puts the page together."""

import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from markupsafe import Markup

from dtsim.check.declarations.environment import CALENDAR_SETTINGS
from dtsim.experiment.planning.settings import DEFAULTS
from dtsim.experiment.request import Value, written
from dtsim.experiment.results.caveats import caveats
from dtsim.experiment.results.wording import heading, remarks_on
from dtsim.experiment.store.stored_run import StoredRun
from dtsim.report import estimates, libraries, pools, tables, traffic
from dtsim.report.answers.page import AnswerPage
from dtsim.report.distributions import distributions
from dtsim.report.series import Timelines
from dtsim.report.study import Study
from dtsim.report.templates import highlighted, rendered
from dtsim.support.recursion import deep_recursion
from dtsim.support.text import counted, decode

_MOST_SOURCE, _MOST_NOTICES, _LONGEST_VALUE = 200_000, 8, 200
_MODEL_FILES = (".kind", ".world", ".environment")


class File(NamedTuple):
    copy: str
    digest: str
    source: Markup | None


class Page:
    def __init__(self, stored: StoredRun, lead: AnswerPage | None = None) -> None:
        """`lead` is a study's answer."""
        self._lead = lead
        self._study = study = Study(stored)
        self._libraries = libraries.leads(study)
        self._leads = [*filter(None, [lead]), *self._libraries]
        self._timelines = Timelines(study)
        self._sections = {
            "intervals": list(estimates.intervals(study)),
            "spreads": list(estimates.spreads(study)),
            "distributions": list(distributions(study)),
            "pools": list(pools.charts(self._timelines)),
            "series": list(self._timelines.charts(pools.charted(study))),
            "warm_ups": list(self._timelines.warm_ups()),
        }

    def chart_files(self, form: str) -> Iterator[tuple[str, bytes]]:
        """A title is a user's text, so only its letters and digits go in a file's name."""
        sections = (*(lead.charts() for lead in self._leads), *self._sections.values())
        charts = (chart for section in sections for chart in section)
        for number, chart in enumerate(charts, 1):
            words = re.sub(r"[\W_]+", "-", chart.title)[:50].strip("-")
            yield f"{number:02}-{words}.{form}", chart.saved(form, "dtsim")

    @deep_recursion()
    def html(self) -> str:
        study = self._study
        return rendered(
            "page.html",
            study=study,
            lead=self._lead,
            libraries=self._libraries,
            has_controls=any(lead.has_controls for lead in self._leads),
            run=study.run,
            manifest=study.stored.manifest,
            title=study.stored.plan.request.world.stem,
            heading=study.stored.manifest["command"] if self._lead else heading(study.run),
            notices=self._notices()[:_MOST_NOTICES],
            answer=[] if self._lead else tables.answer(study),
            comparisons=tables.comparisons(study),
            remarks=remarks_on(study.run)[:_MOST_NOTICES],
            the_rest=tables.the_rest(study),
            timelines=self._timelines,
            pool_names=pools.names(study),
            pool_note=pools.note(study),
            pool_interval=pools.suggested_interval(study),
            events=traffic.events(study),
            held=traffic.held(study),
            traffic=traffic.traffic(study),
            settings=self._settings(),
            command_on_copies=None if study.stored.plan.request.variation else self._command_on_copies(),
            files=list(self._files()),
            **self._sections,
        )

    def _notices(self) -> list[str]:
        run = self._study.run
        state = [f"This run is not complete (its state is '{run.state}'). These are the replications that it has."]
        failures = [failure for scenario in run.scenarios for failure in scenario.failures]
        failed = [
            f"{len(failures):,} failed. The first: {x.diagnostic.message} ({x.diagnostic.location})"
            for x in failures[:1]
        ]
        warnings = [
            f"{each.message[0].upper()}{each.message[1:]}" + f" ({each.location})" * bool(each.location) + "."
            for each in (*caveats(run), *self._study.stored.plan.warnings)
            if each.severity == "warning" and each.message
        ]
        return state * (run.state != "finished") + failed + warnings

    def _settings(self) -> dict[str, str]:
        """Those that are not the defaults, and the parameters that all scenarios share."""
        scenarios = self._study.run.scenarios
        found: dict[str, Any] = {
            name: value
            for name, value in scenarios[0].settings.items()
            if name == "seed" or (value != DEFAULTS.get(name) and name != "maxEvents")
        }
        shown = {name: written(value) for name, value in found.items()}
        shown |= {name: "varies" for each in scenarios for name in shown if each.settings[name] != found[name]}
        calendar, stored = self._study.stored.plan.calendar, self._study.stored.manifest["settings"]
        for name in {"warmUp", "maxTime"} & shown.keys():
            if shown[name] != "varies" and (date := calendar.label(found[name])):
                shown[name] += f" ({date})"
        shown |= {name: str(stored[name]) for name in CALENDAR_SETTINGS if name in stored}
        for name, value in scenarios[0].parameters.items():
            if all(each.parameters[name] == value for each in scenarios):
                shown[f"parameter {name}"] = _abridged(value)
        return shown

    def _command_on_copies(self) -> str:
        stored = self._study.stored
        request = stored.on_copies()
        chosen = ["--scenario", request.scenario] if request.scenario else []
        only = stored.manifest["settings"]["only"]
        return (
            "cd model"
            + ("; " if os.name == "nt" and "PROMPT" not in os.environ else " && ")
            + request.command(*chosen, *(["--only", str(only)] if only else []))
        )

    def _files(self) -> Iterator[File]:
        plan, room = self._study.stored.plan, _MOST_SOURCE
        for entry, (path, content) in zip(
            self._study.stored.manifest["files"], self._study.stored.contents, strict=True
        ):
            source = None
            if path.suffix in _MODEL_FILES and path not in plan.checked.library_files and len(content) <= room:
                room -= len(content)
                source = highlighted(decode(content)[0])
            yield File(entry["copy"], entry["sha256"], source)


def _abridged(value: Value) -> str:
    """A list is cut between its items, so that no number looks like another."""
    whole = written(value)
    if len(whole) <= _LONGEST_VALUE:
        return whole
    if isinstance(value, list):
        return f"{whole[:_LONGEST_VALUE].rpartition('|')[0]}|... ({counted(len(value), 'item')})"
    return f"{whole[:_LONGEST_VALUE]}... ({counted(len(whole), 'character')})"
