"""Writes a run folder while the run goes on, and picks up where a stopped one left off."""

import itertools
import json
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dtsim.experiment.codec import decision_trees
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.request import shell_line
from dtsim.experiment.results.batch import Batch, Task
from dtsim.experiment.results.run import Run
from dtsim.experiment.store import csvfiles, manifest, tablefiles
from dtsim.experiment.store.journal import Journal
from dtsim.experiment.store.manifest import MANIFEST
from dtsim.model.symbols import Decision, Form, World
from dtsim.support.diagnostics import Diagnostic, ModelError, diagnostic, failure
from dtsim.support.writing import HELD, held_file

_UNFINISHED = "unfinished"
# Long enough for a virus scanner or an indexer to let go of a file.
_PATIENCE_SECONDS = 2.0
_TABLES = ("replications", "summary", "details", "branches", "uses", "comparisons", "series", "series_summary")
_OWN_NAMES = (MANIFEST, "model", _UNFINISHED, "log.jsonl", "trees.jsonl", *(f"{name}.csv" for name in _TABLES))


def fresh_folder(world: Path) -> Path:
    """A new folder under runs/. Making it is what claims it, so two runs never get the same one."""
    stem = f"{world.stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    Path("runs").mkdir(exist_ok=True)
    for number in itertools.count(1):
        with suppress(FileExistsError):
            (folder := Path("runs", stem if number == 1 else f"{stem}-{number}")).mkdir()
            break
    return folder


def _has_histograms(world: World) -> bool:
    return any(each.form is Form.DISTRIBUTION for group in world.groups.values() for each in group.statistics.values())


def _own_names(world: World) -> list[str]:
    tables = tablefiles.file_names(tablefiles.tables_of(world))
    return [*_OWN_NAMES, *tables.values(), *["histograms.csv"] * _has_histograms(world)]


def refuse_if_taken(path: Path, world: World, more: Iterable[str] = ("study.json",)) -> None:
    if any(os.path.lexists(path / name) for name in (*_own_names(world), *more)):
        hint = "choose another --out, or add --resume to finish that run"
        raise failure(None, f"'{path}' already holds a run, and an earlier run is never overwritten", hint)


def finished_run(path: Path, plan: Plan, planned: Run) -> Run | None:
    """The run that is to be resumed, if there is nothing left to do. Refuses if its inputs have changed."""
    # A folder from a stranger must not lead what is written to another place.
    for top, folders, files in os.walk(path):
        for link in filter(Path.is_symlink, (Path(top, name) for name in folders + files)):
            if link.relative_to(path).parts[0] in _own_names(plan.world):
                raise failure(None, f"cannot resume the run in '{path}': '{link}' is a link")
    if not (path / MANIFEST).exists():
        if not (path / _UNFINISHED).is_dir():
            refuse_if_taken(path, plan.world, () if plan.request.variation else ("study.json",))
        return None
    stored = manifest.read_manifest(path)
    try:
        changed = manifest.difference(stored, manifest.manifest(planned, manifest.inputs(plan)))
    except (LookupError, TypeError):
        raise failure(None, f"'{path / MANIFEST}' is damaged") from None
    if changed:
        hint = f"the inputs must be the same as before; it was begun with: {stored['command']}"
        raise failure(None, f"cannot resume the run in '{path}': {changed}", hint)
    return manifest.read_run(path) if stored["state"] == "finished" else None


@contextmanager
def _unless_held() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not held_file(error):
            raise


