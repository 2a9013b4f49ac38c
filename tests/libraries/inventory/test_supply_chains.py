"""Production, bills of materials, transport, backups, outages and the further policies, against exact values."""

import numpy as np
import pytest
from chains import Chains, assert_close, assert_means, firsts
from scipy import stats

from dtsim import ModelError, ModelWarning


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    outputs = """Parameters { whipped: text = "Shop,bolt" }  Outputs {
      whip = (policies.orderSpread[whipped] / policies.demandSpread["Shop,bolt"]) ^ 2
    }"""
    return Chains(tmp_path_factory.mktemp("chains"), outputs)


def stock(**cells):
    """A table of one stock."""
    row = {"place": "Shop", "item": "bolt"} | cells
    return {"stocks": ",".join(row) + "\n" + ",".join(map(str, row.values()))}


def history(*rows, column="units"):
    return {"history": f"place,item,time,{column}\n" + "".join(f"Shop,bolt,{time},{units}\n" for time, units in rows)}


# Production

PRESS = {"facilities": "name\nPress"}


def test_a_machine_makes_one_order_at_a_time(chain):
    tables = PRESS | stock(policy="baseStock", S=5, rate=0.8)
    varying = {"routings": "place,item,facility,unitTime,unitTimeShape\nShop,bolt,Press,1,exponential"}
    truths = {"fill": 0.6723, "stocks.backlog": 1.3107, "onHand": 2.3107, "facilities.utilisation": 0.8}
    assert_means(chain.settle(tables | varying, 150_000), truths | {"routings.orderTime": 5})
    at_the_source = {"routings": "place,item,facility,unitTime\nMill,bolt,Press,1"}
    assert_means(chain.settle(tables | at_the_source, 150_000), {"fill": 0.8454, "stocks.backlog": 0.2871})
    unlimited = {"routings": "place,item,unitTime\nShop,bolt,1"}
    assert_means(chain.settle(tables | unlimited), {"fill": 0.9986})


BATCHES = PRESS | {"routings": "place,item,facility,setupTime,unitTime\nShop,bolt,Press,2,0.25"}


def test_every_batch_takes_a_set_up(chain):
    results = chain.settle(BATCHES | stock(policy="rq", r=12, q=10, rate=2), 50_000)
    truths = {"facilities.busy": 0.9, "facilities.setUps": 0.4, "routings.orderTime": 6.0506, "facilities.load": 0.9}
    assert_means(results, truths | {"fill": 0.8181, "onHand": 6.1924, "stocks.backlog": 0.7937})


@pytest.mark.parametrize("q", [5, 8])
def test_batches_that_overload_the_machine_get_a_warning(chain, q):
    with pytest.warns(ModelWarning, match=r"facilities\.csv:2:.*overloaded"):
        chain.settle(BATCHES | stock(policy="rq", r=12, q=q, rate=2), 2000)


def test_scrap_takes_time_and_parts(chain):
    tables = {
        "items": "name\nbolt\nwire",
        "stocks": "place,item,policy,r,q,S,rate\nShop,bolt,rq,10,6,,1\nShop,wire,baseStock,,,99,",
        "routings": "place,item,facility,unitTime,yield\nShop,bolt,Press,0.3,0.75",
        "parts": "product,part,amount\nbolt,wire,0.5",
        "facilities": "name,machines\nPress,2",
    }
    truths = {"routings.made": 20_000, "routings.scrapped": 20_000 / 3, "facilities.utilisation": 0.3 / 0.75 / 2}
    assert_means(chain.settle(tables), truths | {"stocks[Shop,wire].demanded": 20_000 / 0.75 * 0.5})


def test_a_finished_order_comes_before_a_demand_of_the_same_instant(chain):
    tables = PRESS | {"routings": "place,item,facility,unitTime\nShop,bolt,Press,2"} | stock(policy="baseStock", S=1)
    assert firsts(chain.run(tables | history((1, 1), (3, 1), (5, 1))), "fill") == [1]


