"""The inventory library: exact values, the traps of the field, and conservation of stock."""

import math

import numpy as np
import pytest
from conftest import ROOT
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

import dtsim

# supply-chain.world with every kind loaded, so that one program serves all tables, and with ways to step in.
EXTRAS = """
  "inventory/source.kind": 0 instances
  "inventory/rq.kind": 0 instances  "inventory/sS.kind": 0 instances  "inventory/manual.kind": 0 instances
  "inventory/fifo.kind": 0 instances  "inventory/smallestFirst.kind": 0 instances  "inventory/byPriority.kind": 0 instances
  "inventory/baseStock.kind": 1 instance as upTo20 with { S = 20 }
  "inventory/lifo.kind": 1 instance as lastFirst
  "cover.kind": 0 instances
  "alternating.kind": 1 instance
  Parameters { action: text  number: integer }
  at (1) {
    ask (action) {
      "order": { [ send(ORDER { units = number }, stocks[0]) ] }
      "tune": { [ send(SET_RQ { r = number; q = 2 }, stocks[0].policy) ] }
      "review": { [ send(SET_REVIEW { review = number }, stocks[0].policy) ] }
      "swap": { [ send(USE_POLICY { policy = upTo20 }, stocks[0]) ] }
      "lifo": { [ send(USE_BACKLOG_ORDER { backlogOrder = lastFirst }, stocks[0]); send(ORDER { units = number }, stocks[0]) ] }
      "overtake": { [ send(SET_OVERTAKING { overtaking = true }, stocks[0].backlogOrder) ] }
    }
  }
  Outputs {
    left = stocks[0].position() + Sum(stocks, it == stocks[0], backlog - onOrder)
    owed = Sum(stocks, true, backlog)
    inStock = Sum(stocks, true, it.onHand)
    started = Sum(stocks, true, initial)
    firstWaiting = Sum(stocks, it == stocks[0] and Size(waiting) > 0, waiting[0].units)
    unbalanced = HowMany(stocks, backlog != Sum(waiting, true, units) or Min(it.onHand, onOrder) < 0
      or initial + stocks[Name(it)].received != stocks[Name(it)].shipped + it.onHand
      or stocks[Name(it)].demanded != stocks[Name(it)].shipped + backlog + stocks[Name(it)].lost)
    undelivered = Sum(stocks, true, onOrder) - Sum(stocks, true, Sum(waiting, Is(customer, stock), units))
  }
}
"""
COVER = """
Kind cover extends "inventory/policy.kind" {
  Attributes { seen: integer }
  Functions { function quantity(stock: stock): integer = seen - stock.position() }
  Behavior { on DEMAND_SEEN { [ seen += event.units ] } }
}"""
# Leads of 10 and then 2, for an order at time 0 and one at time 1.
ALTERNATING = """
Kind alternating extends "inventory/distribution.kind" {
  Functions { function draw(source: stream): real = If(Now() < 1, 10, 2) }
}"""
PLACES = {"name": ["Factory", "Shop"], "supplier": [None, "Factory"], "kind": ["source", None]}


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chain")
    world = (ROOT / "worlds/supply-chain.world").read_text().rstrip().removesuffix("}")
    for name, text in {"chain.world": world + EXTRAS, "cover.kind": COVER, "alternating.kind": ALTERNATING}.items():
        (folder / name).write_text(text)
    model = dtsim.load(folder / "chain.world")

    def run(stocks, history=(), places=PLACES, items=None, parameters=None, **options):
        """`stocks` are rows, by default of bolts at the shop. `history` has (time, units), perhaps with more columns."""
        rows = [{"place": "Shop", "item": "bolt"} | row for row in (stocks if isinstance(stocks, list) else [stocks])]
        tables = {"itemTable": items or {"name": ["bolt"]}, "placeTable": places, "stockTable": columns(rows)}
        if history:
            common = {"place": "Shop", "item": "bolt"}
            tables["historyTable"] = columns(
                [common | {"time": t, "units": n} | dict(*more) for t, n, *more in history]
            )
        return model.run(parameters=tables | (parameters or {}), **{"max_time": 10} | options)

    return run


