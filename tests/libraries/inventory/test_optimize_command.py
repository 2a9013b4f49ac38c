"""`dtsim inventory optimize` as a planner uses it: what it writes, prints and refuses."""

import csv
import json
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import openpyxl
import pytest
from conftest import ROOT, posix_only

import dtsim
from dtsim.inventory import optimize

WORLD = ROOT / "worlds/supply-chain.world"
STOCKS = """\
Place;Item;Policy;R;Q;s;S;Lead Time;rate;amount;amountShape;backlogs;Holding Cost;orderCost;Bemerkung
Köln;007;rq;5;1.000;;;2,5;4;;;;0,125;5;"zählt; doppelt"
Köln;Nut;sS;;;5;30;1,5;2;2,5;geometric;no;0,1;5;
Köln;Idle;baseStock;;;;3;1;;;;;0,1;;nicht verkauft
"""
SHOP = {"shop/items.csv": "name\n007\nNut\nIdle", "shop/places.csv": "name,supplier,kind\nWerk,,source\nKöln,Werk,"}
BRIEF = ("--effort", 0.02)
slow = pytest.mark.slow


def optimized(project, *flags, folder="shop"):
    done = project.dtsim("inventory", "optimize", folder, "--json", *flags)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def means(summary, name):
    return [each["statistics"][name]["mean"] for each in summary["scenarios"]]


def rows(path, delimiter=","):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines(), delimiter=delimiter))


def test_the_new_table_is_the_old_but_for_its_levels_and_runs_as_it_is(project):
    project.write(SHOP | {"shop/stocks.csv": STOCKS})
    summary = optimized(project, "--fill", "97%", "--jobs", 1, "--out", "one", *BRIEF)
    assert Path("shop/stocks.csv").read_text("utf-8") == STOCKS
    assert (summary["file"], summary["folder"]) == (str(Path("shop/stocks-optimized.csv")), "one")
    assert [each["name"] for each in summary["scenarios"]] == ["today", "optimized"]
    assert len(set(means(summary, "demand"))) == 1
    assert [(each["method"], each["remarks"]) for each in summary["stocks"]][::2] == [
        ("exact", []),
        ("kept", ["no demand"]),
    ]
    headers = {"r": "R", "q": "Q", "s": "s", "S": "S"}
    assert rows(summary["file"], ";") == [
        old | {headers[name]: str(value) for name, value in each["levels"].items()}
        for old, each in zip(rows("shop/stocks.csv", ";"), summary["stocks"], strict=True)
    ]

    written = Path(summary["file"]).read_bytes()
    done = project.dtsim("inventory", "optimize", "shop", "--fill", 0.97, "--jobs", 3, "--out", "three", *BRIEF)
    assert re.search(r"Köln,007 +exact +r=5 q=1000 +r=\d+ q=\d+ +97\.", done.stdout)
    assert Path(summary["file"]).read_bytes() == written
    assert project.results_in("one") == project.results_in("three") and "levels.csv" in project.results_in("one")

    shutil.copy(summary["file"], "shop/stocks.csv")
    flags = "--set", "folder=shop", "--max-time", 20_000, "--seed", 5, "--log", "none", "--out", "fresh"
    project.json(WORLD, *flags)
    details = dtsim.open_run("fresh").details()
    assert all(0.96 < details[f"stocks[Köln,{item}].unitFill"].mean < 0.985 for item in ("007", "Nut"))


HEADER = "place,item,policy,r,q,leadTime,rate,holdingCost,backlogCost,unitCost\n"
SOUND = "Köln,Nut,rq,5,10,2,3,1,9,4"


@pytest.mark.parametrize(
    "flags", ["--fill 95", "--fill 1", "--fill nan", "--budget -1", "--budget 5 --overall-fill 0.9", "--effort 0"]
)
def test_an_aim_that_makes_no_sense_is_refused(project, flags):
    project.write(SHOP | {"shop/stocks.csv": HEADER + SOUND})
    done = project.dtsim("inventory", "optimize", "shop", *flags.split())
    assert done.exit_code == 2 and re.search("must be|not both", done.stderr)


def test_python_refuses_the_same(project):
    with pytest.raises(ValueError, match="below 1"):
        optimize("shop", fill=95)
    with pytest.raises(dtsim.ModelError, match="no folder 'shop'"):
        optimize("shop", fill=0.95)


@pytest.mark.parametrize(
    ("row", "flags", "words"),
    [
        ("Köln,Nut,rq,5,10,2,3,1,,4", "", "stocks.csv:2:9: error: .* has no backlogCost.*--fill 0.95"),
        ("Köln,Nut,rq,5,10,2,3,,9,4", "--fill 0.9", "stocks.csv:2:8: error: .* has no holdingCost"),
        pytest.param("Köln,Nut,rq,5,10,2,3,1,9,", "--budget 99", "stocks.csv:2:10: error: .* no unitCost", marks=slow),
        pytest.param(SOUND, "--budget 9 --fill 0.9", "the budget is too small: .* about 64.00", marks=slow),
        pytest.param("Köln,Nut,rq,5,10,2,,1,9,4", "", "no stock has any demand", marks=slow),
        pytest.param("Köln,Nut,rq,5,10,-2,3,1,9,4", "", "stocks.csv:2:.*lead time", marks=slow),
    ],
)
def test_tables_that_cannot_decide_it_are_refused_and_nothing_is_written(project, row, flags, words):
    project.write(SHOP | {"shop/stocks.csv": HEADER + row})
    done = project.dtsim("inventory", "optimize", "shop", *flags.split())
    assert done.exit_code and re.search(words, done.stderr, re.S), done.stderr
    assert not Path("shop/stocks-optimized.csv").exists() and not Path("runs").exists()