# Bills of materials, and orders of several lines

PARTS = {"items": "name\nbolt\nA\nB"}
TO_ORDER = PARTS | {"routings": "place,item\nShop,bolt"}


def two_parts(level_of_a, product="Shop,bolt,baseStock,0,,2"):
    return {
        "stocks": f"place,item,policy,S,leadTime,rate\nShop,A,baseStock,{level_of_a},1,\nShop,B,baseStock,6,2,\n{product}"
    }


def test_a_product_assembled_to_order_waits_for_all_its_parts(chain):
    results = chain.settle(TO_ORDER | two_parts(4) | {"parts": "product,part\nbolt,A\nbolt,B"})
    truths = {"customers.orderFill": 0.7436, "stocks[Shop,bolt].wait": 0.1095, "stocks[Shop,bolt].unitFill": 0.7436}
    parts = {"stocks[Shop,A].onHand": 2.2191, "stocks[Shop,B].onHand": 2.2191}
    assert_means(results, truths | parts | {"stocks[Shop,A].unitFill": 0.8571, "stocks[Shop,B].unitFill": 0.7851})


def test_amounts_multiply_down_the_levels(chain):
    truths = {
        "fill": 0.6215,
        "stocks[Shop,bolt].wait": 0.1579,
        "stocks[Shop,A].onHand": 3.6315,
        "stocks[Shop,B].onHand": 2.3157,
    }
    flat = {"parts": "product,part,amount\nbolt,A,2\nbolt,B,1"}
    assert_means(chain.settle(TO_ORDER | two_parts(7) | flat), truths)
    assert_means(chain.settle(TO_ORDER | two_parts(6) | flat), {"fill": 0.6215})
    deep = {
        "items": "name\nbolt\nA\nB\nhalf",
        "parts": "product,part,amount\nbolt,half,2\nhalf,A,1\nbolt,B,1",
        "routings": "place,item\nShop,bolt\nShop,half",
    }
    results = chain.settle(deep | two_parts(7, "Shop,bolt,baseStock,0,,2\nShop,half,baseStock,0,,"))
    assert_means(results, {name: truths[name] for name in ("fill", "stocks[Shop,bolt].wait", "stocks[Shop,B].onHand")})
    assert_close(results["stocks[Shop,A].onHand"] + results["stocks[Shop,half].onHand"], 3.6315)


def test_a_part_that_two_assemblies_count_on_is_not_promised_twice(chain):
    tables = {
        "items": "name\nbolt\nA\nB\nC",
        "parts": "product,part\nbolt,A\nbolt,B\nA,C\nB,C",
        "routings": "place,item\nShop,bolt\nShop,A\nShop,B",
        "stocks": "place,item,policy,S,leadTime\nShop,bolt,baseStock,0,\nShop,A,baseStock,0,\nShop,B,baseStock,0,\nShop,C,baseStock,1,2",
    }
    assert firsts(
        chain.run(tables | history((1, 1))), "fill", "stocks[Shop,bolt].wait", "stocks[Shop,bolt].shipped"
    ) == [0, 2, 1]


def test_parts_cost_until_assembly_ends(chain):
    tables = PARTS | {
        "routings": "place,item,setupTime\nShop,bolt,1",
        "parts": "product,part\nbolt,A\nbolt,B",
        "stocks": """
            place,item,policy,S,leadTime,rate,holdingCost,backlogCost
            Shop,bolt,baseStock,5,,2,3,20
            Shop,A,baseStock,2,1,,1,
            Shop,B,baseStock,7,3,,1,""",
    }
    assert_means(chain.settle(tables), {"cost": 17.2779, "fill": 0.8208})


def test_a_product_is_reviewed_before_its_parts(chain):
    tables = TO_ORDER | {
        "parts": "product,part\nbolt,A",
        "stocks": "place,item,policy,S,review,leadTime\nShop,A,baseStock,5,2,1\nShop,bolt,baseStock,5,2,",
    }
    results = chain.run(tables | history((1, 3)), max_time=3.5)
    assert firsts(results, "stocks[Shop,A].received") == [3]


