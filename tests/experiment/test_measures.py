"""Tables, histograms and the series of outputs, from the model to the run folder and back."""

import gc
import math
import tempfile
import tracemalloc

import numpy as np
import pytest
from models import CLINIC

import dtsim
from dtsim.experiment.running.runner import _Runner
from dtsim.report.distributions import binned, edges_for

FILES = ("table-patient.visits.csv", "table-other.visits.csv", "histograms.csv")


def run_clinic(**options):
    with pytest.warns(dtsim.ModelWarning):
        return dtsim.load("a.world").run("a.environment", keep_going=True, **options)


def same(first, second):
    return list(first) == list(second) and all(np.array_equal(first[name], second[name]) for name in first)


def test_a_table_has_the_rows_that_the_statistics_counted(project):
    project.write(CLINIC)
    results = run_clinic(out="out")
    table = results.table("patient.visits")
    assert results.tables == ["patient.visits", "other.visits"] and "patient.visits" not in results
    assert ",".join(table) == "scenario,replication,time,instance,trauma,arrived,stay,n,note,who"
    assert [table[name].dtype.kind for name in ("trauma", "stay", "n", "note")] == ["b", "f", "i", "O"]
    assert results.failures and table["time"].min() >= 5
    for scenario in results.scenarios:
        counts = np.bincount(table["replication"][table["scenario"] == scenario], minlength=31)[1:]
        assert (counts == np.nan_to_num(results["patient.seen", scenario])).all()
    assert (table["stay"] == table["time"] - table["arrived"]).all()
    assert set(table["instance"]) == {"patient[0]", "patient[1]"} and (table["who"] == table["instance"]).all()
    assert set(table["note"]) == {"=1+1, x"}
    assert ',"\'=1+1, x",' in (project.path / "out" / FILES[0]).read_text()
    first = table["stay"][(table["scenario"] == results.scenarios[0]) & (table["replication"] == 1)]
    assert results["patient.stay_stdev"][0] == pytest.approx(first.std(ddof=1), rel=1e-12)
    assert same(table, dtsim.open_run("out").table("patient.visits"))
    assert same(table, run_clinic().table("patient.visits"))
    with pytest.raises(KeyError, match="did you mean 'patient"):
        results.table("patient.visit")


def test_the_files_do_not_depend_on_how_the_run_was_made(project, monkeypatch):
    project.write(CLINIC)
    run_clinic(out="one", jobs=1)
    run_clinic(out="three", jobs=3, log="none")
    run_clinic(out="slow", engine="interpreter")
    gather = _Runner._gather

    def interrupt(runner, scenario):
        if runner.done > 20:
            raise KeyboardInterrupt
        return gather(runner, scenario)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_Runner, "_gather", interrupt)
        dtsim.load("a.world").run("a.environment", keep_going=True, out="resumed")
    with (project.path / "resumed" / FILES[0]).open("a") as file:
        file.write("half a ro")
    some, whole = (dtsim.open_run(name).table("patient.visits")["stay"] for name in ("resumed", "one"))
    assert 0 < len(some) < len(whole) and (some == whole[: len(some)]).all()
    max((project.path / "resumed/unfinished").glob("*.rows")).unlink()
    run_clinic(out="resumed", resume=True)
    for name in FILES:
        assert len({(project.path / out / name).read_bytes() for out in ("one", "three", "slow", "resumed")}) == 1


def test_rows_stream_and_leave_nothing_behind(project, monkeypatch):
    project.write(
        {
            "a.kind": """
                Kind a {
                  Attributes { n: integer; rows: integer }
                  Statistics { t: table of n }
                  Behavior { on START { for (i in 1 .. rows) { [ n = i; record(t) ] } } }
                }""",
            "a.world": 'World { Parameters { rows: integer }  "a.kind": 1 instance with { rows = rows } }',
        }
    )
    (spare := project.path / "spare").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(spare))
    model, peaks = dtsim.load("a.world"), []
    assert len(model.run(parameters={"rows": 0}).table("a.t")["n"]) == 0
    for rows in (30_000, 150_000):
        tracemalloc.start()
        results = model.run(parameters={"rows": rows})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
    assert (results.table("a.t")["n"] == np.arange(1, 150_001)).all()
    del results
    gc.collect()
    assert not list(spare.iterdir())


