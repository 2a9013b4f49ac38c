"""Dynamic programs, solving again, and prices, against exact values."""

import pytest
from sellers import ONE_LEG, TWO_LEGS, Sellers

import dtsim
from dtsim import rm

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return Sellers(tmp_path_factory.mktemp("sellers"))


def assert_optimal(one, controls, value, digits=4):
    assert controls.bound == pytest.approx(value, abs=0.6 * 10**-digits)
    one.earns(value, controls)


def test_one_leg(case):
    """Lee and Hersh's example."""
    one = case(ONE_LEG)
    assert_optimal(one, controls := rm.dp(one.network), 1407.2249)
    assert controls.opening["L"]["bidPrice"] == pytest.approx(92.3795, abs=1e-4)
    assert rm.decomposition(one.network).bound == pytest.approx(controls.bound)
    one.earns(1291.98)


def test_groups(case):
    one = case(
        resources="name,capacity\nL,5",
        products="name,resources,price\nsingle,L,100\npair,L,130",
        segments="products,units,arrivals,probability,end\nsingle,1,onePerPeriod,0.2,8\npair,2,onePerPeriod,0.3,8",
    )
    assert_optimal(one, rm.dp(one.network), 536.1076)


def test_choice(case):
    """Talluri and van Ryzin's example, whose best offers are not nested by fare."""
    orders = {"Y": 0.1, "M|Y": 0.2, "K|M": 0.2, "K": 0.3, "M": 0.2}
    rows = "".join(f"\n{order},onePerPeriod,{share / 4},100" for order, share in orders.items())
    one = case(
        resources="name,capacity\nL,20",
        products="name,resources,price\nY,L,800\nM,L,500\nK,L,450",
        segments=f"products,arrivals,probability,end{rows}",
    )
    assert_optimal(one, rm.dp(one.network), 10_907.80, 2)
    one.earns(9977.86)


def test_two_legs(case):
    one = case(TWO_LEGS)
    fluid = rm.dlp(one.network)
    assert fluid.bound == pytest.approx(2051.40)
    assert [each["bidPrice"] for each in fluid.rows.values()] == pytest.approx([100, 130])
    assert_optimal(one, rm.dp(one.network), 1749.8297)
    controls = rm.decomposition(one.network)
    assert controls.bound == pytest.approx(1891.15, abs=0.005)
    one.earns(1746.71, controls, replications=100_000)
    one.earns(1389.80)


@pytest.mark.parametrize(
    ("solves", "davn", "dlp"), [(1, 1681.05, 1593.89), (2, 1642.62, 1605.04), (4, 1718.62, 1633.47)]
)
def test_solving_again(case, solves, davn, dlp):
    one = case(TWO_LEGS)
    one.earns(davn, rm.davn(one.network, solves=solves), replications=40_000)
    one.earns(dlp, rm.dlp(one.network, solves=solves))


@pytest.mark.parametrize(("solves", "revenue"), [(1, 1265.36), (3, 1364.90), (30, 1401.78)])
def test_davn_on_one_leg(case, solves, revenue):
    one = case(ONE_LEG)
    controls = rm.davn(one.network, solves=solves)
    assert controls.opening["L"]["limits"] == [10, 8, 5, 0]
    one.earns(revenue, controls, replications=5000)


def test_prices_from_a_range(case):
    """Gallego and van Ryzin's exponential demand."""
    one = case(
        resources="name,capacity\nL,10",
        products="name,resources,leastPrice,mostPrice\nseat,L,0,600",
        segments="products,choice,willingToPay,arrivals,rate,end\nseat,willingness,100,poisson,2,20",
    )
    assert_optimal(one, controls := rm.price(one.network), 1269.7616, 2)
    assert controls.opening["L"]["prices"]["seat"] == pytest.approx(151.2868, abs=0.3)
    assert_optimal(one, fixed := rm.price(one.network, review=20), 1227.47, 2)
    assert fixed.opening["L"]["prices"]["seat"] == pytest.approx(151.02, abs=0.3)
    one.earns(1212.86, parameters={"products.price": 138.63})


LADDER = {
    "resources": "name,capacity\nL,12",
    "products": "name,resources,ladder\nseat,L,200|150|100",
    "segments": "products,maxPrice,arrivals,rate,end\nseat,200,poisson,0.35,20\nseat,150,poisson,0.3,20\nseat,100,poisson,0.65,20",
}


@pytest.mark.parametrize(
    ("options", "value", "first"),
    [
        ({}, 1732.86, 150),
        ({"review": 5}, 1697.01, 150),
        ({"review": 5, "only_down": True}, 1673.11, 200),
        ({"review": 20}, 1655.08, 150),
    ],
)
def test_prices_from_a_ladder(case, options, value, first):
    one = case(LADDER)
    assert_optimal(one, controls := rm.price(one.network, **options), value, 2)
    assert controls.opening["L"]["prices"] == {"seat": first}


@pytest.mark.parametrize(("price", "revenue"), [(200, 1390.11), (100, 1199.87)])
def test_a_rung_that_is_held(case, price, revenue):
    case(LADDER).earns(revenue, parameters={"products.price": price})


def test_requests_by_period_and_a_stream_in_one_market(case):
    one = case(
        resources="name,capacity\nL,6",
        products="name,resources,price\nh,L,300\nl,L,200",
        segments="products,arrivals,rate,probability,end\nl|h,onePerPeriod,,0.3,10\nl,poisson,1,,10",
    )
    assert_optimal(one, rm.dp(one.network), 1451.14, 2)


def test_solving_again_changes_no_price_between_reviews(case):
    one = case(LADDER)
    results = one.run(rm.price(one.network, review=100, solves=4), replications=200)
    assert (results["revenue"] == 150 * results["segments.units"]).all()
    one.earns(1697.01, rm.price(one.network, review=5, solves=3), replications=3000)


def test_reviews_give_no_bound_for_a_part_of_the_products_and_refuse_a_change_of_price(case):
    more = {"resources": "\nM,5", "products": "\nother,M,"}
    tables = {name: text + more.get(name, "") for name, text in LADDER.items()}
    tables["products"] = "name,resources,ladder,price\nseat,L,200|150|100,\nother,M,,10"
    assert rm.price(case(tables).network, review=5).bound is None
    with pytest.raises(dtsim.ModelError, match="cannot also be in the table of changes"):
        rm.price(case(LADDER, changes="time,product,price\n12,seat,100").network, review=5)