def columns(rows):
    return {name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}


def values(results, *names):
    return [results[name if name in results else f"stocks.{name}"][0] for name in names]


def assert_near(results, truths, scenario=None, rounding=0):
    for name, truth in truths.items():
        found = results[name, scenario] if scenario else results[name]
        error = found.std(ddof=1) / math.sqrt(len(found))
        assert abs(found.mean() - truth) < 4.5 * error + rounding, name
        assert error < 0.03 * truth, f"{name} is too loosely known to be a test"


def shipped(name, **options):
    model = dtsim.load(ROOT / f"worlds/{name}.world")
    return lambda **more: model.run(ROOT / f"environments/{name}.environment", **options | more)


def exact_rq(r, q, lead_demand):
    """The position is uniform on r+1 .. r+Q, and the net stock is that less the demand in a lead time."""
    net = np.arange(r + 1, r + q + 1)[:, None] - np.arange(len(lead_demand))
    return [float((each @ lead_demand).mean()) for each in (net <= 0, np.maximum(net, 0), np.maximum(-net, 0))]


def poisson(mean):
    return stats.poisson.pmf(np.arange(200), mean)


# Exact values


def test_rq():
    run = shipped("rq")
    table = run(replications=120)
    assert exact_rq(1, 2, poisson(1.8)) == pytest.approx([0.40327, 0.99345, 0.29345], abs=1e-5)
    for r in range(-1, 4):
        assert_near(
            table, dict(zip(("stockOut", "onHand", "backlog"), exact_rq(r, 2, poisson(1.8)), strict=True)), f"r={r}"
        )
    costs = {"holdingCost": 20, "backlogCost": 150, "orderCost": 100}
    costed = run(parameters={"r": 3, "q": 5, "demandRate": 1.5, "leadTime": 2} | costs, replications=200)
    stock_out, _, backlog = exact_rq(3, 5, poisson(3))
    service = {
        "shelf.cycleService": stats.poisson.cdf(3, 3),
        "shelf.unitFill": 1 - stock_out,
        "shelf.wait": backlog / 1.5,
    }
    assert_near(costed, {"cost": 107.9236} | service)


@pytest.mark.slow
def test_two_echelons():
    run = shipped("two-echelon", replications=100)
    warehouse = {
        "warehouseStockOut": 0.0527,
        "warehouseOnHand": 3.0225,
        "warehouseOnOrder": 2,
        "warehouseBacklog": 0.0225,
    }
    retailer = {"retailerOnHand": 2.4964, "retailerOnOrder": 0.5056, "retailerBacklog": 0.0021}
    assert_near(run(), warehouse | retailer, rounding=5e-5)
    axsater = {
        "warehouseOnHand": 1.4103,
        "warehouseBacklog": 0.4103,
        "retailerOnHand": 1.93334,
        "retailerBacklog": 0.03592,
    }
    assert_near(run(parameters={"demandRate": 1}), axsater, rounding=5e-5)


def test_periodic_review():
    results = shipped("periodic", replications=1000)()
    for scenario, cost in (("small", 125.124), ("medium", 118.943), ("large", 144.195)):
        assert_near(results, {"cost": cost}, scenario)


def test_the_shipped_tables_are_four_copies_of_two_echelons(chain):
    tables = {f"{name}Table": str(ROOT / f"worlds/supply-chain/{name}s.csv") for name in ("item", "place", "stock")}
    results = chain({}, parameters=tables, max_time=3650, warm_up=365, replications=30)
    assert_near(results, {"stocks[Warehouse,type1].onHand": 3.0225, "stocks[RetailerD,type4].onHand": 2.4964})
    details = results.details()
    for name, truth in {
        "onHand[echelon=1]": 16 * 2.4964,
        "onHand[echelon=2]": 4 * 3.0225,
        "stockOut[echelon=2]": 0.05265,
    }.items():
        assert abs(details[f"stocks.{name}"].mean - truth) < 4.5 * details[f"stocks.{name}"].standard_error


