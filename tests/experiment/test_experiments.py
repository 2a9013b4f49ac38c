"""Intervals, comparisons and stopping rules."""

import csv
import json
import math
import warnings
from statistics import stdev

import numpy as np
import pytest
from models import MARKET, QUEUE
from scipy import stats

import dtsim
from dtsim.experiment.analysis.batch_means import transient
from dtsim.experiment.analysis.comparison import could_be_least, paired, unpaired
from dtsim.experiment.analysis.intervals import Moments, estimate
from dtsim.experiment.analysis.precision import judge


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


@pytest.mark.parametrize("odd", [0.5, math.inf, math.nan])
def test_adding_whole_rows_changes_no_bit(odd):
    rows, which = np.random.default_rng(0).lognormal(0, 5, (500, 3)), np.array([2, 0, 3])
    rows[300, 1] = odd
    singly, together = Moments(), Moments()
    singly.grow(4), together.grow(4)
    singly.add(np.tile(which, 500), rows.ravel())
    for part in (rows[:3], rows[3:200], rows[200:]):
        together.add_rows(which, part)
    assert singly.table(0.95).tobytes() == together.table(0.95).tobytes()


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


def costs(project, cost, environment):
    project.write(
        {
            "a.kind": f"Kind a {{ Statistics {{ cost: average }} Behavior {{ on START {{ {cost} }} }} }}",
            "a.world": 'World { "a.kind": 1 instance  Outputs { square = a.cost ^ 2 } }',
            "a.environment": f"Environment {{ {environment} }}",
        }
    )
    return "a.world", "a.environment"


@pytest.mark.parametrize(
    ("cost", "truth"),
    [
        ("If(Chance(0.03), 5100, 100)", 250),
        ("If(Chance(0.03), 5100, 100) + Random()", 250.5),
        ("If(Chance(0.03), 5100, If(Chance(0.05), 101, 100))", 250.0485),
        ("If(Chance(0.005), 5100, 100)", 125),
    ],
)
def test_precision_waits_for_a_rare_outcome(project, cost, truth):
    world, environment = costs(project, f"[ record(cost, {cost}) ]", "precision = Within(a.cost, 0.1)")
    model, trials = dtsim.load(world), 40
    with warnings.catch_warnings(action="ignore", category=dtsim.ModelWarning):
        found = [model.run(environment, seed=seed, jobs=1).summary()["scenarios"][0] for seed in range(trials)]
    right = [
        each["precision"]["reached"] and abs(each["statistics"]["a.cost"]["mean"] / truth - 1) <= 0.1 for each in found
    ]
    assert np.mean(right) > 0.95 - 4.5 * math.sqrt(0.05 * 0.95 / trials)


def test_one_outlier_is_no_spread_but_ordinary_noise_is():
    assert judge(np.array([100.0] * 19 + [130]), 0.05, 0.95, 0, random=True)[:2] == (False, "outliers")
    assert judge(np.array([100.0] * 18 + [80, 120]), 0.05, 0.95, 0, random=True)[:2] == (False, "outliers")
    assert judge(np.array([100.0] * 999 + [130]), 0.05, 0.95, 0, random=True) == (True, None, 1)
    assert judge(np.array([100, 101] + [math.nan] * 18), 0.2, 0.95, 0, random=True)[:2] == (False, "few")
    assert judge(np.full(20, 100.0), 0.05, 0.95, 10**9, random=True) == (False, "equal", 1)
    samples = np.random.default_rng(0).normal(100, 5, size=(300, 20))
    assert np.mean([judge(each, 0.05, 0.95, 0, random=True) == (True, None, 1) for each in samples]) > 0.95


@pytest.mark.parametrize(
    ("cost", "replications", "words"),
    [
        ("7", 20, None),
        ("7 + 0 * Random()", 1000, "was always 7, but an outcome with a chance below 0.3% may be unseen"),
        ("0", 20, "has no relative precision"),
        ("If(Chance(0.9), Infinity, 1)", 20, "has been infinite"),
    ],
)
def test_precision_ends_and_says_what_is_known(project, cost, replications, words):
    files = costs(project, f"[ record(cost, {cost}) ]", "precision = Within(a.cost, 0.05)")
    done = project.dtsim("run", *files, "--json", "--out", "out")
    (found,) = json.loads(done.stdout)["scenarios"]
    assert (found["replications"], found["precision"]["reached"]) == (replications, words is None)
    assert words in done.stderr if words else not done.stderr
    assert dtsim.open_run("out").summary()["scenarios"] == [found]


