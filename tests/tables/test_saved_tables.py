"""The libraries' tables, kept as people keep them, give the clean result or a message that names the cause."""

import csv
import io
import json
import re
import warnings
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas
import pytest
from conftest import ROOT

import dtsim
from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.request import Request, Written

CHAIN = {
    "items": "name,productionTime\nbolts,1\n00123,2",
    "places": "name,supplier,kind\nMill,,source\nNew York,Mill,",
    "stocks": "place,item,policy,r,q,S,leadTime,leadTimeShape,rate,holdingCost\nNew York,bolts,rq,-2,1200,,1|2,uniform,4,0.25\nNew York,00123,baseStock,,,9,3,,1,0.5",
    "demand": "place,item,rate,amount,leastShare\nNew York,bolts,2,3,0.5",
    "history": "time,place,item,units\n1.5,New York,bolts,30\n3,New York,00123,2",
}
FLIGHT = {
    "resources": "name,capacity,classes\nAB,1200,Y|M",
    "products": "name,resources,classes,price\nFull fare,AB,Y,200.5\nSaver,AB,M,80",
    "segments": "products,choice,arrivals,start,end,rate,maxPrice\nSaver|Full fare,preferenceList,poisson,1,2,300,\nSaver,,poisson,0,1,9,99",
    "controls": "resource,kind,limits\nAB,standardNesting,1200|40",
    "changes": "time,product,price\n0.5,Saver,100",
}
PARAMETERS = {
    "items": "itemTable",
    "places": "placeTable",
    "stocks": "stockTable",
    "demand": "demandTable",
    "history": "historyTable",
}
NAMES = (
    "place",
    "item",
    "supplier",
    "policy",
    "kind",
    "resource",
    "resources",
    "product",
    "products",
    "choice",
    "arrivals",
    "leadTimeShape",
)


def rows_of(text):
    return list(csv.reader(text.split("\n")))


