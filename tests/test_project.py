"""The shape of the project: its grammar, its layers and its wheel."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

from conftest import ROOT
from lark import Lark

from dtsim import resources
from dtsim.syntax.parser import grammar


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_grammar_has_no_conflicts():
    assert Lark(grammar(), parser="lalr", lexer="basic", strict=True).parse("Kind a { }").data == "kind"


def test_imports_run_one_way():
    shown = python("-c", "from importlinter.cli import lint_imports_command as lint; lint()", "--no-cache", cwd=ROOT)
    assert "4 kept, 0 broken" in shown


def test_checking_a_model_loads_nothing_heavy():
    code = (
        "import sys; from dtsim.cli import main\n"
        "try: main(['check', 'worlds/bookstore.world', 'environments/bookstore.environment'])\n"
        "finally: print(sorted({'numpy', 'scipy', 'llvmlite', 'rich', 'openpyxl'} & set(sys.modules)))"
    )
    assert python("-c", code, cwd=ROOT).splitlines() == ["2 files checked: 0 errors, 0 warnings", "[]"]


def test_the_fingerprint_follows_the_code_and_not_its_line_ends(tmp_path, monkeypatch):
    fingerprint, seen = resources.code_fingerprint.__wrapped__, [resources.code_fingerprint()]
    for name in ("dtsim", "grammar"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(resources, "_PACKAGE", tmp_path / "dtsim")
    for path in tmp_path.rglob("*.*"):
        path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    (tmp_path / "dtsim/.#api.py").write_text("an editor's own")
    assert [fingerprint()] == seen
    for name in ("dtsim.lark", "samplers.kind", "wheel.py"):
        with next(tmp_path.rglob(name)).open("a") as file:
            file.write(" ")
        assert fingerprint() not in seen
        seen.append(fingerprint())


def test_the_wheel_copies_runs_and_reports_an_example_away_from_the_checkout(tmp_path):
    python("-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, cwd=ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert str(tmp_path) in python("-c", "from dtsim.resources import shipped; print(shipped('grammar'))", **options)
    fingerprint = python("-c", "from dtsim.resources import code_fingerprint; print(code_fingerprint())", **options)
    assert fingerprint.strip() == resources.code_fingerprint()
    python("-m", "dtsim", "new", "mine", "--from", "repair", **options)
    quickly = "--max-time", 50, "--engine", "interpreter", "--json", "--report", "--out", "run"
    shown = python("-m", "dtsim", "run", "mine/worlds/repair.world", *quickly, **options)
    assert "Is a repairman free?" in (tmp_path / "run/report.html").read_text("utf-8")
    assert json.loads(shown)["scenarios"][0]["statistics"]["cost"]["mean"] > 30