@pytest.mark.parametrize(
    "targets",
    [
        "precision = [Within(a.cost, 0.2), Within(square, 0.03)]",
        "precision = Within(a.cost, 0.2)  precision = Within(square, 0.03)",
    ],
)
def test_precision_meets_every_target(project, targets):
    files = costs(project, "[ record(cost, Random()) ]", targets)
    (found,) = project.json(*files, "--out", "out")["scenarios"]
    first, second = found["targets"]
    assert (first, first["statistic"], second["statistic"]) == (found["precision"], "a.cost", "square")
    assert first["reached"] and second["reached"] and 0.02 < second["achieved"] <= 0.03
    assert project.json(*files, "--out", "out", "--resume")["scenarios"] == [found]
    assert project.json(*files, "--only", 3)["scenarios"][0]["replications"] == 1


@pytest.mark.parametrize(
    ("targets", "words"),
    [
        ("precision = []", "needs a target"),
        ("precision = [Within(a.cost, 0.1), 0.2]", "needs a target"),
        ("precision = [Within(a.cost, 0.1), Within(square, 5)]", "'precision' must be a share"),
        ("precision = [Within(a.cost, 0.1), Within(a.cost, 0.2)]", "given twice"),
        ("steadyState = [Within(a.cost, 0.1), Within(square, 0.2)]", "takes one target"),
    ],
)
def test_bad_targets_are_refused(project, targets, words):
    done = project.dtsim("check", *costs(project, "[ record(cost, 1) ]", targets))
    assert (done.exit_code, done.stderr.startswith("a.environment:1:"), words in done.stderr) == (1, True, True)


def test_equal_batches_are_no_steady_state(project):
    project.write(QUEUE | {"a.environment": "Environment { steadyState = Within(idle, 0.05) }"})
    project.write(
        {"queue.world": QUEUE["queue.world"].replace("Outputs {", "Outputs { idle = Max(server.inside, 99) ")}
    )
    with pytest.warns(dtsim.ModelWarning, match="the same in every batch"):
        assert not dtsim.load("queue.world").run("a.environment").summary()["scenarios"][0]["steadyState"]["reached"]


EARLY = {
    "a.kind": """
        Kind a {
          Attributes { side: integer } Events { event T {} }
          Statistics { n: count by side  level: timeAverage of 3 }
          Behavior { on START { [ addEvent(T {}, If(Chance(0.5), 5, 20), self) ] } on T { [ record(n) ] } }
        }""",
    "a.csv": "name\nLeeds\n",
    "a.world": """
        World { "a.kind": instances from "a.csv"  Outputs { each = 6 / a.n  other = 1 + a.n[7]  end = Now() } }""",
    "a.environment": "Environment { warmUp = 10  replications = 30  sampleEvery = 5 }",
}


def test_a_replication_that_ends_in_its_warm_up_is_missing_everywhere(project, engine):
    project.write(EARLY)
    with pytest.warns(dtsim.ModelWarning, match="ended before the warm-up|no replication had a.n with side = 7"):
        results = dtsim.load("a.world").run("a.environment", engine=engine, out="out")
    late = results["end"] == 20
    assert 0 < late.sum() < 30
    for name, value in {"a.n": 1, "a.level": 3, "a[Leeds].n": 1, "each": 6, "other": 1}.items():
        assert np.array_equal(results[name], np.where(late, value, math.nan), equal_nan=True), name
    for name in ("a[Leeds].n", "a.n[side=0]"):
        assert results.details()[name][:2] == (late.sum(), 1)
    for name in ("a.n", "a[Leeds].n"):
        assert (list(results.series(name).n), list(results.series(name).mean)) == ([late.sum()] * 4, [0, 0, 0, 1])
    story = project.dtsim("explain", "out", "--instance", "a[Leeds]", "--replication", np.argmin(late) + 1)
    assert (story.exit_code, story.stderr) == (0, "")


def test_infinities_give_no_gain_and_drop_no_pair():
    finite, infinite = np.array([[2.0], [3], [4]]), np.array([[1.0], [math.inf], [1]])

    def means(values, baseline):
        return pytest.approx([each[0] for each in paired(values, baseline, 0.95)[0]], nan_ok=True)

    assert means(finite, infinite) == [-math.inf, math.nan]
    assert means(infinite, finite) == [math.inf, math.inf]
    assert means(2 * infinite, infinite) == [math.nan, math.nan]
    assert np.isnan(unpaired(estimate(finite, 0.95), estimate(infinite, 0.95), 0.95)[1]).all()
    assert could_be_least([finite[:, 0], infinite[:, 0]], 0.95) == [True, False]
    assert could_be_least([2 * infinite[:, 0], infinite[:, 0]], 0.95) == [True, True]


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
