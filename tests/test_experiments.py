"""Intervals, comparisons and stopping rules."""

import csv
import math
from statistics import stdev

import numpy as np
import pytest
from models import MARKET, QUEUE
from scipy import stats

import dtsim
from dtsim.experiment.comparison import could_be_least
from dtsim.experiment.intervals import Moments, estimate
from dtsim.experiment.steady import transient


def half_width(values, confidence=0.95):
    return stats.t.ppf((1 + confidence) / 2, len(values) - 1) * stats.sem(values)


def test_summaries_and_paired_comparisons_match_scipy(project):
    project.write(QUEUE | {"a.environment": "Environment { confidence = 0.9  Scenarios { a { }  b { load = 0.6 } } }"})
    results = dtsim.load("queue.world").run("a.environment", replications=12, max_time=50)
    summary, a, b = results.summary(), results["cost", "a"], results["cost", "b"]
    expected = {
        "n": 12,
        "mean": b.mean(),
        "stdev": b.std(ddof=1),
        "halfWidth": half_width(b, 0.9),
        "min": b.min(),
        "max": b.max(),
    }
    assert summary["scenarios"][1]["statistics"]["cost"] == pytest.approx(expected, rel=1e-12)
    assert summary["comparisons"][-1] == {
        "scenario": "b",
        "baseline": "a",
        "statistic": "cost",
        "difference": pytest.approx({"mean": (b - a).mean(), "halfWidth": half_width(b - a, 0.9)}),
        "relative": pytest.approx({"mean": ((b - a) / a).mean(), "halfWidth": half_width((b - a) / a, 0.9)}),
    }


def test_one_replication_gives_no_interval_and_rules_nothing_out(project):
    project.write(QUEUE | {"a.environment": "Environment { maxTime = 50  Sweep { load = [0.1, 0.9] } }"})
    summary = project.json("queue.world", "a.environment", "--maximize", "cost")
    assert summary["comparisons"][-1]["difference"]["halfWidth"] is None
    assert summary["best"]["candidates"] == ["load=0.1", "load=0.9"]
    assert project.json("queue.world", "a.environment", "--maximize", "cost", "--replications", 30)["best"][
        "candidates"
    ] == ["load=0.9"]


def test_there_is_no_relative_gain_over_a_baseline_of_zero(project):
    project.write(
        QUEUE | {"a.environment": "Environment { maxTime = 3  replications = 20  Sweep { load = [0.5, 0.9] } }"}
    )
    (served,) = (
        x for x in project.json("queue.world", "a.environment")["comparisons"] if x["statistic"] == "server.served"
    )
    assert (served["difference"]["halfWidth"] > 0, served["relative"]) == (True, {"mean": None, "halfWidth": None})


def test_a_variance_survives_a_large_mean():
    values = 1e12 + np.random.default_rng(0).normal(size=1000)
    assert estimate(values, 0.95).stdev == pytest.approx(stdev(values), rel=1e-9)
    assert estimate(np.full(3, 0.1), 0.95)[1:4] == (0.1, 0, 0)


def test_absent_keys_are_made_up_with_zeros():
    moments = Moments()
    moments.grow(1)
    moments.add(np.zeros(2, np.int64), np.array([3.0, 5.0]))
    assert moments.table(0.95, zeros_up_to=5)[0] == pytest.approx(estimate(np.array([3.0, 5, 0, 0, 0]), 0.95))


def test_the_candidates_hold_the_best_as_often_as_they_claim():
    """Ten equal scenarios is the worst case. Tests with no allowance for their number keep the first about 76%."""
    generator, trials = np.random.default_rng(0), 700
    kept = [
        could_be_least(list(generator.normal(size=(10, 15)) + generator.normal(size=15)), 0.95) for _ in range(trials)
    ]
    assert 0.95 - 4.5 * math.sqrt(0.05 * 0.95 / trials) < np.mean([each[0] for each in kept]) < 0.99