@pytest.mark.parametrize(
    ("whole", "unit_fill", "on_hand"), [("yes", 0.7436, 2.2191), ("no", (0.8571 + 0.7851) / 2, 2.0751)]
)
def test_an_order_of_two_lines_ships_whole_or_in_part(chain, whole, unit_fill, on_hand):
    orders = {"orders": f"order,place,item,rate,shipsWhole\npair,Shop,A,2,{whole}\npair,Shop,B,,"}
    truths = {"orders.orderFill": 0.7436, "orders.wait": 0.1095, "fill": unit_fill, "stocks[Shop,A].onHand": on_hand}
    assert_means(chain.settle(PARTS | two_parts(4, "") | orders), truths)


@pytest.mark.parametrize(("whole", "shipped", "lost"), [("yes", 0, 8), ("no", 7, 1)])
def test_a_customer_who_will_not_wait_loses_the_order_or_the_line(chain, whole, shipped, lost):
    orders = {
        "orders": f"order,place,item,amount,time,waits,shipsWhole\n1,Shop,A,3,1,no,{whole}\n1,Shop,B,3,,,\n1,Shop,A,2,,,"
    }
    results = chain.run(PARTS | two_parts(4, "") | orders)
    assert firsts(results, "stocks.shipped", "stocks.lost", "orders.orderFill", "fill") == [
        shipped,
        lost,
        0,
        shipped / 8,
    ]


# Transport


def lane(**cells):
    row = {"from": "Mill", "to": "Shop"} | cells
    return {"lanes": ",".join(row) + "\n" + ",".join(map(str, row.values()))}


@pytest.mark.parametrize("where", ["lane", "stock"])
def test_goods_in_transit_cost_and_trucks_are_whole(chain, where):
    on_lane = {"time": "1|3", "timeShape": "uniform"} if where == "lane" else {}
    on_stock = {"leadTime": "1|3", "leadTimeShape": "uniform"} if where == "stock" else {}
    tables = {"items": "name,productionTime\nbolt,3"} | stock(policy="rq", r=20, q=25, rate=4, **on_stock)
    results = chain.settle(tables | lane(holdingCost=0.5, truckSize=10, truckCost=100, **on_lane))
    truths = {"lanes.inTransit": 8, "stocks.onOrder": 20, "lanes.holdingCost": 4, "lanes.trucks": 0.48}
    assert_means(results, truths | {"lanes.freight": 48, "cost": 52})


@pytest.mark.parametrize(
    ("rule", "truths"),
    [
        ({"every": 2}, (0.4908, 4.0746, 1, 32.5421)),
        ({"leastLoad": 5}, (0.4, 5, 1, 28)),
        ({"leastLoad": 5, "longestWait": 2}, (0.4741, 4.2185, 0.8712, 30.6745)),
    ],
)
def test_loads_are_gathered_by_time_or_by_amount(chain, rule, truths):
    results = chain.settle(stock(policy="baseStock", S=9, rate=2) | lane(truckCost=50, dockCost=4, **rule))
    assert_means(results, dict(zip(["lanes.trucks", "lanes.load", "lanes.wait", "cost"], truths, strict=True)))


def test_a_part_load_that_never_leaves_is_reported(chain):
    results = chain.run(stock(policy="baseStock", S=9) | lane(leastLoad=5) | history((1, 6), (2, 3)))
    assert firsts(results, "lanes.carried", "lanes.leftAtDock", "lanes.longestAtDock") == [6, 3, 8]


