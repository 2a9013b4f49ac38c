"""The command line, the run folder and the log."""

import csv
import json
import os
import signal
import subprocess
import time

import pytest
from conftest import COMMAND, posix_only, wait_for

import dtsim
from dtsim.experiment.results.run import Comparison
from dtsim.experiment.results.wording import against_baseline

SHOP = {
    "shop.kind": """
        Kind shop {
          Attributes { stock: integer = 1; label: text }
          Events { event BUY { price: real; buyer: instance }  event SOLD {} }
          Statistics { sales: sum by label  stock: timeAverage of stock  price: average }
          Functions { function dear(price: real): boolean { ask (price > 5) { yes: { [ return true ] } } [ return false ] } }
          Behavior {
            on BUY {
              ask "Any left?" (stock > 0 and not dear(event.price)) {
                yes: { [ stock -= 1; record(sales, event.price); record(price, event.price); send(SOLD {}, self) ] }
              }
              ask (stock) { 0: { [ log("empty", Now(), label, [self], event) ] } }
              choose "Coin" { 0: { } 1: { } }
            }
            on SOLD { }
          }
        }""",
    "shop.world": """
        World {
          Parameters { label: text = "tea"  rate: real = 1 }
          "shop.kind": 1 instance with { label = label }
          at (2) { [ addEvent(BUY { price = 3; buyer = none }, 0); addEvent(BUY { price = Infinity; buyer = shop }, 3) ] }
          Outputs { noise = Random() * rate  endless = Infinity }
        }""",
}


