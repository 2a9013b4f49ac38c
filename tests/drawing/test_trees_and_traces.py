"""Branch counts, drawn trees, explanations, new projects and highlighting."""

import csv
import json
import re
import runpy
import shutil
from collections import Counter
from xml.etree import ElementTree

import pytest
from conftest import ROOT
from pygments.lexers import get_lexer_for_filename
from pygments.token import Keyword, Name, String, Text

import dtsim

MODEL = {
    "a.kind": """
        Kind a {
          Attributes { n: integer  mood: text = "calm"  seen: list of integer  other: a }
          Events { event TICK {}  event PING { n: integer }  event PONG {} }
          Statistics { level: timeAverage of high() }
          Functions { function high(): integer { ask "High?" (n > 2) { yes: { [ return 1 ] } no: { [ return 0 ] } } } }
          Behavior {
            on START { [ addEvent(TICK {}, 1 + Index() / 10, self) ] }
            on TICK {
              [ n += 1; addEvent(TICK {}, 1, self) ]
              ask "Which?" (n % 3) { 0: { [ mood = "glad" ] } 1: { [ append(seen, high()) ] } 7: { } }
              choose "Luck" { 1: { [ send(PING { n = n }, other) ] } 2 + n: { } }
              ask "Never?" (n < 0) { yes: { ask "Deeper?" (n < -5) { } } }
              [ check(n < 5 or Index() > 0 or Chance(0.8), "unlucky") ]
            }
            on PING { [ send(PONG {}, event.sender) ] }
            on PONG { [ n += 0; log("pong", n) ] }
          }
        }""",
    "a.world": """World { Parameters { k: integer = 2 } "a.kind": k instances with { other = a[1 - Index() % 2] } }""",
    "a.environment": "Environment { replications = 8 maxTime = 6 warmUp = 2 sampleEvery = 1 Scenarios { x { } y { k = 3 } } }",
}
QUICKLY = "--engine", "interpreter"


def run(project, *more):
    project.write(MODEL)
    return project.dtsim("run", "a.world", "a.environment", "--keep-going", *more)


def test_counts_are_those_of_the_log_on_both_engines_and_add_up(project):
    run(project, "--log", "all", "--out", "native")
    run(project, "--log", "none", "--out", "other", *QUICKLY)
    assert project.results_in("native")["branches.csv"] == project.results_in("other")["branches.csv"]
    results = dtsim.open_run("native")
    failed = {(each.scenario, each.replication) for each in results.failures}
    assert 0 < len(failed) < 16
    for scenario in "xy":
        lines = [
            x for x in project.log("native") if x["scenario"] == scenario and (scenario, x["replication"]) not in failed
        ]
        logged = Counter((step["question"], str(step["answer"])) for line in lines for step in line.get("path", ()))
        rows = results.branches(scenario)
        assert {(row.question, row.answer): row.taken for row in rows if row.taken} == logged
        assert len(rows) == 2 + 4 + 2 + 2 + 2
        ticks = sum(line.get("event") == "TICK" for line in lines)
        for question in ("Which?", "Luck", "Never?"):
            own = [row for row in rows if row.question == question]
            assert {row.asked for row in own} == {sum(row.taken for row in own)} == {ticks}


def test_trees_carry_their_traffic_and_mark_what_was_never_taken(project):
    run(project, "--out", "r", *QUICKLY)
    asked = dtsim.open_run("r").branches("y")[-3].asked
    plain, counted = (
        project.dtsim("tree", "a.kind").stdout,
        project.dtsim("tree", "a.kind", "--run", "r", "--scenario", "y").stdout,
    )
    assert "a ── PING ─> a" in plain and "weight 2 + n" in plain and "asked" not in plain
    assert (
        f"Never?  (n < 0)  [asked {asked} times]\n  ├─ yes  never taken\n  │   Deeper?  (n < -5)  [never asked]"
        in counted
    )
    assert f"└─ no  ██████████ {asked} (100%)" in counted
    drawn = ElementTree.fromstring(project.dtsim("tree", "--run", "r", "--tree", "a.TICK", "--format", "svg").stdout)
    paths = list(drawn.findall(".//{*}path"))
    assert {path.get("stroke-width") for path in paths if path.get("stroke-dasharray")} == {"1.2"}
    assert max(float(path.get("stroke-width")) for path in paths) == 12


def boxes(element, x=0.0, y=0.0):
    for child in element:
        if moved := re.fullmatch(r"translate\((.*) (.*)\)", child.get("transform", "")):
            yield from boxes(child, x + float(moved[1]), y + float(moved[2]))
        elif child.get("rx") == "6" and child.get("stroke") != "none":
            yield x, y, x + float(child.get("width")), y + float(child.get("height"))