def test_items_share_a_truck_and_a_part_load_goes_at_the_lower_price(chain):
    tables = {
        "items": "name,unitLoad\nbolt,1\nA,2",
        "stocks": "place,item,policy,S,review\nShop,bolt,baseStock,20,5\nShop,A,baseStock,20,5",
        "history": "place,item,time,units\nShop,bolt,1,5\nShop,A,2,4",
    }
    results = chain.run(tables | lane(truckSize=10, truckCost=100, partLoadCost=15, loadCost=1))
    assert firsts(results, "lanes.trucks", "lanes.load", "lanes.freight") == [
        0.2,
        6.5,
        pytest.approx((100 + 4 * 15 + 13) / 10),
    ]


def test_goods_may_stay_on_the_shelf_until_the_truck_goes(chain):
    tables = {
        "places": "name,supplier,kind\nMill,,source\nVendor,Mill,\nShop,Vendor,",
        "stocks": "place,item,policy,s,S,rate,holdingCost,orderCost\nVendor,bolt,sS,-1,19,,1,125\nShop,bolt,baseStock,,0,2,0,",
        "lanes": "from,to,every,picksAtDeparture,truckCost,dockCost\nVendor,Shop,2,yes,50,4",
    }
    results = chain.settle(tables)
    assert_means(
        results, {"stocks[Vendor,bolt].orders": 0.0909 * 20_000, "onHand": 10.4242, "cost": 54.33, "lanes.wait": 1}
    )


def test_a_truck_is_away_until_it_is_back(chain):
    tables = stock(policy="baseStock", S=4, rate=2) | {"fleets": "name,trucks\nVans,3"}
    results = chain.settle(tables | lane(time=0.6, fleet="Vans", truckSize=1), 50_000)
    truths = {"fleets.utilisation": 0.8, "lanes.delayed": 0.6325, "lanes.wait": 0.6647, "lanes.inTransit": 1.2}
    assert_means(results, truths | {"fill": 0.7492})
    results = chain.settle(tables | lane(time=0.6, timeShape="exponential", fleet="Vans", truckSize=1), 50_000)
    assert_means(results, {"lanes.delayed": 0.6472, "lanes.wait": 1.2944})


def test_a_truck_takes_what_came_while_it_was_awaited(chain):
    tables = stock(policy="baseStock", S=9) | {"fleets": "name\nVan"} | lane(time=1, backTime=3, fleet="Van")
    results = chain.run(tables | history((1, 1), (2, 2), (3, 3)))
    assert firsts(results, "lanes.trucks", "lanes.wait", "stocks.onOrder") == [0.2, 2, pytest.approx((6 + 12) / 10)]


# When things go wrong

TWO_SOURCES = {"places": "name,supplier,kind\nMill,,source\nRush,,source\nShop,Mill,"}


@pytest.mark.parametrize("shape", ["constant", "exponential"])
def test_an_emergency_supplier_meets_what_the_shelf_cannot(chain, shape):
    tables = TWO_SOURCES | {"backups": "place,from,unitCost\nShop,Rush,20"}
    results = chain.settle(
        tables | stock(policy="baseStock", S=5, rate=3, leadTime=1.5, leadTimeShape=shape, holdingCost=2)
    )
    assert_means(results, {"onHand": 1.5936, "cost": 17.7684, "fill": 1})
    assert_close(results["backups.units"] / results["stocks.demanded"], 0.2430)
    assert all(results["stocks.orders"] + results["backups.units"] == results["stocks.demanded"])


def test_an_emergency_order_that_takes_time_replaces_the_regular_one(chain):
    tables = TWO_SOURCES | {"backups": "place,item,from,leadTime,orderCost\nShop,bolt,Rush,1,30"}
    results = chain.run(tables | stock(policy="baseStock", S=2, leadTime=5) | history((1, 5)))
    assert firsts(results, "fill", "backups.units", "stocks.received", "stocks.wait", "cost") == [0.4, 3, 5, 0.6, 3]


