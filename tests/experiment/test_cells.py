"""Cells and columns of tables, set as parameters are."""

import csv
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from conftest import ROOT

import dtsim
from dtsim.experiment.planning.cells import present_value
from dtsim.experiment.planning.given import settable
from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.planning.values import Evaluator
from dtsim.experiment.population.cells import with_cells
from dtsim.experiment.request import Request

SHOPS = {
    "a.world": """
        Kind shop {
          Attributes {
            town: text; item: text; units: integer = base; delays: list of real = [0]; luck: real = Random()
            open: boolean = true; parent: shop; weeks: real; extra: real
          }
          Key { town item }
          Statistics { units: final of units; total: final of total() }
          Functions {
            function total(): real = Sum(delays, true, it) + extra + weeks + If(open, 0, 100)
              + If(parent == none, 0, 1000) + If(Given(delays), 0, 0.25)
          }
          Behavior { on START { [ check(units != 13, "unlucky") ] } }
        }
        Kind clerk { }
        World {
          Parameters { base: integer = 7; factor: real = 2 }
          shop: instances from "shops.csv" as shops with { weeks = row["lead days"] / 7 }
          clerk: instances from "shops.csv" as clerks
          clerk: 2 instances as spares
          Outputs { scale = factor }
        }""",
    "shops.csv": "town,item,units,delays,lead days\nLeeds,bolts,5,1|2,0\nNew York,nuts,,,0\n",
}
LEEDS, YORK = "shops[Leeds,bolts]", "shops[New York,nuts]"
RUN = ("run", "a.world", "a.environment", "--engine", "interpreter")


def attempt(project, environment, *settings, more=()):
    project.write(SHOPS | {"a.environment": f"Environment {{ {environment} }}"})
    return project.dtsim(*RUN, "--json", *(word for each in settings for word in ("--set", each)), *more)


def results(done, statistic):
    """For each scenario, the two shops' values."""
    assert (done.exit_code, done.stderr) == (0, "")
    return {
        each["name"]: [each["statistics"][f"{shop}.{statistic}"]["mean"] for shop in (LEEDS, YORK)]
        for each in json.loads(done.stdout)["scenarios"]
    }


@pytest.mark.parametrize(
    ("environment", "settings", "statistic", "expected"),
    [
        ("", [f"{LEEDS}.units=12", "shops.units=3"], "units", [12, 3]),
        ("", ["shops.units=row.units + base", "base=1"], "units", [6, 2]),
        ("", ["clerks[1].units=4"], "units", [5, 4]),
        ('Parameters { shops["New York", nuts].units = 1 }', ["shops.units=2 * row.units"], "units", [10, 2]),
        (f"Parameters {{ {LEEDS}.units = 1 }}", ["shops.units=2"], "units", [2, 2]),
        (f"Parameters {{ {LEEDS}.units = row.units  shops.units = 0 }}", [], "units", [5, 0]),
        (f"Sweep {{ {LEEDS}.units = 1 .. 3 }}", ["shops.units=2"], "units", [2, 2]),
        ("", ["shops.delays=factor * row.delays"], "total", [6, 0.25]),
        ("", ["shops.delays=3", f"{YORK}.delays=4|5"], "total", [3, 9]),
        ('Parameters { shops."lead days" = 14  shops.extra = Size(row.delays) }', [], "total", [7, 3.25]),
        ("", [f"{LEEDS}.open=no", f"{YORK}.parent=Leeds,bolts"], "total", [103, 1000.25]),
        ("", ['shops.extra=If(row.town == "Leeds", 1, 2)'], "total", [4, 2.25]),
    ],
)
def test_what_is_set_reaches_the_instances(project, environment, settings, statistic, expected):
    assert results(attempt(project, environment, *settings), statistic) == {"base": expected}


def test_each_level_sees_the_rows_as_those_below_leave_them(project):
    project.write({"plan.csv": f'name,shops.units,"{LEEDS}.units"\nflat,1,\nsquare,row.units * row.units,0\n'})
    environment = f"""
        Parameters {{ shops.units = row.units + base }}
        Scenarios {{ today {{ }}  small {{ base = 0 }} }}
        Scenarios from "plan.csv"
        Sweep {{ {LEEDS}.units = [row.units, -row.units] }}"""
    found = results(attempt(project, environment), "units")
    assert list(found)[1] == f"today,{LEEDS}.units=-row.units"
    assert list(found.values()) == [[12, 14], [-12, 14], [5, 0], [-5, 0], [1, 1], [-1, 1], [0, 196], [0, 196]]


