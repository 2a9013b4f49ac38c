"""A model that has been checked, with the programs compiled from it so far."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from dtsim.check.code.scope import Place, Scope
from dtsim.check.declarations.environment import known_settings
from dtsim.check.driver import check_kind, check_world
from dtsim.check.names.loader import MAX_FILE_BYTES, Loader, Unit
from dtsim.check.names.namespace import Namespace
from dtsim.experiment.request import Request
from dtsim.model.symbols import Kind, World, rule_of
from dtsim.support.diagnostics import Diagnostic, ModelError, Report, Source, did_you_mean, failure
from dtsim.support.files import Files
from dtsim.support.garbage import no_collecting
from dtsim.syntax import ast
from dtsim.syntax.parser import parse_expression
from dtsim.tables.spelling import only_match

if TYPE_CHECKING:
    from dtsim.engines.interface import Executable
    from dtsim.lower.legend import Features, Legend

_SORTS = {ast.Kind: "a kind", ast.World: "a world", ast.Environment: "an environment"}


@dataclass(eq=False)
class CheckedModel:
    """It may have errors, which the kinds that its tables name can still clear.

    `picked` has the kinds that tables name, or a hint for a name that is no kind's.
    """

    world: World
    files: Files
    diagnostics: list[Diagnostic]
    picked: dict[str, Kind | str | None]
    library_files: dict[Path, str]
    scope: Scope  # for the formulas that the command line gives
    environment: ast.Environment | None
    _compiled: dict[tuple[Features, str], tuple[Executable, Legend]] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def failed(self) -> bool:
        return Report(self.diagnostics).failed

    def compiled(self, features: Features, engine: str) -> tuple[Executable, Legend]:
        from dtsim.engines import prepare
        from dtsim.lower.driver import lower

        with self._lock, no_collecting():
            if (features, engine) not in self._compiled:
                program, legend = lower(self.world, features)
                self._compiled[features, engine] = prepare(program, engine), legend
            return self._compiled[features, engine]


def _sources(checked: CheckedModel) -> list[str]:
    return [kind.span.source.name for kind in checked.world.kinds]


def _of_sort(loader: Loader, path: Path, sort: type[ast.File]) -> Unit:
    unit = loader.given(path)
    if unit.syntax and not isinstance(unit.syntax, sort):
        message = f"expected {_SORTS[sort]}, but this file holds {_SORTS[type(unit.syntax)]}"
        hint = "the order is: dtsim run WORLD [ENVIRONMENT]"
        if isinstance(unit.syntax, ast.Kind) and sort is ast.World:
            hint = f'a kind is run from a world, such as: World {{ "{path.name}": 1 instance }}'
        raise failure(unit.syntax.span, message, hint)
    return unit


def check(request: Request, files: Files, named_in_tables: Sequence[str] = ()) -> CheckedModel:
    loader = Loader(files, request.world, request.folders, request.standard)
    unit = _of_sort(loader, request.world, ast.World)
    environment = _of_sort(loader, request.environment, ast.Environment) if request.environment else None
    if unit.syntax is None:
        loader.report.raise_errors()
    measures = tuple(_measure(*each) for each in request.variation.measures.items()) if request.variation else ()
    picked: dict[str, Kind | str | None] = {}

    def pick(names: Namespace) -> None:
        picked.update({word: _pick(word, names, unit) for word in named_in_tables})

    world, names = check_world(loader, unit, environment, measures, pick)
    if request.variation:
        # A study decides for itself how many replications to run.
        world.environment.targets = {k: x for k, x in world.environment.targets.items() if rule_of(k) != "precision"}
    libraries = {each.path: each.library for each in loader.kinds.values() if each.library}
    syntax = (environment or unit).syntax
    settings = syntax if isinstance(syntax, ast.Environment) else getattr(syntax, "environment", None)
    scope = Scope(names, unit, Place.CONSTANT, world=world)
    return CheckedModel(world, files, names.report.diagnostics, picked, libraries, scope, settings)


def _measure(name: str, text: str) -> ast.Binding:
    node = parse_expression(Source(name, text), report := Report())
    report.raise_errors()
    assert node
    return ast.Binding(node.span, ast.Name(node.span, name), node)


def _pick(word: str, names: Namespace, world: Unit) -> Kind | str | None:
    """A table may spell a kind in any letter case or spacing. One of the user's own wins over a library's."""
    if word.replace(".", "_", 1).isidentifier() and (kind := names.find_kind_at_hand(word, world, None)):
        return kind
    loaded = list(names.loader.kinds.values())
    offered = [names.kind_names(world), *(names.kind_names(each) for each in {x.library: x for x in loaded}.values())]
    spelt = next(filter(None, (only_match(word, each) for each in offered)), None)
    kind = names.find_kind(spelt or word, world, None) if spelt or word.isidentifier() else None
    return kind or did_you_mean(word, itertools.chain(*offered))


def check_alone(files: Files, path: Path, others: Sequence[Path], folders: Sequence[Path]) -> list[Diagnostic]:
    """A kind or an environment with no world. A kind's events may come from `others` or from its folder."""
    loader = Loader(files, path, folders)
    unit = loader.given(path)
    if isinstance(unit.syntax, ast.Environment):
        known_settings(loader.report, unit.syntax, [])
    if not isinstance(unit.syntax, ast.Kind):
        return loader.report.diagnostics
    return check_kind(loader, unit, _neighbours(unit, files, others, folders)).report.diagnostics


