"""What drawings, the log, stories and the report show of waits and pools."""

import json
import re
from xml.etree import ElementTree

import pytest

import dtsim

# Customer n comes at time n. They get the desk at 0, 5 and 10, but the last has given up at 9.
DESK = """
    Kind customer {
      Attributes { patience: real = 100 }
      Behavior {
        on START {
          [ wait(Index()) ]
          ask "Served?" use (desk) within (patience) {
            yes: { use (stamp) { [ wait(2) ] use (2 of clerks) for (3) } }
          }
          [ remove() ]
        }
      }
    }
    World {
      pool desk {}  pool stamp {}  pool clerks { capacity = 2 }
      customer: 4 instances with { patience = If(Index() == 3, 6, 100) }
    }
    Environment { replications = 1  maxTime = 20 }
"""
WORKS = """
    Kind worker {
      Events { event NAP {}  event QUIT {} }
      Behavior {
        on START {
          ask "Filled?" (tank.level >= 3) within (10) { yes: { use (tool) priority (1) for (5) } }
          [ waitUntil(tank.level < 0) ]
        }
        on NAP [ wait(100) ]
        on QUIT [ abort(NAP); remove() ]
      }
    }
    World {
      pool tool { preempts = true }
      buffer tank {}
      worker: 1 instance as w
      every (1) [ send(PUT { amount = 1 }, tank) ]
      at (4) { use (tool) for (2) ask "Late?" (Now() > 5) { yes: [ send(NAP {}, worker) ] } }
      at (12) [ send(QUIT {}, w) ]
    }
    Environment { replications = 1  maxTime = 15 }
"""
BANK = """
    Kind customer { Behavior { on START { use (tellers) for (RandomExp(1)) [ remove() ] } } }
    World { pool tellers { capacity = 2 }  every (RandomExp(0.6)) [ create(customer {}) ] }
    Environment { replications = 5  maxTime = 100  warmUp = 20 }
"""


def run(project, model, *options, out="r"):
    project.write({"m.world": model})
    done = project.dtsim("run", "m.world", "--out", out, *options)
    assert done.exit_code == 0, done.stderr


def story(project, *options):
    done = project.dtsim("explain", "r", "--instance", *options)
    assert (done.exit_code, done.stderr) == (0, "")
    return done.stdout


def test_a_pathway_is_drawn_with_its_waits_and_without_the_pools_insides(project):
    run(project, DESK)
    assert project.dtsim("tree", "--run", "r").stdout.splitlines()[2:] == [
        "customer: on START",
        "  wait(Index())",
        "  Served?  (use (desk) within (patience))  [asked 4 times; mean wait 4 (3 served)]",
        "  ├─ yes  ████████ 3 (75.0%)",
        "  │   use (stamp):  [mean wait 0 (3 served)]",
        "  │       wait(2)",
        "  │       use (2 of clerks) for (3)  [mean wait 0 (3 served)]",
        "  └─ no  ██ 1 (25.0%)",
        "  remove()",
    ]
    for form in ("svg", "mermaid", "dot"):
        drawn = project.dtsim("tree", "--run", "r", "--format", form).stdout
        assert "mean wait 4 (3 served)" in drawn and "use (2 of clerks)" in drawn and "CLAIM" not in drawn
    assert "flow.pool: on CLAIM" in project.dtsim("tree", "--run", "r", "--tree", "pool").stdout
    (project.path / "r/uses.csv").unlink()
    assert "use (2 of clerks) for (3)\n" in project.dtsim("tree", "--run", "r").stdout


def test_messages_go_to_the_kind_of_a_list_of_targets(project):
    bystander = "Kind other { Events { event NAP {} } Behavior { on NAP [ wait(1) ] } }"
    project.write({"m.world": bystander + WORKS.replace("buffer tank {}", "buffer tank {} other: 1 instance")})
    drawn = project.dtsim("tree", "m.world", "--events").stdout
    assert re.search(r"NAP ─+> worker\n", drawn) and "flow.pool" not in drawn


def test_the_wait_at_a_use_is_the_pools_own_on_both_engines(project):
    run(project, BANK, "--log", "all", "--jobs", "2")
    run(project, BANK, "--log", "all", "--engine", "interpreter", out="other")
    run(project, BANK, "--log", "none", out="unlogged")
    assert project.results_in("r") == project.results_in("other")
    assert project.results_in("unlogged").items() <= project.results_in("r").items()
    results = dtsim.open_run("r")
    (use,) = results.uses()
    assert use.wait == pytest.approx(results["tellers.wait"].mean(), rel=1e-12) and use.wait > 0
    assert use.served == round(5 * results["tellers.served"].mean())
    assert "leave out the warm-up" in project.dtsim("tree", "--run", "r").stdout