@pytest.mark.parametrize("world", ["bookstore", "supply-chain"])
def test_no_two_boxes_overlap(project, world):
    drawn = ElementTree.fromstring(project.dtsim("tree", ROOT / f"worlds/{world}.world", "--format", "svg").stdout)
    found = list(boxes(drawn))
    assert len(found) > 80
    assert [
        (a, b)
        for n, a in enumerate(found)
        for b in found[:n]
        if a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]
    ] == []
    assert all(
        each[0] >= 0 and each[2] <= float(drawn.get("width")) and each[3] <= float(drawn.get("height"))
        for each in found
    )


def test_an_edited_model_is_drawn_as_it_was_run(project):
    run(project, "--out", "r", *QUICKLY)
    project.write({"a.kind": MODEL["a.kind"].replace("Never?", "Ever?")})
    done = project.dtsim("tree", "a.kind", "--run", "r")
    assert "Never?" in done.stdout and "is not the file that was run" in done.stderr
    (project.path / "r/model/a.kind").write_text("Kind a { }")
    assert "has been changed since the run" in project.dtsim("tree", "--run", "r").stderr


def test_a_story_is_replayed_from_the_folder_alone_and_matches_the_log(project):
    run(project, "--out", "logged", "--log", "all", *QUICKLY)
    run(project, "--out", "r", "--log", "none", *QUICKLY)
    for name in MODEL:
        (project.path / name).unlink()
    shutil.move("r", "moved")
    asking = "explain", "moved", "--instance", "a[1]", "--scenario", "y", "--replication", 3
    done = project.dtsim(*asking)
    assert done.exit_code == 0 and "differ" not in done.stderr
    assert done.stdout == project.dtsim(*asking, *QUICKLY).stdout
    lines = [
        x for x in project.log("logged") if (x["scenario"], x["replication"], x.get("receiver")) == ("y", 3, "a[1]")
    ]
    senders = {None: "the world", "a[1]": "itself"}
    told = re.findall(r"^ *(?:time [\d.]+|meanwhile): (\w+).* from (.*)$", done.stdout, flags=re.M)
    assert told == [(line["event"], senders.get(line["sender"], line["sender"])) for line in lines]
    window = project.dtsim(*asking, "--from", 3, "--to", 4.1, *QUICKLY).stdout
    assert re.findall(r"^time ([\d.]+): TICK", window, flags=re.M) == ["3.1", "4.1"]
    for piece in (
        "  n = 2\n",
        "Which? (n % 3) -> 0  [n = 3, n % 3 = 0]",
        'mood: "calm" -> "glad"',
        "seen: [0] -> [0, 1]",
        "    High? (n > 2) -> yes  [n = 4]"[2:],
    ):
        assert piece in window


def test_a_failed_replication_is_explained_up_to_its_fault(project):
    run(project, "--out", "r", *QUICKLY)
    failed = dtsim.open_run("r").failures[0]
    done = project.dtsim(
        "explain",
        "r",
        "--instance",
        "a[0]",
        "--scenario",
        failed.scenario,
        "--replication",
        failed.replication,
        *QUICKLY,
    )
    assert f"time {failed.time:g}: TICK" in done.stdout and "the replication failed here" in done.stderr


def test_a_replay_that_differs_from_the_run_says_so(project):
    project.write(MODEL)
    project.dtsim("run", "a.world", "--max-time", 4, "--out", "r", *QUICKLY)
    table = project.path / "r/replications.csv"
    table.write_text(table.read_text().rstrip() + "1\n")
    assert "differ from the run's" in project.dtsim("explain", "r", "--instance", "a[0]", *QUICKLY).stderr


def test_a_question_in_anothers_function_is_told_as_that_ones(project):
    kind = """Kind a { Attributes { n: integer } Behavior { on START { [ n += HowMany(a, rich()) ] } }
        Functions { function rich(): boolean { ask "Rich?" (n > 50) { yes: { [ return true ] } } [ return false ] } } }"""
    world = 'World { "a.kind": 1 instance as poor  "a.kind": 1 instance as boss with { n = 99 } }'
    project.write({"a.kind": kind, "a.world": world})
    project.json("a.world", "--out", "r", *QUICKLY)
    story = project.dtsim("explain", "r", "--instance", "poor", *QUICKLY).stdout
    assert "\n  Rich? (n > 50) -> no  [n = 0]\n  boss: Rich? (n > 50) -> yes  [n = 99]\n" in story


NAMED = {
    "shop.kind": """Kind shop { Attributes { made: integer } Behavior { on START { [ made += 1; create(job { id = 10 + Index() }) ] } } }""",
    "job.kind": """Kind job { Attributes { id: integer } Key { id } Events { event GO {} }
        Behavior { on START { [ addEvent(GO {}, 2, self) ] } on GO { [ remove() ] } } }""",
    "w.world": """World { Parameters { t: text = "none.csv" } "shop.kind": instances from t as shops }""",
    "data/t.csv": "name,made\nLeeds,5\n0,7\n",
}