def as_csv(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue().encode()


def as_workbook(sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([float(cell) if re.fullmatch(r"-?[\d.]+", cell) else cell or None for cell in row])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def planned(world, environment=None, scenario=None, **given):
    parameters = {name: Written(value) for name, value in given.items()}
    return plan(
        Request(ROOT / "worlds" / f"{world}.world", environment, parameters=parameters, scenario=scenario), Models()
    )


def values(found):
    """All that the run would be given. Names of items may differ by their leading zeros."""
    return {
        group.name: (
            [name.replace("00123", "123") for name in rows.names],
            list(map(str, rows.kinds)),
            {x.name: y for x, y in rows.values.items()},
        )
        for group, rows in found.populations[0].items()
    }


def both(project, change=lambda rows: rows):
    project.write({f"{name}.csv": as_csv(change(rows_of(text))) for name, text in (CHAIN | FLIGHT).items()})
    return planned("supply-chain", **{PARAMETERS[name]: f"{name}.csv" for name in CHAIN}), planned(
        "network", folder="."
    )


def headers(change):
    return lambda rows: [[each if len(each) == 1 else change(each) for each in rows[0]], *rows[1:]]


def cells(change):
    return lambda rows: [rows[0], *([change(*pair) for pair in zip(rows[0], row, strict=True)] for row in rows[1:])]


def spaced(name, gap=" "):
    return re.sub("(?<=[a-z])(?=[A-Z])", gap, name)


HABITS = {
    "spaced headers": headers(lambda each: spaced(each).title()),
    "snake case": headers(lambda each: spaced(each, "_").lower()),
    "units in headers": headers(
        lambda each: each + {"leadTime": " (days)", "price": " [£]", "rate": " (per day)"}.get(each, "")
    ),
    "capitals": cells(lambda header, cell: spaced(cell).upper() if header in NAMES else cell),
    "no spaces in names": cells(lambda header, cell: cell.replace(" ", "_") if header in NAMES else cell),
    "leading zeros lost": cells(lambda header, cell: cell.lstrip("0") if header == "item" else cell),
    "marks for no value": cells(
        lambda header, cell: cell or ("" if header == "leadTimeShape" else "N/A" if len(header) % 2 else "-")
    ),
    "a ledger": cells(lambda header, cell: {"-2": "(2)", "80": "$80.00"}.get(cell, cell.replace("1200", "1,200.00"))),
    "lengths with units": cells(
        lambda header, cell: {("leadTime", "3"): "72 hours", ("leadTime", "1|2"): "1 day|48:00"}.get(
            (header, cell), cell
        )
    ),
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_habit_changes_nothing(project, habit):
    clean, kept = both(project), both(project, HABITS[habit])
    assert list(map(values, kept)) == list(map(values, clean))
    assert [str(told) for each in (*clean, *kept) for told in each.warnings if told.severity != "note"] == []


def test_one_workbook_holds_every_table(project):
    clean = both(project)
    project.write({"book.xlsx": as_workbook({name.title(): rows_of(text) for name, text in (CHAIN | FLIGHT).items()})})
    by_name = planned("supply-chain", **dict.fromkeys(PARAMETERS.values(), "book.xlsx"))
    named = planned("supply-chain", **{PARAMETERS[name]: f"book.xlsx#{name}" for name in CHAIN})
    assert values(by_name) == values(named) == values(clean[0])
    assert values(planned("network", folder="book.xlsx")) == values(clean[1])
    assert [each.severity for each in by_name.warnings] == ["note"] and "'Resources'" in by_name.warnings[0].message
    with pytest.raises(dtsim.ModelError, match=r"(?s)has no sheet 'Stoks'.*did you mean 'Stocks'"):
        planned("supply-chain", stockTable="book.xlsx#Stoks")


def test_a_workbook_is_optimised_run_and_explained(project):
    project.write({"hotel.xlsx": as_workbook({name: rows_of(text) for name, text in FLIGHT.items()})})
    done = project.dtsim(
        "rm", "compare", "hotel.xlsx", "--method", "dlp", "--replications", 2, "--out", "out", "--json"
    )
    # Half of the nine who will pay 99 come after the price has risen to 100.
    assert json.loads(done.stdout)["bound"] == pytest.approx(300 * 200.5 + 4.5 * 80)
    story = project.dtsim("explain", "out", "--instance", "changes[0]")
    assert "SET_PRICE { price = 100 }" in story.stdout and "warning" not in story.stderr


def test_a_hidden_sheet_with_the_tables_name_is_read_and_told(project):
    clean = both(project)[0]
    book = openpyxl.load_workbook(
        io.BytesIO(as_workbook({"Proposal": [["name"], ["nuts"]], "Items": rows_of(CHAIN["items"])}))
    )
    book["Items"].sheet_state = "hidden"
    book.save("book.xlsx")
    found = planned("supply-chain", **{PARAMETERS[name]: f"{name}.csv" for name in CHAIN} | {"itemTable": "book.xlsx"})
    assert values(found) == values(clean) and any("'Items' is hidden" in each.message for each in found.warnings)


def test_two_sheets_that_fit_equally_well_are_told(project):
    project.write({"book.xlsx": as_workbook({"2024": [["name"], ["type1"]], "2025": [["name"], ["type2"]]})})
    with pytest.raises(dtsim.ModelError, match=r"(?s)'2024' and '2025' fit equally well.*book.xlsx#2025"):
        planned("supply-chain", itemTable="book.xlsx")


def told(project, **files):
    """What is said of both libraries' tables, with these files in place of the clean ones."""
    both(project)
    project.write({name if "." in name else f"{name}.csv": text for name, text in files.items() if text})
    for name in (name for name, text in files.items() if not text):
        (project.path / f"{name}.csv").unlink()
    try:
        found = (
            planned("supply-chain", **{PARAMETERS[name]: f"{name}.csv" for name in CHAIN}),
            planned("network", folder="."),
        )
    except dtsim.ModelError as error:
        return list(map(str, error.diagnostics))
    return [str(each) for one in found for each in one.warnings]


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"changes": "", "Changes.CSV": FLIGHT["changes"]}, "note: this file is read as 'changes.csv'"),
        ({"changes": "", "change (1).csv": FLIGHT["changes"]}, r"warning: 'change \(1\).csv' is not read"),
        ({"resources.xlsx": as_workbook({})}, "warning: 'resources.xlsx' is not read, as 'resources.csv' is"),
        (
            {"controls": "resource,limits\nAB,9|5"},
            "error: .*names no kind.*\nhint: in the column 'kind', name partitioned,",
        ),
        ({"controls": "resource,kind,bid price\nAB,,90"}, "error: .*names no kind.*name bidPrice or dlp"),
        ({"changes": "time,product,price\n1,Saver,2025-03-04"}, "warning: .*is read as a time, which 'price' is not"),
        ({"changes": "time,product,price\n1,Saver,€1.250"}, "warning: .*may set off thousands"),
        (
            {"changes": "time,product,price\n1,Saver,9\n2-Mar-25,Saver,8"},
            "warning: .*other cells of this column are plain",
        ),
        ({"changes": "time,product,price\n13/03/2025,Saver,9\n03/14/2025,Saver,8"}, "warning: .*differing orders"),
        ({"items": "name,productionTime\nbolts,2-Mar-25\n00123,"}, "warning: .*is a length of time"),
        ({"stocks": CHAIN["stocks"].replace(",9,", ",2 weeks,")}, "warning: .*which 'S' is not"),
        ({"changes": "time,product,price\n1,Saver,90%"}, "warning: .*90% is read as 0.9"),
        ({"items": "name,Production time (weeks)\nbolts,1\n00123,2"}, "warning: .* is in 'weeks', but"),
        ({"demand": "place,item,rate\n,,per year\nNew York,bolts,2"}, "warning: .* is in 'per year', but"),
        ({"products": FLIGHT["products"].replace("price", "Price (£000)")}, "warning: .* is in thousands"),
        (
            {"stocks": CHAIN["stocks"].replace("holdingCost", "holdingCots")},
            "warning: nothing uses the column 'holdingCots'.*holdingCost",
        ),
        ({"stocks": CHAIN["stocks"].replace("holdingCost", "Remark")}, "warning: nothing uses the column 'Remark'"),
        (
            {"products": "name,resources,classes,price,origin\nFull fare,AB,Y,2,Leeds\nSaver,AB,M,1,LEEDS"},
            "'LEEDS' is another text than 'Leeds'",
        ),
        (
            {"items": "name\nbolts\n0123\n00123", "history": "time,place,item\n1,New York,123"},
            "'123' is ambiguous.*write 00123 or 0123",
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_nothing_is_dropped_in_silence(project, files, words):
    messages = told(project, **files)
    assert sum(bool(re.search(words, each, re.S)) for each in messages) == 1, messages
    assert sum(": note: " not in each for each in messages) <= 1


VISITS = {
    "visit.kind": """
        Kind visit {
          Attributes { when: real }
          Events { event COME {} }
          Statistics { at: sum }
          Behavior { on START { [ addEventAt(COME {}, when, self) ] } on COME { [ record(at, Now()) ] } }
        }""",
    "a.world": 'World { Parameters { table: text = "early.csv"  wait: real } "visit.kind": instances from table  Outputs { at = visit.at + wait } }',
    "early.csv": "name,when\nA,1 March 2025 06:00\nB,2025-03-11 14:30",
    "late.csv": "name,when\nA,2025-03-03",
}


def test_time_starts_at_the_midnight_before_the_earliest_date_of_any_scenario(project):
    project.write(
        VISITS
        | {"a.environment": 'Environment { timeUnit = hour  Scenarios { early { } late { table = "late.csv" } } }'}
    )
    model = dtsim.load("a.world")
    with pytest.warns(dtsim.ModelWarning, match="a unit of time is 1 hour, and time 0 is 2025-03-01"):
        results = model.run("a.environment", engine="interpreter")
    assert (results["at", "early"][0], results["at", "late"][0]) == (260.5, 48)
    with warnings.catch_warnings(action="ignore"):
        assert model.run("a.environment", scenario="late", engine="interpreter")["at"][0] == 48
    assert (
        model.run(parameters={"table": "late.csv"}, start=date(2025, 2, 24), time_unit="week", engine="interpreter")[
            "at"
        ][0]
        == 1
    )


def test_a_report_and_a_story_show_dates(project):
    project.write(VISITS | {"a.environment": 'Environment { start = "2025-02-27"  maxTime = 28  sampleEvery = 1 }'})
    project.json("a.world", "a.environment", "--out", "out", "--report", "--engine", "interpreter")
    page = (project.path / "out/report.html").read_text()
    assert "28 (2025-03-27)" in page and len(re.findall(r">2025-03-\d\d</text>", page)) >= 2
    assert "time 12.6042 (2025-03-11 14:30): COME" in project.dtsim("explain", "out", "--instance", "visit[B]").stdout
    assert project.dtsim("explain", "out", "--instance", "visit[B]", "--from", "2025-03-12").stdout.endswith(
        "0 events.\n"
    )
    again = project.dtsim("run", "a.world", "a.environment", "--out", "out", "--resume", "--time-unit", "hour")
    assert again.exit_code == 1 and "timeUnit" in again.stderr


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ('timeUnit = "fortnight"', "must be a unit of time"),
        ("start = 2025-03-01", "must be a text in quotes"),
        ('start = "1/2/2025"', "ambiguous"),
        ('dateOrder = "ymd"', "dmy"),
    ],
)
def test_a_setting_for_dates_that_cannot_be_used(project, setting, words):
    project.write(VISITS | {"a.environment": f"Environment {{ {setting} }}"})
    done = project.dtsim("run", "a.world", "a.environment")
    assert done.exit_code == 1 and re.search(f"a.environment:1:.*{words}", done.stderr)


