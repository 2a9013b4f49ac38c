"""The shape of the project: its grammar, its layers and its wheel."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from collections import Counter

import grimp
import pytest
from conftest import ROOT, Project
from lark import Lark

from dtsim.support import resources
from dtsim.support.graphs import components
from dtsim.syntax.parser import grammar


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_grammar_has_no_conflicts():
    assert Lark(grammar(), parser="lalr", lexer="basic", strict=True).parse("Kind a { }").data == "kind"


def test_imports_run_one_way():
    shown = python("-c", "from importlinter.cli import lint_imports_command as lint; lint()", "--no-cache", cwd=ROOT)
    assert "9 kept, 0 broken" in shown


def test_no_folder_is_crowded_and_no_circle_of_imports_is_large():
    graph = grimp.build_graph("dtsim", cache_dir=None)
    circles = Counter(
        components({each: list(graph.find_modules_directly_imported_by(each)) for each in graph.modules}).values()
    )
    files = Counter(path.parent for path in ROOT.glob("dtsim/**/*.*") if "__pycache__" not in path.parts)
    assert 1 < max(circles.values()) <= 5 and max(files.values()) <= 20
    assert all((folder / "__init__.py").read_text("utf-8").startswith('"""') for folder in files)


def test_a_new_library_needs_only_its_own_two_folders(tmp_path):
    for name in ("dtsim", "grammar", "worlds"):
        shutil.copytree(ROOT / name, tmp_path / name)
    kind = "Kind field { Attributes { x: real } Functions { external function crop(): real } Behavior { on START { [ x = crop() ] } } }"
    Project(tmp_path).write(
        {
            "kinds/farm/field.kind": kind,
            "dtsim/libraries/farm/__init__.py": "",
            "dtsim/libraries/farm/externals.py": "FUNCTIONS = {'crop': lambda: 7.0}",
            "dtsim/libraries/farm/command.py": "import click; command = click.Command('farm', callback=lambda: print('moo'))",
            "mine/deep/a.world": 'World { "farm/field.kind": 1 instance as f  Outputs { all = Sum(farm.field, true, x) } }',
        }
    )
    assert python("-m", "dtsim", "farm", cwd=tmp_path) == "moo\n"
    shown = python("-m", "dtsim", "run", "mine/deep/a.world", "--engine", "interpreter", "--json", cwd=tmp_path)
    assert json.loads(shown)["scenarios"][0]["statistics"]["all"]["mean"] == 7


@pytest.mark.parametrize("example", ["bookstore", "repair", "evolve", "learning"])
def test_a_world_or_a_command_from_before_the_examples_had_folders_still_works(project, example):
    text = (ROOT / f"worlds/{example}.world").read_text("utf-8")
    project.write({"mine.world": text.replace(f'"{example}/', '"')})
    kinds = [ROOT / "kinds" / path.name for path in ROOT.glob(f"kinds/{example}/*")]
    assert project.dtsim("check", "mine.world", *kinds, "--kinds", ROOT / "kinds").stdout.endswith(
        "0 errors, 0 warnings\n"
    )
    project.json(
        "mine.world",
        "--kinds",
        ROOT / "kinds",
        "--max-time",
        0,
        "--engine",
        "interpreter",
        "--out",
        "out",
        "--log",
        "none",
    )
    assert project.dtsim("tree", "--run", "out").exit_code == 0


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
    assert str(tmp_path) in python(
        "-c", "from dtsim.support.resources import shipped; print(shipped('grammar'))", **options
    )
    fingerprint = python(
        "-c", "from dtsim.support.resources import code_fingerprint; print(code_fingerprint())", **options
    )
    assert fingerprint.strip() == resources.code_fingerprint()
    python("-m", "dtsim", "new", "mine", "--from", "repair", **options)
    quickly = "--max-time", 50, "--engine", "interpreter", "--json", "--report", "--out", "run"
    shown = python("-m", "dtsim", "run", "mine/worlds/repair.world", *quickly, **options)
    assert "Is a repairman free?" in (tmp_path / "run/report.html").read_text("utf-8")
    assert json.loads(shown)["scenarios"][0]["statistics"]["cost"]["mean"] > 30
