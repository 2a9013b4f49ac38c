import csv
import math
from functools import partial
from itertools import pairwise

import pytest
from study_models import BOWL, PAPER, SHOPS, SUMS, study, vary

import dtsim
from dtsim.deciding.methods.climb import Climb


@pytest.fixture
def optimize(project):
    project.write(BOWL | SUMS | SHOPS | PAPER)
    return lambda world, *rest, **more: study(project, "optimize", f"{world}.world", *rest, "--out", "out", **more)


def points(project):
    return list(csv.DictReader((project.path / "out/points.csv").read_text("utf-8-sig").splitlines()))


def test_the_winner_is_measured_afresh_beside_today(project, optimize):
    found = optimize("bowl", *vary("n=1..20"), "--minimize", "y", "--budget", 2000)
    best, today, difference = found["best"], found["today"], found["difference"]
    assert (best["parameters"], today["parameters"], best["feasible"]) == ({"n": 7}, {"n": 3}, True)
    assert best["statistics"]["y"]["mean"] == pytest.approx(2, abs=2 * best["statistics"]["y"]["halfWidth"])
    assert difference["mean"] == pytest.approx(-16, abs=2 * difference["halfWidth"])
    assert (found["edges"], found["rivals"], found["tried"], found["answer"][0]) == ({}, [], 20, "Set n = 7.")
    searched = sum(int(row["replications"]) for row in points(project))
    assert found["replications"] == searched + 2 * found["freshReplications"] <= found["budget"] == 2000
    plain = project.json("bowl.world", "--set", "n=7", "--replications", found["freshReplications"])
    assert best["statistics"] == plain["scenarios"][0]["statistics"]
    assert float(next(row["y"] for row in points(project) if row["n"] == "7")) != best["statistics"]["y"]["mean"]


def test_an_edge_is_named_and_today_is_kept_if_it_is_best(optimize):
    found = optimize("bowl", *vary("n=1..3"), "--minimize", "y")
    assert (found["answer"][0], found["edges"]) == ("Keep n = 3, as it is today.", {"n": "high"})
    assert any("n is at the high end" in line for line in found["answer"])


def test_settings_that_are_as_good_are_rivals(optimize):
    found = optimize("bowl", *vary("n=6|8|12"), "--minimize", "y", "--budget", 500)
    assert {each["parameters"]["n"] for each in (found["best"], *found["rivals"])} == {6, 8}


def test_a_limit_is_met_and_the_setting_beyond_it_is_shown(optimize):
    found = optimize("bowl", *vary("n=1..20"), "--minimize", "n", "--subject-to", "load <= 1.5")
    assert (found["best"]["parameters"], found["best"]["feasible"]) == ({"n": 7}, True)
    assert (found["beyond"]["parameters"], found["beyond"]["feasible"]) == ({"n": 6}, False)
    assert "That meets load <= 1.5, with 95% confidence." in found["answer"][1]


def test_a_limit_that_nothing_meets(optimize):
    found = optimize("bowl", *vary("n=1..5"), "--minimize", "n", "--subject-to", "1 >= load")
    assert found["best"]["feasible"] is False
    assert found["answer"][0] == "Nothing that was tried meets 1 >= load. The closest is n = 5."


def test_a_mean_that_is_on_its_limit_is_nearly_always_too_close_to_call(project):
    """One time in 20 it is called, so more than 4 in 20 has a chance of 0.003."""
    project.write(BOWL)
    question = partial(dtsim.load("bowl.world").optimize, vary={"n": (4, 5)}, minimize="n", subject_to="load <= 2")
    found = [question(budget=300, seed=seed).summary() for seed in range(20)]
    untold = [each["answer"][0] for each in found if each["best"]["feasible"] is None]
    assert len(untold) >= 16
    assert set(untold) == {"Set n = 5, but whether it meets load <= 2 cannot be told at this budget."}