def test_neighbours_lend_and_the_giver_reorders(chain):
    tables = {
        "places": "name,supplier,kind\nMill,,source\nA,Mill,\nB,Mill,",
        "stocks": """
            place,item,policy,S,rate,leadTime,leadTimeShape,backlogs
            A,bolt,baseStock,2,1,1,exponential,no
            B,bolt,baseStock,3,2,1,exponential,no""",
        "backups": "name,place,from\nforA,A,B\nforB,B,A",
    }
    results = chain.settle(tables)
    assert_means(results, {"stocks[A,bolt].onHand": 1.0158, "stocks[B,bolt].onHand": 1.3144, "stocks.demanded": 60_000})
    for shop, own, borrowed in [("A", 0.7090, 0.1810), ("B", 0.7523, 0.1376)]:
        share = results[f"backups[for{shop}].units"] / results[f"stocks[{shop},bolt].demanded"]
        assert_close(share, borrowed)
        assert_close(results[f"stocks[{shop},bolt].unitFill"] - share, own)
        assert_close(1 - results[f"stocks[{shop},bolt].unitFill"], 0.1101)


SHAKY = stock(policy="baseStock", S=6, rate=2, leadTime=1)


@pytest.mark.parametrize("what", ["place", "lane"])
def test_orders_wait_while_the_supplier_or_the_lane_is_down(chain, what):
    tables = {"outages": f"{what},meanUp,meanDown\nMill,20,5"} | (lane(name="Mill") if what == "lane" else {})
    truths = {"fill": 0.8490, "onHand": 3.3836, "stocks.backlog": 1.3836, "outages.down": 0.2}
    assert_means(chain.settle(SHAKY | tables, 50_000), truths)


@pytest.mark.slow
def test_a_steady_flow_is_lost_while_the_supplier_is_down(chain):
    """Snyder and Shen's Example 9.1. Whole units, in the flow and in Q, move the cost by under 0.2."""
    tables = {"outages": f"place,meanUp,meanDown\nMill,{1 / 1.5},{1 / 14}"}
    costs = {"holdingCost": 0.225, "orderCost": 8, "lostSaleCost": 5}
    for q, truth in [(773, 173.95), (304, 248.26)]:
        row = stock(policy="rq", r=0, q=q, gap=1 / 1300, backlogs="no", **costs)
        assert_means(chain.settle(tables | row, 1000), {"cost": truth}, rounding=0.2)


def test_a_facility_starts_nothing_while_it_is_down(chain):
    tables = PRESS | {
        "routings": "place,item,facility,unitTime\nShop,bolt,Press,2",
        "outages": "facility,start,end\nPress,2,6",
    }
    results = chain.run(tables | stock(policy="baseStock", S=0) | history((1, 1), (2, 1)))
    assert firsts(results, "stocks.wait", "outages.down") == [(2 + 6) / 2, 0.4]
    # The machine counts as there until it has finished the order that was under way.
    assert results["facilities.utilisation"][0] == pytest.approx(4 / 7)


def test_a_second_supplier_takes_the_orders_while_the_first_is_down(chain):
    second = {"second-suppliers": "place,supplier,leadTime,extraUnitCost\nShop,Rush,2,3"}
    results = chain.settle(TWO_SOURCES | SHAKY | second | {"outages": "place,meanUp,meanDown\nMill,20,5"})
    assert_means(results, {"stocks.onOrder": 2 * (0.8 * 1 + 0.2 * 2), "cost": 2 * 0.2 * 3})


def test_a_second_supplier_may_take_a_share(chain):
    results = chain.settle(
        TWO_SOURCES | SHAKY | {"second-suppliers": "place,supplier,leadTime,share\nShop,Rush,3,0.25"}
    )
    assert_means(results, {"fill": stats.poisson.cdf(5, 2 * (0.75 * 1 + 0.25 * 3)), "secondSuppliers.orders": 10_000})