def rows(project, name):
    with (project.path / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_version(project):
    assert project.dtsim("--version").stdout == f"dtsim {dtsim.__version__}\n"


def test_the_log_has_each_delivery_with_its_path_before_what_it_sends(project, engine):
    project.write(SHOP)
    project.json("shop.world", "--engine", engine, "--out", "out", "--replications", 2)
    start = {"scenario": "base", "replication": 1}
    questions = ["price > 5", "Any left?", "stock", "Coin"]
    path = [{"question": q, "answer": a} for q, a in zip(questions, ["no", "yes", 0, 2], strict=True)]
    data = {"price": 3.0, "buyer": None}
    log = project.log("out")
    assert log[:3] == [
        start | {"time": 2.0, "event": "BUY", "sender": None, "receiver": "shop", "data": data, "path": path},
        start | {"time": 2.0, "event": "SOLD", "sender": "shop", "receiver": "shop", "data": {}, "path": []},
        start | {"time": 2.0, "log": "empty", "instance": "shop", "values": [2.0, "tea", ["shop"], data]},
    ]
    assert (len(log), log[3]["data"]) == (5, {"price": "Infinity", "buyer": "shop"})


def test_which_replications_are_logged(project):
    project.write(SHOP)
    for mode, only in (("none", ()), ("all", ()), ("first", ("--only", 2))):
        project.json("shop.world", "--replications", 3, "--log", mode, "--out", mode, *only)
    assert not (project.path / "none/log.jsonl").exists()
    assert [line["replication"] for line in project.log("all")] == [1] * 5 + [2] * 5 + [3] * 5
    assert project.log("first") == project.log("all")[5:10]
    assert rows(project, "none/replications.csv") == rows(project, "all/replications.csv")


def test_a_log_that_is_cut_says_so_and_ends_on_whole_lines(project, engine):
    project.write(SHOP | {"a.environment": "Environment { maxLogLines = 1 }"})
    done = project.dtsim("run", "shop.world", "a.environment", "--out", "cut", "--engine", engine)
    project.json("shop.world", "a.environment", "--out", "all", "--log", "all", "--engine", engine)
    assert "log was cut" in done.stderr
    assert project.log("cut") == project.log("all")[:1] != project.log("all")


def test_a_handler_may_send_more_than_the_log_holds_in_memory(project):
    project.write(
        {
            "a.kind": """
                Kind a { Events { event HOP { n: integer } } Behavior {
                  on START { [ send(HOP { n = -1 }, self); log("last") ] }
                  on HOP { ask (event.n < 0) { yes: { for (i in 0 .. 44999) { [ send(HOP { n = i }, self) ] } } } } } }""",
            "a.world": 'World { "a.kind": 1 instance }',
        }
    )
    project.json("a.world", "--log", "all", "--out", "out")
    first, *hops, last = project.log("out")
    assert (first["event"], last["log"]) == ("START", "last")
    assert [line["data"]["n"] for line in hops] == list(range(-1, 45000))


def test_a_removed_sender_keeps_its_name_in_the_log(project, engine):
    project.write(
        {
            "a.kind": """
                Kind a { Events { event BYE { who: a } } Behavior {
                  on START { ask (Index() == 1) { yes: { [ addEvent(BYE { who = self }, 1); remove() ] } } } on BYE { } } }""",
            "a.world": 'World { "a.kind": 2 instances }',
        }
    )
    project.json("a.world", "--out", "out", "--engine", engine)
    assert [project.log("out")[-1][key] for key in ("sender", "receiver", "data")] == [
        "a[1]",
        "a[0]",
        {"who": "(removed)"},
    ]


def test_json(project):
    project.write(SHOP)
    summary = project.json("shop.world", "--max-time", 1, "--set", "rate=2")
    (scenario,) = summary["scenarios"]
    assert (summary["format"], summary["engine"], summary["comparisons"]) == (1, "native", [])
    assert set(summary["seconds"]) == {"compile", "simulate"}
    assert (scenario["name"], scenario["parameters"]) == ("base", {"label": "tea", "rate": 2.0})
    assert scenario["statistics"]["shop.stock"] == {
        "n": 1,
        "mean": 1,
        "stdev": None,
        "halfWidth": None,
        "min": 1,
        "max": 1,
    }
    assert scenario["statistics"]["shop.price"] == dict.fromkeys(["mean", "stdev", "halfWidth", "min", "max"]) | {
        "n": 0
    }
    assert scenario["statistics"]["endless"]["mean"] == "Infinity"


def test_the_table_shows_intervals_and_no_colour(project):
    project.write(SHOP)
    shown = project.dtsim("run", "shop.world", "--replications", 400).stdout
    (noise,) = (line.split() for line in shown.splitlines() if line.startswith("noise"))
    assert (float(noise[1]), noise[2], float(noise[3])) == (
        pytest.approx(0.5, abs=0.065),
        "±",
        pytest.approx(0.028, abs=0.003),
    )
    assert "\x1b" not in shown


def test_declared_statistics_are_shown_before_automatic_ones(project):
    numbers = " ".join(f"x{n}: real" for n in range(60))
    world = 'World { "a.kind": 1 instance  "b.kind": 1 instance }'
    project.write(
        {"a.kind": f"Kind a {{ Attributes {{ {numbers} }} }}", "b.kind": "Kind b { Statistics { n: count } }"}
    )
    project.write({"a.world": world})
    shown = project.dtsim("run", "a.world", "--engine", "interpreter").stdout
    assert "b.n" in shown and "a.x0" in shown and "a.x59" not in shown


@pytest.mark.parametrize(("relative", "shown"), [((0.5, 0.8), ""), ((0.5, 0.1), "+50.0%"), ((-0.5, 0.8), "-50.0%")])
def test_a_change_that_is_only_noise_does_not_contradict_the_difference(relative, shown):
    assert against_baseline(Comparison("b", "a", "x", (-1, 0.5), relative))[2] == shown


def test_the_run_folder_can_be_replayed_from_its_own_copy(project):
    project.write({"kinds/shop.kind": SHOP["shop.kind"], "worlds/shop.world": SHOP["shop.world"]})
    project.json("worlds/shop.world", "--replications", 2)
    (first,) = (project.path / "runs").iterdir()
    assert sorted(path.name for path in first.iterdir()) == [
        *("branches.csv", "details.csv", "log.jsonl", "model", "replications.csv", "run.json", "summary.csv")
    ]
    assert list(rows(project, first / "replications.csv")[0]) == [
        *("scenario", "replication", "label", "rate", "end_time", "stop_reason"),
        *("shop.sales", "shop.stock", "shop.price", "noise", "endless"),
    ]
    stored = json.loads((first / "run.json").read_text())
    assert (stored["format"], stored["state"], stored["settings"]["replications"]) == (1, "finished", 2)
    (project.path / "kinds/shop.kind").unlink()
    project.json(first / "model/worlds/shop.world", "--replications", 2)
    (second,) = set((project.path / "runs").iterdir()) - {first}
    assert project.results_in(first) == project.results_in(second)


def test_an_earlier_run_is_never_overwritten(project):
    project.write(SHOP)
    (project.path / "out").mkdir()
    project.json("shop.world", "--out", "out")
    before = project.results_in("out")
    done = project.dtsim("run", "shop.world", "--out", "out", "--seed", 5)
    assert (done.exit_code, "never overwritten" in done.stderr, project.results_in("out")) == (1, True, before)


def test_intervals_include_their_end_and_change_no_result(project, engine):
    project.write(SHOP | {"a.environment": "Environment { sampleEvery = 2  maxTime = 5  warmUp = 1 }"})
    sampled = project.json("shop.world", "a.environment", "--out", "out", "--engine", engine)
    plain = project.json("shop.world", "--max-time", 5, "--warm-up", 1, "--engine", engine)
    assert sampled["scenarios"] == plain["scenarios"]
    found = {}
    for row in rows(project, "out/series.csv"):
        found.setdefault(row["statistic"], []).append((row["time"], row["value"]))
    assert found == {
        "shop.sales": [("2.0", "3.0"), ("4.0", "0.0"), ("5.0", "0.0")],
        "shop.stock": [("2.0", "1.0"), ("4.0", "0.0"), ("5.0", "0.0")],
        "shop.price": [("2.0", "3.0"), ("4.0", ""), ("5.0", "")],
    }


@pytest.mark.parametrize(("numerator", "denominator", "count"), [(7, 10, 3), (1, 12, 12)])
def test_intervals_do_not_drift(project, numerator, denominator, count):
    ends = [step * numerator / denominator for step in range(1, count + 1)]
    project.write(
        SHOP | {"a.environment": f"Environment {{ sampleEvery = {numerator} / {denominator}  maxTime = {ends[-1]} }}"}
    )
    project.json("shop.world", "a.environment", "--out", "out")
    assert sorted({float(row["time"]) for row in rows(project, "out/series.csv")}) == ends


def test_only_a_hundred_named_instances_stand_with_the_results(project):
    names = "".join(f"s{number}\n" for number in range(150))
    project.write({"a.kind": "Kind a { Attributes { x: real = Index() } }", "rows.csv": "name\n" + names})
    project.write({"a.world": 'World { "a.kind": instances from "rows.csv"  Outputs { last = a["s149"].x } }'})
    statistics = project.json("a.world", "--out", "out")["scenarios"][0]["statistics"]
    assert list(statistics) == ["a.x", *(f"a[s{number}].x" for number in range(100)), "last"]
    assert [float(row["mean"]) for row in rows(project, "out/details.csv")] == list(range(150))
    assert statistics["last"]["mean"] == 149


@pytest.mark.parametrize("text", ["=1+1", "@cmd", "'quoted", 'a "b", c\nd', "[red]\x1b[31m\u2028%s{}"])
def test_a_users_text_stays_text(project, text):
    project.write(SHOP | {"a.environment": 'Environment { Scenarios from "plan.csv" }'})
    with open("plan.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("name", "label"), (text, text), ("other", "x")])
    done = project.dtsim("run", "shop.world", "a.environment", "--out", "out")
    assert (done.exit_code, "\x1b" in done.stdout, "[red]" in done.stdout) == (0, False, "[red]" in text)
    for name in ("replications", "summary", "details", "comparisons"):
        assert not any(cell.startswith(("=", "@")) for row in rows(project, f"out/{name}.csv") for cell in row.values())
    assert project.log("out")[2]["values"][1] == text
    opened = dtsim.open_run("out")
    assert (opened.scenarios[0], list(opened.details())) == (text, [f"shop.sales[label={text}]"])


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ((), 2, "Missing argument"),
        (("shop.world", "--set", "rate"), 2, "NAME=VALUE"),
        (("shop.world", "--replications", "0"), 2, "not in the range"),
        (("shop.world", "--resume"), 2, "needs --out"),
        (("shop.world", "--minimize", "a", "--maximize", "b"), 2, "not both"),
        (("shop.world", "--max-time", "nan"), 1, "'maxTime' must be"),
        (("shop.world", "--seed", "9" * 30), 1, "64 bits"),
        (("shop.world", "--minimize", "noize"), 1, "did you mean 'noise'"),
        (("shop.world", "--scenario", "x"), 1, "no scenario 'x'"),
        (("shop.world", "--out", "shop.kind/out"), 1, "cannot write"),
        (("shp.world",), 1, "did you mean 'shop.world'"),
        ((".",), 1, "is a folder"),
        (("a.environment", "shop.world"), 1, "expected a world, but this file holds an environment"),
        (("binary.world",), 1, "not a text file"),
    ],
)
def test_wrong_arguments(project, arguments, status, words):
    project.write(SHOP | {"a.environment": "Environment { }", "binary.world": bytes(range(256))})
    done = project.dtsim("run", *arguments)
    assert (done.exit_code, words in done.stderr, done.stdout) == (status, True, "")