def test_a_sweep_of_a_column_that_replaces_a_scenarios_cell_gets_a_warning(project):
    done = attempt(project, f"Scenarios {{ a {{ {LEEDS}.units = 1 }} }}  Sweep {{ shops.units = [2] }}")
    assert f"warning: the sweep replaces this scenario's '{LEEDS}.units'" in done.stderr


def test_a_column_that_only_a_formula_reads_is_not_unused(project):
    project.write(SHOPS | {"shops.csv": "town,item,lead days,size\nLeeds,bolts,0,2\nNew York,nuts,0,3\n"})
    project.write({"a.environment": "Environment { Parameters { shops.units = row.size } }"})
    assert results(project.dtsim(*RUN, "--json"), "units") == {"base": [2, 3]}


@pytest.mark.parametrize(
    ("environment", "setting", "expected"),
    [
        ("", "shop.units=1", r"--set:1:1: .*no group 'shop'(?s:.*)did you mean 'shops'"),
        ("", "spares.units=1", "'spares' has no table"),
        ("", "shops[Leeds,bolt].units=1", "(?s)no instance 'Leeds,bolt'.*did you mean 'Leeds,bolts'"),
        ("", "shops.unit=1", "(?s)--set:1:7: .*did you mean 'units'"),
        ("", "shops.town=x", "part of the key"),
        ("", "shops.weeks=1", "the 'with' block of 'shops' replaces it"),
        ("", "shops.units=1.5", "not a whole number"),
        ("", "shops.units=1.5 * row.units", "must be an integer, but this is a real"),
        ("", "shops.units=row.units +", "expected a value"),
        ("", "shops.units=1 div (row.units - 7)", "(?s)division by zero.*row 3 of 'shops.csv'"),
        ("", "shops.extra=row.luck", "row 2 of 'shops.csv': it is empty, and its default is not known"),
        ("", "shops.extra=row.delays", "is a list of 2 in row 2"),
        ("", "shops.parent=Hull", "'Hull' is unknown"),
        ("", "shops[=1", "not the name of a cell"),
        ("Parameters { shops[Hull,x].units = 1 }", "base=1", "a.environment:1:28: .*no instance 'Hull,x'"),
        ("Parameters { shops.extra = shops.units }", "base=1", "a group cannot stand here"),
        ("Parameters { shops.units = 1  clerks.units = 2 }", "base=1", "'clerks.units' is given twice"),
        ("shops.units = 1", "base=1", "is set in: Parameters"),
        ("Sweep latn (3) { shops.units = 1 .. 2 }", "base=1", "did you mean 'latin'"),
        ("Sweep { shops.units = 1 .. row.units }", "base=1", "cannot use 'row'"),
        ('Scenarios from "plan.csv"', "base=1", "(?s)plan.csv:1:2: .*did you mean 'units'"),
    ],
)
def test_a_mistake_is_told_before_anything_runs(project, environment, setting, expected):
    project.write({"plan.csv": "name,shops.unit\nx,1\n"})
    done = attempt(project, environment, setting)
    assert done.exit_code == 1
    assert re.search(expected, done.stderr), done.stderr
    assert not (project.path / "runs").exists()