@pytest.mark.parametrize(
    ("arguments", "status", "expected"),
    [
        (["shops[Leeds]"], 0, "made: 5 -> 6"),
        (['shops["Leeds"]'], 0, "made: 5 -> 6"),
        (["shops[0]"], 0, "made: 7 -> 8"),
        (["shops[1]"], 0, "made: 7 -> 8"),
        (["job[11]"], 0, "time 2: GO from itself\n  leaves the simulation"),
        (["job[11]", "--from", 5], 0, "0 events"),
        (["job[1]"], 1, "there is no instance 'job[1]'"),
        (["shops[Leed]"], 1, "did you mean 'Leeds'?"),
        (["shops"], 1, "as in: shops[Leeds]"),
        (["shop[0]"], 1, "did you mean 'shops'?"),
        (["shops[0]", "--replication", 2], 1, "there is no replication 2"),
        (["shops[0]", "--scenario", "bass"], 1, "did you mean 'base'?"),
        (["shops[0]", "--from", 2, "--to", 1], 2, "--from must not be after --to"),
    ],
)
def test_instances_are_found_by_name_index_or_key(project, arguments, status, expected):
    project.write(NAMED)
    project.dtsim("run", "w.world", "--set", "t=data/t.csv", "--out", "r", *QUICKLY)
    shutil.rmtree("data")
    done = project.dtsim("explain", "r", "--instance", *arguments, *QUICKLY)
    assert (done.exit_code, expected in done.output) == (status, True), done.output


def test_a_run_folder_runs_no_python_unasked_and_reads_nothing_outside_itself(project):
    project.write(
        {
            "a.kind": "Kind a { Attributes { x: real } Functions { external function f(): real } Behavior { on START { [ x = f() ] } } }",
            "a.world": 'World { "a.kind": 1 instance }',
            "p.py": "open('ran', 'w').close()\ndef f(): return 2.5",
        }
    )
    project.dtsim("run", "a.world", "--plugin", "p.py", "--out", "r", *QUICKLY)
    (project.path / "ran").unlink()
    assert "--plugin" in project.dtsim("explain", "r", "--instance", "a", *QUICKLY).stderr
    assert project.dtsim("report", "r").exit_code == 0
    assert not (project.path / "ran").exists()
    assert (
        "x: 0 -> 2.5" in project.dtsim("explain", "r", "--instance", "a", "--plugin", "r/model/p.py", *QUICKLY).stdout
    )
    manifest = project.path / "r/run.json"
    manifest.write_text(manifest.read_text().replace("model/a.kind", "../a.kind"))
    assert "outside the run" in project.dtsim("tree", "--run", "r").stderr


HOSTILE = ["<script>alert(1)</script>", '"; x', "=1+1", "\x1b[31m $a_$ `b` %%{init: {}}%% &amp; \\N"]


def test_a_label_stays_text_everywhere(project):
    quoted = ['"' + label.replace('"', '""') + '"' for label in HOSTILE]
    questions = " ".join(f"ask {each} (word) {{ {each}: {{ [ word = {each} ] }} }}" for each in quoted)
    scenarios = " ".join(f"{each} {{ }}" for each in quoted)
    project.write(
        {
            "a.kind": f"Kind a {{ Attributes {{ word: text = {quoted[0]}  x: real = Random() }} Behavior {{ on START {{ {questions} }} }} }}",
            "a.world": 'World { "a.kind": 1 instance }',
            "a.environment": f"Environment {{ replications = 5 Scenarios {{ {scenarios} }} }}",
        }
    )
    project.dtsim("run", "a.world", "a.environment", "--out", "r", "--report", *QUICKLY)
    shown = [label.replace("\x1b", "\\x1b") for label in HOSTILE]
    text, svg, mermaid, dot = (
        project.dtsim("tree", "--run", "r", "--format", x).stdout for x in ("text", "svg", "mermaid", "dot")
    )
    story, page = (
        project.dtsim("explain", "r", "--instance", "a", *QUICKLY).stdout,
        (project.path / "r/report.html").read_text("utf-8"),
    )
    assert all(label in text and label in story for label in shown)
    assert "\x1b" not in text + svg + mermaid + dot + story + page
    words = " ".join(each.text for each in ElementTree.fromstring(svg).findall(".//{*}text"))
    assert all(label in words for label in shown)
    assert "<script" not in page and page.count("&lt;script&gt;") > 10
    labels = [line for each in re.findall(r'"([^"]*)"', mermaid) for line in each.split("<br>")]
    assert not re.search(r"[<>`$&\\{]|%%", "".join(labels))
    assert all(
        label in " ".join(re.sub(r"#(\d+);", lambda x: chr(int(x[1])), each) for each in labels) for label in shown
    )
    outside_strings = re.sub(r'"(\\.|[^"\\])*"', "", dot)
    assert "script" not in outside_strings and "; x" not in outside_strings and r"&amp;amp;\n\\N" in dot
    with (project.path / "r/branches.csv").open(encoding="utf-8", newline="") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell.startswith("=")]
    assert [row.question for row in dtsim.open_run("r").branches("=1+1")[::2]] == HOSTILE