def test_lumpy_demand(chain):
    row = {
        "policy": "rq",
        "r": 25,
        "q": 75,
        "leadTime": 1 / 26,
        "rate": 400,
        "amount": [1, 2, 4],
        "amountWeights": [2, 2, 1],
    }
    results = chain(row, max_time=101, warm_up=1, replications=100)
    assert_near(
        results,
        {"stocks.stockOut": 1 - 0.9060, "stocks.unitFill": 0.8978, "customers.orderFill": 0.8957},
        rounding=5e-5,
    )


@pytest.mark.parametrize(
    "lead",
    [("constant", 2), ("exponential", 2), ("gamma", [2, 3]), ("lognormal", [2, 1]), ("triangular", [0, 1, 5])],
    ids=lambda lead: lead[0],
)
def test_lost_sales_follow_erlang_whatever_the_lead_time(chain, lead):
    row = {"policy": "baseStock", "S": 4, "rate": 1, "backlogs": False, "leadTimeShape": lead[0], "leadTime": lead[1]}
    results = chain(row | {"lostSaleCost": 7}, max_time=5100, warm_up=100, replications=60)
    assert_near(results, {"stocks.unitFill": 19 / 21, "stocks.onHand": 2.190476, "stocks.lostSaleCost": 7 * 2 / 21})


def test_a_periodic_base_stock(chain):
    """Just before a delivery the net stock is S less the demand in a review period and a lead time."""
    row = {"policy": "baseStock", "S": 30, "review": 2, "leadTime": 0.5, "rate": 10}
    assert_near(
        chain(row, max_time=2010, warm_up=10, replications=50), {"stocks.cycleService": stats.poisson.cdf(30, 25)}
    )


@pytest.mark.parametrize(
    ("shape", "given", "mean"),
    [
        ("integers", [2, 7], 4.5),
        ("poisson", 3, 3),
        ("geometric", 4, 4),
        ("negativeBinomial", [5, 4], 5),
        ("normal", [50, 5], 50),
        ("uniform", [0, 10], 5),
        ("weibull", [2, 100], 50 * math.sqrt(math.pi)),
        ("", [1, 5], 3),
    ],
)
def test_amounts_have_their_means(chain, shape, given, mean):
    results = chain(
        {"policy": "manual", "gap": 1, "amountShape": shape, "amount": given}, max_time=1000, replications=40
    )
    assert_near(results, {"customers.demanded": 1000 * mean})


# Traps


def test_a_deep_drop_orders_enough_batches_at_once(chain):
    results = chain({"policy": "rq", "r": 5, "q": 10, "leadTime": 1}, [(1, 30)])
    assert values(results, "orders", "received", "left") == [1, 30, 15]


def test_policies_look_at_the_position_and_at_time_zero(chain):
    places = {"name": ["Factory", "Hub", "Shop"], "supplier": [None, "Factory", "Hub"], "kind": ["source", None, None]}
    row = {"policy": "sS", "s": 2, "S": 6, "initial": 0, "leadTime": 3}
    results = chain([row, row | {"place": "Hub"}], [(1, 1), (2, 1)], places)
    assert values(results, "stocks[Shop,bolt].orders", "stocks[Shop,bolt].received", "left", "inStock") == [1, 6, 4, 10]


@pytest.mark.parametrize(("overtaking", "expected"), [(False, [0, 6, 3]), (True, [1, 5, 2])])
def test_a_small_request_overtakes_only_if_allowed(chain, overtaking, expected):
    results = chain({"policy": "manual", "initial": 3, "shipsPart": False, "overtaking": overtaking}, [(1, 5), (2, 1)])
    assert values(results, "shipped", "owed", "left") == expected


