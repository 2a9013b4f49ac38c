"""What a study adds to a run folder: `study.json`, `points.csv`, `best.environment` and, until it ends, a journal."""

import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.results.run import FORMAT
from dtsim.experiment.store import folder as runs
from dtsim.experiment.store import manifest
from dtsim.experiment.store.journal import Journal
from dtsim.support.diagnostics import failure
from dtsim.support.resources import code_fingerprint
from dtsim.version import __version__

STUDY, POINTS, ENVIRONMENT, _WORK = "study.json", "points.csv", "best.environment", manifest.SEARCHING
Stored = dict[str, Any]


def read_study(path: Path) -> Stored | None:
    """None if the folder is not a study's."""
    try:
        stored: Stored = json.loads((path / STUDY).read_text(encoding="utf-8-sig"))
        is_newer = stored["format"] > FORMAT or not {"state", "inputs", "command"} <= stored.keys()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, LookupError, TypeError):
        raise failure(None, f"'{path / STUDY}' is damaged, or is not dtsim's") from None
    if is_newer:
        raise failure(None, f"'{path}' is a study from a newer dtsim", "upgrade dtsim to open it")
    return stored


def inputs_of(plan: Plan, question: Mapping[str, object]) -> Stored:
    """All that decides the answer."""
    fixed = manifest.inputs(plan)
    settings = {name: x for name, x in fixed["settings"].items() if name not in ("world", "environment", "kinds")}
    files = sorted(each["sha256"] for each in fixed["files"])
    found: Stored = json.loads(json.dumps({"files": files, "settings": settings, **question}))
    return found


class StudyFolder:
    def __init__(self, path: Path, plan: Plan, inputs: Stored, resume: bool) -> None:
        self.path, self.journal = path, None
        self._head = {"format": FORMAT, "version": __version__, "code": code_fingerprint()}
        self._head |= {"command": plan.request.made_by, "inputs": inputs}
        self.stored = read_study(path) if resume else None
        if self.stored:
            self._refuse_if_changed(self.stored)
        else:
            runs.refuse_if_taken(path, plan.world, (STUDY, POINTS, ENVIRONMENT, *[_WORK] * (not resume)))
        if not self.is_finished:
            for link in filter(Path.is_symlink, (path / _WORK, *(path / _WORK).glob("*"))):
                raise failure(None, f"cannot resume the study in '{path}': '{link}' is a link")
            (path / _WORK).mkdir(parents=True, exist_ok=True)
            self.journal = Journal(path / _WORK / "journal")
            self._write_study({"state": "running"})

    @property
    def is_finished(self) -> bool:
        return self.stored is not None and self.stored["state"] == "finished"

    def _refuse_if_changed(self, stored: Stored) -> None:
        now: Any = self._head["inputs"]
        changes = [f"its {name} changed" for name in now if stored["inputs"].get(name) != now[name]]
        if stored["state"] != "finished" and stored.get("code") != self._head["code"]:
            changes.append("it was begun by another build of dtsim, whose numbers may differ")
        if changes:
            hint = f"the inputs must be the same as before; it was begun with: {stored['command']}"
            raise failure(None, f"cannot resume the study in '{self.path}': {changes[0]}", hint)

    def _write(self, name: str, text: str) -> None:
        """All or nothing."""
        (self.path / _WORK / name).write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
        os.replace(self.path / _WORK / name, self.path / name)

    def _write_study(self, rest: Stored) -> None:
        self._write(STUDY, json.dumps(self._head | rest, indent=1, ensure_ascii=False) + "\n")

    def conclude(self, summary: Stored, files: Mapping[str, str]) -> None:
        for name, text in files.items():
            self._write(name, text)
        self._write_study({"state": "finished", "summary": summary})
        self.close()
        shutil.rmtree(self.path / _WORK, ignore_errors=True)

    def close(self) -> None:
        if self.journal:
            self.journal.close()