def test_a_second_supplier_may_step_in_when_the_first_is_short(chain):
    tables = {
        "places": "name,supplier,kind\nMill,,source\nHub,Mill,\nShop,Hub,",
        "stocks": "place,item,policy,S,rate,leadTime\nHub,bolt,baseStock,5,,1.5\nShop,bolt,baseStock,3,3,1",
        "second-suppliers": "place,supplier,leadTime,whenShort\nShop,Mill,2,yes",
    }
    assert_means(chain.settle(tables), {"secondSuppliers.units": 0.2430 * 60_000, "stocks[Hub,bolt].unitFill": 1})


def test_an_order_held_by_two_outages_goes_to_the_first_that_recovers(chain):
    tables = TWO_SOURCES | {
        "second-suppliers": "place,supplier,leadTime\nShop,Rush,2",
        "outages": "place,start,end\nMill,0,9\nRush,0,4",
    }
    assert firsts(chain.run(tables | stock(policy="baseStock", S=0, leadTime=1) | history((1, 1))), "stocks.wait") == [
        5
    ]


def test_returns_go_back_on_the_shelf(chain):
    results = chain.run(stock(policy="manual", initial=3) | history((1, 5), (2, -4)))
    assert firsts(results, "history.returned", "stocks.shipped", "stocks.demanded", "onHand") == [
        4,
        5,
        5,
        pytest.approx(1.9),
    ]
    results = chain.settle(stock(policy="baseStock", S=5, rate=2, returnShare=0.3, returnTime=4))
    # The position is S plus the queue of an M/M/1 with a load of 0.3, as each return waits for a demand.
    assert_means(results, {"customers.returned": 12_000, "stocks.orders": 28_000})


# Policies

RETAIL = {
    "gap": 1,
    "amount": "90|110",
    "amountShape": "integers",
    "review": 1,
    "leadTime": 4,
    "cover": 4,
    "forecast": 100,
    "safety": 50,
}


def test_a_moving_average_whips_the_orders_at_each_stage(chain):
    tables = stock(policy="movingAverage", window=4, **RETAIL)
    tables["stocks"] += "\nHub,bolt,movingAverage,4,,,,1,4,4,100,50"
    tables["places"] = "name,supplier,kind\nMill,,source\nHub,Mill,\nShop,Hub,"
    assert_means(chain.settle(tables, 5000), {"whip": 5})
    assert_means(chain.settle(tables, 5000, parameters={"whipped": "Hub,bolt"}), {"whip": 33})


def test_smoothing_whips_less(chain):
    assert_means(chain.settle(stock(policy="smoothing", alpha=0.2, **RETAIL), 5000), {"whip": 3.3111})


def test_orders_are_never_negative(chain):
    tables = stock(policy="movingAverage", rate=2, review=1, leadTime=4, cover=4)
    assert_means(chain.settle(tables), {"whip": 3.12}, rounding=0.005)


def test_crostons_forecast_moves_only_with_a_demand(chain):
    tables = {"items": "name,decimals\nbolt,3"} | stock(policy="croston", alpha=0.5, review=1, cover=10, initial=0)
    results = chain.run(tables | history((2, 4), (6, 8)))
    # Sizes of 4 and then 6, at intervals of 2 and then 3: the forecast is 2 throughout.
    assert firsts(results, "stocks.received", "stocks.orders") == [4 + 8 + 20, 2]


def test_a_safety_stock_may_follow_the_error(chain):
    plain = chain.settle(stock(policy="smoothing", **RETAIL), 2000)
    wary = chain.settle(stock(policy="smoothing", safetyFactor=2, **RETAIL), 2000)
    error = np.sqrt((21**2 - 1) / 12 * 2 / (2 - 0.2))
    assert wary["onHand"].mean() - plain["onHand"].mean() == pytest.approx(2 * error * np.sqrt(4), rel=0.02)


