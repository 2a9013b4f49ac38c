"""A run folder with its model, which is read from the copies under model/ and from nowhere else."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from dtsim.experiment.planning.given import is_cell
from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.planning.sources import split_sheet
from dtsim.experiment.planning.variants import parameters_in_paths
from dtsim.experiment.request import Request, Variation, Written
from dtsim.experiment.results.run import ScenarioResults
from dtsim.experiment.store.manifest import MANIFEST, read_manifest, read_run
from dtsim.support.diagnostics import failure
from dtsim.support.files import Files, portable
from dtsim.support.resources import LIBRARIES
from dtsim.tables.reading import MAX_TABLE_BYTES


def _path(written: str) -> Path:
    return Path(portable(written))


class StoredRun:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = read_manifest(folder)
        self.run = read_run(folder)

    @property
    def has_branches(self) -> bool:
        return (self.folder / "branches.csv").exists()

    @property
    def why_no_branches(self) -> str:
        if self.run.state in ("running", "interrupted"):
            return "this run has not finished, so it has no branch counts yet"
        return "this run has no branch counts; run it again to get them"

    def scenario(self, name: str | None) -> ScenarioResults:
        try:
            return self.run.scenario(name)
        except KeyError as error:
            message, _, hint = error.args[0].rpartition("'; ")
            raise failure(None, f"{message}'", hint) from None

    @cached_property
    def plan(self) -> Plan:
        return self.plan_for(None)

    def plan_for(self, scenario: str | None, plugins: Sequence[Path] = ()) -> Plan:
        """Python comes only from `plugins`, which the user names, and never from the folder."""
        try:
            files = self._files()
            request = self._request(files, scenario, tuple(plugins))
        except (LookupError, TypeError, ValueError, AttributeError):
            raise failure(None, f"'{self.folder / MANIFEST}' is damaged") from None
        for plugin in plugins:
            files.provide(plugin, Files().read(plugin, None, MAX_TABLE_BYTES))
        return plan(request, Models(files))

    @cached_property
    def contents(self) -> list[tuple[Path, bytes]]:
        """Each file of the manifest, under the path that it was read from."""
        found, home = [], Path(os.path.realpath(self.folder))
        for entry in self.manifest["files"]:
            copy = self.folder / entry["copy"]
            if not Path(os.path.realpath(copy)).is_relative_to(home):
                raise failure(None, f"'{self.folder / MANIFEST}' names '{entry['copy']}', which is outside the run")
            content = _as_it_was(Files().read(copy, None, MAX_TABLE_BYTES), entry["sha256"])
            if content is None:
                hint = "put it back as it was, or run the model again"
                raise failure(None, f"'{copy}' has been changed since the run", hint)
            found.append((_path(entry["path"]), content))
        return found

    def _files(self) -> Files:
        files = Files()
        for entry, (path, content) in zip(self.manifest["files"], self.contents, strict=True):
            files.provide(path, content, map(_path, entry.get("aliases", ())))
        return files.copy(frozen=True)

    def on_copies(self) -> Request:
        """The run's request, as it would be made from inside model/."""
        copies = {_path(each["path"]): Path(each["copy"]).relative_to("model") for each in self.manifest["files"]}

        def moved(path: Path) -> Path | None:
            """Of a file, or of a folder that holds one."""
            path = Path(os.path.normpath(path))
            inside = (
                (len(old.relative_to(path).parts), new) for old, new in copies.items() if old.is_relative_to(path)
            )
            return next((Path(*new.parts[: len(new.parts) - depth]) for depth, new in inside), None)

        asked = self.plan.request
        # A model may name any file as a table, and that must not make it a plugin.
        named_by_model = {rows.table.path for population in self.plan.populations for rows in population.values()}
        named_by_model |= {Path(kind.span.source.name) for kind in self.plan.world.kinds}
        paths = {each.name for each in parameters_in_paths(self.plan.world)}
        tables = {}
        for name, value in asked.parameters.items():
            path, sheet = (
                split_sheet(_path(value)) if name in paths and value and isinstance(value, str) else (None, None)
            )
            if path and (copy := moved(path)):
                tables[name] = copy.as_posix() + f"#{sheet}" * bool(sheet)
        return replace(
            asked,
            world=moved(asked.world) or asked.world,
            environment=asked.environment and (moved(asked.environment) or asked.environment),
            folders=tuple(filter(None, map(moved, asked.folders))),
            parameters=asked.parameters | tables,
            plugins=tuple(copy for path, copy in copies.items() if path.suffix == ".py" and path not in named_by_model),
        )

    def _request(self, files: Files, scenario: str | None, plugins: tuple[Path, ...]) -> Request:
        settings, first = self.manifest["settings"], self.run.scenarios[0]
        world, folders = _path(settings["world"]), tuple(map(_path, settings["kinds"]))
        searched = {Path(os.path.normpath(folder)) for folder in (*folders, world.parent, world.parent / "../kinds")}
        libraries = (path.parent.parent for path in files.contents if path.parent.name in LIBRARIES)
        return Request(
            world,
            _path(settings["environment"]) if settings["environment"] else None,
            folders,
            {name: float(x) if x == "Infinity" else x for name, x in settings["given"].items()},
            {
                name: Written(value) if is_cell(name) else first.parameters[name]
                for name, value in settings["set"].items()
                if is_cell(name) or name in first.parameters
            },
            scenario=scenario or settings["scenario"],
            plugins=plugins,
            standard=next((each for each in libraries if each.name == "kinds" and each not in searched), None),
            literal=self.manifest["version"].startswith(("0.1.", "0.2.")),
            variation=Variation(**self.manifest["variation"]) if "variation" in self.manifest else None,
            designs=self.manifest.get("designs", {}),
        )


def _as_it_was(content: bytes, digest: str) -> bytes | None:
    """Version control may have changed the line ends on the way here."""
    plain = content.replace(b"\r\n", b"\n")
    forms = (content, plain, plain.replace(b"\n", b"\r\n"))
    return next((form for form in forms if hashlib.sha256(form).hexdigest() == digest), None)
