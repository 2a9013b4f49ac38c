"""Run folders from each release still open, whole. Those in stored/ were written by the version in their name.

Never write them again. A release that adds to the format adds a folder.
"""

import json
import shutil
from pathlib import Path

import pytest
from conftest import ROOT

import dtsim

HERE = ROOT / "tests/stored"
STORED = sorted(HERE.glob("*.0"))


@pytest.fixture(params=STORED, ids=lambda path: path.name)
def old(project, request):
    return Path(shutil.copytree(request.param, "old"))


def test_its_results_are_read(old):
    results = dtsim.open_run(old)
    assert (results.finished, results.scenarios) == (True, ["markup=1", "markup=2"])
    assert (results["takings"].sum(), results["takings", "markup=2"].sum()) == (11, 5)
    assert results.details()["stalls[Málaga].takings"].mean == 2
    assert results.details("markup=2")["stalls.takings[price=2.5]"].mean == 1.6666666666666665
    series = results.series("stalls.takings")
    assert (series.time.tolist(), series.mean.sum()) == ([2, 4], pytest.approx(11 / 3))
    assert results.summary()["comparisons"][0]["baseline"] == "markup=1"
    is_first = json.loads((old / "run.json").read_text("utf-8"))["version"] == "0.1.0"
    assert [(each.answer, each.taken) for each in results.branches()] == ([] if is_first else [("yes", 7), ("no", 5)])
    assert [each.source for each in results.trees()] == ([] if is_first else ["[ return price ]"])


def test_it_is_reported_drawn_and_replayed(project, old):
    assert project.dtsim("report", old).exit_code == 0
    assert "The greatest takings" in (old / "report.html").read_text("utf-8")
    assert "Is it bought?" in project.dtsim("tree", "--run", old).stdout
    story = project.dtsim("explain", old, "--instance", "stalls[=Leeds]", "--engine", "interpreter")
    assert (story.exit_code, story.stderr, "sold: 0 -> 1" in story.stdout) == (0, "", True)


def keys(value, path=()):
    if isinstance(value, dict):
        return {found for key, each in value.items() for found in {(*path, key), *keys(each, (*path, key))}}
    return {found for each in value for found in keys(each, path)} if isinstance(value, list) else set()


def test_a_run_today_has_all_of_its_files_columns_keys_and_numbers(project, old):
    model = old / "model"
    run = "run", model / "market.world", model / "market.environment", "--maximize", "takings"
    project.dtsim(*run, "--engine", "interpreter", "--out", "new")
    was, now = project.results_in("old"), project.results_in("new")
    for name, content in was.items():
        assert now[name].splitlines()[0] == content.splitlines()[0], name
    # The outputs have gained series, which are further rows.
    outputs = [f",{name},".encode() for name in json.loads(Path("old/run.json").read_text("utf-8"))["outputs"]]
    rows = now["series.csv"].splitlines(keepends=True)
    now["series.csv"] = b"".join(row for row in rows if not any(name in row for name in outputs))
    for name in ("replications.csv", "series.csv", "log.jsonl"):
        assert now[name] == was[name]
    then, today = (json.loads(Path(folder, "run.json").read_text("utf-8")) for folder in ("old", "new"))
    assert keys(then) <= keys(today) and today["format"] == then["format"] == 1


def test_a_run_whose_results_have_since_been_corrected_is_replayed_as_it_ran(project):
    """Its table has a subtotal and a header with a space, and its third tick fell just after the end."""
    old = shutil.copytree(HERE / "0.2.0-corrected", "old")
    assert project.dtsim("report", old).exit_code == 0
    story = project.dtsim("explain", old, "--instance", "clocks[Subtotal]")
    assert (story.stderr, story.stdout.count("TICK from"), "tickLength = 0.1" in story.stdout) == ("", 2, True)
    assert dtsim.open_run(old)["clocks.ticks"].tolist() == [6]
    with pytest.warns(dtsim.ModelWarning, match="subtotals"):
        assert dtsim.load("old/model/clocks.world").run(max_time=0.3)["clocks.ticks"].tolist() == [3 + 1]


def test_a_run_that_waits_is_read_drawn_and_replayed_with_its_own_library(project):
    old = Path(shutil.copytree(HERE / "0.3.0-waits", "old"))
    results = dtsim.open_run(old)
    assert len(results.table("client.visits")["came"]) == 9
    assert project.dtsim("report", old).exit_code == 0
    assert "mean wait 0.614 (9 served)" in project.dtsim("tree", "--run", old).stdout
    story = project.dtsim("explain", old, "--instance", "client[2]")
    assert (story.exit_code, story.stderr) == (0, "")
    assert "ahead in line: client[1]" in story.stdout and "time 4.8981: gives up on desk" in story.stdout


def test_a_study_is_read_reported_and_replayed_and_its_answer_runs(project):
    old = Path(shutil.copytree(HERE / "0.4.0-study", "old"))
    results = dtsim.open_run(old)
    assert (results.finished, results.scenarios) == (True, ["today", "best"])
    assert project.dtsim("report", old).exit_code == 0
    page = (old / "report.html").read_text("utf-8").partition("<body")[2]
    assert page.index("Set stalls[Leeds].stock = 6.") < page.index("12.3 ± 3.5") < page.index("<svg")
    story = project.dtsim(
        "explain", old, "--scenario", "best", "--instance", "stalls[Leeds]", "--engine", "interpreter"
    )
    assert (story.exit_code, story.stderr, "Is there enough?" in story.stdout) == (0, "", True)
    again = dtsim.load(old / "model/paper.world").run(old / "best.environment", engine="interpreter")
    assert again["profit"].tolist() == results["profit", "best"].tolist()


def test_a_kind_that_a_table_spells_loosely_is_found_again_in_a_replay(project):
    project.write(
        {
            "shop.kind": "Kind shop { Attributes { size: integer } }",
            "bigShop.kind": 'Kind bigShop extends "shop.kind" { }',
            "shops.csv": "name,kind,size\nLeeds,Big shop,3",
            "a.world": 'World { "shop.kind": instances from "shops.csv" as shops }',
        }
    )
    project.json("a.world", "--engine", "interpreter", "--out", "out")
    story = project.dtsim("explain", "out", "--instance", "shops[Leeds]", "--engine", "interpreter")
    assert (story.exit_code, story.stderr) == (0, "")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["0.3.0-revenue", "0.4.0-revenue"])
def test_a_run_that_solves_as_it_goes_is_replayed_with_its_own_library(project, name):
    """Its kinds call today's Python functions, which must still take and give what they did."""
    old = Path(shutil.copytree(HERE / name, "old"))
    assert project.dtsim("report", old).exit_code == 0
    assert "It is the mean of 3 replications, replayed." in (old / "report.html").read_text("utf-8")
    story = project.dtsim("explain", old, "--instance", "resources[AB]")
    assert (story.exit_code, story.stderr, "sold: 0 -> 1" in story.stdout) == (0, "", True)
