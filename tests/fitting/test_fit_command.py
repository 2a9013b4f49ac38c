"""`dtsim fit`: its files, its output, its page and its errors."""

import json
import re

import numpy as np
import openpyxl
import pytest

import dtsim
from dtsim.report.answers.page import AnswerPage, Note, Section, Source, Table
from dtsim.report.charts import Chart

VALUES = np.round(np.random.RandomState(1).gamma(3, 2, 40), 2).tolist()
PLAIN = "\n".join(["wait", *map(str, VALUES)])


def fitted(project, *arguments):
    done = project.dtsim("fit", *arguments, "--json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def mean_of(found):
    return next(each["mean"] for each in found["fits"] if each["family"] == "normal")


def test_the_answer_comes_first_and_python_agrees(project):
    project.write({"a.csv": PLAIN})
    done, found = project.dtsim("fit", "a.csv"), dtsim.fit("a.csv")
    lines = done.stdout.splitlines()
    assert "fits the 40 values of 'wait' best" in lines[0] and lines[2] == f"  {found.expression}"
    assert done.stdout.startswith(str(found)) and "Histogram" in done.stdout and "Q-Q plot" in done.stdout
    assert fitted(project, "a.csv") == found.summary() and done.stderr == ""


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace(".", ","),
        PLAIN.removeprefix("wait\n"),
        "\n".join(["id;who;wait", *(f"{3 * row};Ann;{value}".replace(".", ",") for row, value in enumerate(VALUES))]),
        "\n".join([",wait", *(f"{row},{value}" for row, value in enumerate(VALUES))]),
        PLAIN.encode("utf-16"),
    ],
    ids=["decimal commas", "no header", "semicolons", "an index", "utf-16"],
)
def test_files_as_they_are_saved(project, text):
    project.write({"a.csv": text})
    found = fitted(project, "a.csv")
    assert (found["n"], mean_of(found)) == (40, pytest.approx(np.mean(VALUES), 1e-4))


def test_a_sheet_of_a_workbook(project):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Calls")
    for row in (["Lead Time (days)", "cost"], *([value, 1] for value in VALUES)):
        sheet.append(row)
    book.save("book.xlsx")
    for name in ("book.xlsx#calls", "book.xlsx"):
        assert mean_of(fitted(project, name, "--column", "leadTime")) == pytest.approx(np.mean(VALUES), 1e-4)
    assert "has no sheet 'Call log'" in project.dtsim("fit", "book.xlsx#Call log").stderr


def test_lengths_are_in_the_unit_of_time(project):
    seconds = [round(60 * each) for each in VALUES]
    project.write({"a.csv": "\n".join(["talk", *(f"0:{each // 60:02}:{each % 60:02}" for each in seconds)])})
    assert mean_of(fitted(project, "a.csv", "--time-unit", "minute")) == pytest.approx(np.mean(seconds) / 60, 1e-4)
    assert "A unit of time is 1 day" in project.dtsim("fit", "a.csv").stdout


@pytest.mark.parametrize(
    ("text", "place"),
    [("a,wait\nx,1.5\nx,\nx,N/A\n" + "x,1.5\n" * 5, "3:2"), ("wait\n1.5\n\nNA\n" + "1.5\n" * 5, "3:1")],
)
def test_blanks_are_counted(project, text, place):
    project.write({"a.csv": text})
    assert f"a.csv:{place}: warning: 'wait' is blank in 2 rows" in project.dtsim("fit", "a.csv").stderr


def test_plain_numbers_in_another_unit_get_a_warning(project):
    project.write({"a.csv": "wait (seconds)\n" + "90\n" * 5})
    assert "not converted" in fitted(project, "a.csv", "--time-unit", "minute")["warnings"][0]