def test_a_real_stays_far_enough_inside_a_noisy_limit(optimize):
    found = optimize("bowl", *vary("x=0..10"), "--set", "n=7", "--maximize", "x", "--subject-to", "y <= 11")["best"]
    assert 4.7 < found["parameters"]["x"] <= 5 and found["feasible"] is not False


def test_settings_that_fail_are_counted_and_can_be_replayed(project, optimize):
    arguments = "optimize", "bowl.world", *vary("n=1..10"), "--set", "breaks=6", "--minimize", "y"
    found = study(project, *arguments, warning="5 of the settings that were tried had no value")
    assert (found["best"]["parameters"], found["out"]) == ({"n": 5}, 5)
    replay = project.dtsim(*arguments).stderr.partition("to replay it: dtsim ")[2].splitlines()[0]
    told = project.dtsim(*replay.split())
    assert "too many" in told.stdout + told.stderr


def test_settings_with_no_value_are_out(optimize):
    found = optimize("bowl", *vary("n=1..10"), "--minimize", "trial.rare", warning="trial.rare was missing")
    assert (found["best"]["parameters"], found["out"]) == ({"n": 5}, 5)


def test_the_search_goes_on_if_today_fails(project, optimize):
    arguments = *vary("n=1..10", "x=0..4"), "--set", "breaks=3", "--minimize", "y", "--budget", 1500
    found = optimize("bowl", *arguments, warning="too many")
    assert (found["best"]["parameters"]["n"], found["today"]["missing"]) == (2, found["freshReplications"])
    assert project.dtsim("report", "out").exit_code == 0


@pytest.mark.parametrize(
    "question",
    [
        ("optimize", "--minimize", "y"),
        ("optimize", "--minimize", "y", "--minimize", "x"),
        ("sensitivity",),
        ("calibrate", "--match", "y=3"),
    ],
    ids=" ".join,
)
def test_it_is_an_error_if_every_setting_fails(project, question):
    project.write(BOWL)
    done = project.dtsim(
        question[0], "bowl.world", *question[1:], *vary("x=0..1"), "--set", "breaks=0", "--budget", 900
    )
    assert (done.exit_code, done.stdout) == (1, "")
    assert "none of the settings that were tried gave a value; the first failure: too many" in done.stderr


def test_the_frontier_of_whole_numbers(project, optimize):
    found = optimize("bowl", *vary("n=1..12"), "--minimize", "n", "--minimize", "y")
    assert (found["best"], [each["parameters"]["n"] for each in found["frontier"]]) == (None, [1, 2, 3, 4, 5, 6, 7])
    again = project.json("bowl.world", "out/best.environment")["scenarios"]
    assert [each["statistics"] for each in again] == [each["statistics"] for each in found["frontier"]]


def test_the_frontier_of_reals_keeps_a_limit(optimize):
    """The greatest a + b at each distance from (3, 4) lies on the diagonal through it."""
    objectives = "--minimize", "bowl", "--maximize", "total", "--subject-to", "total <= 11", "--budget", 1500
    found = [x["parameters"] for x in optimize("sums", *vary("a=0..10", "b=0..10"), *objectives)["frontier"]]
    totals = [each["a"] + each["b"] for each in found]
    assert len(found) >= 10 and totals == sorted(totals) and totals[0] < 7.2 and 10.8 < totals[-1] <= 11
    assert max(abs(each["b"] - each["a"] - 1) for each in found) < 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_frontier_keeps_its_length(optimize, seed):
    """It runs from 50 to 110, but in a few replications a long stretch of that has no waste at all."""
    found = optimize("paper", *vary("q=50..150"), "--maximize", "profit", "--minimize", "waste", "--seed", seed)
    stocks = sorted(each["parameters"]["q"] for each in found["frontier"])
    assert stocks[0] < 65 and 100 < stocks[-1] < 120 and max(b - a for a, b in pairwise(stocks)) < 10
    assert any(line.startswith("Noise blurs its ends") for line in found["answer"])


