"""However a run is carried out, stopped or resumed, it gives the same bytes; and failures are never hidden."""

import csv
import errno
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from conftest import COMMAND, posix_only, wait_for
from models import MARKET, MARKET_RUN, QUEUE

import dtsim
from dtsim.experiment.running import runner
from dtsim.experiment.store import journal

# Slow enough to be stopped half-way.
SLOW_RUN = (*MARKET_RUN, "--set", "work=300000")


def rows(project, name):
    return list(csv.DictReader((project.path / name).read_text().splitlines()))


def saved_rows(project):
    return len(rows(project, "out/replications.csv")) if (project.path / "out/replications.csv").exists() else 0


def test_jobs_engines_batch_sizes_and_hash_seeds_change_no_byte(project, monkeypatch):
    project.write(MARKET)
    project.json(*MARKET_RUN, "--jobs", 1, "--out", "one")
    project.json(*MARKET_RUN, "--jobs", 3, "--out", "three")
    project.json(*MARKET_RUN, "--engine", "interpreter", "--out", "interpreter")
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    subprocess.run([*COMMAND, "run", *MARKET_RUN, "--out", "hashed"], env=environment, check=True, capture_output=True)
    monkeypatch.setattr(runner, "_LARGEST_BATCH", 1)
    monkeypatch.setattr(runner, "_MOST_BATCHES_HELD", -1)
    project.json(*MARKET_RUN, "--jobs", 4, "--out", "singly")
    expected = project.results_in("one")
    assert {"replications.csv", "summary.csv", "series.csv", "details.csv", "log.jsonl"} <= set(expected)
    for folder in ("three", "interpreter", "hashed", "singly"):
        assert project.results_in(folder) == expected, folder


def test_one_replication_alone_is_as_it_was_in_the_batch(project):
    project.write(MARKET)
    project.json(*MARKET_RUN, "--out", "all")
    project.json("market.world", "market.environment", "--only", 7, "--out", "alone")
    assert project.log("alone") == [line for line in project.log("all") if line["replication"] == 7]
    for name in ("replications.csv", "series.csv"):
        batch, alone = (
            [
                {k: v for k, v in row.items() if v}
                for row in rows(project, f"{folder}/{name}")
                if row["replication"] == "7"
            ]
            for folder in ("all", "alone")
        )
        assert alone == batch != []


@posix_only
def test_a_run_that_is_interrupted_then_killed_is_resumed_to_the_same_bytes(project):
    project.write(MARKET)
    project.json(*SLOW_RUN, "--out", "whole")
    for stop in (signal.SIGINT, signal.SIGKILL):
        saved = saved_rows(project)
        with subprocess.Popen(
            [*COMMAND, "run", *SLOW_RUN, "--out", "out", "--resume", "--jobs", "1"], stderr=subprocess.DEVNULL
        ) as run:
            wait_for(lambda saved=saved: saved_rows(project) > saved)
            run.send_signal(signal.SIGSTOP)
            assert "still running" in project.dtsim("run", *SLOW_RUN, "--out", "out", "--resume").stderr
            run.send_signal(stop)
            run.send_signal(signal.SIGCONT)
        opened = dtsim.open_run("out")
        assert not opened.finished and len(opened.to_pandas()) > saved
    for name in ("unfinished/journal", "log.jsonl", "series.csv"):
        with (project.path / "out" / name).open("ab") as file:
            file.write(b"B" + b"half a record" * 5)
    summary = project.json(*SLOW_RUN, "--out", "out", "--resume", "--jobs", 2)
    assert project.results_in("out") == project.results_in("whole")
    assert not (project.path / "out/unfinished").exists()
    assert project.json(*SLOW_RUN, "--out", "out", "--resume") == summary


@posix_only
def test_a_disk_that_fills_loses_nothing(project):
    import resource

    project.write(MARKET)
    project.json(*MARKET_RUN, "--out", "whole")
    done = subprocess.run(
        [*COMMAND, "run", *MARKET_RUN, "--out", "out"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000)),
    )
    assert (done.returncode, "cannot write in 'out'" in done.stderr, "Traceback" in done.stderr) == (1, True, False)
    project.json(*MARKET_RUN, "--out", "out", "--resume")
    assert project.results_in("out") == project.results_in("whole")


@pytest.mark.parametrize("writes", [0, 1, 5, 47])
def test_a_run_resumes_from_any_point_and_repeats_nothing_that_was_saved(project, monkeypatch, writes):
    environment = (
        "Environment { maxTime = 4  sampleEvery = 2  precision = Within(takings, 0.13)  Sweep { markup = [1, 2] } }"
    )
    project.write(MARKET | {"market.environment": environment})
    monkeypatch.setattr(runner, "_LARGEST_BATCH", 2)
    model, write, tasks = dtsim.load("market.world"), journal.Journal._write, []

    def fill_up(self, sort, task, content):
        if len(tasks) == writes:
            tasks.append((b"failed", task))
            raise OSError(errno.ENOSPC, "No space left on device")
        tasks.append((sort, task))
        write(self, sort, task, content)

    assert len(model.run("market.environment", out="whole", log="all")["takings"]) > 20
    monkeypatch.setattr(journal.Journal, "_write", fill_up)
    with pytest.raises(dtsim.ModelError, match="No space left"):
        model.run("market.environment", out="out", log="all")
    model.run("market.environment", out="out", log="all", resume=True)
    assert project.results_in("out") == project.results_in("whole")
    ran = [
        (task.scenario, number) for sort, task in tasks if sort == b"B" for number in range(task.first, task.last + 1)
    ]
    assert len(ran) == len(set(ran))


