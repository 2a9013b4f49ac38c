"""Tables as they are really saved give the same values as clean ones, or a clear error."""

import io
from pathlib import Path

import openpyxl
import pytest

from dtsim import ModelError
from dtsim.check.symbols import BOOLEAN, INTEGER, REAL, TEXT, ListOf
from dtsim.diagnostics import Report
from dtsim.tables.columns import Columns
from dtsim.tables.reading import read_table

TYPES = {"name": TEXT, "units": INTEGER, "price": REAL, "open": BOOLEAN, "sizes": ListOf(REAL)}
CLEAN = "name,units,price,open,sizes\nMálaga,1200,1234.5,true,1|2.5\nLeeds,5,0.125,false,\n"
VALUES = [["Málaga", "Leeds"], [1200, 5], [1234.5, 0.125], [True, False], [[1, 2.5], None]]


def read(content, types=TYPES, report=None):
    report = Report() if report is None else report
    table = read_table(Path("t.csv"), content.encode() if isinstance(content, str) else content, types, report)
    places = {name: table.find(name, list(types)) for name in types}
    columns = Columns(table, list(places.values()), report)
    values = [columns.read(places[name], type_) for name, type_ in types.items()]
    report.raise_errors()
    return values


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


FORMS = {
    "clean": CLEAN,
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "a declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("1200", '"1,200"').replace("1234.5", '"1,234.5"'),
    "continental thousands": CLEAN.replace(",", ";")
    .replace(".", ",")
    .replace("1200", "1.200")
    .replace("1234", "1.234"),
    "spaced thousands": CLEAN.replace("1200", "1\N{NO-BREAK SPACE}200").replace("1234", "1'234"),
    "spaces": CLEAN.replace(",", " , ").replace("Leeds", '"Leeds"'),
    "letter case": CLEAN.replace("name,units", "NAME,Units").replace("true", "Yes").replace("false", "FALSE"),
    "empty rows and columns": "\n" + CLEAN.replace("\n", ",,\n,,,,,,\n"),
    "a title": "Stock; in units, by name\n\n" + CLEAN,
    "a title that is a header too": "Price\nExported,2026-01-31\n\n" + CLEAN,
    "a row of totals": CLEAN + "Total,1205,1234.625,,\n",
    "pasted from a page": f"```csv\n{CLEAN}```\n",
    "full-width digits": CLEAN.replace("1200", "\N{FULLWIDTH DIGIT ONE}\N{FULLWIDTH DIGIT TWO}00"),
    "other spellings": CLEAN.replace(",5,", ",5.0,").replace("0.125", "12.5%").replace("1234.5", "$1234.50"),
    "xlsx": workbook(
        [["Notes"]],
        [["Stock"], [], list(TYPES), ["Málaga", 1200.0, 1234.5, True, "1|2.5"], [" Leeds", "5", 0.125, "no"]],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form(form):
    assert read(FORMS[form]) == VALUES


@pytest.mark.parametrize(
    ("content", "prices", "remark"),
    [
        (
            'name,price\na,2.5\nb,"1,234"',
            [2.5, 1234],
            "t.csv:3:2: note: row 3, column 'price': '1,234' is read as 1234",
        ),
        (
            "name;price\na;2,5\nb;1,234",
            [2.5, 1.234],
            "t.csv:3:2: note: row 3, column 'price': '1,234' is read as 1.234",
        ),
        ("name;price\na;2,5\nb;1.234", [2.5, 1234], "t.csv:3:2: note: row 3, column 'price': '1.234' is read as 1234"),
        ("name,price\na,1\nb,2\nTotal,3", [1, 2], "t.csv:4:1: warning: this row holds the totals"),
        (
            "name,price\na,1\nb,2\nTotal,4",
            [1, 2, 4],
            "t.csv:4:1: warning: this looks like a row of totals, but is read",
        ),
    ],
)
def test_a_reading_that_could_surprise_is_told(content, prices, remark):
    report = Report()
    assert read(content, {"name": TEXT, "price": REAL}, report)[1] == prices
    (told,) = report.diagnostics
    assert str(told).startswith(remark)


def test_a_workbook_stands_in_for_a_table_that_a_parameter_names(project):
    world = 'World { Parameters { table: text = "t.csv" } "a.kind": instances from table }'
    project.write({"a.kind": "Kind a { Attributes { x: real } }", "a.world": world, "t.xlsx": workbook([["x"], [2.5]])})
    assert project.json("a.world", "--engine", "interpreter")["scenarios"][0]["statistics"]["a.x"]["mean"] == 2.5
    assert "cannot find the table" in project.dtsim("run", "a.world", "--set", "table=t.csv").stderr


def test_a_workbooks_numbers_are_exact_whatever_its_texts_look_like():
    assert read(workbook([["price"], [1.234], ["1,5"], [1e-7], [1e22]]), {"price": REAL}) == [[1.234, 1.5, 1e-7, 1e22]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('name,price\na,"1,234"', "t.csv:2:2: error: row 2, column 'price': '1,234' is ambiguous"),
        ("name;price\na;1.234", "'1.234' is ambiguous: it could be 1.234 or 1234"),
        ("name;price\na;1,5\nb;2.5\nc;1,234", "row 4.*ambiguous"),
        ("name,price\na,1,5", "row 2 has more cells than the header"),
        ("name,price\na,1.2.3", "not a number"),
        ("name,price\na,08:00", "(?s)not a number.*8.5 for 8:30"),
        ("name,price\na,1_000", "not a number"),
        ("name,price\na,1e999", "too large"),
        ("name,price\na,#DIV/0!", "not a number"),
        ('name,price\n"a,1\nb,2', "row 2 cannot be read"),
        ("name,price,price\na,1,2", "more than one column"),
        ("\n,,\n", "empty"),
        ("name,price\nMálaga,1\n".encode() + "León,2".encode("cp1252"), "t.csv:3:1: error: .*not UTF-8"),
        (b"PK\x03\x04broken", "workbook cannot be read"),
        (b"\xd0\xcf\x11\xe0", "old or a locked Excel file"),
        (workbook([["name", "price"], ["a", "=1+1"]]), "formula whose value was never saved"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_table_that_cannot_be_trusted(content, words):
    with pytest.raises(ModelError, match=words):
        read(content, {"name": TEXT, "price": REAL})
