"""The problems of validation/deciding, whose exact answers are known."""

import itertools

import pytest
from conftest import ROOT

import dtsim
from validation.deciding import problems
from validation.deciding.problems import PROBLEMS


def load(name):
    return dtsim.load(ROOT / f"validation/deciding/{name}.world")


@pytest.mark.parametrize(
    ("name", "setting", "expected"),
    [
        ("line", (6, 7, 7, 12, 8), {"throughput": 5.776122}),
        ("line", (7, 7, 6, 8, 12), {"throughput": 5.776122}),
        ("line", (6, 7, 7, 13, 7), {"throughput": 5.771488}),
        ("periodic", (20, 53), {"cost": 111.1265}),
        ("periodic", (18, 53), {"cost": 111.0778}),
        ("centre", (23,), {"lostShare": 0.039122}),
        ("centre", (20,), {"lostShare": 0.095148, "waitShare": 0.496328}),
        ("reorder", (4, 7), {"cost": 122.0279, "fill": 0.954391}),
        ("twenty", ([10] * 10, [10] * 10), {"y": 1865.1}),
    ],
)
def test_the_exact_means(name, setting, expected):
    found = PROBLEMS[name].exact(*setting)
    assert {each: found[each] for each in expected} == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_the_optimum_under_a_limit_is_the_best_of_all_that_keep_it():
    every = (problems.reorder(r, q) for r, q in itertools.product(range(21), range(1, 31)))
    assert min(x["cost"] for x in every if x["fill"] >= 0.95) == pytest.approx(PROBLEMS["reorder"].optimum)


@pytest.mark.parametrize("name", [pytest.param(x, marks=[pytest.mark.slow] * (x != "mixed")) for x in PROBLEMS])
def test_the_best_is_found(name):
    problem, found = PROBLEMS[name], load(name).optimize().summary()
    best = found["best"]
    assert problem.allows(best["parameters"]) and problem.gap(best["parameters"]) <= problem.near
    assert best["feasible"] is True and found["replications"] <= found["budget"]
    for figure, exact in problem.exact(**best["parameters"]).items():
        if estimate := best["statistics"].get(figure):
            assert estimate["mean"] == pytest.approx(exact, abs=2 * estimate["halfWidth"])
    assert found["edges"] == ({"s": "low"} if name == "periodic" else {})


@pytest.mark.slow
def test_a_wider_range_has_no_edge():
    found = load("periodic").optimize(vary={"s": (1, 80), "S": (1, 100)}).summary()
    assert found["edges"] == {} and found["best"]["parameters"] in ({"s": 18, "S": 53}, {"s": 19, "S": 53})


@pytest.mark.slow
def test_handling_and_patience_are_recovered_unless_the_figures_are_swapped():
    options = {"vary": {"handling": (1, 10), "patience": (0.5, 10)}, "parameters": {"agents": 20}}
    found = load("centre").calibrate(match={"waitShare": 0.496328, "lostShare": 0.095148}, **options).summary()
    assert (found["fits"], found["identified"]) == (True, True)
    for name, truth, within in (("handling", 4, 0.024), ("patience", 3, 0.084)):
        assert found["best"]["parameters"][name] == pytest.approx(truth, abs=within)
        assert found["ranges"][name][0] < truth < found["ranges"][name][1]
    swapped = load("centre").calibrate(match={"waitShare": 0.095148, "lostShare": 0.496328}, budget=2000, **options)
    assert swapped.summary()["fits"] is False


@pytest.mark.slow
def test_only_a_ratio_is_known_until_a_third_figure_is_given():
    found = load("lines").calibrate()
    assert (found.summary()["fits"], found.summary()["identified"]) == (True, False)
    assert found.parameters["h"] / found.parameters["g"] == pytest.approx(3, rel=0.01)
    assert "Only the ratio h / g matters" in str(found)
    found = load("lines").calibrate(match={"call.lost": 0.110054, "lines.busy": 2.669837, "call.carried": 0.444973})
    assert (found.summary()["fits"], found.summary()["identified"]) == (True, True)
    assert found.parameters == pytest.approx({"g": 2, "h": 6}, rel=0.01)


@pytest.mark.slow
def test_a_small_budget_in_a_large_space_still_names_its_rivals():
    model = dtsim.load(PROBLEMS["twenty"].world)
    for seed in range(1, 11):
        found = model.optimize(seed=seed, budget=2000, jobs=1).summary()
        assert found["best"]["parameters"] not in [each["parameters"] for each in found["rivals"]]
