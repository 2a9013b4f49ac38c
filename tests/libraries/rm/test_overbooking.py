"""Cancellations, no-shows, denials and closures, against exact values."""

import pytest
from sellers import TWO_LEGS, Sellers, assert_close

from dtsim import rm

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return Sellers(tmp_path_factory.mktemp("sellers"))


def flight(case, refund=200, demand="normalCount,150,"):
    return case(
        resources="name,capacity,deniedCost\nL,100,600",
        products=f"name,resources,price,refund\nseat,L,200,{refund}",
        segments=f"products,showUp,end,arrivals,customers,rate\nseat,0.9,1,{demand}",
    )


def limit(number):
    return f"resource,kind,limits\nL,theftNesting,{number}"


@pytest.mark.parametrize(
    ("refund", "demand", "best", "revenue"),
    [
        (200, "normalCount,150,", 109, 19_328.50),
        (200, "poisson,,112", 109, 18_911.06),
        (0, "normalCount,150,", 110, 21_524.73),
    ],
)
def test_the_most_profitable_limit(case, refund, demand, best, revenue):
    one = flight(case, refund, demand)
    controls = rm.overbook(one.network)
    assert controls.rows["L"]["limits"] == [best]
    one.earns(revenue, controls)


def test_other_limits_and_who_is_denied(case):
    one = flight(case)
    assert not one.earns(18_000)["segments.denied"].any()
    one.earns(19_259.81, limit(111))
    results = one.run(limit(109))
    assert_close(results["segments.denied"], 0.4858, 5e-5)
    assert_close(results["load"], (109 * 0.9 - 0.4858) / 100, 1e-6)
    assert results["load"].max() == 1


@pytest.mark.parametrize(("service", "best"), [({"risk": 0.05}, 106), ({"denied_share": 0.002}, 107)])
def test_a_limit_by_service_level(case, service, best):
    one = flight(case)
    controls = rm.overbook(one.network, **service)
    assert controls.rows["L"]["limits"] == [best]
    denied = one.run(controls, replications=60_000)["segments.denied"]
    assert_close(*((1.0 * (denied > 0), 0.0398) if "risk" in service else (denied / (0.9 * best), 0.001435)), 5e-7)


CANCELLING = {
    "resources": "name,capacity,deniedCost\nL,10,450",
    "products": "name,resources,price,refund\nflexible,L,300,300\nsaver,L,140,0",
    "segments": "products,arrivals,rate,end,showUp,cancelRate\nflexible,poisson,0.4,20,0.9,0.02\nsaver,poisson,0.9,20,0.9,0.02",
}


def test_cancellations_under_the_best_control(case):
    """Subramanian, Stidham and Lautenbacher's model, in continuous time."""
    one = case(CANCELLING)
    controls = rm.dp(one.network)
    assert controls.bound == pytest.approx(2345.43, abs=0.01)
    one.earns(2345.43, controls)
    one.earns(2345.43, rm.dp(one.network, solves=3), replications=2000)


def test_cancellations_under_fixed_limits(case):
    one = case(CANCELLING)
    assert rm.overbook(one.network).rows["L"]["limits"] == [11]
    one.earns(2144.00, limit(11))
    one.earns(2065.09, limit(10))
    results = one.run(limit(1000))
    held = results["segments.units"] - results["segments.cancelled"]
    for found, truth in ((results["segments.units"], 26), (held, 21.429), (held - results["segments.absent"], 19.286)):
        assert_close(found, truth, 5e-4)
    assert_close(results["segments.denied"], 9.299, 5e-4)


BUYING_UP = {
    "resources": "name,capacity\nL,20",
    "products": "name,resources,price\nhigh,L,300\nlow,L,120",
    "segments": "products,arrivals,rate,end\nhigh,poisson,1,10\nlow,poisson,1.5,10\nlow|high,poisson,0.5,10",
}


@pytest.mark.parametrize(
    ("changes", "revenue"),
    [
        ("4,low,,no,4.000001", 3591.09),
        ("4,low,,no,7", 4030.82),
        ("4,low,,no,\n7,low,,yes,", 4030.82),
        ("4,low,,no,6\n5,low,,no,7", 4030.82),
        ("4,low,,no,", 4157.82),
        ("1,low,,no,", 4448.92),
        ("2,,L,no,6", 3078.38),
    ],
)
def test_closures(case, changes, revenue):
    case(BUYING_UP, changes=f"time,product,resource,open,until\n{changes}").earns(revenue)


def test_the_optimisers_see_a_closure(case):
    one = case(TWO_LEGS, changes="time,resource,until\n8,two,14")
    one.earns(1353.81)
    controls = rm.dp(one.network)
    assert controls.bound == pytest.approx(1538.82, abs=0.005)
    one.earns(1538.82, controls)


def test_a_class_of_one_resource_is_closed_and_the_optimisers_know(case):
    tables = BUYING_UP | {
        "resources": "name,capacity,classes\nL,20,H|Y",
        "products": "name,resources,classes,price\nhigh,L,H,300\nlow,L,Y,120",
    }
    by_class = case(tables, changes="time,resource,class,until\n4,L,Y,7")
    by_class.earns(4030.82)
    assert rm.dp(by_class.network).bound == rm.dp(case(tables, changes="time,product,until\n4,low,7").network).bound


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"changes": "time,product,open\n2,low,no\n3,low,no\n5,low,yes"}, "it stays closed"),
        ({"changes": "time,product,open\n46000,low,no"}, "starts when the selling is over"),
        ({"segments": "products,arrivals,rate,end,cancelRate\nlow,poisson,1,30,20%"}, "not a share of bookings"),
        ({"products": "name,resources,price,refund\nhigh,L,300,100%\nlow,L,120,"}, "a percentage is only a number"),
        ({"products": 'name,resources,ladder\nhigh,L,"99,129,149"\nlow,L,1|2'}, "only one price"),
    ],
)
def test_a_likely_misreading_is_warned_of(case, project, tables, words):
    done = project.dtsim("rm", "dlp", case(BUYING_UP | tables).folder)
    assert done.exit_code == 0 and done.stderr.count("warning:") == 1 and words in done.stderr


def test_overlapping_closures_that_are_each_opened_get_no_warning(case):
    case(BUYING_UP, changes="time,product,open\n4,low,no\n5,low,no\n6,low,yes\n7,low,yes").earns(4030.82)


def test_a_limit_where_hardly_anyone_shows_up(case):
    one = case(
        resources="name,capacity,deniedCost\nL,5,500",
        products="name,resources,price,refund\nseat,L,200,200",
        segments="products,showUp,end,arrivals,rate\nseat,0.005,1,poisson,5",
    )
    found = [
        rm.overbook(one.network, **each).rows["L"]["limits"] for each in ({}, {"risk": 0.3}, {"denied_share": 0.05})
    ]
    assert found == [[830], [903], [623]]


def test_the_bound_holds_where_capacity_falls_and_a_denial_is_cheap(case):
    one = case(
        resources="name,capacity,deniedCost\nL,10,60",
        products="name,resources,price\nseat,L,100",
        segments="products,arrivals,rate,end\nseat,poisson,2,10",
        changes="time,resource,capacity\n8,L,4",
    )
    assert rm.cdlp(one.network).bound > rm.dp(one.network).bound > one.run()["revenue"].mean() - 1 > 630