def test_no_lead_time_is_received_and_costed_once(chain):
    results = chain({"policy": "rq", "r": 0, "q": 2, "orderCost": 30, "unitCost": 5}, [(1, 1), (2, 1), (3, 1)])
    assert values(results, "orders", "received", "orderingCost", "onOrder", "stockOut", "left") == [1, 2, 4, 0, 0, 1]


@pytest.mark.parametrize(("cross", "time_on_order"), [(True, 10 + 2), (False, 10 + 9)])
def test_orders_cross_only_if_allowed(chain, cross, time_on_order):
    row = {"policy": "baseStock", "S": 5, "transit": "alternating", "ordersCross": cross}
    assert values(chain(row, [(0, 1), (1, 1)], max_time=20), "onOrder") == [time_on_order / 20]


def test_at_one_instant_it_is_delivery_then_demand_then_review_from_below(chain):
    row = {"policy": "baseStock", "S": 2, "review": 1, "leadTime": 1}
    results = chain(row, [(1, 2), (2, 2), (3, 2)])
    assert values(results, "unitFill", "orders", "onOrder") == [1, 3, 0.6]
    places = {"name": ["Factory", "Hub", "Shop"], "supplier": [None, "Factory", "Hub"], "kind": ["source", None, None]}
    for rows in ([row, row | {"place": "Hub"}], [row | {"place": "Hub"}, row]):
        assert values(chain(rows, [(1, 2)], places, max_time=1.5), "stocks[Hub,bolt].orders") == [1]


def test_the_three_measures_of_service_differ(chain):
    results = chain({"policy": "rq", "r": 0, "q": 3, "leadTime": 1}, [(1, 5)])
    assert values(results, "unitFill", "orderFill", "cycleService", "wait") == [0.6, 0, 0, 0.4]
    results = chain({"policy": "rq", "r": 0, "q": 3, "leadTime": 1}, [(1, 5), (3, 1), (5, 1)])
    assert values(results, "unitFill", "orderFill", "cycleService") == [5 / 7, 2 / 3, 0.5]


@pytest.mark.parametrize("backlogs", [True, False])
@pytest.mark.parametrize("waits", [True, False])
@pytest.mark.parametrize("ships_part", [True, False])
@pytest.mark.parametrize("takes_part", [True, False])
def test_a_backlog_and_a_part_shipment_need_both_sides(chain, backlogs, waits, ships_part, takes_part):
    row = {"policy": "manual", "initial": 3, "backlogs": backlogs, "shipsPart": ships_part}
    results = chain(row, [(1, 5, {"waits": waits, "takesPart": takes_part})])
    at_once = 3 * (ships_part and takes_part)
    rest = [5 - at_once, 0] if backlogs and waits else [0, 5 - at_once]
    assert values(results, "shipped", "owed", "lost") == [at_once, *rest]


def test_a_customer_may_ask_and_decline(chain):
    results = chain({"policy": "manual", "initial": 3}, [(1, 5, {"leastShare": 0.7}), (2, 5, {"leastShare": 0.6})])
    assert values(results, "history.declined", "lost", "shipped", "owed", "unitFill") == [1, 5, 3, 2, 0.3]


@pytest.mark.parametrize(("order", "first"), [("fifo", 1), ("lifo", 3), ("smallestFirst", 4), ("byPriority", 2)])
def test_backlog_orders(chain, order, first):
    history = [
        (0.1, 6, {"priority": 2}),
        (0.2, 4, {"priority": 3}),
        (0.3, 1, {"priority": 2}),
        (0.4, 7, {"priority": 1}),
    ]
    units = {"fifo": 5, "lifo": 9, "smallestFirst": 1, "byPriority": 11}[order]
    results = chain(
        {"policy": "manual", "backlogOrder": order}, history, parameters={"action": "order", "number": units}
    )
    assert values(results, "firstWaiting", "owed") == [first, 18 - units]