@pytest.mark.parametrize(
    ("files", "arguments", "words"),
    [
        ({"van.kind": MARKET["van.kind"] + " // changed"}, (), "'van.kind' has changed"),
        ({"stalls.csv": MARKET["stalls.csv"].replace("2", "3")}, (), "'stalls.csv' has changed"),
        ({}, ("--seed", 4), "'seed' has changed from 3 to 4"),
        ({}, ("--replications", 41), "'replications' has changed"),
        ({}, ("--set", "work=1"), "parameters or scenarios have changed"),
        ({}, ("--log", "none"), "'log' has changed"),
    ],
)
def test_resuming_is_refused_if_the_inputs_have_changed(project, files, arguments, words):
    project.write(MARKET)
    run = ("run", *MARKET_RUN, "--set", "fragile=0.05", "--out", "out")
    assert project.dtsim(*run).exit_code == 1
    before = project.results_in("out")
    project.write(files)
    done = project.dtsim(*run, "--resume", *arguments)
    assert (done.exit_code, words in done.stderr, project.results_in("out")) == (1, True, before)


@pytest.mark.parametrize("code", [{"code": "0" * 16}, {}], ids=["another commit", "from before fingerprints"])
def test_other_code_of_the_same_version_does_not_add_to_a_run(project, code):
    project.write(MARKET)
    for out, fragile, status in (("stopped", 0.05, 1), ("finished", 0, 0)):
        run = ("run", *MARKET_RUN, "--set", f"fragile={fragile}", "--out", out)
        assert project.dtsim(*run).exit_code == status
        stored = json.loads((path := project.path / out / "run.json").read_text())
        del stored["code"]
        path.write_text(json.dumps(stored | code))
        done = project.dtsim(*run, "--resume")
        assert (done.exit_code, "begun by another build of dtsim" in done.stderr) == (status, out == "stopped")


def test_a_failure_stops_the_run_unless_it_is_to_keep_going(project):
    project.write(MARKET)
    run = ("run", *MARKET_RUN, "--set", "fragile=0.01", "--json")
    going = project.dtsim(*run, "--keep-going", "--out", "going")
    all_rows = rows(project, "going/replications.csv")
    failed = [int(row["replication"]) for row in all_rows[:40] if row["stop_reason"] == "error"]
    scenario = json.loads(going.stdout)["scenarios"][0]
    assert (going.exit_code, scenario["failures"], scenario["statistics"]["takings"]["n"]) == (
        1,
        len(failed),
        40 - len(failed),
    )
    assert rows(project, "going/summary.csv")[0]["failures"] == str(len(failed))
    assert list(np.flatnonzero(np.isnan(dtsim.open_run("going")["takings"])) + 1) == failed
    assert not any(int(row["replication"]) in failed for row in rows(project, "going/series.csv"))
    for jobs in ("1", "2"):
        stopped = project.dtsim(*run, "--out", jobs, "--jobs", jobs)
        assert (stopped.exit_code, stopped.stdout) == (1, "")
        assert f"--scenario markup=1 --only {failed[0]}\n" in stopped.stderr
        assert [row["takings"] for row in rows(project, f"{jobs}/replications.csv")] == [
            row["takings"] for row in all_rows[: failed[0] - 1]
        ]
    assert project.results_in("1") == project.results_in("2")
    project.dtsim(*run, "--out", "2", "--resume", "--keep-going")
    assert project.results_in("2") == project.results_in("going")


CHURN = """
    Kind a {
      Attributes { notes: list of real; own: stream }
      Events { event TICK {}  event TIMEOUT { a: real; b: real; c: real } }
      Statistics { ticks: count }
      Behavior {
        on START { [ addEvent(TICK {}, RandomExp(1), self); addEvent(TIMEOUT { a = 1; b = 2; c = 3 }, horizon(), self) ] }
        on TICK {
          [ record(ticks); cancelEvents(TIMEOUT); addEvent(TIMEOUT { a = 1; b = 2; c = 3 }, horizon(), self)
            let copy = notes; append(copy, 1); create(a { notes = [1, 2] }); remove() ]
        }
        on TIMEOUT { }
      }
      Functions { function horizon(): real = 1e9 }
    }"""


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="reads the peak memory as Linux reports it")
@pytest.mark.parametrize(("log", "short", "long"), [("none", 1e4, 3e5), ("all", 2e3, 1e4)])
@pytest.mark.slow
def test_memory_does_not_grow_with_the_horizon(project, log, short, long):
    project.write({"a.kind": CHURN, "a.world": 'World { Parameters { end: real } "a.kind": 10 instances }'})
    project.write({"a.environment": "Environment { stopWhen = Now() > end }"})
    code = """if True:
        import re, sys, dtsim
        model = dtsim.load("a.world")
        for end in sys.argv[2:]:
            model.run("a.environment", parameters={"end": float(end)}, log=sys.argv[1], out=end)
            print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])"""
    shown = subprocess.run([sys.executable, "-c", code, log, str(short), str(long)], capture_output=True, check=True)
    first, second = map(int, shown.stdout.split())
    assert second - first < 6 * 1024


def test_a_sweep_is_compiled_once(project, monkeypatch):
    from dtsim.engines.native.executable import Native

    project.write(QUEUE | {"a.environment": "Environment { maxTime = 5  Sweep { load = 0.1 .. 0.9 by 0.1 } }"})
    compiled, compile_ = [], Native.__init__
    monkeypatch.setattr(Native, "__init__", lambda *arguments: compiled.append(1) or compile_(*arguments))
    model = dtsim.load("queue.world")
    assert len(model.run("a.environment").scenarios) == 9
    model.run("a.environment", seed=2, parameters={"waiting": 3}, replications=4)
    assert compiled == [1]
