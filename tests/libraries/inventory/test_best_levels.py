"""`optimize` finds the levels that are known to be best. Each is exact, or from the paper that is named."""

import math
import textwrap

import numpy as np
import pytest
from chains import assert_close
from scipy import stats

import dtsim
from dtsim.inventory import optimize

PLACES = "name,supplier,kind\nMill,,source\n" + "".join(f"{each},Mill,\n" for each in ("Shop", "Hub", *"ABCD"))
slow = pytest.mark.slow


def best(folder, stocks, tables=None, **options):
    """Each stock's part of the summary, by its name. The items are those that the stocks name."""
    rows = textwrap.dedent(stocks).split()
    items = "\n".join(["name", *dict.fromkeys(row.split(",")[1] for row in rows[1:])])
    for name, text in ({"items": items, "places": PLACES, "stocks": stocks} | (tables or {})).items():
        (folder / f"{name}.csv").write_text(textwrap.dedent(text).strip() + "\n")
    return {each["name"]: each for each in optimize(folder, **{"effort": 0.1, "jobs": 1} | options).summary()["stocks"]}


def levels(found, item):
    return [x for name, each in found.items() if name.endswith(f",{item}") for x in each["levels"].values()]


def assert_figure(found, item, figure, truth):
    """The promise is the truth to four decimals, and the simulation agrees. A fill is the first stock's."""
    own = [each[figure] for name, each in found.items() if name.endswith(f",{item}")][: 1 if figure == "fill" else None]
    assert sum(each["promised"] for each in own) == pytest.approx(truth, abs=5e-4 if figure == "cost" else 5e-5)
    assert_simulated(own, truth)


def assert_simulated(figures, truth):
    reach = 2 * sum(each["halfWidth"] for each in figures)
    assert abs(sum(each["simulated"] for each in figures) - truth) < reach < 0.25 * truth


@pytest.fixture(scope="module")
def cheapest(tmp_path_factory):
    stocks = """
        place,item,supplier,policy,r,q,s,S,review,leadTime,rate,gap,amount,amountShape,holdingCost,backlogCost,orderCost
        Shop,batch,,rq,5,5,,,,2,10,,,,1,9,32
        Shop,mean21,,sS,,,5,50,1,1,,1,21,poisson,1,9,64
        Shop,mean23,,sS,,,5,50,1,1,,1,23,poisson,1,9,64
        A,local,B,baseStock,,,,8,,0.25,16,,,,1,9,
        B,local,C,baseStock,,,,13,,0.25,,,,,0.75,,
        C,local,D,baseStock,,,,18,,0.25,,,,,0.5,,
        D,local,,baseStock,,,,22,,0.25,,,,,0.25,,
        A,tree,Hub,baseStock,,,,4,,1,1,,,,1,20,
        B,tree,Hub,baseStock,,,,4,,1,1,,,,1,20,
        C,tree,Hub,baseStock,,,,4,,1,1,,,,1,20,
        D,tree,Hub,baseStock,,,,4,,1,1,,,,1,20,
        Hub,tree,,baseStock,,,,15,,4,,,,,1,,
    """
    return best(tmp_path_factory.mktemp("cheapest"), stocks)


@pytest.mark.parametrize(
    ("item", "wanted", "cost"),
    [
        ("batch", [18, 28], 26.9615),  # Federgruen and Zheng's method
        ("mean21", [15, 65], 50.406),  # Zheng and Federgruen's table
        ("mean23", [17, 52], 52.757),  # where a local search stops at (17, 71)
        ("local", [8, 5, 5, 4], 6.688),  # Shang and Song's first line, less 6 in transit
        ("tree", [3, 3, 3, 3, 19], 15.0362),  # where METRIC picks today's
    ],
)
def test_the_least_cost_is_exact(cheapest, item, wanted, cost):
    assert levels(cheapest, item) == wanted
    assert {each["method"] for name, each in cheapest.items() if name.endswith(item)} == {"exact"}
    assert_figure(cheapest, item, "cost", cost)


def test_a_fill_target_is_met_in_units_at_the_least_cost(tmp_path):
    stocks = """
        place,item,policy,r,q,leadTime,rate,amount,amountWeights,holdingCost,orderCost
        Shop,single,rq,22,25,2,10,,,1,32
        Shop,lumpy,rq,11,20,2,2,1|3|10,0.6|0.3|0.1,1,
    """
    found = best(tmp_path, stocks, fill=0.95)
    assert (levels(found, "single"), levels(found, "lumpy")) == ([21, 27], [20, 20])
    assert_figure(found, "single", "cost", 26.9657)
    assert_figure(found, "single", "fill", 0.9505)
    assert_figure(found, "lumpy", "fill", 0.9556)
    assert found["Shop,lumpy"]["remarks"] == ["quantity kept"]


