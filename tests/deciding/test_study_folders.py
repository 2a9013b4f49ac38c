"""What the three studies share: their folder, resuming, workers, reports and Python."""

import csv
import errno
import html
import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from conftest import COMMAND, posix_only, wait_for
from models import MARKET
from study_models import BOWL, SHOPS, SUMS, TANK, files_of, study, vary

import dtsim
from dtsim.deciding.folder import StudyFolder
from dtsim.experiment.running import workers
from dtsim.experiment.running.simulator import Simulator

BOTH = vary("n=1..12", "x=0..6")
QUESTIONS = {
    "optimize": ("optimize", "bowl.world", *BOTH, "--minimize", "y", "--subject-to", "load <= 1.3", "--budget", "900"),
    "frontier": ("optimize", "bowl.world", *BOTH, "--minimize", "y", "--maximize", "x", "--budget", "900"),
    "sensitivity": ("sensitivity", "bowl.world", *BOTH, "--of", "y", "--budget", "900"),
    "calibrate": ("calibrate", "tank.world", *vary("pace=1..30"), "--match", "seen.csv", "--budget", "600"),
}
FILES = BOWL | TANK | {"seen.csv": "time,tank.came\n1,21\n2,18\n3,22\n4,19\n"}
# Slow enough to be stopped half-way.
SLOW = "market.world", "--max-time", "4", "--set", "work=20000", *vary("markup=1..3"), "--budget", "1000"
SLOW_QUESTIONS = {"optimize": ("--maximize", "takings"), "sensitivity": (), "calibrate": ("--match", "takings=40")}


@pytest.mark.slow
@pytest.mark.parametrize("name", QUESTIONS)
def test_jobs_and_engines_change_no_byte(project, name):
    project.write(FILES)
    ways = {"one": ("--jobs", 1), "three": ("--jobs", 3), "interpreter": ("--engine", "interpreter")}
    printed = [study(project, *QUESTIONS[name], *way, "--out", out) for out, way in ways.items()]
    assert printed[0] == printed[1] == printed[2] == files_of(project, "one")["study.json"]
    assert files_of(project, "one") == files_of(project, "three") == files_of(project, "interpreter")
    assert {"points.csv", "replications.csv"} <= files_of(project, "one").keys()
    assert not Path("one/searching").exists()


@pytest.mark.parametrize("name", [pytest.param(x, marks=[pytest.mark.slow] * (x != "frontier")) for x in QUESTIONS])
def test_the_terminal_and_the_report_lead_with_the_answer(project, name):
    project.write(FILES)
    done = project.dtsim(*QUESTIONS[name], "--out", "out", "--report")
    answer = files_of(project, "out")["study.json"]["answer"]
    assert (done.exit_code, done.stderr, done.stdout.splitlines()[0]) == (0, "", answer[0])
    page = html.unescape(Path("out/report.html").read_text("utf-8").partition("<body")[2])
    assert page.index(answer[0]) < page.index(answer[-1]) < page.index("<svg")


def test_other_commands_take_a_study_s_folder(project):
    project.write(FILES)
    found = study(project, "optimize", "bowl.world", *vary("n=1..12"), "--minimize", "y", "--out", "out")
    results = dtsim.open_run("out")
    assert (results.finished, results.scenarios) == (True, ["today", "best"])
    assert results["y", "best"].mean() == pytest.approx(found["best"]["statistics"]["y"]["mean"])
    assert "Is n small?" in project.dtsim("tree", "--run", "out").stdout
    for scenario, answer in (("today", "yes"), ("best", "no")):
        story = project.dtsim(
            "explain", "out", "--scenario", scenario, "--instance", "trial", "--engine", "interpreter"
        )
        assert (story.exit_code, story.stderr) == (0, "")
        assert answer in next(line for line in story.stdout.splitlines() if "Is n small?" in line).split()


def test_a_finished_study_is_not_overwritten_or_resumed_as_another(project):
    project.write(FILES)
    arguments = "optimize", "bowl.world", *vary("n=1..12"), "--minimize", "y", "--out", "out"
    found, files = study(project, *arguments), files_of(project, "out")
    assert project.dtsim(*arguments).exit_code == 1
    assert study(project, *arguments, "--resume") == found
    for change in (("--seed", 9), ("--budget", 500), ("--subject-to", "n < 5"), vary("x=0..1"), ("--set", "x=1")):
        assert "cannot resume" in project.dtsim(*arguments, *change, "--resume").stderr, change
    assert project.dtsim("run", "bowl.world", "--out", "out", "--resume").exit_code == 1
    assert files_of(project, "out") == files


