"""A table or a view of a SQLite file is read wherever a table is, and the file is left as it was."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from conftest import ROOT

import dtsim
from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.request import Request, Written
from dtsim.fitting.reading import table_of
from dtsim.fitting.request import Request as FitRequest
from dtsim.support.diagnostics import Report
from dtsim.tables import sqlite

MODEL = {
    "depot.kind": "Kind depot { Attributes { units: real = 7 } Statistics { units: final of units } }",
    "a.world": 'World { Parameters { table: text = "shop.db" } "depot.kind": instances from table as depots }',
}
DEPOTS = "CREATE TABLE depots (name, units); INSERT INTO depots VALUES ('a', 1), ('b', 2);"
COUNTING = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)"
QUICKLY = "--engine", "interpreter", "--log", "none"


def database(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def from_csv(path, folder):
    with closing(sqlite3.connect(path)) as connection, connection:
        for file in folder.glob("*.csv"):
            header, *rows = csv.reader(file.read_text("utf-8").splitlines())
            connection.execute(f"CREATE TABLE {file.stem} ({', '.join(f'[{x}] NUMERIC' for x in header)})")
            marks = ",".join("?" * len(header))
            connection.executemany(f"INSERT INTO {file.stem} VALUES ({marks})", [[x or None for x in r] for r in rows])


@pytest.fixture
def shop(project):
    project.write(MODEL)
    return project


def planned(world="a.world", **parameters):
    return plan(
        Request(
            ROOT / world if "/" in world else Path(world),
            None,
            parameters={k: Written(x) for k, x in parameters.items()},
        ),
        Models(),
    )


def read(table="shop.db"):
    (rows,) = planned(table=table).populations[0].values()
    return dict(zip(rows.names, *rows.values.values(), strict=True))


def refusal(table="shop.db"):
    with pytest.raises(dtsim.ModelError) as caught:
        read(table)
    return str(caught.value)


def files_in(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_null_is_an_empty_cell_and_a_number_may_be_stored_as_text(shop):
    rows = (
        "('a', NULL, x'00ff'), ('007', ' 2,5 ', NULL), (12, 1.234, NULL), ('d', 9007199254740992, NULL), ('e', '', 1)"
    )
    database("shop.db", f"CREATE TABLE depots (Name, Units, photo); INSERT INTO depots VALUES {rows}")
    assert read() == {"a": None, "007": 2.5, "12": 1.234, "d": 2**53, "e": None}


@pytest.mark.parametrize("row", ["('c', x'31')", "(x'63', 3)"])
def test_a_blob_that_is_used_is_an_error_with_its_row(shop, row):
    database("shop.db", f"{DEPOTS} INSERT INTO depots VALUES {row}")
    assert "row 3, column" in refusal() and "is a BLOB" in refusal()


@pytest.mark.parametrize("name", ['a "b"; DROP TABLE depots', "select", "größe 1", "x/y#z", "old.csv", "it's"])
def test_a_table_may_have_any_name(shop, name):
    quoted = '"' + name.replace('"', '""') + '"'
    database("my shop%20.sqlite3", f"{DEPOTS} CREATE VIEW {quoted} AS SELECT name, 10 * units AS units FROM depots")
    assert read(f"my shop%20.sqlite3#{name}") == {"a": 10, "b": 20}


def test_the_table_is_found_as_a_sheet_is_and_its_rows_keep_their_order(shop):
    database("shop.db", "CREATE TABLE staff (name, age); CREATE TABLE t (name, units, x); CREATE VIEW broken AS SELECT * FROM gone;"
             "INSERT INTO t (name, units) VALUES ('z', 1), ('name', 2), ('a', 3); CREATE INDEX i ON t (name, units, x)")  # fmt: skip
    assert list(read().items()) == [("z", 1), ("name", 2), ("a", 3)]
    assert "has no table 'staf'\n" in refusal("shop.db#staf") and "did you mean 'staff'" in refusal("shop.db#staf")
    assert "no such table: main.gone" in refusal("shop.db#broken")


@pytest.mark.slow
@pytest.mark.parametrize("world, folder", [("supply-chain", "supply-chain"), ("network", "airline")])
def test_a_database_stands_for_a_folder(project, world, folder):
    from_csv("all.db", ROOT / "worlds" / folder)

    def values(folder):
        found = planned(f"worlds/{world}.world", folder=str(folder))
        assert not found.warnings
        return [(rows.names, [list(x) for x in rows.values.values()]) for rows in found.populations[0].values()]

    assert values("all.db") == values(ROOT / "worlds" / folder)


@pytest.mark.slow
def test_rm_and_match_read_one(project):
    from_csv("all.db", ROOT / "worlds/airline")
    found = [
        project.dtsim("rm", "emsr-b", each, "--out", "a.csv").stdout for each in ("all.db", ROOT / "worlds/airline")
    ]
    assert found[0] == found[1] and "limits" in found[0]
    database("all.db", "CREATE VIEW seen AS SELECT 'y' AS statistic, 6 AS value")
    project.write({"a.world": "World { Parameters { x: real = 1 } Outputs { y = 2 * x } }"})
    done = project.dtsim("calibrate", "a.world", "--vary", "x=0..10", "--match", "all.db#seen", "--json")
    assert json.loads(done.stdout)["best"]["parameters"]["x"] == pytest.approx(3, abs=0.01)


def test_scenarios_and_fit_read_one(shop):
    database("shop.db", f"{DEPOTS} CREATE VIEW waits AS {COUNTING} SELECT i * i % 23 * 0.5 AS wait FROM n LIMIT 11;"
             """CREATE TABLE plans (name, "depots.units"); INSERT INTO plans VALUES ('low', 1), ('high', 50)""")  # fmt: skip
    shop.write({"a.environment": 'Environment { Scenarios from "shop.db#plans" }'})
    found = shop.json("a.world", "a.environment", *QUICKLY)["scenarios"]
    assert [each["statistics"]["depots.units"]["mean"] for each in found] == [2, 100]
    waits = [i * i % 23 * 0.5 for i in range(1, 12)]
    assert list(map(float, table_of("shop.db#waits", FitRequest(None), Report()).columns[0])) == waits


@pytest.mark.parametrize(
    "content, cause",
    [(b"", "not a SQLite database"), (b"\x07\0junk," * 99, "not a SQLite database"), (b"hello", "not a SQLite database"), (b"SQLite format 3\0" + b"x" * 999, "damaged")],
)  # fmt: skip
def test_a_file_that_is_no_database_is_refused(shop, content, cause):
    shop.write({"shop.db": content})
    assert cause in refusal()


def test_a_locked_one_is_an_error_and_a_write_under_way_is_not_seen(shop, monkeypatch):
    monkeypatch.setattr(sqlite, "SECONDS_FOR_A_LOCK", 0.01)
    database("shop.db", DEPOTS)
    with closing(sqlite3.connect("shop.db", isolation_level=None)) as writer:
        writer.executescript("BEGIN; UPDATE depots SET units = 9")
        assert read() == {"a": 1, "b": 2}
        writer.executescript("BEGIN EXCLUSIVE")
        assert "locked by a program" in refusal()


def test_rows_in_the_log_are_read_and_nothing_in_the_folder_changes(shop):
    for name in ("live", "crashed"):
        (shop.path / name).mkdir()
    with closing(sqlite3.connect("live/shop.db", isolation_level=None)) as writer:
        writer.executescript(f"PRAGMA journal_mode = WAL; {DEPOTS} BEGIN; INSERT INTO depots VALUES ('open', 3)")
        assert b"depots" not in (shop.path / "live/shop.db").read_bytes()
        for name in ("shop.db", "shop.db-wal"):
            shutil.copy(f"live/{name}", "crashed")
        for folder in ("live", "crashed"):
            before = files_in(shop.path / folder)
            assert read(f"{folder}/shop.db") == {"a": 1, "b": 2} and files_in(shop.path / folder) == before
    before = files_in(shop.path / "live")
    assert read("live/shop.db") == {"a": 1, "b": 2} and files_in(shop.path / "live") == before and len(before) == 1


@pytest.mark.parametrize(
    "query, cause",
    [
        (f"{COUNTING} SELECT i AS units FROM n", "more than 100 rows, or never ends"),
        (f"{COUNTING} SELECT max(i) AS units FROM n", "has not ended"),
        ("SELECT load_extension('nothing') AS units", "load_extension"),
        ("SELECT hex(zeroblob(100000000)) AS units", "too big"),
        ("SELECT units FROM depots", "circularly defined"),
    ],
)
def test_a_view_is_held_in(shop, monkeypatch, query, cause):
    monkeypatch.setattr(sqlite, "MOST_ROWS", 100)
    monkeypatch.setattr(sqlite, "MOST_SECONDS", 0.2)
    database("shop.db", f"CREATE VIEW depots AS {query}")
    assert cause in refusal()


def test_the_run_keeps_only_what_it_read_and_replays_from_that(shop):
    database("shop.db", "CREATE TABLE cards (holder); INSERT INTO cards VALUES ('private');"
             "CREATE VIEW depots AS SELECT 'a' AS name, random() % 1000000 AS units")  # fmt: skip
    drawn = shop.json("a.world", *QUICKLY, "--out", "run")["scenarios"][0]["statistics"]["depots.units"]["mean"]
    (shop.path / "shop.db").unlink()
    (copy,) = (shop.path / "run/model").rglob("shop.db")
    assert b"private" not in copy.read_bytes()
    assert shop.dtsim("explain", "run", "--engine", "interpreter", "--instance", "depots[a]").exit_code == 0
    assert read(str(copy)) == {"a": drawn}
    assert "the run did not read this table" in refusal(f"{copy}#cards")


def test_the_same_rows_give_the_same_copy_and_a_study_can_still_reach_the_other_tables(shop):
    database("shop.db", f"{DEPOTS} CREATE VIEW more AS SELECT name, 5 AS units FROM depots")
    first = planned()
    assert planned().files.contents == first.files.contents
    later = plan(
        Request(first.request.world, None, parameters={"table": Written("shop.db#more")}), Models().keeping(first.files)
    )
    assert [list(x) for rows in later.populations[0].values() for x in rows.values.values()] == [[5, 5]]
