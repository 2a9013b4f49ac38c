"""The Python API."""

import csv
import io
import numbers
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

from dtsim.deciding.answer import Answer
from dtsim.engines import ENGINES, usable_engine
from dtsim.experiment.planning.calendar import calendar_settings
from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.request import LogMode, Request, written
from dtsim.experiment.results.caveats import caveats
from dtsim.experiment.results.run import Results
from dtsim.experiment.running import runner
from dtsim.experiment.store.manifest import read_run
from dtsim.model.basic import TEXT
from dtsim.support.diagnostics import Diagnostic, ModelWarning, failure
from dtsim.tables.cells import cell_text, plain

PathLike = str | os.PathLike[str]
Paths = Iterable[PathLike] | PathLike
Functions = Mapping[str, Callable[..., object]]
Texts = Iterable[str] | str


class StudyOptions(TypedDict, total=False):
    """`vary` gives each name a range such as `"5..30"` or `(5, 30)`, or a list of choices. The rest is as in `run`."""

    vary: Mapping[str, object]
    budget: int | None
    replications: int | None
    seed: int | None
    max_time: float | None
    warm_up: float | None
    time_unit: str | None
    start: str | date | None
    date_order: Literal["dmy", "mdy"] | None
    parameters: Mapping[str, object] | None
    scenario: str | None
    engine: Literal["native", "interpreter"]
    jobs: int | None
    scheduler: str | None
    out: PathLike | None
    log: LogMode
    resume: bool


def load(world: PathLike, *, kinds: Paths = (), plugins: Paths = (), functions: Functions | None = None) -> "Model":
    """Read and check a world and its kinds. `kinds` are more folders to look in, as with `--kinds`.

    The model's external functions come from the Python files `plugins`, and from `functions`, by name.
    """
    return Model(world, kinds=kinds, plugins=plugins, functions=functions)


def open_run(folder: PathLike) -> Results:
    """The results in a run folder."""
    return Results(read_run(Path(os.path.abspath(folder))))