class RunFolder:
    """Series, trees and tables are written anew on resuming. The log may be vast, so it is only cut back."""

    def __init__(self, path: Path, plan: Plan, planned: Run) -> None:
        self.path = path
        self._work = path / _UNFINISHED
        self._fixed = manifest.inputs(plan)
        self._work.mkdir(parents=True, exist_ok=True)
        # What stopped the run, which an open file must not hide.
        self._faults: list[Diagnostic] = []
        self._has_histograms = _has_histograms(plan.world)
        self._can_resume = plan.request.made_by is None or plan.request.variation is not None
        with self._naming_held_files(), ExitStack() as files:
            self.journal = Journal(self._work / "journal")
            files.callback(self.journal.close)
            (self.write_manifest if (path / MANIFEST).exists() else self.checkpoint)(planned)
            for original, place in manifest.copies(plan).items():
                (copy := path / "model" / place).parent.mkdir(parents=True, exist_ok=True)
                if not copy.is_file() or copy.read_bytes() != plan.files.contents[original]:
                    copy.write_bytes(plan.files.contents[original])
            self._series = None
            if "sampleEvery" in plan.world.environment.settings:
                self._series = files.enter_context((path / "series.csv").open("w", encoding="utf-8", newline=""))
                self._series.write(csvfiles.SERIES_HEADER)
            self._trees = None
            if any(isinstance(x.type, Decision) for kind in plan.world.kinds for x in kind.attributes.values()):
                self._trees = files.enter_context((path / "trees.jsonl").open("w", encoding="utf-8", newline=""))
            self.tables = None
            if tablefiles.tables_of(plan.world):
                self.tables = tablefiles.TableFiles(plan.world, path, self._work)
                files.callback(self.tables.close)
            if plan.request.log != "none":
                self._restore_log()
            self._files = files.pop_all()

    @contextmanager
    def _naming_held_files(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if not (name := held_file(error)):
                raise
            again = ["--out", str(self.path), "--resume"]
            hint = f"nothing is lost: close it there, then run the same command with {shell_line(again)}"
            hint = hint if self._can_resume else "close it there, and try again"
            raise ModelError(
                [*self._faults, diagnostic("error", None, f"cannot write '{name}': {HELD}", hint)]
            ) from None

    def _restore_log(self) -> None:
        log, sizes = self.path / "log.jsonl", self.journal.log_sizes
        log.touch()
        # After a power cut the journal may be ahead of the log, and those batches are run again.
        for task in [task for task, size in sizes.items() if size > log.stat().st_size]:
            del sizes[task]
        os.truncate(log, max(sizes.values(), default=0))

    def log_part(self, task: Task) -> Path:
        return self._work / "-".join(map(str, task))

    def has_log_of(self, task: Task) -> bool:
        return task in self.journal.log_sizes or self.log_part(task).exists()

    def add(self, scenario: str, batch: Batch, for_good: bool) -> None:
        """Batches come in order. One that is not `for_good` will be run again if the run is resumed."""
        if not for_good:
            self._faults = [batch.failures[0].diagnostic]
        if self._series:
            self._series.writelines(csvfiles.series(scenario, batch))
            self._series.flush()
        if self._trees:
            self._trees.writelines(decision_trees.line(scenario, each) for each in batch.held)
            self._trees.flush()
        if batch.logged and batch.task not in self.journal.log_sizes:
            self.append_log(batch.task, for_good)

    def append_log(self, task: Task, for_good: bool) -> None:
        """The part goes only once the journal knows where it went. The first is moved, to spare a copy."""
        log, part = self.path / "log.jsonl", self.log_part(task)
        if log.stat().st_size == 0:
            if for_good:
                self.journal.note_logged(task, part.stat().st_size)
            # A program that is reading the log stops it from being replaced, but may let it grow.
            with _unless_held():
                os.replace(part, log)
                return
        with self._naming_held_files(), part.open("rb") as lines, log.open("ab") as whole:
            shutil.copyfileobj(lines, whole)
        if for_good:
            self.journal.note_logged(task, log.stat().st_size)
        with _unless_held():
            part.unlink()

    def _write(self, name: str, pieces: Iterable[str], patience: float = 0.0) -> None:
        """All or nothing, so that a full disk never leaves half a file."""
        with (self._work / name).open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            file.writelines(pieces)
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            with _unless_held():
                os.replace(self._work / name, self.path / name)
                return
            time.sleep(0.05)
        os.replace(self._work / name, self.path / name)

    def _manifest(self, run: Run) -> list[str]:
        return [json.dumps(manifest.manifest(run, self._fixed), indent=1, ensure_ascii=False), "\n"]

    def write_manifest(self, run: Run) -> None:
        with _unless_held():
            self._write(MANIFEST, self._manifest(run))

    def checkpoint(self, run: Run) -> None:
        """The journal has everything, so a file that someone is looking at can be left as it is."""
        with _unless_held():
            self._write("replications.csv", csvfiles.replications(run))
        self.write_manifest(run)

    def conclude(self, run: Run) -> None:
        """run.json comes last, so that a run is finished only once all of its files are."""
        tables = {"summary": csvfiles.summary, "details": csvfiles.details, "branches": csvfiles.branches}
        if len(run.scenarios) > 1:
            tables["comparisons"] = csvfiles.comparisons
        if any(each.uses() for each in run.scenarios[:1]):
            tables["uses"] = csvfiles.uses
        if self._has_histograms:
            tables["histograms"] = csvfiles.histograms
        if self._series:
            tables["series_summary"] = csvfiles.series_summary
        with self._naming_held_files():
            for name, lines in (tables | {"replications": csvfiles.replications}).items():
                self._write(f"{name}.csv", lines(run), _PATIENCE_SECONDS)
            self._write(MANIFEST, self._manifest(run), _PATIENCE_SECONDS)
        if run.state == "finished":
            self.close()
            shutil.rmtree(self._work, ignore_errors=True)

    def close(self) -> None:
        with suppress(OSError):
            self._files.close()