def line_of_four(policy, levels):
    rows = zip("ABCD", levels, [1, 0.75, 0.5, 0.25], ["16,9", ",", ",", ","], strict=True)
    return {
        "places": "name,supplier,kind\nMill,,source\nD,Mill,\nC,D,\nB,C,\nA,B,",
        "stocks": "place,item,policy,S,leadTime,holdingCost,rate,backlogCost\n"
        + "".join(f"{place},bolt,{policy},{level},0.25,{cost},{rest}\n" for place, level, cost, rest in rows),
        "lanes": "from,to\nD,C\nC,B\nB,A",
    }


def test_echelon_levels_count_all_below(chain):
    results = chain.settle(line_of_four("echelonStock", [8, 13, 18, 22]), 2000)
    assert_means(results, {"cost": 12.688, "lanes.holdingCost": 6, "fill": 0.8530}, rounding=5e-4)
    local = chain.settle(line_of_four("baseStock", [8, 5, 5, 4]), 2000)
    assert list(local["cost"]) == pytest.approx(list(results["cost"]), rel=1e-12)


def test_an_echelon_hub_looks_at_every_demand(chain):
    tables = {
        "places": "name,supplier,kind\nMill,,source\nHub,Mill,\nShop,Hub,",
        "stocks": "place,item,policy,r,q,leadTime,initial,rate\nShop,bolt,rq,3,4,1,7,2\nHub,bolt,echelonStock,9,8,2,8,",
    }
    truths = {"fill": 0.9342, "stocks[Shop,bolt].onHand": 3.4396, "stocks[Shop,bolt].backlog": 0.0394}
    assert_means(chain.settle(tables), truths | {"stocks[Hub,bolt].onHand": 4.0998})


def test_echelon_stock_counts_the_parts_in_a_product(chain):
    def run(policy, level):
        stocks = f"place,item,policy,S,leadTime,rate\nShop,bolt,baseStock,3,,2\nShop,A,{policy},{level},1,"
        tables = {"routings": "place,item,setupTime\nShop,bolt,1", "parts": "product,part,amount\nbolt,A,2"}
        return firsts(chain.run(PARTS | tables | {"stocks": stocks}, max_time=500), "onHand", "fill")

    assert run("echelonStock", 2 * 3 + 5) == run("baseStock", 5) != run("baseStock", 6)


@pytest.mark.parametrize(
    ("terms", "ordered"), [({"leastOrder": 10}, 10), ({"packSize": 4}, 8), ({"leastOrder": 10, "packSize": 4}, 12)]
)
def test_an_order_is_raised_to_the_least_and_to_whole_packs(chain, terms, ordered):
    results = chain.run(stock(policy="baseStock", S=9, **terms) | history((1, 5), (2, 1)))
    assert firsts(results, "stocks.received", "stocks.orders") == [ordered, 1]


def test_a_season_multiplies_a_rate_or_the_amounts(chain):
    season = {"policy": "baseStock", "S": 99, "demandKind": "seasonal", "season": "0|1|3", "seasonStep": 10}
    assert_means(
        chain.run(stock(rate=2, **season), max_time=55, replications=200), {"customers.demanded": 2 * (40 + 10 + 15)}
    )
    assert firsts(chain.run(stock(gap=1, amount=2, **season), max_time=25), "customers.demanded") == [2 * (10 + 6 * 3)]


def test_amounts_need_not_be_whole(chain):
    row = stock(
        policy="bulk", S=6.5, rate=2, amount=f"1.5|{1.5 / 2**0.5}", amountShape="gamma", leadTime=1, holdingCost=2
    )
    truths = {"fill": 0.8180, "customers.orderFill": 0.7867, "onHand": 3.7037, "stocks.backlog": 0.2037, "cost": 7.4074}
    assert_means(chain.settle({"items": "name,decimals\nbolt,6"} | row), truths)


def test_three_tenths_fill_three_demands_of_a_tenth(chain):
    tables = {"items": "name,decimals\nbolt,1"} | stock(policy="bulk", s=-1, S=0, initialAmount=0.3)
    results = chain.run(tables | history((1, 0.1), (2, 0.1), (3, 0.1), column="amount"))
    assert firsts(results, "history.orderFill", "stocks.stockOut", "stocks.backlog") == [1, 0.7, 0]