def test_numpy_and_pandas_durations_are_never_taken_for_numbers(project):
    project.write(VISITS | {"early.csv": "when\n1"})
    model, two_days = dtsim.load("a.world"), np.timedelta64(2, "D").astype("m8[ns]")
    columns = (
        np.array([two_days]),
        [two_days],
        [timedelta(2)],
        pandas.Series([two_days]),
        np.array(["2025-03-03"], "M8[ns]"),
    )
    for when in columns:
        for table in ({"when": when}, pandas.DataFrame({"when": when})):
            assert model.run(parameters={"table": table}, start="2025-03-01", engine="interpreter")["at"][0] == 2
    with pytest.raises(dtsim.ModelError, match="a date or a duration"):
        model.run(parameters={"wait": two_days})
    with pytest.raises(dtsim.ModelError, match="'maxTime' must be a number"):
        model.run(max_time=two_days)


@pytest.fixture(scope="module")
def models():
    return {name: dtsim.load(ROOT / "worlds" / f"{name}.world") for name in ("supply-chain", "network")}


def warned(project, models, name, text):
    """What a run says with this one table in place of the clean one."""
    project.write({f"{each}.csv": clean for each, clean in (CHAIN | FLIGHT).items()} | {f"{name}.csv": text})
    parameters = {PARAMETERS[each]: f"{each}.csv" for each in CHAIN} if name in CHAIN else {"folder": "."}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = models["supply-chain" if name in CHAIN else "network"]
            model.run(parameters=parameters, max_time=3, replications=2, engine="interpreter")
        except dtsim.ModelError as error:
            return [str(error)]
    return [str(each.message) for each in caught]


