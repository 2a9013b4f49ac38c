"""The Python API."""

import json
import pickle
import sys

import numpy as np
import pandas
import pytest
from models import MARKET

import dtsim


@pytest.fixture
def model(project):
    project.write(MARKET)
    return dtsim.load("market.world")


def test_results_are_arrays_and_nothing_is_written(project, model):
    before, limit = set(project.path.iterdir()), sys.getrecursionlimit()
    results = model.run("market.environment", seed=np.int64(5), replications=6, parameters={"work": np.int32(1)})
    assert (set(project.path.iterdir()), sys.getrecursionlimit()) == (before, limit)
    assert (results.scenarios, results["takings"].shape, "stalls[tea].price" in results) == (
        ["markup=1", "markup=1.5"],
        (6,),
        True,
    )
    assert results["takings", "markup=1.5"] == pytest.approx(1.5 * results["takings"])
    assert results.best(maximize="takings") == ["markup=1.5"]
    printed = project.json("market.world", "market.environment", "--seed", 5, "--replications", 6, "--set", "work=1")
    assert results.summary() | {"seconds": 0} == printed | {"seconds": 0}
    with pytest.raises(KeyError, match="did you mean 'takings'"):
        results["takngs"]
    with pytest.raises(KeyError, match="no scenario 'x'"):
        results["takings", "x"]


def test_a_run_folder_opens_as_the_same_results(project, model):
    results = model.run("market.environment", out="out", minimize="takings")
    opened = dtsim.open_run(project.path / "out")
    assert opened.finished and opened.summary() == results.summary()
    assert opened.to_pandas().equals(results.to_pandas())
    assert repr(opened.details("markup=1.5")) == repr(results.details("markup=1.5")) != "{}"
    written = pandas.read_csv("out/replications.csv")
    pandas.testing.assert_frame_equal(results.to_pandas(), written, check_dtype=False, rtol=1e-12)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda folder: (folder / "run.json").unlink(), "not a run folder"),
        (lambda folder: (folder / "run.json").write_text("{"), "damaged"),
        (lambda folder: (folder / "run.json").write_text(json.dumps({"format": 2})), "newer dtsim"),
        (lambda folder: (folder / "replications.csv").write_text("scenario,stop_reason\n"), "has 0 rows"),
    ],
)
def test_a_folder_that_cannot_be_opened(project, model, damage, words):
    model.run(max_time=1, out="out")
    damage(project.path / "out")
    with pytest.raises(dtsim.ModelError, match=words):
        dtsim.open_run("out")


@pytest.mark.parametrize(
    "form",
    [
        dict,
        pandas.DataFrame,
        lambda columns: pandas.DataFrame(columns).to_dict(),
        lambda columns: pandas.DataFrame(columns).set_index("name"),
    ],
)
def test_a_table_may_be_given_in_memory(project, model, form):
    table = form({"name": ["fish", "tea"], "price": np.array([2.0, 1.0]), "kind": [None, "van"]})
    given = model.run(max_time=4, parameters={"table": table}, out="out")
    assert given["takings"] == model.run(max_time=4)["takings"]
    assert (project.path / "out/model/table.csv").read_text() == MARKET["stalls.csv"]


def test_a_fault_in_a_table_in_memory_has_its_row(model):
    with pytest.raises(dtsim.ModelError, match=r"table\.csv:3:1: error: row 3, column 'price': 'x' is not a number"):
        model.run(parameters={"table": {"price": [1.234, "x"]}})
    with pytest.raises(dtsim.ModelError, match="differ in length"):
        model.run(parameters={"table": {"price": [1], "name": []}})


def test_tables_and_environments_are_read_afresh_but_kinds_are_not(project, model):
    first = model.run("market.environment")["takings"]
    project.write({"stalls.csv": "name,price,kind\nfish,4,\ntea,2,van\n", "stall.kind": "broken"})
    project.write({"market.environment": MARKET["market.environment"].replace("40", "10")})
    assert model.run("market.environment")["takings"] == pytest.approx(2 * first[:10])


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"parameters": {"work": 1.5}}, dtsim.ModelError, "not a whole number"),
        ({"parameters": {"work": "1"}}, dtsim.ModelError, "is an integer"),
        ({"parameters": {"markup": float("nan")}}, dtsim.ModelError, "not a number"),
        ({"parameters": {"wrok": 1}}, dtsim.ModelError, "did you mean 'work'"),
        ({"replications": 0}, dtsim.ModelError, "'replications' must be"),
        ({"seed": "a"}, dtsim.ModelError, "'seed' must be an integer"),
        ({"environment": "nothing.environment"}, dtsim.ModelError, "no file"),
        ({"engine": "fast"}, ValueError, "engine must be"),
        ({"jobs": 0}, ValueError, "jobs must be"),
        ({"resume": True}, ValueError, "needs out"),
    ],
)
def test_wrong_arguments(model, keywords, error, words):
    with pytest.raises(error, match=words):
        model.run(**keywords)


def test_a_model_error_holds_each_diagnostic_and_can_be_pickled(project):
    project.write({"a.kind": "Kind a { Attributes { x: rael\ny: rael } }", "a.world": 'World { "a.kind": 1 instance }'})
    with pytest.raises(dtsim.ModelError) as caught:
        dtsim.load("a.world")
    assert [each.location.line for each in pickle.loads(pickle.dumps(caught.value)).diagnostics] == [1, 2]


def test_failures_are_warned_of_when_keeping_going(model):
    with pytest.warns(dtsim.ModelWarning, match="failed, and are left out"):
        results = model.run(max_time=4, replications=50, parameters={"fragile": 0.1}, keep_going=True)
    assert [each.replication for each in results.failures] == list(np.flatnonzero(np.isnan(results["takings"])) + 1)