@pytest.mark.parametrize(
    "policy", [{"policy": "rq", "r": 3, "q": 4}, {"policy": "sS", "s": 2, "S": 7}, {"policy": "baseStock", "S": 4}]
)
def test_whole_levels_mean_the_same_whatever_the_decimals(chain, policy):
    row = stock(rate=2, amount="1|2", leadTime=1, holdingCost=1, unitCost=2, backlogCost=3, **policy)
    names = "cost", "fill", "onHand", "stocks.demanded", "stocks.wait", "stocks.onOrder"
    whole, fine = (chain.run({"items": f"name,decimals\nbolt,{n}"} | row, max_time=200) for n in (0, 3))
    assert firsts(fine, *names) == pytest.approx(firsts(whole, *names), rel=1e-12)


# Mistakes

SOUND = stock(policy="rq", r=2, q=25, rate=4)
ASSEMBLY = PARTS | two_parts(4) | {"routings": "place,item\nShop,bolt"}


@pytest.mark.parametrize(
    ("tables", "words", "place"),
    [
        (ASSEMBLY | {"parts": "product,part\nbolt,A\nA,B\nB,A"}, "has a cycle", r"parts\.csv\D+4"),
        (ASSEMBLY | {"parts": "product,part\nbolt,A\nB,B"}, "has a cycle", r"parts\.csv\D+3"),
        (ASSEMBLY | {"parts": "product,part,amount\nbolt,A,0"}, "above 0", r"parts\.csv\D+2"),
        (
            PARTS | SOUND | {"routings": "place,item\nShop,bolt", "parts": "product,part\nbolt,A"},
            "does not stock one of its parts",
            r"routings\.csv\D+2",
        ),
        (PARTS | SOUND | {"routings": "place,item\nShop,A"}, "has no stock of it", r"routings\.csv\D+2"),
        (SOUND | {"routings": "place,item,yield\nShop,bolt,90"}, "yield", r"routings\.csv\D+2"),
        (SOUND | {"lanes": "from,to\nMill,Shop\nMill,Shopp"}, "Shopp", r"lanes\.csv\D+3"),
        (SOUND | {"lanes": "from,to\nMill,Shop\nMill,"}, "leads nowhere", r"lanes\.csv\D+3"),
        (SOUND | {"lanes": "from,to\nShop,Mill"}, "leads nowhere", r"lanes\.csv\D+2"),
        (SOUND | lane(truckSize=10, splits="no"), "larger than any truck", r"lanes\.csv\D+2"),
        (SOUND | lane(truckSize=10, leastLoad=11), "larger than any truck", r"lanes\.csv\D+2"),
        (SOUND | lane(truckSize=10) | {"items": "name,unitLoad\nbolt,11"}, "larger than any truck", r"lanes\.csv\D+2"),
        (SOUND | {"backups": "place,from\nShop,Shop"}, "another to draw from", r"backups\.csv\D+2"),
        (SOUND | {"second-suppliers": "place,supplier\nShop,Shop"}, "cycle", r"second-suppliers\.csv\D+2"),
        (SOUND | {"outages": "place,meanUp\nMill,5"}, "meanUp and meanDown", r"outages\.csv\D+2"),
        (SOUND | {"orders": "order,place,item,rate\nx,Shop,bolt,1\nx,Shop,bolt,2"}, "terms differ", r"orders\.csv\D+3"),
        (stock(policy="bulk", S=6.5), "more decimals", r"stocks\.csv\D+2"),
        (stock(policy="smoothing", cover=3), "give 'review'", r"stocks\.csv\D+2"),
    ],
)
def test_a_mistake_is_told_with_its_file_and_row(chain, tables, words, place):
    with pytest.raises(ModelError, match=words) as caught:
        chain.run(tables)
    assert caught.match(place)
