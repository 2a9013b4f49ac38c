"""What the terminal and the report show of a run, and that a run folder reads back whatever it holds."""

import csv
import html
import math
import os
import re
import subprocess

import pytest
from conftest import COMMAND, posix_only
from models import QUEUE

import dtsim
from dtsim.experiment.store import csvfiles
from dtsim.terminal.layout import Table, lines

KIND = "Kind a { Attributes { p: real } Statistics { p: final of p } }"


def test_no_width_cuts_a_name_or_a_number():
    headers = ["statistic", "scenario", "mean", "95%", "difference", "95%", "change", ""]
    rows = [
        ["machines.downtime", "repairmen=1", "1,303.5", "± 5.1", "", "", "", ""],
        ["", "repairmen=10", "177.0", "± 3.4", "-1,126.5", "± 3.9", "-41.6%", "*"],
    ]
    words = {word for row in rows for cell in row for word in cell.split()}
    for width in (*range(20, 101), math.inf):
        shown = lines(Table(headers, 2, rows), width, "-")
        assert max(map(len, shown)) <= width and words <= set(" ".join(shown).split()), width


@posix_only
def test_a_narrow_terminal_shows_whole_names(project):
    import pty

    project.write(
        QUEUE | {"a.environment": "Environment { maxTime = 9  replications = 3  Sweep { waiting = [1, 10] } }"}
    )
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", "queue.world", "a.environment", "--engine", "interpreter"]
    subprocess.run(command, stdout=theirs, env=os.environ | {"COLUMNS": "30"}, check=True)
    shown = b""
    while b"Results are in" not in shown:
        shown += os.read(ours, 4096)
    os.close(ours), os.close(theirs)
    assert shown.split().count(b"waiting=10") == shown.split().count(b"waiting=1") == 6


def test_a_group_that_never_has_an_instance_is_only_in_the_files(project):
    project.write(
        {
            "a.kind": KIND,
            "a.world": """
                World {
                  Parameters { n: integer }
                  "a.kind": 0 instances as made
                  "a.kind": n instances as sometimes
                  "a.kind": 0 * n instances as never
                  "a.kind": optional instances from "absent.csv" as unread
                  at (0) { [ create(a { }) ] }
                }""",
            "a.environment": "Environment { Sweep { n = 0 .. 1 } }",
        }
    )
    done = project.dtsim("run", "a.world", "a.environment", "--report", "--out", "out", "--engine", "interpreter")
    for shown in (done.stdout, (project.path / "out/report.html").read_text("utf-8")):
        assert set(re.findall(r"(made|sometimes|never|unread)\.p\b", shown)) == {"made", "sometimes"}
    assert "has the rest" not in done.stdout
    assert dtsim.open_run("out").statistics == ["made.p", "sometimes.p", "never.p", "unread.p"]


def test_long_parameters_leave_a_run_readable(project):
    world = 'World { Parameters { hours: list of real  note: text } "a.kind": 1 instance with { p = hours[1] + If(note == "", 1, 0) } }'
    project.write({"a.kind": KIND, "a.world": world})
    given = {"hours": [hour / 7 for hour in range(20_000)], "note": 'a "b",\r\nc' * 30_000}
    model, limit = dtsim.load("a.world"), csv.field_size_limit()
    summary = model.run(parameters=given, replications=3, out="out", engine="interpreter").summary()
    assert dtsim.open_run("out").summary() == summary
    assert model.run(parameters=given, replications=3, out="out", resume=True).summary() == summary
    for command in (["report", "out"], ["explain", "out", "--instance", "a"]):
        done = project.dtsim(*command)
        assert (done.exit_code, done.stderr) == (0, "")
    assert "|... (20,000 items)" in html.unescape((project.path / "out/report.html").read_text("utf-8"))
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_rows_are_read_as_the_csv_module_writes_them(tmp_path, ending):
    rows = [["a", "", "1"], ['"', 'x,"y"', ""], ["", "two\n\nlines\r\n", "'=é"], ["", "", ""]]
    with (tmp_path / "a.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator=ending).writerows(rows)
    assert list(csvfiles.read_rows(tmp_path / "a.csv")) == rows