def test_a_limit_on_a_rare_event_is_not_met_by_its_not_coming_up(project):
    outputs = "accident = If(Chance(0.004 / guard), 1, 0); cost = guard / 10"
    project.write({"rare.world": f"World {{ Parameters {{ guard: integer = 1 }} Outputs {{ {outputs} }} }}"})
    question = partial(dtsim.load("rare.world").optimize, vary={"guard": (1, 3)}, minimize="guard", budget=400)
    found = [question(subject_to="accident <= 0.001", seed=seed) for seed in range(8)]
    assert not any(each.summary()["best"]["feasible"] for each in found)
    assert any("An outcome rarer than 1 in" in str(each) for each in found)
    assert question(subject_to=["accident <= 0.2", "cost <= 0.1"]).summary()["best"]["feasible"]


def test_rivals_are_not_plainly_worse_or_over_the_limit(optimize):
    ranges = vary("q=50..150", "rush=false|true")
    found = optimize("paper", *ranges, "--maximize", "profit", "--subject-to", "short <= 0.1")
    assert all(each["parameters"]["q"] > 130 for each in found["rivals"])
    assert (found["best"]["parameters"]["rush"], found["best"]["feasible"]) == (False, True)


def test_a_cheaper_setting_that_may_break_the_limit_is_told_apart_from_a_tie(optimize):
    found = optimize("bowl", *vary("n=3..8"), "--minimize", "n", "--subject-to", "load <= 2", "--budget", 600)
    assert "n = 5 would improve n, but could not be shown to meet load <= 2." in found["answer"]


def test_a_setting_is_not_its_own_rival(optimize):
    found = optimize("paper", *vary("q=50..150"), "--maximize", "profit", "--subject-to", "q == 77.5", "--budget", 300)
    assert (found["best"]["parameters"], found["rivals"]) == ({"q": pytest.approx(77.5)}, [])


def test_today_leads_if_it_beats_all_of_the_ranges(optimize):
    found = optimize("paper", *vary("q=50|150"), "--maximize", "profit")
    assert found["todayIsBetter"] and found["answer"][0].startswith("Today's setting is better than")


def test_today_is_told_once_if_it_is_the_setting_beyond_the_limit(optimize):
    found = optimize("bowl", *vary("n=1..9"), "--set", "n=6", "--minimize", "n", "--subject-to", "load <= 1.5")
    assert [line.split(":")[0] for line in found["answer"] if "n = 6" in line] == ["Today, with n = 6"]


@pytest.mark.parametrize(
    ("rule", "options"),
    [
        ("Sum(shops, true, it.stock) == 9", ()),
        ("shops[Leeds].stock + shops[São Paulo].stock <= 9", ()),
        ("held == 9", ()),
        ("Sum(shops, it.price > 1, it.stock * it.most / it.most) == 9", ("--set", "shops.most=2 * row.most")),
    ],
)
def test_a_total_of_cells_is_never_broken(project, optimize, rule, options):
    world = SHOPS["shops.world"].replace("Outputs {", "Outputs { held = Sum(shops, true, it.stock);")
    project.write({"shops.world": world})
    question = *vary("shops[*].stock=0..12"), "--maximize", "profit", "--subject-to", rule, "--budget", 700
    stocks = list(optimize("shops", *question, *options)["best"]["parameters"].values())
    lines = (project.path / "out/points.csv").read_text("utf-8").splitlines()
    totals = {int(row[0]) + int(row[1]) for row in csv.reader(lines[1:])}
    assert max(totals) == 9 and (totals == {9}) == ("==" in rule)
    assert stocks == ([0, 9] if options else [2, 7])


@pytest.mark.parametrize("step", ["stock += 1", "remove()"])
def test_a_cell_that_a_run_changes_is_not_taken_from_its_table(project, step):
    project.write(SHOPS | {"shops.world": SHOPS["shops.world"].replace("- stock)", f"- stock); {step}")})
    question = "optimize", "shops.world", *vary("shops[*].stock=0..12"), "--maximize", "profit", "--subject-to"
    assert "that a run can change" in project.dtsim(*question, "Sum(shops, true, it.stock) == 9").stderr


