"""run.json: what a run was made from, and how far it got. Also opens a run folder."""

import hashlib
import json
import math
import os
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dtsim.check.declarations.environment import CALENDAR_SETTINGS
from dtsim.experiment.codec import decision_trees
from dtsim.experiment.codec.decoding import jsonable
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.settings import DEFAULTS
from dtsim.experiment.request import written
from dtsim.experiment.results.batch import diagnostic_from, failure_from
from dtsim.experiment.results.run import FORMAT, Run, ScenarioResults, Table
from dtsim.experiment.store import csvfiles, tablefiles
from dtsim.support.diagnostics import failure
from dtsim.support.resources import code_fingerprint
from dtsim.version import __version__

MANIFEST = "run.json"
SEARCHING = "searching"  # where a study keeps its work, until it has finished
Manifest = dict[str, Any]


def copies(plan: Plan) -> dict[Path, str]:
    """Where each file that was read goes under model/. They keep their places relative to each other.

    The standard library goes in ../kinds from the world, where it is looked for first.
    """
    world = Path(os.path.abspath(plan.request.world))
    places = {}
    for path in plan.files.contents:
        library = plan.checked.library_files.get(path)
        is_shipped = library and not Path(os.path.abspath(path)).is_relative_to(world.parent.parent)
        places[path] = (
            world.parent.parent / "kinds" / str(library) / path.name if is_shipped else Path(os.path.abspath(path))
        )
    # Files on another drive have no folder in common with the world, and go by their drive's letter.
    alike = [place.parent for place in places.values() if place.drive == world.drive]
    root = Path(os.path.commonpath([world.parent, *alike]))
    return {
        path: (
            place.relative_to(root) if place.drive == world.drive else Path(place.drive.strip(":\\/"), *place.parts[1:])
        ).as_posix()
        for path, place in places.items()
    }


def inputs(plan: Plan) -> Manifest:
    """The part of run.json that is fixed from the start."""
    request, places = plan.request, copies(plan)
    files: list[dict[str, Any]] = [
        {"path": str(path), "copy": f"model/{places[path]}", "sha256": hashlib.sha256(content).hexdigest()}
        for path, content in plan.files.contents.items()
    ]
    for entry in files:
        if aliases := plan.files.aliases(Path(entry["path"])):
            entry["aliases"] = aliases
    chosen = ["--scenario", request.scenario] if request.scenario else []
    settings = {
        "world": str(request.world),
        "environment": str(request.environment) if request.environment else None,
        "kinds": list(map(str, request.folders)),
        **plan.scenarios[0].settings,
        **({"timeUnit": plan.calendar.unit} if plan.calendar.is_unit_given or plan.calendar.start else {}),
        **({"start": plan.calendar.label(0)} if plan.calendar.start else {}),
        **({"dateOrder": plan.calendar.order} if plan.calendar.order else {}),
        "given": dict(request.settings),
        "set": {name: written(value) for name, value in request.parameters.items()},
        "log": request.log,
        "only": request.only,
        "scenario": request.scenario,
    }
    command = request.made_by or request.command(*chosen, *(["--only", str(request.only)] if request.only else []))
    types = {parameter.name: str(parameter.type) for parameter in plan.scenarios[0].parameters}
    found = {"command": command, "settings": jsonable(settings), "parameterTypes": types, "files": files}
    found |= {"variation": asdict(request.variation)} if request.variation else {}
    return found | ({"designs": request.designs} if request.designs else {})


def manifest(run: Run, fixed: Manifest) -> Manifest:
    first, statistics = run.scenarios[0].settings, run.statistics
    scenarios = [
        {
            "name": each.name,
            "parameters": each.parameters,
            "settings": {name: value for name, value in each.settings.items() if value != first[name]},
            "replications": len(each.replications),
            "events": each.events,
            "statistics": None if each.statistics == statistics else each.statistics,
            "failures": [asdict(failed) for failed in each.failures],
            "steadyState": each.steady,
            "logCutAt": each.log_cut_at,
        }
        for each in run.scenarios
    ]
    found = {
        "format": FORMAT,
        "version": __version__,
        "code": code_fingerprint(),
        "engine": run.engine,
        "state": run.state,
        "seconds": run.seconds,
    }
    found |= {**fixed, "outputs": run.outputs, "objective": run.objective, "targets": run.targets}
    found |= {"random": run.is_random} if run.targets else {}
    found |= {"certain": True} if run.is_certain else {}
    found |= {"warnings": [asdict(each) for each in run.warnings]} if run.warnings else {}
    if run.tables:
        found["tables"] = {name: {"columns": each.types, "rows": each.rows} for name, each in run.tables.items()}
    stored: Manifest = jsonable({**found, "scenarios": scenarios})
    return stored


def read_manifest(folder: Path) -> Manifest:
    try:
        stored: Manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8-sig"))
        newer = stored["format"] > FORMAT
    except OSError as error:
        if (folder / SEARCHING).is_dir():
            hint = "give its command again, with --resume"
            raise failure(None, f"'{folder}' is a study that has not finished", hint) from None
        raise failure(None, f"'{folder}' is not a run folder: cannot read its {MANIFEST} ({error.strerror})") from None
    except (ValueError, KeyError, TypeError):
        raise failure(None, f"'{folder / MANIFEST}' is damaged, or is not dtsim's") from None
    if newer:
        raise failure(None, f"'{folder}' has format {stored['format']}, from a newer dtsim", "upgrade dtsim to open it")
    return stored