class Model:
    """A checked world. It is compiled at its first run, and not again for other parameters or settings.

    The world and its kinds stay as they were when loaded. Environments and tables are read at each run.
    """

    def __init__(
        self, world: PathLike, *, kinds: Paths = (), plugins: Paths = (), functions: Functions | None = None
    ) -> None:
        self._request = Request(
            Path(world).absolute(),
            folders=_absolute(kinds),
            plugins=_absolute(plugins),
            functions=dict(functions or {}),
        )
        self._models = Models()
        checked = self._models.checked(self._request, self._models.fixed)
        if checked.failed:
            checked = plan(self._request, self._models).checked
        self._models.fixed, self._world = checked.files, checked.world
        self._told: set[Diagnostic] = set()
        self._warn_once(checked.diagnostics)

    @property
    def parameters(self) -> list[str]:
        """The names of the world's parameters."""
        return list(self._world.parameters)

    def run(
        self,
        environment: PathLike | None = None,
        *,
        seed: int | None = None,
        replications: int | None = None,
        max_time: float | None = None,
        warm_up: float | None = None,
        time_unit: str | None = None,
        start: str | date | None = None,
        date_order: Literal["dmy", "mdy"] | None = None,
        parameters: Mapping[str, object] | None = None,
        minimize: str | None = None,
        maximize: str | None = None,
        scenario: str | None = None,
        only: int | None = None,
        keep_going: bool = False,
        engine: Literal["native", "interpreter"] = "native",
        jobs: int | None = None,
        scheduler: str | None = None,
        out: PathLike | None = None,
        log: LogMode = "first",
        resume: bool = False,
    ) -> Results:
        """Run an experiment. The keywords are the command line's options, and win over the environment.

        Without `out`, nothing is logged, and nothing is written but the rows of a `table`, which wait in a
        temporary folder. A parameter that names a table may be given the table itself, as a DataFrame or a dict of
        columns. `parameters` may also name a cell or a column of a table, and give it a value or a formula.

        Raises ModelError for a fault in the model, its data or its run. With `keep_going`, failed replications
        are NaN, and are listed in `Results.failures`.
        """
        _require(minimize is None or maximize is None, "give minimize or maximize, not both")
        _require_counts(only=only)
        settings = _settings(seed, max_time, warm_up, time_unit, start, date_order, replications)
        request, tables = self._asking(environment, settings, parameters, scenario, log, out)
        options = self._options(engine, jobs, scheduler, out, resume)
        planned = plan(replace(request, only=int(only) if only else None), self._models, tables)
        self._warn_once(planned.warnings)
        objective: Any = ("minimize", minimize) if minimize else ("maximize", maximize) if maximize else None
        finished = runner.run(planned, replace(options, keep_going=keep_going, objective=objective))
        results = Results(finished)
        for caveat in caveats(finished):
            if caveat.severity == "warning":
                warnings.warn(str(caveat), ModelWarning, stacklevel=2)
        if results.failures:
            message = f"{len(results.failures):,} of the replications failed, and are left out; see Results.failures"
            warnings.warn(message, ModelWarning, stacklevel=2)
        return results

    def optimize(
        self,
        environment: PathLike | None = None,
        *,
        minimize: Texts = (),
        maximize: Texts = (),
        subject_to: Texts = (),
        **options: Unpack[StudyOptions],
    ) -> Answer:
        """Find the best setting or, with two objectives, their frontier. The keywords are the command's options."""
        objectives = [("minimize", each) for each in _texts(minimize)] + [("maximize", x) for x in _texts(maximize)]
        return self._study("optimize", environment, options, objectives=objectives, constraints=_texts(subject_to))

    def sensitivity(
        self, environment: PathLike | None = None, *, of: Texts = (), **options: Unpack[StudyOptions]
    ) -> Answer:
        """Find how much each varied parameter matters to each of `of`, or else to every output."""
        return self._study("sensitivity", environment, options, subjects=_texts(of))

    def calibrate(
        self,
        environment: PathLike | None = None,
        *,
        match: Mapping[str, float | tuple[float, float] | str] | Paths = (),
        **options: Unpack[StudyOptions],
    ) -> Answer:
        """Find the setting at which the model gives what was observed: a value for each name, or a table."""
        if hasattr(match, "columns"):
            tables = {Path("match.csv"): _as_csv("match", match)}
            return self._study("calibrate", environment, options, matches=list(tables), tables=tables)
        if isinstance(match, Mapping):
            matches: list[str | Path] = [f"{name}={_figure(value)}" for name, value in match.items()]
        else:
            given = [match] if isinstance(match, str | os.PathLike) else match
            matches = [each if isinstance(each, str) else Path(each) for each in given]
        return self._study("calibrate", environment, options, matches=matches)

    def _study(self, command: Any, environment: PathLike | None, given: StudyOptions, **own: Any) -> Answer:
        from dtsim.deciding.conductor import Conductor
        from dtsim.deciding.question import Asked

        if unknown := sorted(given.keys() - StudyOptions.__optional_keys__):
            raise TypeError(f"{command}() got an unexpected keyword argument '{unknown[0]}'")
        found: Any = defaultdict(lambda: None, {"engine": "native", "log": "none", "vary": {}, **given})
        _require(isinstance(found["vary"], Mapping), "vary must be a dict, such as {'agents': (5, 30)}")
        _require_counts(budget=found["budget"], replications=found["replications"])
        settings = _settings(*(found[x] for x in ("seed", "max_time", "warm_up", "time_unit", "start", "date_order")))
        request, tables = self._asking(
            environment, settings, *(found[x] for x in ("parameters", "scenario", "log", "out"))
        )
        options = self._options(*(found[each] for each in ("engine", "jobs", "scheduler", "out", "resume")))
        budget, fresh = (found[each] and int(found[each]) for each in ("budget", "replications"))
        conductor = Conductor(
            request, Asked(command, found["vary"], budget=budget, replications=fresh, **own), self._models, tables
        )
        self._warn_once(conductor.warnings, 4)
        told: list[Diagnostic] = []
        finished = conductor.run(replace(options, tell=told.append))
        for each in (*told, *caveats(finished.run)):
            if each.severity == "warning":
                warnings.warn(str(each), ModelWarning, stacklevel=3)
        return Answer(finished)

    def _asking(
        self,
        environment: PathLike | None,
        settings: dict[str, Any],
        parameters: Mapping[str, object] | None,
        scenario: str | None,
        log: LogMode,
        out: PathLike | None,
    ) -> tuple[Request, dict[Path, bytes]]:
        _require(log in ("none", "first", "all"), f"log must be 'none', 'first' or 'all', not {log!r}")
        values, tables = self._split(parameters or {})
        path, log = Path(environment) if environment is not None else None, log if out is not None else "none"
        request = replace(self._request, environment=path, settings=settings, parameters=values, log=log)
        return replace(request, scenario=scenario), tables

    def _options(
        self, engine: str, jobs: int | None, scheduler: str | None, out: PathLike | None, resume: bool
    ) -> runner.Options:
        _require(engine in ENGINES, f"engine must be 'native' or 'interpreter', not {engine!r}")
        _require(out is not None or not resume, "resume needs out, the folder of the run")
        _require_counts(jobs=jobs)
        engine, notices = usable_engine(engine)
        self._warn_once(notices, 4)
        folder = Path(out) if out is not None else None
        return runner.Options(engine, int(jobs) if jobs else None, scheduler, folder, bool(resume))

    def _split(self, parameters: Mapping[str, object]) -> tuple[dict[str, object], dict[Path, bytes]]:
        """A table in memory becomes a CSV file in memory, so that it is read, sent and kept like any other."""
        values, tables = {name: plain(value) for name, value in parameters.items()}, {}
        for name, value in parameters.items():
            is_text = name in self._world.parameters and self._world.parameters[name].type is TEXT
            if is_text and hasattr(value, "items"):
                values[name] = f"{name}.csv"
                tables[Path(f"{name}.csv")] = _as_csv(name, value)
        return values, tables

    def _warn_once(self, diagnostics: Iterable[Diagnostic], depth: int = 3) -> None:
        for each in diagnostics:
            if each not in self._told:
                self._told.add(each)
                warnings.warn(str(each), ModelWarning, stacklevel=depth)

    def __repr__(self) -> str:
        return f"<dtsim.Model {str(self._request.world)!r}>"