@slow
def test_a_line_with_goods_in_transit_and_echelon_levels_mistaken_for_local_ones(tmp_path):
    """Shang and Song's first line; and the line that Rosling makes of an assembly, which costs 2 more than it."""
    stocks = """
        place,item,supplier,policy,S,leadTime,rate,holdingCost,backlogCost
        A,line,B,{0},8,0.25,16,1,9
        B,line,C,{0},13,0.25,,0.75,
        C,line,D,{0},18,0.25,,0.5,
        D,line,,{0},22,0.25,,0.25,
    """
    lanes = {"lanes": "from,to\nB,A\nC,B\nD,C"}
    rosling = "A,kit,B,{0},1,1,2,3,20\n        B,kit,C,{0},2,1,,2,\n        C,kit,,{0},3,2,,1,"
    found = best(tmp_path, stocks.format("echelonStock"), lanes)
    assert levels(found, "line") == [8, 13, 18, 22]
    assert_figure(found, "line", "cost", 12.688)
    assert_figure(found, "line", "fill", 0.8530)

    best(tmp_path, stocks.format("baseStock"), lanes, out=tmp_path / "run")
    costs = dtsim.open_run(tmp_path / "run")
    assert_close(costs["cost", "today"], 28.5863)
    assert_close(costs["cost", "optimized"], 12.688, rounding=5e-4)

    found = best(
        tmp_path,
        stocks.split()[0] + "\n" + rosling.replace(" ", "").format("echelonStock"),
        {"lanes": "from,to\nB,A\nC,B"},
    )
    assert levels(found, "kit") == [5, 7, 12]
    assert_figure(found, "kit", "cost", 16.8676 + 2)


FIVE = "place,item,policy,S,rate,leadTime,unitCost\n" + "".join(
    f"Shop,i{number},baseStock,1,{terms}\n"
    for number, terms in enumerate(["4,1,5", "2,2,20", "1,2,10", "0.5,4,80", "0.25,4,200"])
)


@pytest.mark.parametrize(
    ("aim", "wanted"), [({"overall_fill": 0.95}, [12, 9, 6, 4, 0]), ({"budget": 800}, [10, 9, 5, 4, 1])]
)
def test_one_target_or_budget_gives_what_brute_force_does(tmp_path, aim, wanted):
    assert [each["levels"]["S"] for each in best(tmp_path, FIVE, effort=0.01, **aim).values()] == wanted