def test_one_item_is_set_while_another_is_varied(project, optimize):
    found = optimize("sums", *vary("staff[0]=1..4"), "--set", "staff[2]=9", "--minimize", "strain")
    assert (found["best"]["parameters"], found["today"]["parameters"]) == ({"staff": [4, 1, 9]}, {"staff": [1, 1, 9]})
    assert project.dtsim("report", "out").exit_code == 0


def test_a_model_with_no_chance_runs_each_setting_once(project, optimize):
    found = optimize("sums", *vary("i=0..9", "j=0..9"), "--maximize", "whole", "--subject-to", "whole < 40")
    assert (found["best"]["statistics"]["whole"]["mean"], found["freshReplications"]) == (39, 1)
    assert found["best"]["feasible"] and "confidence" not in " ".join(found["answer"])
    assert len(points(project)) == 100 and found["replications"] <= 104


def test_reals_with_no_chance_are_found_closely(optimize):
    found = optimize("sums", *vary("a=-10..10", "b=-10..10"), "--minimize", "bowl")
    assert found["best"]["parameters"] == pytest.approx({"a": 3, "b": 4}, abs=1e-4)


@pytest.mark.parametrize(
    ("rule", "keeps", "expected"),
    [
        ("a ^ 2 + b ^ 2 <= 4", lambda a, b: a**2 + b**2 <= 4 + 1e-9, (1.2, 1.6)),
        ("a ^ 2 + b ^ 2 == 100", lambda a, b: math.isclose(a**2 + b**2, 100), (6, 8)),
        ("a + b == 3", lambda a, b: math.isclose(a + b, 3), (1, 2)),
        ("a > b", lambda a, b: a > b, (3.5, 3.5)),
    ],
)
def test_no_setting_that_is_run_breaks_a_rule_on_reals(project, optimize, rule, keeps, expected):
    found = optimize("sums", *vary("a=0..10", "b=0.5..10"), "--minimize", "bowl", "--subject-to", rule, "--budget", 600)
    assert tuple(found["best"]["parameters"].values()) == pytest.approx(expected, abs=0.02)
    assert all(keeps(float(row["a"]), float(row["b"])) for row in points(project))


def test_a_rule_on_whole_numbers_may_be_a_product_and_read_a_default(project, optimize):
    found = optimize("sums", *vary("i=1..40", "j=1..40"), "--minimize", "whole", "--subject-to", "twice * j == 80")
    assert (found["best"]["parameters"], found["today"], found["tried"]) == ({"i": 4, "j": 10}, None, 8)
    assert "Today's setting breaks a constraint on parameters, so it was not run." in found["answer"]


@pytest.mark.parametrize(("total", "expected"), [(12, [2, 4, 6]), (600, [100, 200, 300])])
def test_a_list_shares_out_a_total(project, optimize, total, expected):
    rule = f"Sum(staff, true, it) == {total}"
    found = optimize("sums", *vary(f"staff=1..{total}"), "--minimize", "strain", "--subject-to", rule)
    assert found["best"]["parameters"] == {"staff": expected}
    assert {sum(int(row[f"staff[{item}]"]) for item in range(3)) for row in points(project)} == {total}


@pytest.mark.parametrize(
    ("ranges", "objective", "expected"),
    [
        (["staff[1]=1..5"], "strain", {"staff": [1, 5, 1]}),
        (["staff=[9,1,1]|[1,1,9]|[2,2,2]"], "strain", {"staff": [1, 1, 9]}),
        (["rule=fifo|lifo|any order", "rush=true|false"], "price", {"rule": "any order", "rush": True}),
        (["a=0..7 by 0.7", "b=1|2.5|5"], "bowl", {"a": 2.8, "b": 5}),
        (["i=4..4", "a=2..2"], "whole", {"i": 4, "a": 2}),
    ],
)
def test_each_sort_of_range_and_its_environment(project, optimize, ranges, objective, expected):
    best = optimize("sums", *vary(*ranges), "--minimize", objective)["best"]
    assert best["parameters"] == expected
    assert project.json("sums.world", "out/best.environment")["scenarios"][0]["statistics"] == best["statistics"]