def test_a_histogram_has_the_shape_of_the_values(project):
    project.write(
        {
            "a.kind": """
                Kind a {
                  Statistics { x: distribution  die: distribution  never: distribution }
                  Behavior { on START { for (i in 1 .. 600) { [ record(x, RandomExp(2)); record(die, i % 6) ] } } }
                }""",
            "a.world": 'World { "a.kind": 1 instance }',
        }
    )
    results = dtsim.load("a.world").run(replications=50, out="out")
    found, die = (dtsim.open_run("out").histogram(name) for name in ("a.x", "a.die"))
    assert np.array_equal(found, results.histogram("a.x"))
    edges = np.array([0, 0.5, 1, 2, 4, 8])
    expected = -np.diff(np.exp(-edges / 2))
    assert (np.abs(binned(found, edges) - expected) < 4.5 * np.sqrt(expected * (1 - expected) / 30_000)).all()
    assert edges_for([die]).tolist() == [-0.5, 0.5, 1.5, 2.5, 3.5, 4.5, 5.5]
    assert binned(die, edges_for([die])) == pytest.approx([1 / 6] * 6)
    assert project.dtsim("report", "out").exit_code == 0
    page = (project.path / "out/report.html").read_text("utf-8")
    assert "Distribution of a.x" in page and "Distribution of a.never" not in page


def test_an_output_has_a_series(project, engine):
    project.write(
        {
            "a.kind": """
                Kind a {
                  Attributes { n: integer; odd: boolean; own: stream; luck: real }
                  Events { event TICK {} }
                  Statistics {
                    sold: sum by odd  early: count  top: maximum by odd  level: timeAverage of n by odd
                    luck: final of luck
                  }
                  Functions { function draw(): real = Random(own) }
                  Behavior {
                    on START { [ addEvent(TICK {}, 1, self) ] }
                    on TICK {
                      [ n += 1; odd = n % 2 == 1; luck += Random() + draw()
                        record(sold, n); record(top, n); addEvent(TICK {}, 1, self) ]
                      ask (n < 3 or n > 4) { yes: { [ record(early) ] } }
                    }
                  }
                }""",
            "a.world": """
                World {
                  "a.kind": 1 instance
                  Outputs {
                    price = 10
                    income = price * a.sold
                    each = a.sold / a.early
                    stock = Sum(a, true, n) + Now()
                    odd = a.sold[true] + 100 * a.top[true]
                    held = a.level[true]
                    noisy = a.sold + Random()
                    drawn = a[0].draw()
                  }
                }""",
            "plain.environment": "Environment { maxTime = 6 }",
            "a.environment": "Environment { maxTime = 6; sampleEvery = 2 }",
        }
    )
    model = dtsim.load("a.world")
    plain, sampled = (model.run(f"{name}.environment", engine=engine, out=name) for name in ("plain", "a"))
    assert all(plain[name] == sampled[name] for name in plain)
    for name in ("details.csv", "branches.csv", "log.jsonl"):
        assert (project.path / "plain" / name).read_bytes() == (project.path / "a" / name).read_bytes()
    expected = {
        "income": [30, 70, 110],
        "each": [1.5, math.nan, 5.5],
        "stock": [4, 8, 12],
        "odd": [101, 303, 505],
        "held": [0.5, 1.5, 2.5],
    }
    for results in (sampled, dtsim.open_run("a")):
        for name, values in expected.items():
            assert results.series(name).mean == pytest.approx(values, nan_ok=True), name
        for name in ("price", "drawn"):
            with pytest.raises(KeyError, match="no series"):
                results.series(name)
    assert ",1,4.0,income,70.0\n" in (project.path / "a/series.csv").read_text()
    assert project.dtsim("report", "a").exit_code == 0
    assert "income for each interval" in (project.path / "a/report.html").read_text("utf-8")