def difference(stored: Manifest, current: Manifest) -> str | None:
    """What has changed since the stored run began, if that could change its numbers."""
    if stored["state"] != "finished" and stored["version"] != current["version"]:
        return f"it was begun by dtsim {stored['version']}"
    # A folder with no fingerprint is from before there was one, and so from other code too.
    if stored["state"] != "finished" and stored.get("code") != current["code"]:
        return f"it was begun by another build of dtsim {stored['version']}, whose numbers may differ"
    before, now = ({each["sha256"]: each["path"] for each in found["files"]} for found in (stored, current))
    if changed := [path for digest, path in now.items() if digest not in before]:
        return f"the file '{changed[0]}' has changed, or is new"
    if before.keys() != now.keys():
        return "it read other files"
    for name, value in current["settings"].items():
        if (
            name not in ("world", "environment", "kinds", "given", "set")
            and stored["settings"].get(name, value) != value
        ):
            return f"'{name}' has changed from {stored['settings'][name]} to {value}"
    if any(stored["settings"].get(name) != current["settings"].get(name) for name in CALENDAR_SETTINGS):
        return "its unit of time or its dates have changed"
    keys = ("name", "parameters", "settings")
    if [[each[key] for key in keys] for each in stored["scenarios"]] != [
        [each[key] for key in keys] for each in current["scenarios"]
    ]:
        return "its parameters or scenarios have changed"
    return None


def _number(value: Any) -> Any:
    return math.nan if value is None else float(value) if isinstance(value, str) else value


def read_run(folder: Path) -> Run:
    stored = read_manifest(folder)
    try:
        return _read_run(folder, stored)
    except (OSError, ValueError, LookupError, TypeError, StopIteration) as error:
        raise failure(None, f"the run folder '{folder}' is damaged: {error}") from None


def _read_run(folder: Path, stored: Manifest) -> Run:
    lines = csvfiles.read_rows(folder / "replications.csv")
    header = list(map(csvfiles.read_text, next(lines)))
    start, scenarios = header.index("stop_reason") + 1, []
    rows: dict[str, list[list[str]]] = {}
    for row in lines:
        # Every row repeats the parameters, which may be vast, and run.json has them.
        row[2 : start - 2] = [""] * (start - 4)
        rows.setdefault(csvfiles.read_text(row[0]), []).append(row)
    places = {name: column for column, name in enumerate(header)}
    details, series, branches, histograms, uses = (
        csvfiles.ByScenario(folder / f"{name}.csv")
        for name in ("details", "series_summary", "branches", "histograms", "uses")
    )
    for each in stored["scenarios"]:
        own, statistics = (
            rows.get(each["name"], []),
            header[start:] if each["statistics"] is None else each["statistics"],
        )
        if stored["state"] == "finished" and len(own) != each["replications"]:
            raise ValueError(f"replications.csv has {len(own)} rows for '{each['name']}', not {each['replications']}")
        settings = {
            name: value for name, value in stored["settings"].items() if name in DEFAULTS or name in stored["targets"]
        }
        steady = each["steadyState"]
        if steady:
            steady["batches"] = {name: list(map(_number, found)) for name, found in steady["batches"].items()}
        scenarios.append(
            ScenarioResults(
                name=each["name"],
                parameters={
                    name: _parameter(value, stored["parameterTypes"][name])
                    for name, value in each["parameters"].items()
                },
                settings={name: _number(value) for name, value in (settings | each["settings"]).items()},
                statistics=statistics,
                replications=np.array([int(row[1]) for row in own], np.int64),
                end_times=np.array([float(row[start - 2]) for row in own]),
                stop_reasons=[row[start - 1] for row in own],
                values=csvfiles.read_numbers(
                    [[row[places[name]] for name in statistics] for row in own], len(statistics)
                ),
                events=each["events"],
                failures=list(map(failure_from, each["failures"])),
                steady=steady,
                log_cut_at=each["logCutAt"],
                details=partial(details.summary, each["name"], False),
                series=partial(series.summary, each["name"], True),
                branches=partial(branches.branches, each["name"]),
                uses=partial(uses.uses, each["name"]),
                trees=partial(_held, folder / "trees.jsonl", each["name"]),
                histograms=partial(histograms.histograms, each["name"]),
            )
        )
    objective = (stored["objective"][0], stored["objective"][1]) if stored["objective"] else None
    state, seconds = stored["state"], stored["seconds"]
    targets, is_random = stored["targets"], stored.get("random")
    warnings = list(map(diagnostic_from, stored.get("warnings", ())))
    run = Run(
        stored["engine"], scenarios, stored["outputs"], state, seconds, objective, targets, folder, is_random, warnings
    )
    run.is_certain = stored.get("certain") is True
    for name, file in tablefiles.file_names(map(str, stored.get("tables", ()))).items():
        if Path(file).name != file:
            raise ValueError(f"'{name}' is not the name of a table")
        types, count = stored["tables"][name]["columns"], stored["tables"][name]["rows"]
        run.tables[name] = Table(types, count, partial(tablefiles.read, folder / file, types, count))
    return run


def _held(path: Path, scenario: str) -> list[decision_trees.HeldTree]:
    tally = decision_trees.Tally()
    if path.exists():
        with csvfiles.reading(path), path.open(encoding="utf-8-sig") as file:
            # A run that was killed may have left half a line.
            for name, holding in (decision_trees.read_line(line) for line in file if line.endswith("}\n")):
                if name == scenario:
                    tally.add(holding)
            return tally.commonest()
    return []


def _parameter(value: Any, type_: str) -> Any:
    """JSON holds an infinity as a text. Any other text is a column's formula."""
    if not type_.endswith("real") or (isinstance(value, str) and value.lstrip("-") != "Infinity"):
        return value
    return list(map(_number, value)) if isinstance(value, list) else _number(value)