def _neighbours(unit: Unit, files: Files, others: Sequence[Path], folders: Sequence[Path]) -> list[Unit]:
    """Their own errors are theirs, so they are parsed apart."""
    aside = Loader(files, unit.path, folders)
    paths = dict.fromkeys(files.find(each) for each in (*others, *files.beside(unit.path.parent, ".kind")))
    return [aside.given(each) for each in paths if each and each != unit.path]


def world_that_completes(kind: Path, files: Files, folders: Sequence[Path]) -> Path | None:
    """A world nearby that loads the kind and holds kinds itself, which that one may name."""
    for path in (x for folder in (kind.parent, kind.parent / "../worlds") for x in files.beside(folder, ".world")):
        loader = Loader(files, path, folders)
        with suppress(ModelError):
            unit = loader.given(path)
            if isinstance(unit.syntax, ast.World) and unit.syntax.kinds:
                check_world(loader, unit, None)
                if files.find(kind) in loader.kinds:
                    return unit.path
    return None


def kind_alone(path: Path, folders: Sequence[Path]) -> tuple[Kind, list[Kind]]:
    """A kind with no world, and all that it names. Raises ModelError if there is an error."""
    loader = Loader(Files(), path, folders)
    unit = loader.given(path)
    loader.report.raise_errors()
    if unit.syntax and not isinstance(unit.syntax, ast.Kind):
        raise failure(unit.syntax.span, f"expected a kind or a world, but this file holds {_SORTS[type(unit.syntax)]}")
    names = check_kind(loader, unit, _neighbours(unit, loader.files, (), folders))
    names.report.raise_errors()
    return names.by_unit[unit], list(names.by_unit.values())


def holds_a_world(path: Path, files: Files | None = None) -> bool:
    """Going by the file's text or, if that does not parse, by its ending."""
    try:
        syntax = Loader(files or Files(), path).given(path).syntax
    except ModelError:
        syntax = None
    return isinstance(syntax, ast.World) if syntax else path.suffix == ".world"


class Models:
    """Remembers checked models, so that running one again compiles nothing.

    The world and its kinds stay as they were first read. Environments and tables are read afresh.
    """

    _MOST_KEPT = 16

    def __init__(self, fixed: Files | None = None) -> None:
        self.fixed = fixed or Files()
        self.paths_read: set[Path] = set()
        self._checked: dict[tuple[object, ...], CheckedModel] = {}

    def keeping(self, files: Files) -> Models:
        """The same, but those files too stay as they were read."""
        other = Models(files.copy())
        other._checked = self._checked
        return other

    def checked(self, request: Request, files: Files, named_in_tables: Sequence[str] = ()) -> CheckedModel:
        found = files.find(request.environment) if request.environment else None
        measures = request.variation and tuple(request.variation.measures.items())
        key = request.environment, found and files.read(found, None, MAX_FILE_BYTES), tuple(named_in_tables), measures
        if key in self._checked:
            return self._checked[key]
        own = files.copy()
        try:
            checked = self._shared(check(request, own, named_in_tables), measures)
        finally:
            self.paths_read.update(own.contents)
        # What is missing now may be there next time.
        if not checked.failed and all(isinstance(kind, Kind) for kind in checked.picked.values()):
            if len(self._checked) >= self._MOST_KEPT:
                del self._checked[next(iter(self._checked))]
            self._checked[key] = checked
        return checked

    def _shared(self, fresh: CheckedModel, measures: object) -> CheckedModel:
        """Tables that name different kinds may still lead to the same files, and so to the same program."""
        for known in (each for key, each in self._checked.items() if key[-1] == measures):
            if known.files.contents == fresh.files.contents and _sources(known) == _sources(fresh):
                same = dict(zip(fresh.world.kinds, known.world.kinds, strict=True))
                picked = {word: same[kind] if isinstance(kind, Kind) else kind for word, kind in fresh.picked.items()}
                return replace(known, files=fresh.files, picked=picked)
        return fresh
