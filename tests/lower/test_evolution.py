"""Trees as values: breeding, pruning, printing, and the examples that evolve and learn."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT, posix_only
from hypothesis import given, settings
from hypothesis import strategies as st

import dtsim

# Each instance breeds a tree, then puts a row of cases to it. The awkward spellings are there for the printer.
KIND = """
Kind a {
  Attributes { rule: pick  mate: pick = byHand  level: real = 0.25  answers: real  steps: integer  stuck: integer  genes: stream }
  Statistics { answers: final of answers  deepest: maximum  stuck: final of stuck }
  Decisions {
    decision pick(n: integer, word: text): real depth 3 {
      PASTED
      tree byHand {
        ask "Small?" (n < 4) {
          yes: { ask (n == 1) { yes: { [ return 7.5 ] } no: { [ let x = n * 2 ] ask (x > 3) { yes: { [ return x ] } } [ return 0 ] } } }
          no: { [ return 1.5 ] }
        }
      }
      question "Under {limit}, ""really""?" (n < limit) with limit in -2 .. 9
      question (limit <= n * level) with limit in -0.5 .. 2 by 0.125
      question ((n) >= (limit)) with limit in 0.5 .. 8 by 0.5
      question "Wordy?" (word == "a  b" or (limit ^ 2 > n and -limit < 1)) with limit in -3 .. 3
      question "Lucky?" (Chance(0.5))
      question roughly (n > 5)
      leaf { [ return x ] } with x in -1.5 .. 1.5 by 0.1
      leaf {
        [ let total = 1 - x ] // a comment
        for (k in 1 .. 2) {
          [ total += (k + x) * 2 ] // another
        }
        [ return total ]
      } with x in -2 .. 2
    }
  }
  Behavior {
    on INIT {
      ask (steps > 0) { yes: { [ rule = If(Index() % 3 == 0, byHand, RandomTree(pick, genes)) ] } }
      for (step in 1 .. steps) {
        [ let before = rule
          rule = Mutate(rule, genes)
          stuck += If(rule == before, 1, 0)
          record(deepest, Depth(rule))
          rule = Crossover(rule, If(Chance(0.5, genes), mate, RandomTree(pick, genes)), genes)
          record(deepest, Depth(rule)) ]
      }
    }
    on START { for (n in -3 .. 10) { [ answers = answers * 1.1 + rule(n, If(n % 4 == 0, "a  b", "a b")) ] } }
  }
}
"""
COUNT = 12


def breeders(folder, pasted="", steps=4):
    """A group for each instance, so that each tree can be matched with its answers."""
    lines = (
        f'"a.kind": 1 instance as g{n} with {{ steps = {steps}; {f"rule = t{n}" * bool(pasted)} }}'
        for n in range(COUNT)
    )
    (folder / "a.kind").write_text(KIND.replace("PASTED", pasted).replace("Index() % 3 == 0", "Chance(0.3, genes)"))
    (folder / "a.world").write_text(f"World {{ {' '.join(lines)} }}")
    (folder / "a.environment").write_text("Environment { temperature = 2 }")
    return dtsim.load(folder / "a.world")


@pytest.fixture(scope="module")
def bred(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bred")
    return breeders(folder), folder


@settings(max_examples=3 * settings().max_examples)
@given(seed=st.integers(0, 2**62))
def test_any_bred_tree_prints_parses_checks_and_decides_alike(bred, tmp_path_factory, seed):
    model, folder = bred
    results = model.run(folder / "a.environment", seed=seed, engine="interpreter")
    pasted = "\n".join(
        f"tree t{each.group[1:]} {{\n{each.source}\n}}" for each in results.trees() if each.attribute == "rule"
    )
    fixed = breeders(tmp_path_factory.mktemp("fixed"), pasted, 0).run(
        folder / "a.environment", seed=seed, engine="interpreter"
    )
    for n in range(COUNT):
        assert fixed[f"g{n}.answers"] == results[f"g{n}.answers"]
        assert results[f"g{n}.deepest"] <= 3 and results[f"g{n}.stuck"] == 0


def test_both_engines_breed_the_same_trees_and_a_run_folder_keeps_them(project):
    model = breeders(project.path)
    runs = [
        model.run("a.environment", replications=3, engine=engine, out=engine, log="all")
        for engine in ("native", "interpreter")
    ]
    assert project.results_in("native") == project.results_in("interpreter")
    assert dtsim.open_run("native").trees() == runs[0].trees()
    assert sum(each.holders for each in runs[0].trees()) == 3 * COUNT * 2
    story = project.dtsim("explain", "native", "--instance", "g0", "--engine", "interpreter").stdout
    assert "rule: byHand -> " in story and "{limit}" not in story


def test_a_named_tree_that_matches_the_offers_has_its_threshold_tuned(project):
    project.write(
        {
            "a.kind": """Kind a { Attributes { rule: pick = Mutate(start) }
                Decisions { decision pick(n: integer): integer depth 1 {
                  tree start { ask (n < 500) { yes: { [ return 1 ] } no: { [ return 2 ] } } }
                  question (n < limit) with limit in 0 .. 1000  leaf { [ return 1 ] } leaf { [ return 2 ] } } } }""",
            "a.world": 'World { "a.kind": 300 instances }',
        }
    )
    trees = dtsim.load("a.world").run(engine="interpreter").trees()
    limits = [int(x) for each in trees for x in re.findall(r"n < (\d+)", each.source) for _ in range(each.holders)]
    # A fresh threshold would be this near once in 50 times.
    assert 500 not in limits and sum(abs(limit - 500) <= 10 for limit in limits) > len(limits) / 10


@pytest.mark.parametrize(
    ("tree", "pruned"),
    [
        ("(n < 5 ? (n < 7 ? 1 : 2) : 3)", "(n < 5 ? 1 : 3)"),
        ("(n < 5 ? (n > 4 ? 1 : 2) : 3)", "(n < 5 ? 2 : 3)"),
        ("(x < 5 ? (x > 4 ? 1 : 2) : 3)", None),
        ("(x <= 5 ? 1 : (5 < x ? 2 : 3))", "(x <= 5 ? 1 : 2)"),
        ("(x < 5 ? 1 : (x > 5 ? 2 : 3))", None),
        ("(n < 5 ? 1 : (n < 7 ? 1 : 2))", "(n < 7 ? 1 : 2)"),
        ("(n == 1 ? (n == 1 ? 1 : 2) : 1)", "1"),
        ("(Chance(x) ? (Chance(x) ? 1 : 1) : 1)", None),
    ],
)
def test_pruning_cuts_only_what_cannot_matter(project, tree, pruned):
    def source(short):
        text = re.sub(r"(?<=[?:] )(\d)(?= :|\))|^(\d)$", r"[ return \1\2 ]", short)
        return (
            re.sub(r"\(((?:[^()?]|\(x\))+) \? ", r"ask <<\1>> { yes: { ", text)
            .replace(" : ", " } no: { ")
            .replace("(x)", "<<x>>")
            .replace(")", " } }")
            .replace("<<", "(")
            .replace(">>", ")")
        )

    # Crossing a tree with itself at its root gives its unfolded copy, and that is the commonest child.
    project.write(
        {
            "a.kind": f"""Kind a {{ Attributes {{ rule: pick }} Decisions {{ decision pick(n: integer, x: real): integer depth 2 {{ tree t {{ {source(tree)} }} }} }}
                Behavior {{ on START {{ [ rule = Crossover(t, t) ] }} }} }}""",
            "a.world": 'World { "a.kind": 200 instances }',
        }
    )
    commonest = dtsim.load("a.world").run(engine="interpreter").trees()[0]
    assert " ".join(commonest.source.split()) == source(pruned or tree)


def test_a_negative_threshold_keeps_its_sign_under_a_power(project):
    kind = "Kind a { Attributes { rule: r } Decisions { decision r(): real { leaf { [ return k\t^ 2 ] } with k in -3 .. -3 } } }"
    project.write({"a.kind": kind, "a.world": 'World { "a.kind": 1 instance }'})
    assert "return (-3)" in dtsim.load("a.world").run(engine="interpreter").trees()[0].source


def test_a_decisions_name_draws_its_named_trees(project):
    trees = "tree low { [ return 1 ] } tree high { [ return 2 ] }"
    project.write({"a.kind": f"Kind a {{ Decisions {{ decision r(): real {{ {trees} }} }} }}"})
    drawn = project.dtsim("tree", "a.kind", "--tree", "r").stdout
    assert re.findall("a: (.*)", drawn) == ["tree low of r", "tree high of r"]


def test_sellers_evolve_the_best_rule_and_it_earns_the_same_when_pasted(project):
    project.dtsim("new", ".", "--from", "evolve")
    files = "worlds/evolve.world", "environments/evolve.environment", "--seed", 2026
    project.json(*files, "--out", "r")
    evolved = dtsim.open_run("r")
    assert evolved["firstShare"].max() < 0.85 and evolved["lastShare"].min() > 0.95
    winner = project.dtsim("tree", "--run", "r", "--held", 1, "--format", "source").stdout
    assert winner.count("ask ") == 3
    assert "seller.rule: held by" in project.dtsim("tree", "--run", "r").stdout
    kind = Path("kinds/evolve/seller.kind")
    kind.write_text(kind.read_text().replace("      tree flat", winner + "      tree flat"))
    fixed = project.json(
        *files,
        "--set",
        "evolving=false",
        "--set",
        "sellers=1",
        "--replications",
        2,
        "--engine",
        "interpreter",
        "--set",
        "generations=3",
    )
    assert fixed["scenarios"][0]["statistics"]["lastShare"]["min"] == evolved["market.bestShare"].min() == 1
    shutil.rmtree("kinds")
    project.dtsim("report", "r")
    assert "Booking under 10 days ahead?" in Path("r/report.html").read_text("utf-8")


def test_vendors_learn_the_best_pitch():
    model = dtsim.load(ROOT / "worlds/learning.world")
    results = model.run(parameters={"vendors": 20}, max_time=800, engine="interpreter")
    assert results["trustInBeach"] > 0.8


@posix_only
def test_memory_stays_flat_over_the_generations():
    code = (
        "import dtsim, json, resource; model = dtsim.load('worlds/evolve.world'); peaks = []\n"
        "for generations in (10, 1500):\n"
        "    model.run(parameters={'generations': generations, 'travellers': 1})\n"
        "    peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)\n"
        "print(json.dumps(peaks))"
    )
    before, after = json.loads(
        subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True).stdout
    )
    # Keeping each of 450,000 trees would take over 28 MB.
    assert after < 1.05 * before