def _absolute(paths: Paths) -> tuple[Path, ...]:
    """So that a model outlives a change of the current folder."""
    return tuple(Path(each).absolute() for each in ([paths] if isinstance(paths, str | os.PathLike) else paths))


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)


def _require_counts(**counts: Any) -> None:
    for name, count in counts.items():
        is_sound = count is None or (isinstance(plain(count), numbers.Integral) and 1 <= count < 2**62)
        _require(is_sound, f"{name} must be 1 or more, and an int")


def _texts(given: Texts) -> list[str]:
    found = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given] * bool(given)
    if not all(isinstance(each, str) for each in found):
        raise TypeError(f'expected a text such as "cost", or a list of them, but found {given!r:.60}')
    return found


def _figure(given: object) -> str:
    """A value, or a pair of it and its error."""
    return "+-".join(written(plain(each)) for each in (given if isinstance(given, tuple) else [given]))


def _settings(
    seed: object,
    max_time: object,
    warm_up: object,
    unit: object,
    start: object,
    order: object,
    replications: object = None,
) -> dict[str, Any]:
    given = {"seed": seed, "replications": replications, "maxTime": max_time, "warmUp": warm_up}
    return {name: plain(x) for name, x in given.items() if x is not None} | calendar_settings(unit, start, order)


def _as_csv(name: str, table: Any) -> bytes:
    if hasattr(table, "reset_index") and hasattr(table, "notna"):
        table = table.reset_index() if any(table.index.names) else table
        table = table.astype(object).where(table.notna(), None)
    columns = []
    for header, cells in table.items():
        if isinstance(cells, str) or not isinstance(cells, Iterable):
            raise failure(None, f"the column '{header}' of the table '{name}' is not a list of values")
        # DataFrame.to_dict() gives each column as a dict from the index to the value.
        values = cells.values() if isinstance(cells, Mapping) else cells
        columns.append([str(header), *(cell_text(cell) for cell in values)])
    if len({len(column) for column in columns}) > 1:
        raise failure(None, f"the columns of the table '{name}' differ in length")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
    return text.getvalue().encode()