def test_a_run_keeps_what_was_set_and_can_be_replayed(project):
    environment = f"Scenarios {{ today {{ }}  more {{ shops.units = row.units + 6  {LEEDS}.extra = 1 }} }}"
    kept = ("--out", "r", "--keep-going")
    done = attempt(project, environment, "shops.extra=row.extra + factor", more=kept)
    shown = [each["parameters"] for each in json.loads(done.stdout)["scenarios"]]
    assert [(each["shops.units"], each[f"{LEEDS}.extra"]) for each in shown] == [("row.units", 2), ("row.units + 6", 3)]
    with (project.path / "r/replications.csv").open(encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    assert (row["set shops.units"], row["shops.units"], row["shops.extra"]) == (
        "row.units",
        "12.0",
        "row.extra + factor",
    )
    replay = shlex.split(re.search("to replay it: dtsim (.*)", done.stderr)[1])
    assert "unlucky" in project.dtsim(*replay, "--engine", "interpreter").stderr
    told = project.dtsim("explain", "r", "--instance", YORK, "--scenario", "more", "--engine", "interpreter")
    assert "unlucky" in told.output
    assert dtsim.open_run("r").failures[0].scenario == "more"
    again = attempt(project, environment, "shops.extra=row.extra + 3", more=(*kept, "--resume"))
    assert "its parameters or scenarios have changed" in again.stderr


def test_from_python(project):
    project.write(SHOPS)
    model = dtsim.load("a.world")
    for given, expected in (({"shops.units": "row.units + 1", f"{LEEDS}.delays": 2}, 14), ({}, 12)):
        assert model.run(parameters=given, engine="interpreter").to_pandas()["shops.units"].tolist() == [expected]


def test_setting_a_cell_leaves_the_population_that_it_came_from(project):
    project.write(SHOPS)
    planned = plan(Request(Path("a.world")), Models())
    cell, before = settable(planned.world, 'shops["New York", nuts].units'), planned.populations[0]
    after = with_cells(before, {settable(planned.world, cell.name): 1})
    evaluator, parameters = Evaluator(planned.world), planned.scenarios[0].parameters
    assert (cell.name, cell) == (f"{YORK}.units", settable(planned.world, cell.name))
    assert [present_value(evaluator, each, parameters, cell) for each in (before, after)] == [7, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("world", "table", "environment", "edits"),
    [
        (
            "supply-chain",
            "supply-chain/stocks.csv",
            "maxTime = 200  Sweep { stocks[Warehouse,type1].r = [0]  stocks.leadTime = [1.5 * row.leadTime] }",
            [("Warehouse,type1,rq,4", "Warehouse,type1,rq,0"), ("rq,2,1,1,", "rq,2,1,1.5,")],
        ),
        (
            "airline",
            "airline/segments.csv",
            'Parameters { segments[directAB].rate = 90  segments[cheapAB].products = ["LF-AB"] }',
            [("0,1,60", "0,1,90"), ("cheapAB,LF-ACB|LF-AB", "cheapAB,LF-AB")],
        ),
    ],
)
def test_setting_cells_of_a_shipped_world_is_like_editing_its_table(project, world, table, environment, edits):
    shutil.copytree(ROOT / "worlds", project.path / "worlds")
    plain = "maxTime = 200" * ("maxTime" in environment)
    project.write({"a.environment": f"Environment {{ {environment} }}", "b.environment": f"Environment {{ {plain} }}"})
    by_setting = project.json(f"worlds/{world}.world", "a.environment", "--report", "--out", "r")
    path = project.path / "worlds" / table
    for old, new in edits:
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1 if world == "airline" else -1))
    by_editing = project.json(f"worlds/{world}.world", "b.environment")
    assert by_setting["scenarios"][0]["statistics"] == by_editing["scenarios"][0]["statistics"]
    assert project.dtsim("report", "r").exit_code == 0


def test_one_item_of_a_list_is_set(project):
    world = "World { Parameters { staff: list of integer = [1, 2, 3] } Outputs { hours = Sum(staff, true, it) } }"
    project.write({"a.world": world, "a.environment": "Environment { Scenarios { a { } b { staff = [7, 7, 7] } } }"})

    def staff(*options):
        return project.json(*options, "--set", "staff[2]=5", "--engine", "interpreter")["scenarios"][0]["parameters"]

    assert staff("a.world", "--set", "staff[0]=9", "--out", "out") == {"staff": [9, 2, 5]}
    assert project.dtsim("report", "out").exit_code == 0
    assert staff("a.world", "--set", "staff=4|4|4|4") == {"staff": [4, 4, 5, 4]}
    assert staff("a.world", "a.environment", "--scenario", "b") == {"staff": [7, 7, 5]}
    assert "the scenarios differ in 'staff'" in project.dtsim(*RUN, "--set", "staff[2]=5").stderr
    assert dtsim.load("a.world").run(parameters={"staff[1]": 10}, engine="interpreter")["hours"].tolist() == [14]


def test_a_percentage_with_a_sign_is_not_taken_for_a_change(project):
    assert "write 0.9 * row.extra for a change" in attempt(project, "", "shops.extra=-10%").stderr
    assert "warning: '+10%' sets 'factor' to 0.1" in attempt(project, "", "factor=+10%").stderr
    assert attempt(project, "", "factor=10%").stderr == ""