@posix_only
def test_a_link_does_not_lead_it_to_overwrite_the_stocks(project):
    project.write(SHOP | {"shop/stocks.csv": HEADER + SOUND})
    Path("shop/stocks-optimized.csv").symlink_to("stocks.csv")
    done = project.dtsim("inventory", "optimize", "shop")
    assert done.exit_code and "is the same file as" in done.stderr
    assert Path("shop/stocks.csv").read_text("utf-8") == HEADER + SOUND


@slow
def test_a_workbook_and_a_database_give_what_a_folder_does(project):
    project.write(SHOP | {"shop/stocks.csv": HEADER + SOUND.replace(",1,", ",0.125,")})
    book = openpyxl.Workbook()
    with closing(sqlite3.connect("chain.db")) as database, database:
        for name in ("items", "places", "stocks"):
            sheet, table = book.create_sheet(name), rows(f"shop/{name}.csv")
            sheet.append(list(table[0]))
            database.execute(f"create table {name} ({','.join(table[0])})")
            for row in table:
                cells = [float(x) if name == "stocks" and x[0].isdigit() else x or None for x in row.values()]
                sheet.append(cells)
                database.execute(f"insert into {name} values ({','.join('?' * len(row))})", cells)
    book.save("chain.xlsx")
    for source in ("shop", "chain.xlsx", "chain.db"):
        optimize(source, effort=0.01).write(f"{source}.csv")
    assert rows("shop.csv") == rows("chain.xlsx.csv") == rows("chain.db.csv") != rows("shop/stocks.csv")
    assert not list(Path().rglob("stocks-optimized.csv"))


@slow
def test_imported_sales_are_optimized_and_the_report_leads_with_the_comparison(project):
    assert not project.dtsim("inventory", "import", ROOT / "worlds/sales.csv", "shop", "--lead-time", 5).exit_code
    summary = optimized(project, "--fill", 0.95, "--report", "--effort", 0.1)
    assert all(each["fill"]["simulated"] > 0.94 for each in summary["stocks"])
    today, after = means(summary, "cost")
    assert after < 0.9 * today
    page = Path(summary["folder"], "report.html").read_text("utf-8")
    first = re.search("<section.*?</section>", page, re.S)[0]
    assert all(word in first for word in ("today", "optimized", "cost", "fill"))


@slow
def test_every_policy_and_sort_of_demand_meets_its_target_in_a_deep_network(project):
    stocks = """
        place,item,policy,r,q,s,S,review,cover,packSize,leastOrder,leadTime,rate,amount,amountShape,backlogs,holdingCost,orderCost
        Port,x,rq,200,300,,,,,,,10,,,,,0.02,50
        Centre,x,sS,,,100,250,7,,,,4,1,,,,0.03,20
        Hub,x,echelonStock,30,50,,,,,,,2,,,,,0.05,10
        A,x,rq,10,12,,,,,12,30,1,2,3,geometric,,0.1,3
        B,x,sS,,,5,15,,,6,,1,3,,,no,0.1,3
        C,x,baseStock,,,,15,,,,,1,0.5,6,geometric,,0.1,
        Port,oil,bulk,5.5,20.25,,,,,,,4,2,1.5|1,gamma,,0.1,5
        Port,y,smoothing,,,,,7,11,,,4,4,,,,0.1,
        Port,z,manual,,,,,,,,,4,1,,,no,0.1,
    """
    places = "name,supplier,kind\nMill,,source\nPort,Mill,\nCentre,Port,\nHub,Centre,\nA,Hub,\nB,Hub,\nC,Hub,"
    items = "name,decimals\nx,\noil,2\ny,\nz,"
    project.write({"shop/stocks.csv": stocks, "shop/places.csv": places, "shop/items.csv": items})
    found = {each["name"]: each for each in optimized(project, "--fill", 0.95, "--effort", 0.3)["stocks"]}
    assert found.pop("Port,z")["remarks"] == ["unknown policy", "below target"]
    fills = [each["fill"]["simulated"] for each in found.values() if each["fill"]["simulated"]]
    assert len(fills) == 6 and all(0.94 < each < 0.985 for each in fills), fills
    assert found["A,x"]["levels"]["q"] % 12 == 0 and found["A,x"]["levels"]["q"] >= 30


@slow
def test_the_shipped_factory_gets_cheaper(project):
    shutil.copytree(ROOT / "worlds/factory", "shop")
    summary = optimized(project, "--overall-fill", 0.97, "--effort", 0.2)
    assert means(summary, "cost")[1] < 0.95 * means(summary, "cost")[0] and means(summary, "fill")[1] > 0.96