def test_a_run_s_folder_is_not_taken_over(project):
    project.write(FILES)
    project.json("bowl.world", "--out", "out")
    before = sorted(Path("out").rglob("*"))
    assert project.dtsim(*QUESTIONS["optimize"], "--out", "out", "--resume").exit_code == 1
    assert sorted(Path("out").rglob("*")) == before


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("verb", SLOW_QUESTIONS)
def test_a_study_that_is_interrupted_then_killed_is_resumed_to_the_same_bytes(project, monkeypatch, verb):
    project.write(MARKET)
    arguments, journal = (verb, *SLOW, *SLOW_QUESTIONS[verb]), Path("out/searching/journal")
    whole = study(project, *arguments, "--out", "whole")
    for stop in (signal.SIGINT, signal.SIGKILL):
        size = journal.stat().st_size if journal.exists() else 0
        command = [*COMMAND, *arguments, "--out", "out", "--resume", "--jobs", "1"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
            wait_for(lambda size=size: journal.exists() and journal.stat().st_size > size + 3000)
            run.send_signal(signal.SIGSTOP)
            second = project.dtsim(*arguments, "--out", "out", "--resume").stderr
            run.send_signal(stop)
            run.send_signal(signal.SIGCONT)
            assert "still running" in second
            assert ("--out out --resume" in run.communicate()[1]) == (stop == signal.SIGINT)
        assert json.loads(Path("out/study.json").read_text("utf-8"))["state"] == "running"
    for command in (("report", "out"), ("tree", "--run", "out"), ("explain", "out", "--instance", "market")):
        assert "--resume" in project.dtsim(*command).stderr
    with journal.open("ab") as file:
        file.write(b"B" + b"half a record" * 5)
    ran, run_errand = [], workers.run_errand
    monkeypatch.setattr(workers, "run_errand", lambda *given: ran.append(batch := run_errand(*given)) or batch)
    assert study(project, *arguments, "--out", "out", "--resume", "--jobs", 2) == whole
    assert files_of(project, "out") == files_of(project, "whole")
    searched = sum(int(row["replications"]) for row in csv.DictReader(Path("out/points.csv").read_text().splitlines()))
    assert sum(len(batch.values) for batch in ran) < searched


def test_a_study_that_is_stopped_in_its_last_run_is_resumed(project, monkeypatch):
    project.write(FILES)
    whole = study(project, *QUESTIONS["optimize"], "--out", "whole")

    def stop(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    for out, (place, name) in {"during": (Simulator, "simulate"), "after": (StudyFolder, "conclude")}.items():
        with monkeypatch.context() as patch:
            patch.setattr(place, name, stop)
            assert project.dtsim(*QUESTIONS["optimize"], "--out", out).stderr.count("--resume") == 1
        assert study(project, *QUESTIONS["optimize"], "--out", out, "--resume") == whole
        assert files_of(project, out) == files_of(project, "whole")


@pytest.mark.slow
def test_a_cluster_gives_the_same_bytes(project, dask):
    address = dask()[0]
    project.write(FILES | SHOPS)
    tables = "optimize", "shops.world", *vary("table=shops.csv|dear.csv", "shops[Leeds].stock=0..9"), "--maximize"
    for name, arguments in (QUESTIONS | {"tables": (*tables, "profit", "--budget", 600)}).items():
        local = study(project, *arguments, "--out", name)
        assert study(project, *arguments, "--out", f"{name} on Dask", "--scheduler", address) == local
        assert files_of(project, name) == files_of(project, f"{name} on Dask")


def test_a_user_s_text_stays_text(project):
    text = '=1+1 "<script>x</script>" [bold]$\\x$ {y}\x1b[2J'
    project.write(SUMS)
    done = project.dtsim("optimize", "sums.world", *vary(f"rule=fifo|{text}"), "--minimize", "price", "--out", "out")
    assert (done.exit_code, done.stderr, "[bold]" in done.stdout, "\x1b" in done.stdout) == (0, "", True, False)
    assert f"'{text}" in [row[0] for row in csv.reader(Path("out/points.csv").read_text().splitlines())]
    assert project.dtsim("report", "out").exit_code == 0
    page = Path("out/report.html").read_text("utf-8")
    assert "&lt;script&gt;x" in page and "<script>x" not in page
    assert project.json("sums.world", "out/best.environment")["scenarios"][0]["parameters"]["rule"] == text


def test_python_gives_what_the_command_does_and_writes_nothing(project):
    project.write(FILES)
    bowl, both = dtsim.load("bowl.world"), {"n": range(1, 13), "x": (0, np.float64(6))}
    answers = {
        "optimize": bowl.optimize(vary=both, minimize="y", subject_to="load <= 1.3", budget=900),
        "frontier": bowl.optimize(vary=both, minimize="y", maximize=["x"], budget=np.int64(900)),
        "sensitivity": bowl.sensitivity(vary=both, of="y", budget=900),
        "calibrate": dtsim.load("tank.world").calibrate(vary={"pace": "1..30"}, match=Path("seen.csv"), budget=600),
    }
    assert sorted(path.name for path in Path().iterdir()) == sorted(FILES)
    for name, answer in answers.items():
        assert answer.summary() == study(project, *QUESTIONS[name], "--out", name)
        assert (answer.parameters is None) == (name in ("frontier", "sensitivity"))
    best = answers["optimize"]
    assert str(best).startswith("Set n = 8") and best.environment == Path("optimize/best.environment").read_text()
    again = bowl.run(parameters=best.parameters, replications=best.summary()["freshReplications"])
    assert again["y"].tolist() == best.results["y", "best"].tolist()


@pytest.mark.parametrize(
    ("ranges", "objective", "expected"),
    [
        ({"rule": ["fifo", "a|b"]}, "price", {"rule": "a|b"}),
        ({"rule": ("fifo", " 1..2 ")}, "price", {"rule": " 1..2 "}),
        ({"rule": ["lifo"], "rush": [False, True]}, "price", {"rule": "lifo", "rush": True}),
        ({"a": np.array([1, 2.5, 7]), "b": (0, 9, 3)}, "bowl", {"a": 2.5, "b": 3}),
        ({"i": range(9, 2, -2), "j": range(4, 5)}, "whole", {"i": 3, "j": 4}),
        ({"staff": [[1, 2, 3], (3, 2, 1), np.array([1, 1, 2])]}, "strain", {"staff": [1, 2, 3]}),
    ],
)
def test_python_s_ranges_and_choices(project, ranges, objective, expected):
    project.write(SUMS)
    assert dtsim.load("sums.world").optimize(vary=ranges, minimize=objective).parameters == expected


def test_python_s_errors_and_warnings(project):
    project.write(BOWL)
    bowl = dtsim.load("bowl.world")
    for ranges in ((9, 1), [], range(3, 3), None, [1, "two"]):
        with pytest.raises(dtsim.ModelError, match="--vary"):
            bowl.optimize(vary={"n": ranges}, minimize="y")
    with pytest.raises(TypeError, match="budgit"):
        bowl.optimize(vary={"n": (1, 9)}, minimize="y", budgit=100)
    with pytest.raises(TypeError, match="expected a text"):
        bowl.optimize(vary={"n": (1, 9)}, minimize=len)
    with pytest.raises(ValueError, match="an int"):
        bowl.optimize(vary={"n": (1, 9)}, minimize="y", budget=1e3)
    with pytest.warns(dtsim.ModelWarning, match="too many"):
        assert bowl.optimize(vary={"n": (1, 9)}, minimize="y", parameters={"breaks": 5}).parameters == {"n": 4}


def test_a_model_that_calls_python_is_taken_to_be_random(project):
    kind = """Kind a { Functions { external function cost(n: integer): real }  Statistics { y: sum }
        Behavior { on START [ record(y, cost(n)) ] } }"""
    project.write({"a.world": kind + "World { Parameters { n: integer }  a: 1 instance }"})
    model = dtsim.load("a.world", functions={"cost": lambda n: (n - 3.0) ** 2})
    found = model.optimize(vary={"n": (0, 5)}, minimize="a.y", budget=200, engine="interpreter")
    assert found.parameters == {"n": 3} and found.summary()["freshReplications"] > 1