def test_candidates_use_the_pairing():
    shared = 100 * np.random.default_rng(0).normal(size=10)
    assert could_be_least([shared + 0.1, shared, shared, np.full(10, math.nan)], 0.95) == [False, True, True, True]


def test_series_are_summed_up_over_replications(project):
    project.write(MARKET)
    results = dtsim.load("market.world").run("market.environment", out="out")
    rows = list(csv.DictReader((project.path / "out/series.csv").read_text().splitlines()))
    for name in ("stalls.takings", "stalls[tea].busy"):
        own = [row for row in rows if (row["scenario"], row["statistic"]) == ("markup=1.5", name)]
        values = np.array([float(row["value"]) for row in own]).reshape(40, 2)
        for found in (results, dtsim.open_run("out")):
            series = found.series(name, "markup=1.5")
            assert (list(series.time), list(series.n)) == ([2, 4], [40, 40])
            assert series.mean == pytest.approx(values.mean(axis=0))
            assert series.half_width == pytest.approx(half_width(values))
        whole = values.mean(axis=1) if name.endswith("busy") else values.sum(axis=1)
        assert whole == pytest.approx(results[name, "markup=1.5"])


def test_precision_adds_replications_to_every_scenario_until_all_are_known(project):
    project.write(
        QUEUE
        | {
            "a.environment": "Environment { maxTime = 100  precision = Within(cost, 0.01)  Sweep { load = [0.2, 0.6] } }"
        }
    )
    summary = project.json("queue.world", "a.environment", "--out", "one", "--jobs", 1)
    project.json("queue.world", "a.environment", "--out", "two", "--jobs", 2)
    low, high = summary["scenarios"]
    assert low["replications"] == high["replications"] > 20
    assert (low["precision"]["reached"], high["precision"]["reached"]) == (True, True)
    assert 0.006 < high["statistics"]["cost"]["halfWidth"] / high["statistics"]["cost"]["mean"] <= 0.01
    assert project.results_in("one") == project.results_in("two")


def test_precision_says_when_it_was_not_reached(project):
    project.write(
        QUEUE
        | {"a.environment": "Environment { maxTime = 100  precision = Within(cost, 0.0001)  maxReplications = 33 }"}
    )
    done = project.dtsim("run", "queue.world", "a.environment", "--out", "out")
    assert (done.exit_code, "33 replications" in done.stdout, "was not reached" in done.stdout) == (0, True, True)
    assert "precision target of 0.01% was not reached: after 33 replications" in done.stderr
    assert dtsim.open_run("out").summary()["scenarios"][0]["precision"]["reached"] is False


def steady(project, rule, *arguments, more=""):
    project.write(QUEUE | {"a.environment": f"Environment {{ steadyState = Within({rule}) {more} }}"})
    return project.json("queue.world", "a.environment", *arguments)["scenarios"][0]


def test_steady_state_cuts_off_a_long_transient(project):
    found = steady(project, "server.stay, 0.02", "--set", "waiting=5000", "--out", "out")
    statistics, rule = found["statistics"], found["steadyState"]
    assert (rule["reached"], found["replications"]) == (True, 1)
    assert 9000 < rule["warmUp"] < rule["endTime"] / 2
    assert statistics["server.stay"]["halfWidth"] <= 0.02 * statistics["server.stay"]["mean"]
    length = rule["endTime"] - rule["warmUp"]
    truths = {
        "server.stay": 2,
        "server.inside": 1,
        "cost": 4,
        "server.served": length / 2,
        "rate": length / 2 / rule["endTime"],
    }
    for name, truth in truths.items():
        error = statistics[name]["stdev"] / math.sqrt(statistics[name]["n"])
        assert abs(statistics[name]["mean"] - truth) < 4.5 * error < 0.1 * truth, name
    assert statistics["server.served"]["stdev"] / math.sqrt(32) == pytest.approx(math.sqrt(length / 2), rel=0.5)
    assert statistics["server.longest"]["halfWidth"] is None
    plain = project.json(
        "queue.world", "--set", "waiting=5000", "--warm-up", rule["warmUp"], "--max-time", rule["endTime"]
    )
    assert plain["scenarios"][0]["statistics"]["server.stay"]["mean"] == statistics["server.stay"]["mean"]
    assert dtsim.open_run("out").summary()["scenarios"][0] == found


