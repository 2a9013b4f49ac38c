"""Tables as they are really saved give the same values as clean ones, or a clear error."""

import io
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path

import openpyxl
import pytest
import xlwt

from dtsim import ModelError
from dtsim.model.basic import BOOLEAN, INTEGER, REAL, TEXT
from dtsim.model.symbols import ListOf
from dtsim.support.diagnostics import Report
from dtsim.tables.columns import Columns, is_numeric
from dtsim.tables.dates import Calendar
from dtsim.tables.layout import Expected
from dtsim.tables.reading import TableFile

TYPES = {"name": TEXT, "units": INTEGER, "price": REAL, "open": BOOLEAN, "sizes": ListOf(REAL)}
CLEAN = "name,units,price,open,sizes\nMálaga,1200,1234.5,true,1|2.5\nLeeds,5,0.125,false,\n"
VALUES = [["Málaga", "Leeds"], [1200, 5], [1234.5, 0.125], [True, False], [[1, 2.5], None]]
CALENDAR = Calendar(start=datetime(2025, 3, 1))


def read(content, types=TYPES, report=None, calendar=CALENDAR):
    report = Report() if report is None else report
    file, expected = (
        TableFile(Path("t.csv"), content.encode() if isinstance(content, str) else content),
        Expected(types),
    )
    table = file.table(file.likeliest_sheet([], expected, report), expected, report)
    places = {name: table.find(name, list(types)) for name in types}
    columns = Columns(table, report, calendar)
    columns.numeric.update(places[name] for name, type_ in types.items() if is_numeric(type_))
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