def demand(amount, shape=""):
    return f"place,item,rate,amount,amountShape\nNew York,bolts,2,{amount},{shape}"


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("stocks", CHAIN["stocks"], None),
        ("stocks", CHAIN["stocks"].replace("-2", ""), "^stocks.csv:2:1.*'r' is not given.*the column 'r' is empty"),
        ("stocks", CHAIN["stocks"].replace(",9,", ",N/A,"), "^stocks.csv:3:1.*'S' is not given"),
        ("stocks", CHAIN["stocks"].replace("rate", "initial").replace(",4,", ",-1,"), "initial stock of -1"),
        ("stocks", CHAIN["stocks"].replace("uniform", "normal"), "raises the mean lead time"),
        (
            "items",
            "name,productionTime,productionTimeShape\nbolts,1|1,normal\n00123,0,",
            "raises the mean production time",
        ),
        ("items", "SKU\nbolts\n00123", "the table of 'items' has no column 'name'"),
        ("demand", demand("2|4", "normal"), "raises the mean amount"),
        ("demand", demand("0.4"), "rounding"),
        ("demand", demand("0.4|2"), "rounding"),
        ("demand", demand("0.5", "exponential"), "rounding"),
        ("demand", demand("1|2.5", "uniform"), "rounding"),
        ("demand", demand("2.3|0.1", "gamma"), "rounding"),
        ("demand", demand("1|3", "uniform"), None),
        ("demand", demand("10.3|2", "normal"), None),
        ("demand", demand("0.4", "poisson"), None),
        ("demand", "item,rate\nbolts,2", "the table has no column 'place'"),
        ("history", "time,place,item,units\n1,New York,bolts,4\n2,New York,bolts,", "history.csv:3:1.*has no units"),
        ("history", "time,place,item\n1,New York,bolts", None),
        ("history", "time,place,item\n45993,New York,bolts", "after the end of the run"),
        ("history", "place,item,units\nNew York,bolts,4", "the table has no column 'time'"),
        ("resources", FLIGHT["resources"], None),
        ("resources", "name,classes\nAB,Y|M", "the table has no column 'capacity'"),
        ("changes", "time,product,price\n9,Saver,100", "after the end of the run"),
        ("changes", "time,resource,capacity,price\n1,AB,900,Infinity", "Infinity is taken as no change"),
        ("resources", "name,capacity,classes,expiry\nAB,1200,Y|M,1", "all of their products have expired"),
        ("resources", "name,capacity,classes\nAB,9,Y|M", "^controls.csv:2:1.*above the capacity, which still holds"),
        ("stocks", CHAIN["stocks"].replace(",0.5", ",N/A"), "other stocks have a holding cost"),
        ("controls", "resource,kind\nAB,bidPrice", "bid price is not given"),
        ("segments", "products,arrivals,end,customers,sd\nSaver,normalCount,2,5,4", "moves the mean number"),
        ("segments", "products,arrivals,end,customers,sd\nSaver,gammaBeta,2,5,4", None),
    ],
)
def test_a_library_tells_of_a_default_or_a_cut_that_nobody_meant(project, models, name, text, words):
    messages = warned(project, models, name, text)
    assert [bool(re.search(words or "", each, re.S)) for each in messages] == [True] * bool(words), messages


def test_a_blank_lead_time_is_told_unless_a_source_takes_time(project, models):
    blank = CHAIN["stocks"].replace(",9,3,", ",9,,")
    assert warned(project, models, "stocks", blank) == []
    project.write({"items.csv": "name\nbolts\n00123"})
    with pytest.warns(dtsim.ModelWarning, match="other stocks have a lead time"):
        tables = {PARAMETERS[each]: f"{each}.csv" for each in CHAIN}
        models["supply-chain"].run(parameters=tables, max_time=3, engine="interpreter", out="out")
    assert project.dtsim("report", "out").exit_code == 0
    assert "Other stocks have a lead time" in (project.path / "out/report.html").read_text()