def test_check_reports_every_file_once_and_runs_nothing(project):
    project.write(
        {
            "a.kind": "Kind a { Attributes { x: real }\n  Behavior { on PING { [ xx = 1 ] } } }",
            "b.kind": "Kind b { Events { event PING {} } Behavior { on START { [ send(PING {}) ] } } }",
            "a.world": 'World { "a.kind": 1 instance  "b.kind": 1 instance }',
            "lonely.environment": "Environment { sede = 1 }",
        }
    )
    together, alone = project.dtsim("check", "a.kind", "b.kind", "a.world"), project.dtsim("check", "a.kind")
    assert together.stderr == alone.stderr
    assert alone.stderr.splitlines() == [
        "a.kind:2:26: error: unknown name 'xx'",
        "    Behavior { on PING { [ xx = 1 ] } } }",
        "                           ^^",
    ]
    assert (together.exit_code, project.dtsim("check", "b.kind").stderr) == (1, "")
    assert "did you mean 'seed'" in project.dtsim("check", "lonely.environment").stderr
    assert not (project.path / "runs").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_files_as_people_save_them(project, encoding, line_end):
    kind = "Kind a { // €\n Attributes\N{NO-BREAK SPACE}{ año: real = 2 }\n}".replace("\n", line_end)
    project.write({"é f/a.kind": kind.encode(encoding)})
    project.write({"é f/a.world": "World { “a.kind”: 1 instance Outputs { x = a.an\N{COMBINING TILDE}o } }"})
    done = project.dtsim("run", "é f/a.world", "--json", "--engine", "interpreter")
    assert json.loads(done.stdout)["scenarios"][0]["statistics"]["x"]["mean"] == 2
    assert ("Windows-1252" in done.stderr) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "tree",
    [
        lambda n: f"[ x = {'(' * n}1{')' * n} ]",
        lambda n: f"[ x = 1{' + x' * n} ]",
        lambda n: f"[ x = {'Abs(' * n}1{')' * n} ]",
        lambda n: "ask (x == 0) { yes: { " * n + "[ x = 1 ]" + " } }" * n,
    ],
    ids=["brackets", "sum", "calls", "questions"],
)
def test_nesting_runs_below_its_limit_and_is_an_error_above(project, engine, tree):
    def write(depth):
        kind = f"Kind a {{ Attributes {{ x: real }} Behavior {{ on START {{ {tree(depth)} }} }} }}"
        project.write({"a.kind": kind, "a.world": 'World { "a.kind": 1 instance }'})

    write(490)
    assert project.json("a.world", "--engine", engine)["scenarios"][0]["statistics"]["a.x"]["mean"] == 1
    write(5000)
    assert "error: this is nested too deeply" in project.dtsim("check", "a.kind").stderr


