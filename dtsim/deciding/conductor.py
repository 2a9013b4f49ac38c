"""Carries a study out: the search on the workers, and then the run that measures its answer."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from dtsim.deciding import environment, folder, words
from dtsim.deciding.answer import Finished
from dtsim.deciding.calibrate import Calibration
from dtsim.deciding.folder import StudyFolder
from dtsim.deciding.inquiry import BEST, TODAY, AllOut, Inquiry, Method
from dtsim.deciding.lab import FIRST_REPLICATION, Lab
from dtsim.deciding.methods.trials import Point, Trial, Trials
from dtsim.deciding.optimize import Optimization
from dtsim.deciding.question import Asked
from dtsim.deciding.sensitivity import Sensitivity
from dtsim.experiment.analysis.intervals import Reals
from dtsim.experiment.codec.decoding import jsonable
from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.planner import plan as make_plan
from dtsim.experiment.planning.variants import parameters_in
from dtsim.experiment.request import Request, Variation, shell_line, written
from dtsim.experiment.running import runner
from dtsim.experiment.running.errands import Wanted
from dtsim.experiment.store import csvfiles
from dtsim.experiment.store.folder import fresh_folder
from dtsim.experiment.store.manifest import read_run
from dtsim.support.diagnostics import Diagnostic, ModelError, Severity, diagnostic, failure
from dtsim.support.text import listed

_METHODS: dict[str, Callable[[Inquiry], Method]] = {
    "optimize": Optimization,
    "sensitivity": Sensitivity,
    "calibrate": Calibration,
}
# A default budget stops at about a minute of one core. Unlike seconds, events are the same on every machine.
_EVENTS_BY_DEFAULT = 1_000_000_000


class Conductor:
    """Checks a study when it is made, and then carries it out."""

    def __init__(self, request: Request, asked: Asked, models: Models, provided: Mapping[Path, bytes]) -> None:
        sort = _METHODS[asked.command]
        flags = [*asked.flags(), *(["--scenario", request.scenario] if request.scenario else [])]
        made_by = request.command(*flags, verb=asked.command)
        variation = Variation(request.scenario, {TODAY: {}})
        request = replace(request, scenario=None, made_by=made_by, variation=variation)
        self.inquiry = inquiry = Inquiry(make_plan(request, models, provided), asked)
        self.method = sort(inquiry)
        self._models = models.keeping(inquiry.plan.files)
        measures = {each.column: each.source for each in self.method.quantities if each.column and each.source}
        if (anchors := inquiry.anchors()) or measures:
            request = replace(request, variation=Variation(variation.base, {TODAY: {}, **anchors}, measures))
            self.inquiry = inquiry = Inquiry(make_plan(request, self._models), asked)
            self.method, self._models = sort(inquiry), models.keeping(inquiry.plan.files)
        inquiry.refuse_unknown_instances(self.method.quantities)
        self.warnings = [*inquiry.plan.warnings, *inquiry.warnings, *inquiry.unread(self.method.quantities)]
        if variation.base is None and (origin := inquiry.plan.scenarios[0].origin):
            self.warnings.append(
                diagnostic("note", None, f"this studies the scenario '{origin}'; --scenario picks another")
            )
        least = self.method.least_budget
        if inquiry.budget is not None and inquiry.budget < least:
            message = (
                f"a budget of {inquiry.budget:,} is too small: this question needs at least {least:,} replications"
            )
            raise failure(None, message, f"the default is up to {self.method.usual_budget:,}; or vary less")
        if max(inquiry.budget or 0, asked.replications or 0) >= FIRST_REPLICATION:
            raise failure(None, f"a study can take at most {FIRST_REPLICATION - 1:,} replications")
        self._budget = inquiry.budget or self.method.usual_budget
        self._sums: dict[Point, tuple[int, Reals]] = {}

    def run(self, options: runner.Options) -> Finished:
        inquiry, place = self.inquiry, None
        options = replace(options, keep_going=True)
        ranges = [[each.name, each.span.text, repr(each.ends)] for each in inquiry.variables.all]
        asked = {"question": [inquiry.asked.command, self.method.identity], "ranges": ranges}
        inputs = folder.inputs_of(inquiry.plan, {**asked, "budget": [inquiry.budget, inquiry.asked.replications]})
        try:
            if options.out is not None:
                path = options.out if isinstance(options.out, Path) else fresh_folder(inquiry.plan.request.world)
                place = StudyFolder(path, inquiry.plan, inputs, options.resume)
                if place.is_finished and place.stored:
                    text = path / folder.ENVIRONMENT
                    return Finished(
                        place.stored["summary"], read_run(path), text.read_text("utf-8") if text.exists() else None
                    )
                options = replace(options, out=path, resume=True)
            return self._carry_out(options, place)
        except KeyboardInterrupt:
            if place:
                again = f"{inquiry.plan.request.made_by} {shell_line(['--out', str(place.path), '--resume'])}"
                options.tell(diagnostic("note", None, f"what had finished is saved; to go on: {again}"))
            raise
        except OSError as error:
            hint = "put that right, then run the same command with --resume" if place else "choose another --out"
            raise failure(
                None, f"cannot write '{error.filename or options.out}': {error.strerror or error}", hint
            ) from None
        finally:
            if place:
                with suppress(OSError):
                    place.close()

    @contextmanager
    def _lab(self, options: runner.Options, place: StudyFolder | None) -> Iterator[Lab]:
        method, workers = self.method, runner.workers_for(self.inquiry.plan, options)
        wanted = [Wanted(x.column, time) for x, time in zip(method.quantities, method.times, strict=True) if x.column]
        try:
            yield Lab(
                workers,
                place.journal if place else None,
                self.inquiry.variables,
                wanted,
                lambda done: options.progress(done, self._budget),
            )
        finally:
            workers.close()

    def _quantities(self, lab: Lab, trials: Sequence[Trial]) -> list[Reals]:
        inquiry, quantities, found = self.inquiry, self.method.quantities, lab.run(trials)
        is_fixed = np.array([each.column is None for each in quantities])
        nodes = [each.node for each in quantities if each.column is None]
        for number, trial in enumerate(trials):
            if nodes:
                rows = np.empty((trial.count, len(quantities)))
                rows[:, ~is_fixed], rows[:, is_fixed] = (
                    found[number],
                    inquiry.fixed(nodes, inquiry.variables.values(trial.point)),
                )
                found[number] = rows
            count, sums = self._sums.get(trial.point, (0, 0.0))
            # Infinities of both signs give NaN, which is right.
            with np.errstate(all="ignore"):
                self._sums[trial.point] = count + trial.count, sums + found[number].sum(axis=0)
        return found

    def _carry_out(self, options: runner.Options, place: StudyFolder | None) -> Finished:
        inquiry, method = self.inquiry, self.method
        with self._lab(options, place) as lab:
            seed = int(inquiry.plan.scenarios[0].settings["seed"])
            trials = Trials(lambda wanted: self._quantities(lab, wanted), inquiry.is_random, seed)
            if inquiry.budget is None:
                trials.common([method.typical], 1)
                affordable = max(2 * method.least_budget, _EVENTS_BY_DEFAULT // max(1, lab.events))
                self._budget = min(self._budget, int(float(f"{affordable:.2g}")))
            try:
                with np.errstate(all="ignore"):
                    points, count = method.search(trials, self._budget)
            except AllOut:
                raise ModelError(
                    [self._why_out(lab, "error", "none of the settings that were tried gave a value")]
                ) from None
        request = inquiry.plan.request
        assert request.variation
        settings = {**request.settings, "replications": count}
        request = replace(request, settings=settings, variation=replace(request.variation, points=points))
        inquiry.plan = make_plan(request, self._models)
        run = runner.run(
            inquiry.plan, replace(options, progress=lambda done, _: options.progress(lab.done + done, self._budget))
        )
        with np.errstate(all="ignore"):
            summary = method.summary(run)
        summary |= {"replications": trials.spent + count * len(points), "freshReplications": count}
        summary |= {"budget": self._budget, "isDefaultBudget": inquiry.budget is None, "confidence": inquiry.confidence}
        summary |= {"tried": len(trials.tried), "out": len(trials.out)}
        if trials.out:
            options.tell(
                self._why_out(lab, "warning", f"{len(trials.out):,} of the settings that were tried had no value")
            )
        # As it will be read back, with none of NumPy's types.
        summary = json.loads(json.dumps(jsonable({"study": inquiry.asked.command, **summary})))
        summary["answer"] = words.answer(summary)
        answers = [name for name in points if name.startswith(BEST)]
        text = environment.text(inquiry.plan, answers) if answers else None
        if place:
            place.conclude(summary, {folder.POINTS: self._points()} | ({folder.ENVIRONMENT: text} if text else {}))
        return Finished(summary, run, text)

    def _why_out(self, lab: Lab, severity: Severity, message: str) -> Diagnostic:
        if first := lab.first_failure:
            return replace(first, severity=severity, message=f"{message}; the first failure: {first.message}")
        sums = np.array([each for _, each in self._sums.values()])
        lacking = (
            x.name for x, column in zip(self.method.quantities, sums.T, strict=True) if not np.isfinite(column).all()
        )
        hint = "an average of nothing is missing, as is all of a replication that ends before 'warmUp'"
        return diagnostic(
            severity, None, f"{message}: {listed(dict.fromkeys(lacking), 'or')} was missing or infinite", hint
        )

    def _points(self) -> str:
        variables, method = self.inquiry.variables.all, self.method
        pairs = zip(method.quantities, method.times, strict=True)
        names = [each.name if time is None else f"{each.name} at {written(time)}" for each, time in pairs]
        taken = {each.name for each in variables}
        shown = {
            name: place
            for place, name in enumerate(names)
            if name not in taken and (method.quantities[place].column or parameters_in(method.quantities[place].node))
        }
        lines = [",".join(map(csvfiles.text, [*(each.name for each in variables), "replications", *shown]))]
        for point, (count, sums) in self._sums.items():
            values = (csvfiles.parameter(each.value(x)) for each, x in zip(variables, point, strict=True))
            lines.append(",".join([*values, str(count), *csvfiles.numbers(sums[list(shown.values())] / count)]))
        return "\n".join([*lines, ""])