@pytest.mark.parametrize(
    ("ranges", "objective", "expected"),
    [
        (["shops[*].stock=0..12"], "profit", {"shops[Leeds].stock": 4, "shops[São Paulo].stock": 9}),
        (["shops[São Paulo].stock=0..12"], "shops[São Paulo].profit", {"shops[São Paulo].stock": 9}),
        (["shops.stock=0..12"], "profit", {"shops.stock": 7}),
        (["table=shops.csv|dear.csv|more.csv", "shops.stock=0..12"], "profit", {"table": "dear.csv", "shops.stock": 8}),
    ],
)
def test_cells_columns_and_tables_and_their_environment(project, optimize, ranges, objective, expected):
    found = optimize("shops", *vary(*ranges), "--maximize", objective, "--budget", 3000)
    assert found["best"]["parameters"] == expected
    again = project.json("shops.world", "out/best.environment")["scenarios"][0]["statistics"]
    assert again["profit"] == found["best"]["statistics"]["profit"]


def test_names_are_taken_and_given_back_as_results_have_them(project, optimize):
    kind = "Kind a { Statistics { paid: sum by vip }  Attributes { vip: boolean = true }"
    kind += " Behavior { on START [ record(paid, n) ] } }"
    project.write({"keys.world": kind + " World { Parameters { n: integer }  a: 1 instance }"})
    question = *vary("shops.stock=0..12"), "--maximize", "shops[Leeds].profit", "--budget", 400
    found = optimize("shops", *question, "--subject-to", "shops[São Paulo].profit >= 1")
    assert found["answer"][1].startswith("shops[Leeds].profit is ")
    assert "That meets shops[São Paulo].profit >= 1," in found["answer"][1]
    mean = found["best"]["statistics"]["shops[Leeds].profit"]["mean"]
    assert dtsim.open_run("out").details("best")["shops[Leeds].profit"].mean == pytest.approx(mean)
    found = study(project, "optimize", "keys.world", *vary("n=1..3"), "--maximize", "a.paid[vip=true]")
    assert found["answer"][:2] == ["Set n = 3.", "a.paid[vip=true] is 3."]


def test_a_search_of_whole_numbers_stops_climbing_when_it_finds_nothing_new(optimize, monkeypatch):
    generations, generation = [], Climb._generation
    monkeypatch.setattr(Climb, "_generation", lambda *given: generations.append(generation(*given)))
    found = optimize("bowl", *vary("n=1..40", "x=0..39 by 1"), "--minimize", "y", "--budget", 1000)
    assert found["best"]["parameters"] == {"n": 7, "x": 2} and 0 < len(generations) < 40


def test_a_study_kept_in_an_environment_gives_way_to_the_command_line(project, optimize):
    kept = "seed = 5  Vary { n = 1 .. 12; x = [1, 2, 5] }  minimize = y  subjectTo = n <= 5  budget = 900"
    project.write({"a.environment": f"Environment {{ {kept} Scenarios {{ plain {{ }} far {{ x = 9 }} }} }}"})
    arguments = "optimize", "bowl.world", "a.environment", "--scenario", "far"
    found = study(project, *arguments, "--out", "out")
    assert (found["best"]["parameters"], found["budget"]) == ({"n": 5, "x": 2}, 900)
    assert found["today"]["parameters"] == {"n": 3, "x": 9}
    again = project.json("bowl.world", "out/best.environment")["scenarios"]
    assert [each["statistics"] for each in again] == [found["best"]["statistics"]]
    assert study(project, *arguments, "--set", "x=1", "--subject-to", "n >= 9")["best"]["parameters"] == {"n": 9}


def test_a_parameter_that_nothing_reads_is_warned_of(optimize):
    found = optimize("bowl", *vary("spare=1|2"), "--minimize", "y", warning="nothing reads 'spare'")
    assert found["answer"][0] == "Keep spare = 1, as it is today."