def test_steady_state_is_the_same_on_both_engines(project):
    for engine in ("native", "interpreter"):
        found = steady(
            project,
            "cost, 0.2",
            "--engine",
            engine,
            "--out",
            engine,
            more="maxTime = 1500 sampleEvery = 500 maxEvents = 2000",
        )
    assert found["statistics"]["cost"]["n"] == 32
    assert project.results_in("native") == project.results_in("interpreter")


@pytest.mark.parametrize(
    ("more", "load", "words"),
    [
        ("maxTime = 20000", 0.5, "at time 20000, server.stay is known to"),
        ("maxEvents = 300000", 1.2, "had not settled"),
        ("stopWhen = Now() > 10", 0.5, "had not settled"),
    ],
)
def test_steady_state_says_when_it_was_not_reached(project, more, load, words):
    assert steady(project, "server.stay, 0.001", "--set", f"load={load}", more=more)["steadyState"]["reached"] is False
    errors = project.dtsim("run", "queue.world", "a.environment", "--set", f"load={load}", "--log", "none").stderr
    assert "target of 0.1% was not reached" in errors and words in errors


def test_steady_state_intervals_cover_the_truth(project):
    project.write(QUEUE | {"a.environment": "Environment { steadyState = Within(server.stay, 0.05) }"})
    model, trials = dtsim.load("queue.world"), 80
    found = [
        model.run("a.environment", seed=seed).summary()["scenarios"][0]["statistics"]["server.stay"]
        for seed in range(trials)
    ]
    covered = np.mean([abs(each["mean"] - 2) <= each["halfWidth"] for each in found])
    assert covered > 0.95 - 4.5 * math.sqrt(0.05 * 0.95 / trials)


def test_long_runs_are_compared_by_their_batches(project):
    project.write(
        QUEUE
        | {"a.environment": "Environment { steadyState = Within(cost, 0.05)  Sweep { load = [0.5, 0.2, 0.2001] } }"}
    )
    summary = project.json("queue.world", "a.environment", "--minimize", "cost", "--log", "none")
    difference = next(each["difference"] for each in summary["comparisons"] if each["statistic"] == "cost")
    assert abs(difference["mean"] + 2.25) < 2.25 * difference["halfWidth"] < 0.5
    assert summary["best"]["candidates"] == ["load=0.2", "load=0.2001"]


def test_the_transient_is_found_or_said_to_go_on():
    noise = np.random.default_rng(0).normal(size=640)
    assert 100 <= transient(noise + 50 * (np.arange(640) < 100)) < 200
    assert transient(noise + np.arange(640)) is None


def test_the_totals_of_long_runs_are_not_compared(project):
    project.write(
        QUEUE | {"a.environment": "Environment { steadyState = Within(cost, 0.05)  Sweep { load = [0.5, 0.2] } }"}
    )
    with pytest.warns(dtsim.ModelWarning, match="cannot rank them"):
        summary = dtsim.load("queue.world").run("a.environment", maximize="server.served").summary()
    differences = {each["statistic"]: each["difference"]["mean"] for each in summary["comparisons"]}
    assert (differences["server.served"], len(summary["best"]["candidates"])) == (None, 2)


def test_a_scenario_with_no_value_is_no_candidate(project):
    project.write(
        QUEUE | {"a.environment": "Environment { maxTime = 50  replications = 5  Sweep { load = [1e-9, 0.5] } }"}
    )
    with pytest.warns(dtsim.ModelWarning, match="no value in the scenario 'load=1e-09'"):
        assert dtsim.load("queue.world").run("a.environment", minimize="server.stay").best(minimize="server.stay") == [
            "load=0.5"
        ]