def test_with_no_llvmlite_it_says_so_once_and_interprets(project):
    project.write(SHOP | {"broken/llvmlite/__init__.py": "raise OSError('no shared library')"})
    environment = os.environ | {"PYTHONPATH": "broken"}
    done = subprocess.run(
        [*COMMAND, "run", "shop.world", "--json", "--replications", "3"],
        capture_output=True,
        text=True,
        env=environment,
    )
    assert (json.loads(done.stdout)["engine"], done.stderr.count("llvmlite cannot be loaded")) == ("interpreter", 1)


def test_a_damaged_cache_is_ignored(project, monkeypatch):
    def run():
        return json.loads(subprocess.check_output([*COMMAND, "run", "shop.world", "--json"]))["scenarios"]

    monkeypatch.setenv("DTSIM_CACHE", str(project.path / "cache"))
    project.write(SHOP)
    first = run()
    entries = {path: path.read_bytes() for path in (project.path / "cache").glob("*.code")}
    for path, whole in entries.items():
        path.write_bytes(whole[:-200])
    assert run() == first
    assert entries and all(path.read_bytes() == whole for path, whole in entries.items())


@posix_only
@pytest.mark.parametrize("endless", ["while (true) { }", "[ x = f(200) ]"])
def test_ctrl_c_ends_an_endless_run(project, engine, endless):
    function = "function f(n: integer): real = If(n == 0, 1, f(n - 1) + f(n - 1))"
    kind = f"Kind a {{ Attributes {{ x: real }} Functions {{ {function} }} Behavior {{ on START {{ {endless} }} }} }}"
    project.write({"a.kind": kind, "a.world": 'World { "a.kind": 1 instance }'})
    with subprocess.Popen(
        [*COMMAND, "run", "a.world", "--engine", engine, "--out", "out"], stderr=subprocess.PIPE, text=True
    ) as run:
        wait_for((project.path / "out/unfinished/0-1-1").exists)
        time.sleep(0.5)
        run.send_signal(signal.SIGINT)
        errors = run.communicate(timeout=60)[1]
    assert (run.returncode, "Traceback" in errors, "--resume" in errors) == (130, False, True)
    assert json.loads((project.path / "out/run.json").read_text())["state"] == "interrupted"
    assert project.log("out")[0]["event"] == "START"


@posix_only
def test_a_long_run_shows_its_progress_on_a_terminal(project):
    import pty

    project.write(
        {"a.kind": "Kind a { Behavior { on START { while (true) { } } } }", "a.world": 'World { "a.kind": 1 instance }'}
    )
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, "run", "a.world", "--replications", "7"], stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as run:
        os.close(theirs)
        shown = b""
        while b"0 of 7 replications" not in shown:
            shown += os.read(ours, 4096)
        run.kill()
    os.close(ours)
    assert b"\x1b[" in shown