@pytest.mark.parametrize(
    ("text", "options", "status", "told"),
    [
        (None, "", 1, "cannot find the table 'a.csv'"),
        ("", "", 1, "a.csv:1:1: error: this table is empty"),
        (b"\x00\x01\xff\x00\x00\x07", "", 1, "a.csv:1:1: error:"),
        ("wait\n", "", 1, "a.csv:1:1: error: the column 'wait' has 0 values"),
        ("wait\n1\n2\n", "", 1, "has 2 values, which is too few"),
        ("a,b\n4,5\n", "", 1, "give --column, with 'a' or 'b'"),
        ("a,b\nx,y\n", "", 1, "no column seems to hold numbers"),
        (PLAIN, "--column wiat", 1, "did you mean 'wait'?"),
        (PLAIN + "\nsoon", "", 1, "a.csv:42:1: error: row 42, column 'wait': 'soon' is not a number"),
        ("A title\n" + PLAIN, "", 1, "if this is the header, give it as --column"),
        (PLAIN + "\nInfinity", "", 1, "a.csv:42:1: error: row 42, column 'wait': 'Infinity' is too large"),
        (PLAIN + "\n0:04:30", "", 1, "is a plain number among times"),
        (PLAIN + "\n99", "--bounds 0..50", 1, "a.csv:42:1: error: row 42, column 'wait': '99' is outside"),
        (PLAIN, "--counts", 1, "a.csv:2:1: error: row 2, column 'wait': "),
        ("n\n1\n2\n3\n4\n9", "--trials 5", 1, "a.csv:6:1: error: row 6, column 'n': '9' is more than the 5 trials"),
        ("when\n" + "2025-03-03\n" * 5, "", 1, "give --arrivals"),
        (PLAIN, "--censored-at 0", 1, "too few different values that are not censored"),
        (PLAIN, "--censored lost", 1, "there is no column 'lost'"),
        (PLAIN, "--rounded-to 1000", 1, "too close together"),
        (PLAIN, "--time-unit fortnite", 1, "must be a unit of time"),
        (PLAIN, "--out a.csv", 1, "'a.csv' is not an HTML page, so it is not overwritten"),
        (PLAIN, "--bounds 5", 2, "expected LOW..HIGH"),
        (PLAIN, "--bounds 5..1", 2, "the lower first"),
        (PLAIN, "--censored-at nan", 2, "must be a finite number"),
        (PLAIN, "--trials 0", 2, "--trials must be whole"),
        (PLAIN, "--step 1h", 2, "--step needs --arrivals"),
        (PLAIN, "--arrivals --amounts", 2, "--amounts does not go with --arrivals"),
        (PLAIN, "--arrivals --step soon", 2, "--step must be a number above 0"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_bad_input(project, text, options, status, told):
    project.write({} if text is None else {"a.csv": text})
    done = project.dtsim("fit", "a.csv", *options.split())
    assert (done.exit_code, told in done.stderr) == (status, True), done.stderr


def test_bad_data_from_python():
    with pytest.raises(ValueError, match="the data must be"):
        dtsim.fit(5)
    with pytest.raises(dtsim.ModelError, match="the columns differ in length"):
        dtsim.fit({"a": [1], "b": [1, 2]})
    with pytest.warns(dtsim.ModelWarning, match="values:2:1: warning: 'values' is blank in 2 rows"):
        assert dtsim.fit(each for each in [3, None, float("nan"), 3, 3, 3, 3]).expression == "3"


@pytest.mark.parametrize(("options", "charts"), [((), 2), (("--arrivals",), 1)])
def test_the_page_leads_with_the_answer_and_a_header_stays_text(project, options, charts):
    project.write({"a.csv": PLAIN.replace("wait", "<b>$x$\x1b[31m")})
    done = project.dtsim("fit", "a.csv", "--report", *options)
    page = (project.path / "fit.html").read_text("utf-8")
    assert done.stdout.endswith("The report is fit.html\n") and "\x1b" not in done.output + page
    assert "<b>" not in page and "<script" not in page and "&lt;b&gt;$x$\\x1b[31m" in page
    assert page.count("<svg") == charts and page.index('<pre class="source">') < page.index("<svg")


def test_an_answer_page_shows_its_blocks_in_order_as_text():
    chart = Chart("<i>4", "x", "y", lambda axes: axes.plot([0, 1]))
    blocks = [Note("<i>3"), chart, Table(["<i>5"], [["<i>6"]], best=[0])]
    sections = [Section("empty", []), Section("<i>2", blocks)]
    page = AnswerPage("t", "h", ["<i>1", Source("a < b")], sections).html().decode()
    assert re.findall(r"&lt;i&gt;(\d)", page) == list("123456")
    assert "<i>" not in page and "empty" not in page and '<tr class="best">' in page


GAPS = np.round(np.random.RandomState(1).exponential(2, 200), 2)


def rows(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


@pytest.mark.parametrize(
    ("table", "options", "told"),
    [
        (rows("x", GAPS), ["--arrivals"], "seems to hold the gaps between arrivals"),
        (rows("Inter-arrival", np.sort(GAPS)), ["--arrivals"], "seems to hold the gaps between arrivals"),
        (rows("came", 45719 + GAPS.cumsum() / 100), ["--arrivals"], "a spreadsheet's numbers for dates"),
        (
            rows("hour,calls", [f"2025-03-03 {x:02}:00" for x in range(9, 17)], range(20, 28)),
            ["--arrivals"],
            "'calls' seems to count",
        ),
        (rows("demand,days", range(7), [12, 30, 41, 22, 10, 5, 3]), [], "give --column, with 'demand' or 'days'"),
        (rows("wait", [*VALUES[:5], -1, *VALUES[5:], -1]), [], "a.csv:7:1: warning: 'wait' is -1 in 2 rows"),
    ],
    ids=["gaps", "named gaps", "serial dates", "counts by the hour", "frequencies", "a code"],
)
def test_a_table_that_is_not_what_it_is_taken_for(project, table, options, told):
    project.write({"a.csv": table})
    assert told in project.dtsim("fit", "a.csv", *options).stderr


@pytest.mark.parametrize("title", ["Report,\n,\n", "Waits in March 2025\n", "2025 report\nBy the front desk\n\n"])
def test_a_title_is_not_taken_for_the_header(project, title):
    for table in (rows("id,wait", range(len(VALUES)), VALUES), "\n" + rows("wait", VALUES)):
        project.write({"a.csv": (title if "," in table else title.replace(",", "")) + table})
        done = project.dtsim("fit", "a.csv")
        assert f"{len(VALUES)} values of 'wait'" in done.stdout, done.stderr
