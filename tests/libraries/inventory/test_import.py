"""An export of any shape gives the same tables, or a message that names the cause."""

import csv
import json
import sqlite3
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from dtsim.inventory import import_sales
from dtsim.support.diagnostics import ModelError, Report
from dtsim.tables.large.arrays import Arrays
from dtsim.tables.large.splitting import large_table
from dtsim.tables.large.texts import distinct
from dtsim.tables.layout import Expected
from dtsim.tables.reading import TableFile

SALES = [(date(2025, 1, 6), "Leeds", "007", 2), (date(2025, 1, 7), "York", "bolts", 5), (date(2025, 1, 20), "Leeds", "007", 1200)]  # fmt: skip
HISTORY = "time,place,item,units\n0,Leeds,007,2\n1,York,bolts,5\n14,Leeds,007,1200\n"
HEADER = "Date,Store,SKU,Qty"


def lines(pattern="{0},{1},{2},{3}", header=HEADER):
    return "".join(f"{line}\n" for line in (header, *(pattern.format(*row) for row in SALES)))


def imported(project, content, *flags, name="sales.csv"):
    project.write({name: content} if content else {})
    done = project.dtsim("inventory", "import", name, "out", "--json", *flags)
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def refusal(project, content, *flags):
    project.write({"sales.csv": content})
    done = project.dtsim("inventory", "import", "sales.csv", "out", *flags)
    assert done.exit_code and not Path("out").exists()
    return done.stderr


def text(name="history"):
    return Path(f"out/{name}.csv").read_text("utf-8")


def column(name, table="stocks"):
    return [row[name] for row in csv.DictReader(text(table).splitlines())]


@pytest.mark.parametrize(
    "content",
    [
        lines(),
        lines("{0:%d.%m.%Y};{1};{2};{3},000;1,50", "Belegdatum;Werk;Material;Menge;Umsatz").encode("utf-16"),
        lines('"{0:%m/%d/%y}","{1}","{2}","{3:,}",2.5', "InvoiceDate,Location,StockCode,Units Sold,Sales Amount"),
        lines('{0:%Y%m%d}\t{1}\t{2}\t5" disc\t{3}', "posting_date\twarehouse_id\tproduct_id\tproduct_name\tsales_qty"),
        lines("2025-03-01,{0:%d-%b-%Y},{1},{2},9,{3}", "Ship Date,Order Date,Branch,Item No.,Qty On Hand,Qty (each)"),
        lines("{0},,{1},{2},EA,{3}", "Created at,Store,Location,Lineitem sku,Units,Lineitem quantity"),
        lines("{0.year},{0.month},{0.day},{1},{2},{3}", "Year,Month,Day,Shop,Article,Quantity"),
        f"Sales report\nFrom,2025-01-06,2025-01-20\n\n{lines()}Total,,,1207\n\nPrinted by the till\n",
        lines().replace("5\n", f"5\n,,,\n{HEADER}\n"),
        lines("{0},{1},{2},{3}\n{0},{1},Total,{3}"),
        "Store,SKU,2025-01-06,2025-01-07,2025-01-20,Total\nLeeds,007,2,,1200,1202\nYork,bolts,0,5,-,5\nTotal,,2,5,1200,1207\n",
        "Date,Store,007,bolts,Total\n2025-01-06,Leeds,2,,2\n2025-01-07,York,0,5,5\n2025-01-20,Leeds,1200,0,1200\n",
    ],
)
def test_exports_of_every_shape_give_one_history(project, content):
    assert imported(project, content)["warnings"] == [] and text() == HISTORY


def test_a_workbook_and_a_database_do_too(project):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Export")
    for row in (HEADER.split(","), *SALES):
        sheet.append(row)
    book.save("a.xlsx")
    with closing(sqlite3.connect("a.db")) as database, database:
        database.executescript(f"CREATE TABLE staff (name); CREATE TABLE lines ({HEADER})")
        database.executemany("INSERT INTO lines VALUES (?, ?, ?, ?)", [(str(x), *rest) for x, *rest in SALES])
    for name in ("a.xlsx", "a.db", "a.db#lines"):
        assert imported(project, None, "--force", name=name)["warnings"] == [] and text() == HISTORY


def test_flags_name_the_columns_and_it_says_what_else_could_be_meant(project):
    imported(project, lines(header="a,b,c,d"), "--date", "a", "--place", "b", "--item", "c", "--quantity", "D")
    assert text() == HISTORY
    found = imported(project, lines("{0},{0},{1},{2},{3}", f"Ship Date,Order {HEADER}"), "--place", "none", "--force")
    assert found["columns"]["date"] == "Order Date" and found["places"] == 1
    assert "The date could also be 'Ship Date': --date chooses." in found["assumed"]["Columns"]