def test_the_log_follows_a_handler_through_its_waits(project, engine):
    run(project, WORKS, "--log", "all", "--engine", engine)
    lines = [list(x.values())[2:] for x in project.log("r") if x.get("event") not in ("INIT", "flow.PUT")]
    held = "use (tool) priority (1) for (5)"
    assert lines == [
        [0, "START", None, "w", {}, [], "until tank.level >= 3"],
        [3, "START", "w", "until tank.level >= 3", 3, [{"question": "Filled?", "answer": "yes"}], held],
        [3, "gets", "w", "tool", 1, 0],
        [4, "at (4)", None, None, {}, [], "use (tool) for (2)"],
        [4, "loses", "w", "tool", 1, 1],
        [4, "gets", None, "tool", 1, 0],
        [6, "at (4)", None, "use (tool) for (2)", 2, [{"question": "Late?", "answer": "yes"}]],
        [6, "returns", None, "tool", 1, 2],
        [6, "regains", "w", "tool", 1, 2],
        [6, "NAP", None, "w", {}, [], "wait(100)"],
        [10, "START", "w", held, 7, [], "until tank.level < 0"],
        [10, "returns", "w", "tool", 1, 4],
        [12, "QUIT", None, "w", {}, []],
        [12, "NAP", "w", "wait(100)", 6, "abort"],
        [12, "START", "w", "until tank.level < 0", 2, "removal"],
    ]


def test_a_log_of_waits_can_be_cut_at_any_line(project):
    run(project, WORKS, "--log", "all", out="whole")
    whole = project.log("whole")
    for lines in range(1, 20):
        cut = WORKS.replace("maxTime", f"maxLogLines = {lines} maxTime")
        run(project, cut, "--log", "first", "--engine", "interpreter", out=f"r{lines}")
        assert project.log(f"r{lines}") == whole[:lines]


def test_a_story_tells_whom_one_waited_behind(project, engine):
    run(project, DESK)
    told = story(project, "customer[3]", "--engine", engine)
    assert (
        "  queues for desk\n    held by: customer[0]\n    ahead in line: customer[1], customer[2]\n"
        "  waits its turn, but not after time 9\n\n"
        "time 9: gives up on desk, after waiting 6\n  served while it waited: customer[1]\n"
    ) in told
    assert "  Served? (use (desk) within (patience)) -> no\n" in told
    assert "time 10: gets desk, after waiting 8\n" in story(project, "customer[2]", "--from", "10")
    assert "Still in line for desk" in story(project, "customer[2]", "--to", "9")


def test_a_story_tells_of_pre_emption_and_endings(project, engine):
    run(project, WORKS)
    told = story(project, "w", "--engine", engine)
    assert told.count("waits until tank.level >= 3") == 1
    for part in (
        "-> yes  [tank.level = 3",
        "time 4: is pre-empted from tool, after holding it for 1\n",
        "time 6: gets tool again, after waiting 2\n  served while it waited: the world\n",
        "  NAP is ended by abort, after 6  [wait(100)]\n",
        "time 12: START is ended by removal, after 2",
    ):
        assert part in told


@pytest.mark.parametrize(
    ("pool", "line", "count"), [("pool", "ahead in line", 19), ("shortest", "already in line", 19)]
)
def test_a_long_line_is_capped_and_those_of_worse_priority_are_not_ahead(project, pool, line, count):
    model = """
        Kind shortest extends pool { Functions { function rank(request: request): real = request.duration } }
        Kind job { Behavior { on START { use (desk) priority (1 - Index() % 2) for (1) } } }
        World { POOL desk {}  job: 40 instances }
        Environment { replications = 1 }
    """
    run(project, model.replace("POOL", pool))
    lines = [json.loads(each) for each in story(project, "job[39]", "--json").splitlines()]
    (ahead,) = (each for each in lines if each["what"] == line)
    assert (ahead["count"], len(ahead["instances"])) == (count, 8)
    assert ahead["text"].endswith(f" and {count - 8} more")
    assert next(each for each in lines if each["what"] == "gets")["waited"] == count + 1
    assert [f"{'  ' * x['depth']}{x['text']}" for x in lines] == [*filter(None, story(project, "job[39]").split("\n"))]


def test_the_report_shows_pools_over_time_or_says_how(project):
    run(project, BANK, "--report")
    page = (project.path / "r/report.html").read_text("utf-8")
    assert "<code>sampleEvery = 0.5</code>" in page and "mean wait" in page and "CLAIM" not in page
    run(project, BANK.replace("maxTime", "sampleEvery = 10 maxTime"), "--report", out="s")
    page = (project.path / "s/report.html").read_text("utf-8")
    assert re.findall(r"<figcaption>(tellers(?::|\.queue in).*)</", page) == ["tellers: queue", "tellers: use"]
    assert ">capacity</text>" in page


def test_hostile_text_in_a_wait_stays_text(project):
    hostile = 'If("<script>\x1b[2J" == "", 1, 2)'
    run(project, DESK.replace("for (3)", f"for ({hostile})"), "--report", "--log", "all")
    picture = ElementTree.fromstring(project.dtsim("tree", "--run", "r", "--format", "svg").stdout)
    assert "<script>" in "".join(picture.itertext())
    assert "<script>" not in (project.path / "r/report.html").read_text("utf-8")
    assert "<script>" not in project.dtsim("tree", "--run", "r", "--format", "mermaid").stdout
    for text in (story(project, "customer[0]"), project.dtsim("tree", "--run", "r").stdout):
        assert "<script>" in text and "\x1b" not in text
    assert any(hostile in line.get("waits", "") for line in project.log("r"))