def test_rules_change_during_a_run(chain):
    row = {"policy": "rq", "r": 0, "q": 2}
    assert values(chain(row, parameters={"action": "tune", "number": 7}), "left", "onHand") == [8, 7.4]
    assert values(chain(row | {"review": 4}, parameters={"action": "swap"}), "left", "onHand") == [20, 18.2]
    assert values(chain(row, [(2, 2)], parameters={"action": "review", "number": 5}), "stockOut") == [0.3]
    waiting = {"policy": "manual", "shipsPart": False}, [(0.1, 4), (0.2, 3)]
    assert values(chain(*waiting, parameters={"action": "lifo", "number": 3}), "firstWaiting", "owed") == [4, 4]
    assert values(chain(waiting[0] | {"initial": 3}, waiting[1], parameters={"action": "overtake"}), "owed") == [4]


def test_a_users_policy_is_picked_by_name_and_hears_of_demand(chain):
    assert values(chain({"policy": "cover"}, [(1, 2), (2, 3)]), "left") == [5]


def test_a_source_takes_each_items_own_time(chain):
    rows = [{"policy": "baseStock", "S": 1, "initial": 0, "leadTime": 1, "item": item} for item in ("bolt", "nut")]
    results = chain(rows, items={"name": ["bolt", "nut"], "productionTime": [2, 5]})
    assert values(results, "stocks[Shop,bolt].onOrder", "stocks[Shop,nut].onOrder") == [0.3, 0.6]


# Faults in tables

GOOD = {"policy": "rq", "r": 1, "q": 1}
LOOP = {"name": ["Shop", "A", "B"], "supplier": ["A", "B", "A"]}
TWO_SHOPS = {"name": ["Shop", "Kiosk"]}


@pytest.mark.parametrize(
    ("second", "places", "where", "words"),
    [
        (GOOD | {"q": 0}, PLACES, "stockTable.csv:3", "Q must be above 0"),
        (GOOD | {"q": -2}, PLACES, "stockTable.csv:3", "q = -2"),
        ({"policy": "sS", "s": 5, "S": 4}, PLACES, "stockTable.csv:3", "s must not be above S"),
        (GOOD | {"item": "nutt"}, PLACES, "stockTable.csv:3", "'nutt' is unknown"),
        (GOOD | {"item": "bolt"}, PLACES, "stockTable.csv:3", "repeated"),
        (GOOD | {"item": None}, PLACES, "stockTable.csv:3", "needs a place and an item"),
        (GOOD | {"policy": "qr"}, PLACES, "stockTable.csv:3", "unknown kind 'qr'"),
        ({}, PLACES, "stockTable.csv:3", "has no policy"),
        (GOOD | {"supplier": "Shop"}, PLACES, "stockTable.csv:3", "cycle"),
        (GOOD | {"place": "Factory"}, PLACES, "stockTable.csv:3", "source needs no stock"),
        (GOOD | {"leadTime": -1}, PLACES, "stockTable.csv:3", "lead time does not fit"),
        (GOOD | {"leadTimeShape": "gama", "leadTime": [1, 1]}, PLACES, "stockTable.csv:3", "shape is unknown"),
        (GOOD | {"rate": -1}, PLACES, "stockTable.csv:3", "rate must be"),
        (GOOD | {"rate": 1, "gap": 1}, PLACES, "stockTable.csv:3", "not both"),
        (GOOD | {"holdingCost": -1}, PLACES, "stockTable.csv:3", "cost cannot be negative"),
        (GOOD | {"onHand": 4}, PLACES, "stockTable.csv:3", "as 'initial'"),
        (GOOD | {"supplier": "Kiosk"}, TWO_SHOPS, "stockTable.csv:3", "does not stock this item"),
        (GOOD | {"initial": 0}, TWO_SHOPS, "stockTable.csv:3", "has a supplier"),
        (GOOD, PLACES | {"supplier": [None, "Factroy"]}, "placeTable.csv:3", "did you mean 'Factory'"),
        (GOOD, LOOP, "placeTable.csv:3", "cycle"),
    ],
)
def test_a_fault_in_a_table_names_its_file_and_row(chain, second, places, where, words):
    with pytest.raises(dtsim.ModelError) as caught:
        chain([GOOD, {"item": "nut"} | second], places=places, items={"name": ["bolt", "nut"]})
    assert f"{where}:" in str(caught.value) and words in str(caught.value)


