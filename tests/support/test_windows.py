"""What Windows does differently, imitated: its threads, its open files, and its two shells."""

import errno
import json
import os
import re
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from conftest import ROOT
from models import MARKET, MARKET_RUN

from dtsim import cli
from dtsim.experiment import request
from dtsim.experiment.running import runner, simulator, stacks
from dtsim.experiment.store import folder
from dtsim.support import windows


def test_a_deep_model_asks_for_no_more_stack_than_windows_gives(project, monkeypatch, engine):
    set_size, sizes = threading.stack_size, []

    def stack_size(size=0):
        if size >= 256 * 2**20:
            raise ValueError(f"size not valid: {size} bytes")
        sizes.append(size)
        return set_size(size)

    monkeypatch.setattr(threading, "stack_size", stack_size)
    monkeypatch.setattr(stacks, "sys", SimpleNamespace(platform="win32"))
    kind = """Kind a { Statistics { n: sum } Functions { function down(n: integer): integer = If(n == 0, 0, 1 + down(n - 1)) }
        Behavior { on START { [ record(n, down(20000)) ] } } }"""
    world, environment = 'World { "a.kind": 1 instance }', "Environment { maxDepth = 1000000 }"
    project.write({"a.kind": kind, "a.world": world, "a.environment": environment})
    summary = project.json("a.world", "a.environment", "--engine", engine)
    assert (summary["scenarios"][0]["statistics"]["a.n"]["mean"], max(sizes)) == (20000, 255 * 2**20)


@pytest.fixture
def excel(monkeypatch):
    """Names of files that, once they exist, can be neither written nor replaced; and for how many tries."""
    held, replace, open_ = {}, os.replace, Path.open

    def refuse(path, *names):
        if held.get(Path(path).name, 0) > 0 and Path(path).parent.name != "unfinished" and Path(path).exists():
            held[Path(path).name] -= 1
            raise PermissionError(errno.EACCES, "Access is denied", *names)

    def replacing(source, target):
        refuse(target, str(source), None, str(target))
        replace(source, target)

    def opening(path, mode="r", *arguments, **options):
        if mode[0] != "r":
            refuse(path, str(path))
        return open_(path, mode, *arguments, **options)

    monkeypatch.setattr(os, "replace", replacing)
    monkeypatch.setattr(Path, "open", opening)
    monkeypatch.setattr(folder, "_PATIENCE_SECONDS", 0.5)
    return held


def names_the_cause(done, name):
    return done.exit_code == 1 and f"{name}': it seems to be open in another program, such as Excel" in done.stderr


@pytest.mark.parametrize("name", ["replications.csv", "run.json"])
def test_an_open_file_stops_no_run_and_at_the_end_nothing_is_lost(project, excel, monkeypatch, name):
    project.write(MARKET)
    project.json(*MARKET_RUN, "--out", "whole")
    monkeypatch.setattr(runner._Runner, "_checkpoint", lambda self: self.folder.checkpoint(self.snapshot("running")))
    excel[name] = 10**9
    done = project.dtsim("run", *MARKET_RUN, "--out", "out")
    assert names_the_cause(done, name) and "--out out --resume" in done.stderr
    assert json.loads(Path("out/run.json").read_text())["state"] != "finished"
    excel.clear()
    excel.update({"series.csv": 1, "stalls.csv": 10**9})
    assert names_the_cause(project.dtsim("run", *MARKET_RUN, "--out", "out", "--resume"), "series.csv")
    monkeypatch.setattr(simulator.Simulator, "simulate", None)
    project.json(*MARKET_RUN, "--out", "out", "--resume")
    assert project.results_in("out") == project.results_in("whole")


def test_a_file_that_is_held_for_a_moment_is_waited_for(project, excel, monkeypatch):
    project.write(MARKET)
    project.json(*MARKET_RUN, "--out", "whole")
    monkeypatch.setattr(folder, "_PATIENCE_SECONDS", 60)
    excel.update({"replications.csv": 4, "log.jsonl": 1})
    project.json(*MARKET_RUN, "--out", "out")
    assert (project.results_in("out"), set(excel.values())) == (project.results_in("whole"), {0})


def test_an_open_file_does_not_hide_a_models_fault(project, excel):
    project.write(MARKET)
    excel["replications.csv"] = 10**9
    done = project.dtsim("run", *MARKET_RUN, "--set", "fragile=0.05", "--out", "out")
    assert names_the_cause(done, "replications.csv") and "the stall fell down" in done.stderr


def test_a_table_of_controls_that_is_open(project, excel):
    project.write({"controls.csv": "earlier"})
    excel["controls.csv"] = 1
    assert names_the_cause(project.dtsim("rm", "dlp", ROOT / "worlds/airline", "--out", "controls.csv"), "controls.csv")


@pytest.mark.parametrize("word", [f"x=a{sign}b" for sign in "|&<>^;,(){}@#'% "])
@pytest.mark.parametrize("prompt", [{}, {"PROMPT": "$P$G"}])
def test_most_signs_are_quoted_alike_for_both_shells(monkeypatch, word, prompt):
    monkeypatch.setattr(request, "os", SimpleNamespace(name="nt"))
    monkeypatch.setattr(windows, "os", SimpleNamespace(environ=prompt))
    line = request.shell_line(["dtsim", "run", r"C:\Málaga\a.world", "--set", word])
    assert line == rf'dtsim run C:\Málaga\a.world --set "{word}"'


@pytest.mark.parametrize(
    ("word", "for_cmd", "for_powershell"),
    [
        ("a %OS%", '"a "^%"OS"^%""', "'a %OS%'"),
        ("it's $5|`6", '"it\'s $5|`6"', "'it''s $5|`6'"),
        ('6" & up', '"6"" & up"', "'6\" & up'"),
        ('a\\"b', '"a\\\\""b"', "'a\\\"b'"),
        ("my kinds\\", '"my kinds\\\\"', "'my kinds\\'"),
    ],
)
def test_the_rest_are_quoted_for_the_shell_in_use(monkeypatch, word, for_cmd, for_powershell):
    monkeypatch.setenv("PROMPT", "$P$G")
    assert windows.command_line(["dtsim", word]) == f"dtsim {for_cmd}"
    assert not re.search(r"[&|<> ]|(?<!\^)%", "".join(for_cmd.split('"')[::2]))
    monkeypatch.delenv("PROMPT")
    assert windows.command_line(["dtsim", word]) == f"dtsim {for_powershell}"


def test_wildcards_are_expanded_but_a_quoted_variable_is_not(project, monkeypatch, capsys):
    project.write({"a.kind": "Kind a { }", "b.kind": "Kind b { }", "$NAME/c.kind": "Kind c { }"})
    monkeypatch.setenv("NAME", "other")
    monkeypatch.setattr(cli, "os", SimpleNamespace(name="nt", environ=os.environ))
    monkeypatch.setattr("sys.argv", ["dtsim", "check", "*.kind", "$NAME/c.kind"])
    with pytest.raises(SystemExit):
        cli.main()
    assert capsys.readouterr().out == "3 files checked: 0 errors, 0 warnings\n"