def xlsx(rows, hidden=None, merged=None):
    book = openpyxl.load_workbook(io.BytesIO(workbook(rows)))
    del book["Sheet"]
    if hidden:
        book.active.row_dimensions[hidden].hidden = True
    if merged:
        book.active.merge_cells(start_row=merged[0], end_row=merged[1], start_column=2, end_column=2)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def xls(rows, hidden=None, merged=None):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet", cell_overwrite_ok=True)
    for number, row in enumerate(rows):
        sheet.row(number).hidden = number + 1 == hidden
        for column, cell in enumerate(row):
            if cell == "#DIV/0!":
                sheet.row(number).set_cell_error(column, cell)
            elif isinstance(cell, datetime | time):
                sheet.write(number, column, cell, xlwt.easyxf(num_format_str="dd/mm/yy hh:mm"))
            else:
                sheet.write(number, column, cell)
    if merged:
        sheet.merge(merged[0] - 1, merged[1] - 1, 1, 1)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def ods(rows, hidden=None, merged=None):
    def cell(value, line, column):
        span = (
            f' table:number-rows-spanned="{merged[1] - line + 1}"'
            if merged and (line, column) == (merged[0], 1)
            else ""
        )
        if value is None or str(value).startswith("="):
            return f'<table:table-cell table:formula="of:{value}"/>' if value else "<table:covered-table-cell/>"
        if isinstance(value, datetime):
            sort = f'"date" office:date-value="{value.isoformat()}"'
        elif isinstance(value, time):
            sort = f'"time" office:time-value="PT{value.hour}H{value.minute}M00S"'
        else:
            sort = f'"float" office:value="{value}"' if type(value) in (int, float) else '"string"'
        return f"<table:table-cell office:value-type={sort}{span}><text:p>{value}</text:p></table:table-cell>"

    padding = '<table:table-cell table:number-columns-repeated="16000"/>'
    lines = [
        f'<table:table-row table:visibility="{"filter" if line == hidden else "visible"}">'
        + "".join(cell(value, line, column) for column, value in enumerate(row))
        + f"{padding}</table:table-row>"
        for line, row in enumerate(rows, 1)
    ]
    lines.append(f'<table:table-row table:number-rows-repeated="1048000">{padding}</table:table-row>')
    names = " ".join(f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table", "text"))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as file:
        body = f'<table:table table:name="Sheet">{"".join(lines)}</table:table>'
        file.writestr("content.xml", f"<office:document-content {names}>{body}</office:document-content>")
    return buffer.getvalue()


def as_if_worked_out(content, value):
    source = zipfile.ZipFile(io.BytesIO(content))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
        for name in source.namelist():
            copy.writestr(
                name, source.read(name).replace(b"<v />", b"<v></v>").replace(b"<v></v>", b"<v>%s</v>" % value)
            )
    return buffer.getvalue()


SAVERS = xlsx, xls, ods
ROWS = [["Málaga", 1200, 1234.5, True, "1|2.5"], ["Leeds", 5, 0.125, False]]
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
    "spaced headers": CLEAN.replace("name,units,price", "Na me,_UNITS*,Price (£)"),
    "a row of units": CLEAN.replace("\n", "\n,(pcs),EUR,yes/no,m\n", 1),
    "marks for no value": CLEAN.replace("false,", "false,N/A"),
    "xls": xls([["Stock"], [], list(TYPES), *ROWS]),
    "ods": ods([["Stock"], [], list(TYPES), *ROWS]),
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
        (
            "name,price\na,1\nb,2\nSubtotal,3\nc,4\nc Total,4\nGrand total,7",
            [1, 2, 4],
            "t.csv:4:1: warning: rows 4, 6 and 7 hold",
        ),
        ("area,name,price\nN,a,1\nN,b,2\n,Sub-total:,3\nS,c,4", [1, 2, 4], "t.csv:4:1: warning: this row holds"),
        ("name,price\n,£ per unit\na,1", [1], "t.csv:2:1: note: this row holds the columns' units"),
        (
            "name,price\na,#N/A\nb,#N/A\nc,1",
            [None, None, 1],
            "t.csv:2:2: warning: row 2, column 'price': #N/A is taken as no value",
        ),
        ('name,price,remark\na,"1,234",0.5', [1234], "t.csv:2:2: note: row 2, column 'price': '1,234' is read as 1234"),
        *(
            (save([["name", "price"], ["a", 1], ["b", 2]], hidden=3), [1, 2], "t.csv:3:1: warning: row 3 is hidden")
            for save in SAVERS
        ),
        *(
            (f"name,price\na,1\nb,3\n{last}", [1, 3], "t.csv:4:1: warning: this row holds")
            for last in (",4", "All nights,4", "Average,2")
        ),
        ("name,price\nGrand Total,4\na,1\nb,3", [1, 3], "t.csv:2:1: warning: this row holds"),
        ("name,price\na,1\nb,2\nTotal,3", [1, 2], "t.csv:4:1: warning: this row holds the totals"),
        (
            "name,price\na,1\nb,2\nTotal,4",
            [1, 2, 4],
            "t.csv:4:1: warning: this row looks like a row of totals or subtotals that does not add up",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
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
        ("name,price\na,25-03-14", "the year could be first or last"),
        ("name,price\na,20/01/1900", "a spreadsheet has taken for a date"),
        ("name,price\na,(-2)", "not a number"),
        ("name,price\na,03/04/2025", '(?s)3 April or 4 March.*dateOrder = "dmy"'),
        ("name,price\na,13/04/2025\nb,04/13/2025\nc,05/06/2025", "row 4.*ambiguous"),
        ("name,price\na,2025-02-30", "not a date that exists"),
        ("name,price\na,13:00 pm", "not a time of day"),
        ("name,price\na,3 Marvels 2025", "not a number"),
        ("name,Price (old),Price (new)\na,1,2", "more than one column"),
        ('sep="\nname"price', "a quote cannot separate cells"),
        (xls([["name", "price"], ["a", "#DIV/0!"]]), "'#DIV/0!' is not a number"),
        (ods([["name", "price"], ["a", "#DIV/0!"]]), "'#DIV/0!' is not a number"),
        (ods([["name", "price"], ["a", "=1+1"]]), "formula whose value was never saved"),
        (as_if_worked_out(workbook([["name", "price"], ["a", "=1+1"]]), b"0"), "formula whose value was never saved"),
        ("name,price\na,1_000", "not a number"),
        ("name,price\na,1e999", "too large"),
        ("name,price\na,#DIV/0!", "not a number"),
        ('name,price\n"a,1\nb,2', "row 2 cannot be read"),
        ("name,price,price\na,1,2", "more than one column"),
        ("\n,,\n", "empty"),
        ("name,price\nMálaga,1\n".encode() + "León,2".encode("cp1252"), "t.csv:3:1: error: .*not UTF-8"),
        (b"PK\x03\x04broken", "workbook cannot be read"),
        (b"\xd0\xcf\x11\xe0", "damaged, or locked"),
        (workbook([["name", "price"], ["a", "=1+1"]]), "formula whose value was never saved"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_table_that_cannot_be_trusted(content, words):
    with pytest.raises(ModelError, match=words):
        read(content, {"name": TEXT, "price": REAL})


def prices(*cells, **calendar):
    content = "name,price\n" + "".join(f'row{number},"{cell}"\n' for number, cell in enumerate(cells))
    return read(content, {"price": REAL}, calendar=Calendar(**{"start": CALENDAR.start} | calendar))[0]


def test_a_ledgers_negative_numbers_and_its_dashes():
    assert prices("(2)", "($1,234.50)", "$(3)", "4-", "(5%)", "-", "$ -", "n/a") == [
        -2,
        -1234.5,
        -3,
        -4,
        -0.05,
        None,
        None,
        None,
    ]


def test_a_text_keeps_what_would_be_no_value_or_a_number_elsewhere():
    long = "x" * 300_000
    assert read(f"name,price\nNA,1\n-,1\n00123,1\nTotal Foods,1\n{long},1", {"name": TEXT}) == [
        ["NA", "-", "00123", "Total Foods", long]
    ]


@pytest.mark.parametrize("save", SAVERS)
def test_a_merged_cell_holds_for_each_of_its_rows(save):
    rows = [["name", "price"], ["a", 5], ["b", None], ["c", None], ["d", None]]
    assert read(save(rows, merged=(2, 4)), {"price": REAL}) == [[5, 5, 5, None]]


def test_a_formula_gives_the_value_that_was_saved():
    assert read(as_if_worked_out(workbook([["price"], ["=1+1"]]), b"2"), {"price": REAL}) == [[2]]
    assert read(workbook([["price", "remark"], [1, "=1+1"]]), {"price": REAL}) == [[1]]


@pytest.mark.parametrize("save", SAVERS)
def test_dates_and_times_as_cells(save):
    rows = [["name", "price"], ["a", datetime(2025, 3, 11, 18)], ["b", time(6, 0)], ["c", datetime(2025, 3, 1)]]
    assert read(save(rows), {"price": REAL}) == [[10.75, 0.25, 0]]


@pytest.mark.parametrize(
    "cell",
    [
        "2025-03-14 18:00",
        "2025-03-14T18:00:00",
        "2025/3/14 6:00 PM",
        "14/03/2025 18:00",
        "3/14/25 6 pm",
        "14.03.2025 18:00",
        "14-Mar-25 18:00",
        "Fri, 14 March 2025 18:00",
        "March 14th, 2025 at 6:00 p.m.",
        "2025年3月14日 18:00",
        "2025-03-14T18:00:00.000Z",
        "13 days 18:00:00",
        "330 h",
        "1 week 6 days 18 hours",
        "330:00",
    ],
)
def test_a_moment_in_its_usual_spellings(cell):
    assert prices(cell) == [13.75]
    assert prices(cell, unit="hours") == [330]
    assert prices(cell, unit="15 minutes") == [1320]


def test_the_order_of_day_and_month_is_shown_by_another_date_or_set():
    assert prices("04/03/2025", "13/03/2025", "03/03/2025") == [3, 12, 2]
    assert prices("04/03/2025", "03/13/2025") == [33, 12]
    assert prices("04/03/2025", order="dmy") + prices("04/03/2025", order="mdy") + prices("04.03.2025") == [3, 33, 3]


def test_the_first_of_each_month_is_a_whole_time():
    calendar = Calendar("month", CALENDAR.start)
    assert prices("2025-04", "Feb 2026", "2025-04-16", unit="month") == [1, 11, 1.5]
    assert [calendar.label(each) for each in (0, 11, 1.5)] == ["2025-03-01", "2026-02-01", "2025-04-16"]
    assert calendar.label(1e300) is None


def test_time_zones_count_where_the_start_has_one():
    start = datetime.fromisoformat("2025-03-30T00:00+01:00")
    assert prices("2025-03-30T04:00+02:00", start=start, unit="hour") == [3]
    assert read(xlsx([["price"], [timedelta(hours=36)]]), {"price": REAL}) == [[1.5]]


def test_a_header_or_a_format_says_how_a_cell_is_meant():
    assert read("s (units),S (units),lead_time_days\n1,2,3\n-,-,-", {"S": REAL, "s": REAL, "leadTime": REAL}) == [
        [2],
        [1],
        [3],
    ]
    assert read('price (mm:ss)\n2:30\n"$1,250"', {"price": REAL}, calendar=Calendar("minute")) == [[2.5, 1250]]
    book = openpyxl.load_workbook(io.BytesIO(xlsx([["price"], [1.25]])))
    book.active["A2"].number_format = "h:mm"
    book.save(buffer := io.BytesIO())
    assert read(buffer.getvalue(), {"price": REAL}, calendar=Calendar("hour")) == [[30]]