@pytest.mark.parametrize(
    "labels, period, times, days",
    [
        (["Jan-24", "Feb-24", "Mar-24"], "month", [0, 31, 60], 91),
        (["Nov", "Dec", "Jan"], "month", [0, 30, 61], 92),
        (["2025-01-31", "2025-02-28", "2025-04-30"], "month", [0, 31, 90], 120),
        (["202501", "202502", "202503"], "month", [0, 31, 59], 90),
        (["2024-W52", "2025-W01", "2025-W03"], "week", [0, 7, 21], 28),
        (["Week 1", "Week 2", "Week 3"], "week", [0, 7, 14], 21),
        (["06/01/2025", "13/01/2025", "27/01/2025"], "week", [0, 7, 21], 28),
        (["Q4 2024", "Q1 2025", "Q2 2025"], "quarter", [0, 92, 182], 273),
        (["d_1", "d_2", "d_4"], "day", [0, 1, 3], 4),
        (["45658", "45659", "45661"], "day", [0, 1, 3], 4),
    ],
)
def test_periods_are_read_across_the_top_and_down_the_side(project, labels, period, times, days):
    long = "Period,Item,Units\n" + "".join(f"{label},a,4\n" for label in labels)
    for content in [f"Item,{','.join(labels)}\na,4,4,4\n", long][: 1 if labels[0] == "Nov" else 2]:
        found = imported(project, content, "--force")
        assert (found["period"], found["days"], list(map(int, column("time", "history")))) == (period, days, times)


def test_times_of_day_and_zones_are_kept(project):
    stamps = ["2025-01-06T06:00:00Z", "2025-01-06 1:30 PM", "2025-01-07T12:00:36.250+06:00", "2025-01-08"]
    imported(project, "Timestamp,SKU,Qty\n" + "".join(f"{each},a,1\n" for each in reversed(stamps)))
    assert column("time", "history") == ["0.25", "0.5625", "1.25042", "2"]