# Any network

POLICIES = st.one_of(
    st.fixed_dictionaries({"policy": st.just("rq"), "r": st.integers(-3, 8), "q": st.integers(1, 9)}),
    st.fixed_dictionaries({"policy": st.just("sS"), "s": st.integers(-2, 5), "S": st.integers(5, 12)}),
    st.fixed_dictionaries({"policy": st.just("baseStock"), "S": st.integers(0, 9)}),
)
SWITCHES = (
    "backlogs",
    "shipsPart",
    "waitsForSupplier",
    "takesPartFromSupplier",
    "ordersCross",
    "overtaking",
    "waits",
    "takesPart",
)
TERMS = st.fixed_dictionaries(
    {name: st.booleans() for name in SWITCHES}
    | {
        "backlogOrder": st.sampled_from(["fifo", "lifo", "smallestFirst", "byPriority"]),
        "review": st.sampled_from([0, 0, 1, 2.5]),
        "initial": st.integers(0, 10),
        "leadTimeShape": st.sampled_from(["constant", "exponential", "poisson"]),
        "leadTime": st.sampled_from([0, 0.5, 3]),
        "rate": st.sampled_from([0, 0.5, 2]),
        "amount": st.just([1, 2, 6]),
        "priority": st.integers(0, 2),
        "leastShare": st.sampled_from([0, 0, 0.5]),
    }
)


@settings(max_examples=60, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(st.integers(0, 7), POLICIES, TERMS), min_size=1, max_size=7))
def test_stock_is_conserved_in_any_network(chain, network):
    names = [f"p{number}" for number in range(len(network) + 1)]
    suppliers = [names[pick % (number + 1)] for number, (pick, _, _) in enumerate(network)]
    places = {"name": names, "supplier": [None, *suppliers], "kind": ["source", *[None] * len(network)]}
    rows = [{"place": name} | policy | terms for name, (_, policy, terms) in zip(names[1:], network, strict=True)]
    # Every run has the same kinds in its tables, and so the same checked model.
    rows += [
        {
            "place": "p1",
            "item": order,
            "policy": policy,
            "backlogOrder": order,
            "initial": 0,
            "supplier": "p0",
            "leadTime": 0,
        }
        | more
        for order, policy, more in (
            ("fifo", "rq", {"r": 0, "q": 1}),
            ("lifo", "sS", {"s": 0, "S": 0}),
            ("smallestFirst", "baseStock", {"S": 0}),
            ("byPriority", "manual", {}),
        )
    ]
    items = {"name": ["bolt", "fifo", "lifo", "smallestFirst", "byPriority"]}
    results = chain(rows, places=places, items=items, max_time=60, replications=3)
    assert not results["unbalanced"].any()
    assert (results["started"] + results["stocks.received"] == results["stocks.shipped"] + results["inStock"]).all()
    assert (results["undelivered"] >= 0).all()


def test_both_engines_agree(chain):
    row = {
        "policy": "sS",
        "s": 2,
        "S": 9,
        "review": 1.5,
        "rate": 2,
        "amount": [1, 4],
        "leadTimeShape": "gamma",
        "leadTime": [2, 1],
    }
    native, interpreted = (
        chain(row, max_time=40, engine=engine).summary()["scenarios"] for engine in ("native", "interpreter")
    )
    assert native == interpreted
