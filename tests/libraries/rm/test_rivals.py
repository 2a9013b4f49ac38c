"""Firms that sell to the same customers, against exact values."""

import json

import pytest
from conftest import ROOT
from sellers import Sellers, assert_close

import dtsim
from dtsim import rm

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return Sellers(tmp_path_factory.mktemp("sellers"))


def logit(case, prices=(2, 2), stocks=(1000, 1000), customers=100, owners="AB"):
    """Calvano, Calzolari, Denicolò and Pastorello's demand."""
    return case(
        firms="name,unitCost" + "".join(f"\n{each},1" for each in dict.fromkeys(owners)),
        resources=f"name,capacity,firm\na,{stocks[0]},{owners[0]}\nb,{stocks[1]},{owners[1]}",
        products=f"name,resources,price,leastPrice,mostPrice\na,a,{prices[0]},1,3\nb,b,{prices[1]},1,3",
        segments=f"products,choice,utilities,priceWeight,arrivals,rate,end\na|b,logit,8|8,-4,poisson,{customers},1",
    )


def test_a_seller_that_is_sold_out_leaves_the_choice(case):
    results = logit(case, (1.5, 1.8), (6, 10), 15).run()
    assert_close(results["firms[A].sold"], 5.9162, 5e-5)
    assert_close(results["firms[B].sold"], 6.0798, 5e-5)


@pytest.mark.parametrize(("price", "profit"), [(1.472927, 22.2927), (1.924981, 33.7490)])
def test_profit_at_the_nash_and_the_joint_prices(case, price, profit):
    results = logit(case, (price, price)).run(replications=5000)
    for firm in "AB":
        assert_close(results[f"firms[{firm}].profit"], profit, 5e-5)


def test_best_replies_in_price_reach_nash(case):
    found = rm.equilibrium(logit(case).network, replications=5000)
    assert found.outcome == "settled"
    # On half a million customers, a price that is 0.025 from the best loses too little to be seen.
    assert list(found.settings.values()) == pytest.approx([1.472927] * 2, abs=0.03)


def test_one_owner_charges_more(case):
    controls = rm.price(logit(case, stocks=(12, 12), customers=2, owners="AA").network)
    assert controls.bound == pytest.approx(2 * 2 * 0.337490, rel=1e-3)
    assert [controls.opening[each]["prices"][each] for each in "ab"] == pytest.approx([1.924981] * 2, abs=1 / 63)


def airlines(case, limits=(6, 5), order=slice(None)):
    """Netessine and Shumsky's game."""
    return case(
        firms="\n".join(["name", *"AB"[order]]),
        resources="\n".join(
            ["name,capacity,classes,prices,firm", *["a,12,H|L,400|100,A", "b,10,H|L,400|100,B"][order]]
        ),
        products="name,resources,classes\naH,a,H\naL,a,L\nbH,b,H\nbL,b,L",
        segments="products,arrivals,rate,start,end\naL|bL,poisson,10,0,1\nbL|aL,poisson,8,0,1\naH|bH,poisson,5,1,2\nbH|aH,poisson,4,1,2",
        controls=f"resource,kind,limits\na,standardNesting,12|{limits[0]}\nb,standardNesting,10|{limits[1]}",
    )


@pytest.mark.parametrize(("limits", "profits"), [((5, 4), (2448.51, 1987.42)), ((6, 5), (2480.65, 2025.38))])
def test_customers_who_overflow(case, limits, profits):
    results = airlines(case, limits).run()
    for firm, profit in zip("AB", profits, strict=True):
        assert_close(results[f"firms[{firm}].profit"], profit)
    assert_close(results["segments.arrived"], 27)


def test_best_replies_in_limits_reach_the_equilibrium_in_either_order(case, project):
    done = project.dtsim("rm", "equilibrium", airlines(case, (12, 10)).folder, "--json")
    found = json.loads(done.stdout)
    assert found["outcome"] == "settled"
    assert found["settings"] == {"control[a].limits": [12, 5], "control[b].limits": [10, 4]}
    assert found["profits"]["A"]["mean"] == pytest.approx(2448.51, abs=2 * found["profits"]["A"]["halfWidth"])
    assert rm.equilibrium(airlines(case, (12, 10), slice(None, None, -1)).network).rounds == found["rounds"]
    assert rm.equilibrium(airlines(case, (12, 10)).network, rounds=1).outcome == "unfinished"


def test_one_firm_is_given_controls_and_its_rival_keeps_its_own(case):
    one = airlines(case, (1, 2))
    controls = rm.emsr(one.network, firm="A")
    assert controls.rows["b"] == {"kind": "standardNesting", "limits": [10, 2]}
    assert controls.rows["a"] == rm.emsr(one.network).rows["a"]
    assert one.run(controls, replications=200)["products[bL].sold"].max() == 2


def test_a_comparison_for_one_firm_is_by_its_profit_against_its_rivals_controls(case, project):
    one = airlines(case, (1, 2))
    found = json.loads(project.dtsim("rm", "compare", one.folder, "--firm", "A", "--method", "dlp", "--json").stdout)
    assert found["best"]["statistic"] == "firms[A].profit"
    assert [each["statistics"]["products[bL].sold"]["max"] for each in found["scenarios"]] == [2, 2]


def test_rivals_pricing_trees_earn_more_for_evolving():
    model = dtsim.load(ROOT / "worlds/rivals.world")
    both, red = (model.run(parameters={"blueEvolves": each}, replications=4) for each in (True, False))
    assert both["blueLast"].min() > max(red["blueLast"].max(), both["blueFirst"].max())