@pytest.mark.parametrize(
    "content, flags, cause",
    [
        (lines(header="Date,Store,SKU,Revenue"), (), "'Revenue' may be money"),
        (lines("{0},{1},{2},{3}.50", "Date,Store,SKU,Sales"), (), "name it with --quantity"),
        (lines("{0},{1},{2},${3}"), (), "holds money"),
        ("Date,Revenue,Cost\n2025-01-06,3,2\n", (), "may be money"),
        (lines(header="Date,Store,Thing,Qty"), (), "name it with --item"),
        (lines(), ("--item", "SKUs"), "did you mean 'SKU'"),
        (lines(), ("--item", "Qty", "--quantity", "Qty"), "two purposes"),
        (lines().replace(",5", ",five"), (), "row 3, column 'Qty': 'five' is not a number"),
        (lines().replace(",5", ",5e30"), (), "row 3, column 'Qty': '5e30' is too large"),
        (lines().replace("01-07", "02-30"), (), "row 3, column 'Date': '2025-02-30' is not a date that exists"),
        ("Date,SKU,Qty\n01/02/2025,a,1\n", (), "give --date-order"),
        (lines().replace("1200", '"1,200"'), (), "'1,200' is ambiguous"),
        ("SKU,Jan 2025,Feb 2025,Jan 2025\na,1,2,3\n", (), "same date as an earlier column"),
        ("SKU,Jan-01,Jan-02,Jan-03\na,1,2,3\n", (), "months with years, or with days"),
        ("Date,Net Sales Value\n2025-01-06,300\n", (), "may be money"),
        ("Year,Month,SKU,Qty\n2024,13,a,1\n", (), "row 2, column 'Month': '13' makes no date with 'Year'"),
        (HEADER, (), "no sales"),
        (lines("{0},{1},{2},0"), (), "no sales"),
        (lines(), ("--lead-time", "soon"), "the lead time must be"),
        (lines(), ("--order-cost", "nan"), "the order cost must be"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(project, content, flags, cause):
    assert cause in refusal(project, content, *flags)


@pytest.mark.parametrize(
    "content, cause",
    [
        (lines(header="date,store,item,sales"), "could be money"),
        (lines() + "2025-01-08,York,,4\n", "1 row with no item"),
        (lines() + ",York,bolts,4\n", "1 row with no date"),
        (lines() + "2025-01-08,York,bolts,\n", "1 row with no quantity"),
        (lines("{0},{1},{2},-{3}"), "every quantity is negative"),
        (lines().replace("20,Leeds", "20,LEEDS"), "'LEEDS' is taken as the place 'Leeds'"),
        (lines("{0},{1},{2},{3},Cancelled", f"{HEADER},Status"), "3 rows like this"),
    ],
)
def test_what_is_doubtful_gets_one_warning(project, content, cause):
    (warning,) = imported(project, content)["warnings"]
    assert cause in warning and text() == HISTORY


@pytest.mark.parametrize(
    "content, cause",
    [
        ("Sum of Revenue,,\nRow Labels,Jan-25,Feb-25\na,1.25,3\n", "no header says they are not money"),
        ("SKU,2025-01-01,2025-01-33,2025-01-03\na,1,2,3\n", "'2025-01-33' stands among dates"),
        ("SKU,Jan-25,Feb-25\na,1,2\na,10,20\n", "row 3 is for the same item"),
        (lines().replace("20,Leeds", "20,Leeds."), "'Leeds' and 'Leeds.' look alike"),
        ("Week,SKU,Qty\n51,a,1\n52,a,1\n1,a,1\n", "they are out of order"),
    ],
)
def test_so_does_a_doubtful_layout(project, content, cause):
    (warning,) = imported(project, content)["warnings"]
    assert cause in warning


def test_a_slip_in_a_date_or_a_quantity_is_pointed_out(project):
    rows = "".join(f"{date(2025, 1, 1) + timedelta(day)},a,1\n" for day in range(20))
    found = imported(project, f"Date,SKU,Qty\n{rows}2052-01-03,b,1\n2025-01-04,a,5012345678\n")["warnings"]
    assert [each.split(": ")[0] for each in found] == ["sales.csv:22:1", "sales.csv:23:3"]


def test_names_stay_text_and_an_item_may_be_called_total(project):
    names = ["=1+1", "007", "7", 'a,"b"', "Colgate Total", "NA"]
    rows = "".join('2025-01-06,Supplier,"{}",1\n'.format(each.replace('"', '""')) for each in names)
    found = imported(project, f"{HEADER}\n{rows}")
    assert "The items '007' and '7' look alike, but are kept apart." in found["assumed"]["Columns"]
    assert column("item", "history") == ["'=1+1", *names[1:]] and column("name", "places")[0] == "Outside supplier"


def test_terms_come_from_flags_or_else_from_columns(project):
    content = lines("{0},{1},{2},{3},2,14.6,99", f"{HEADER},Lead time (weeks),Unit Cost,Unit Price")
    imported(project, content)
    assert [column(x)[0] for x in ("leadTime", "holdingCost", "backlogCost", "unitCost")] == [
        "14",
        "0.01",
        "0.19",
        "14.6",
    ]
    imported(
        project, content, "--force", "--lead-time", "36h", "--holding-cost", 2, "--order-cost", 45, "--backlog-cost", 3
    )
    found = [column(x)[0] for x in ("leadTime", "holdingCost", "backlogCost", "orderCost", "q")]
    assert found == ["1.5", "2", "3", "45", str(round((2 * 45 * 1202 / 15 / 2) ** 0.5))]


def test_nothing_is_overwritten_unasked(project):
    imported(project, lines())
    imported(project, lines())
    project.write({"out/stocks.csv": "mine", "sales.csv": lines().replace(",5", ",6")})
    with pytest.raises(ModelError, match="would be lost"):
        import_sales("sales.csv", "out")
    assert (text("stocks"), text()) == ("mine", HISTORY)
    assert import_sales("sales.csv", "out", force=True)["sold"] == 1208 and text("stocks") != "mine"
    with pytest.raises(ModelError, match="the export itself"):
        import_sales("out/history.csv", "out", force=True)


@pytest.mark.parametrize("seed", range(8))
def test_the_quick_reader_gives_the_cells_and_the_messages_of_the_ordinary_one(seed):
    random = np.random.default_rng(seed)
    cells = ["", "a", " b ", "é", "12345678", "123456789", '"x,y"', '"q""r"', '"two\nlines"', '""', "w" * 70, "w" * 71]
    cells += ['5" disc', ' "spaced" '] * (seed == 0)
    rows = [",".join(["k", *random.choice(cells, random.choice([1, 2, 2, 2]))]) + "," * (random.random() < 0.1) + "\n" * random.integers(1, 3) for _ in range(900)]  # fmt: skip
    file, told = TableFile(Path("a.csv"), ("Title\na,b,c\n" + "".join(rows)).encode()), (Report(), Report())
    quick, plain = large_table(file, None, Expected("abc"), told[0]), file.table(None, Expected("abc"), told[1])
    coded = map(Arrays(quick, told[0], None).coded, range(3))
    assert [[each.texts[code] for code in each.codes] for each in coded] == plain.columns
    assert quick.lines == plain.lines and told[0].diagnostics == told[1].diagnostics != []


@pytest.mark.parametrize("top, count", [(50, 999), (2**62, 3000), (2**62, 90_000)])
def test_distinct_agrees_with_numpy(top, count):
    random = np.random.default_rng(0)
    keys = random.choice(random.integers(0, top, count), 50_000)
    for each in (keys, keys / 7):
        assert all(map(np.array_equal, distinct(each), np.unique(each, return_inverse=True)))


@pytest.mark.slow
def test_the_folder_runs_with_no_warning_and_replays_what_was_sold(project):
    extra = "2025-01-09,York,bolts,-1\n2025-01-09,York,oil,2.25\n2025-01-10,York,=odd,-3\n2025-01-11,York,oil,-0.5\n"
    found = imported(project, lines() + extra)
    assert (found["sold"], found["returned"], found["flagged"]["noSales"]) == (1209.25, 4.5, ["York,=odd"])
    assert column("returnShare") == ["", "", "0.2", "0.222222"] and column("decimals", "items") == ["", "", "", "2"]
    for command in found["next"][:2]:
        done = project.dtsim(*command.split()[1:], "--engine", "interpreter", "--log", "none", "--json")
        assert (done.exit_code, done.stderr) == (0, "")
    replayed = json.loads(done.stdout)["scenarios"][0]["statistics"]
    assert [replayed[x]["mean"] for x in ("demand", "history.returned")] == [1209.25, 4.5]