@pytest.mark.parametrize("budget", [150, 500, 1100])
def test_a_tight_budget_shrinks_order_quantities_no_more_than_it_must(tmp_path, budget):
    terms = {"a": (3, 5), "b": (1, 20)}
    stocks = "place,item,policy,r,q,rate,unitCost,leadTime,holdingCost,backlogCost,orderCost\n"
    stocks += "".join(f"Shop,{name},rq,1,1,{rate},{price},2,0.02,1,20\n" for name, (rate, price) in terms.items())
    found = best(tmp_path, stocks, budget=budget, effort=0.01).values()

    def least_by_top(rate, price):
        demand, positions = np.arange(60), np.arange(-60, 240)
        left = positions[:, None] - demand
        sums = np.cumsum(np.maximum(0.02 * left, -left) @ stats.poisson.pmf(demand, 2 * rate))
        costs = lambda top: [(20 * rate + sums[top + 60] - sums[top + 60 - q]) / q for q in range(1, top + 2)]  # noqa: E731
        return np.array([min(costs(top)) + rate * price for top in range(221)])

    first, second = (least_by_top(*each) for each in terms.values())
    least = min(first[: (budget - 20 * top) // 5 + 1].min() + second[top] for top in range(budget // 20 + 1))
    assert (
        sum(x * (each["levels"]["r"] + each["levels"]["q"]) for each, x in zip(found, (5, 20), strict=True)) <= budget
    )
    assert sum(each["cost"]["promised"] for each in found) == pytest.approx(least, rel=0.002)


@slow
def test_one_target_over_two_thousand_items_is_between_the_bound_and_marginal_analysis(tmp_path):
    numbers = np.arange(1, 2001)
    rates, leads, holding, batches = (1 + numbers % 97) / 20, 1 + numbers % 5, 1 + numbers % 43, 1 + numbers % 7
    rows = map("Shop,i{},rq,1,{},{},{},{}".format, numbers, batches, rates, leads, holding)
    stocks = "\n".join(["place,item,policy,r,q,rate,leadTime,holdingCost", *rows])
    cost = filled = 0
    found = best(tmp_path, stocks, overall_fill=0.95, effort=0.01).values()
    for each, rate, lead, price in zip(found, rates, leads, holding, strict=True):
        r, q = each["levels"].values()
        short = stats.poisson.cdf(np.arange(-1, r + q), rate * lead)
        cost, filled = cost + price * short.cumsum()[-q:].mean(), filled + rate * short[-q:].mean()
    assert filled >= 0.95 * rates.sum()
    assert 213048.55 <= cost <= 213056.87


@slow
def test_one_machine(tmp_path):
    """Its queue is geometric. The cost is flat at the best level, 10, so one within 1% of that will do."""
    stocks = "place,item,policy,S,rate,holdingCost,backlogCost\nShop,x,baseStock,5,0.8,1,9"
    routings = "place,item,facility,unitTime,unitTimeShape\nShop,x,Press,1,exponential"
    (level,) = levels(best(tmp_path, stocks, {"routings": routings, "facilities": "name\nPress"}, effort=1), "x")
    assert level - 4 + 10 * 0.8 ** (level + 1) / 0.2 < 1.01 * 10.2950


@slow
def test_batches_that_would_overload_a_machine_are_never_chosen(tmp_path):
    """With no order cost, only the set-ups speak against a q of 1. One of 8 or less is too much for the machine."""
    stocks = "place,item,policy,r,q,rate,holdingCost\nShop,x,rq,12,10,2,1"
    routings = "place,item,facility,setupTime,unitTime\nShop,x,Press,2,0.25"
    found = best(tmp_path, stocks, {"routings": routings, "facilities": "name\nPress"}, fill=0.818)["Shop,x"]
    assert found["levels"]["q"] > 8
    assert found["fill"]["simulated"] > 0.808 and found["cost"]["simulated"] < 6.1924


@slow
def test_assembly(tmp_path):
    """Rosling's example, whose best base stocks are (5, 2, 7)."""
    stocks = """
        place,item,policy,S,leadTime,rate,holdingCost,backlogCost
        Shop,kit,baseStock,1,,2,3,20
        Shop,a,baseStock,1,1,,1,
        Shop,b,baseStock,1,3,,1,
    """
    tables = {"routings": "place,item,setupTime\nShop,kit,1", "parts": "product,part\nkit,a\nkit,b"}
    found = best(tmp_path, stocks, tables, effort=0.5)
    assert [each["levels"]["S"] for each in found.values()] == [5, 2, 7]
    assert_simulated([each["cost"] for each in found.values()], 17.2779)


@slow
def test_an_emergency_source(tmp_path):
    stocks = "place,item,policy,S,leadTime,rate,holdingCost\nShop,x,baseStock,5,1.5,3,2"
    found = best(tmp_path, stocks, {"backups": "place,from,unitCost\nShop,Mill,20"})
    assert levels(found, "x") == [8]
    assert_simulated([found["Shop,x"]["cost"]], 10.3308)


@slow
def test_a_supplier_that_fails(tmp_path):
    """The cost is flat at the best level, 16. An order is late by an exponential time, if it comes in an outage."""
    stocks = "place,item,policy,S,leadTime,rate,holdingCost,backlogCost\nShop,x,baseStock,6,1,2,1,19"
    (level,) = levels(best(tmp_path, stocks, {"outages": "place,meanUp,meanDown\nMill,20,5"}, effort=1), "x")
    units = np.arange(400)
    held = 0.8 * (units == 0) + 0.2 * stats.geom.pmf(units + 1, 1 / 11)
    owed = np.convolve(held, stats.poisson.pmf(units, 2))[:400]

    def cost(level):
        return owed @ np.maximum(level - units, 19 * (units - level))

    assert math.isclose(cost(16), 22.6325, abs_tol=5e-5) and cost(level) < 1.01 * cost(16)


@slow
def test_a_line_with_a_normal_demand_each_period(tmp_path):
    """Snyder and Shen's Example 6.1, whose echelon levels are 6.49, 12.02 and 22.71 on a coarser grid."""
    stocks = """
        place,item,policy,S,supplier,leadTime,holdingCost,backlogCost,gap,amount,amountShape
        Shop,x,echelonStock,1,Hub,1,7,37.12,1,5|1,normal
        Hub,x,echelonStock,1,A,1,4,,,,
        A,x,echelonStock,1,Mill,2,2,,,,
    """
    found = best(tmp_path, stocks, {"items": "name,decimals\nx,2"})
    assert levels(found, "x") == pytest.approx([6.49, 12.02, 22.71], abs=0.03)
    assert_simulated(
        [each["cost"] for each in found.values()], sum(each["cost"]["promised"] for each in found.values())
    )


@slow
def test_a_line_whose_demands_are_thousands_of_the_smallest_amount(tmp_path):
    """Snyder and Shen's Problem 6.1. The last stage's level is a newsvendor's, on a grid of whole units."""
    stocks = """
        place,item,policy,S,supplier,leadTime,holdingCost,backlogCost,gap,amount,amountShape
        Shop,x,echelonStock,1,Hub,1,2,15,1,100|15,normal
        Hub,x,echelonStock,1,Mill,1,1,,,,
    """
    found = best(tmp_path, stocks, {"items": "name,decimals\nx,2"})
    assert {each["method"] for each in found.values()} == {"exact"}
    assert levels(found, "x")[0] == pytest.approx(stats.norm.ppf(16 / 17, 100, 15), abs=0.5)