@pytest.mark.parametrize("example", sorted(path.stem for path in (ROOT / "worlds").glob("*.world")))
def test_a_new_project_has_all_that_its_example_needs(project, example):
    made = project.dtsim("new", "my model", "--from", example).stdout.splitlines()
    assert project.dtsim("check", *(line for line in made[:-1] if not line.endswith(".csv"))).exit_code == 0
    again = project.dtsim("new", "my model", "--from", example)
    assert again.exit_code == 1 and "nothing is overwritten" in again.stderr


def test_the_lexer_knows_every_shipped_file_and_tells_keywords_from_names():
    lexer = get_lexer_for_filename("shop.kind")
    for path in ROOT.glob("[kwe][ion][nrv]*/**/*.[kwe]*"):
        assert Text not in {token for token, _ in lexer.get_tokens(path.read_text("utf-8"))}, path
    found = [
        pair
        for pair in lexer.get_tokens('on GO { ask "a""b" (from < Now()) { yes: { } } }')
        if pair[1].strip(" \n{}():<")
    ]
    assert found == [
        (Keyword, "on"),
        (Name.Class, "GO"),
        (Keyword, "ask"),
        (String, '"a""b"'),
        (Name, "from"),
        (Name.Builtin, "Now"),
        (Keyword, "yes"),
    ]


def test_the_editors_grammar_is_up_to_date():
    writer = runpy.run_path(str(ROOT / "editors/write_grammar.py"))
    assert json.loads(writer["PATH"].read_text("utf-8")) == json.loads(writer["grammar"]())


def test_a_broadcast_is_drawn_as_one(project):
    project.write({"a.kind": "Kind a { Events { event E {} } Behavior { on START { [ send(E {}) ] } on E { } } }"})
    assert "a ── E to all ─> a" in project.dtsim("tree", "a.kind", "--events").stdout


def test_a_story_tells_of_creations(project, engine):
    kind = """Kind a { Attributes { id: text; sizes: list of real } Key { id }
        Behavior { on START { ask (id == "mother") { yes: { [ create(a { id = "child"; sizes = [1, 2] }) ] } } } } }"""
    project.write({"a.kind": kind, "a.world": 'World { at (2) { [ create(a { id = "mother" }) ] } }'})
    project.json("a.world", "--out", "r", *QUICKLY)
    mother = project.dtsim("explain", "r", "--instance", "a[mother]", "--engine", engine)
    assert '\nCreated by the world at time 2, with { id = "mother" }\n' in mother.stdout and not mother.stderr
    assert '\n  creates a[child] { id = "child", sizes = [1, 2] }\n' in mother.stdout
    for start in (0, 5):
        child = project.dtsim("explain", "r", "--instance", "a[child]", "--from", start, "--engine", engine).stdout
        assert child.count("\nCreated by a[mother] at time 2, with") == 1


@pytest.mark.parametrize(
    "step", ['ask "Größer?" (i > 5) { }', '[ append(seen, i); log("seen", seen) ]', "[ send(E {}, self) ]"]
)
def test_the_default_log_is_cut_by_size(project, monkeypatch, step):
    monkeypatch.setattr("dtsim.experiment.planning.plan._MOST_LOG_BYTES", 30_000)
    kind = f"""Kind a {{ Attributes {{ seen: list of integer }} Events {{ event E {{}} }}
        Behavior {{ on START {{ for (i in 1 .. 1000) {{ {step} }} }} on E {{ }} }} }}"""
    world = 'World { Parameters { n: integer } "a.kind": 1 instance }'
    project.write({"a.kind": kind, "a.world": world, "a.environment": "Environment { Sweep { n = 1 .. 3 } }"})
    for out, *more in (("one", *QUICKLY), ("two", "--jobs", 2), ("all", "--log", "all")):
        done = project.dtsim("run", "a.world", "a.environment", "--out", out, *more)
        assert ("log was cut" in done.stderr) == (out != "all")
    assert project.results_in("one") == project.results_in("two")
    assert 25_000 < len(project.results_in("one")["log.jsonl"]) <= 30_000 < len(project.results_in("all")["log.jsonl"])
    assert {line["scenario"] for line in project.log("one")} == {"n=1", "n=2", "n=3"}
