"""No part is made or lost by accident, in random networks that use every table."""

import csv
import io
import random

import pytest
from chains import Chains

CLOSING, END = 40, 4000
# The stocks stop ordering at the closing, and by the end all that can arrive has done so.
BOOKS = f"""
  inventory.manual closed {{ }}
  at ({CLOSING}) [ send(USE_POLICY {{ policy = closed }}, stocks) ]
  Outputs {{
    unsound = HowMany(stocks, Min(it.onHand, onOrder, backlog, unitsSetAside) < 0 or backlog != Sum(waiting, true, units))
    offTheShelf = Sum(stocks, true, Abs(initial + stocks[Name(it)].received - stocks[Name(it)].shipped - inUnits(it.onHand)))
    owed = Sum(stocks, true, inUnits(backlog))
    lent = Sum(backups, not Is(from, source), backups[Name(it)].units)
    onOrder = Sum(stocks, true, inUnits(onOrder))
    owedToStocks = Sum(stocks, true, inUnits(Sum(waiting, Is(customer, stock) or Is(customer, route), units)))
    awaitingParts = Sum(job, true, good / routing.item.countedSteps())
    travelling = Sum(lanes, true, transitAmount + waitingAmount) + Sum(route, true, unsent)
    setAside = Sum(stocks, true, unitsSetAside) - Sum(kit, setsAside, Sum(lines, true, units) - missing)
    unaccountedParts = Sum(stocks, Name(place) == "Plant" and Size(Find(bill, item).uses) > 0, Abs(
      stocks[Name(it)].shipped - inUnits(unitsSetAside) - Sum(Find(bill, item).uses, true,
        amount * (routings[Name(Find(routing, places["Plant"], product))].made + routings[Name(Find(routing, places["Plant"], product))].scrapped))))
  }}
"""


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    return Chains(tmp_path_factory.mktemp("books"), BOOKS)


def table(rows):
    writer = csv.DictWriter(text := io.StringIO(), list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def network(seed):
    """A plant that makes products from parts, a hub, and shops; with two sources."""
    rng = random.Random(seed)
    pick = lambda *choices: rng.choice(choices)  # noqa: E731
    some = lambda rows: [row for row in rows if rng.random() < 0.6] or rows[:1]  # noqa: E731
    time = lambda name: {name: pick(0, 0.5, 2), f"{name}Shape": pick("constant", "exponential")}  # noqa: E731

    products, middles, bought = ["p0", "p1"], ["m0", "m1"], ["b0", "b1", "b2"]
    made, shops = products + middles, ["S0", "S1", "S2"]
    parts = [(each, part) for each in products for part in some([*middles, *bought])]
    parts += [(each, part) for at, each in enumerate(middles) for part in some([*bought, *middles[at + 1 :]])]
    suppliers = {"Plant": "Mill", "Hub": "Plant"} | {shop: pick("Hub", "Hub", "Plant") for shop in shops}

    def policy():
        reviewed = {"review": pick(0, 0, 1, 2.5)}
        return pick(
            {"policy": "rq", "r": rng.randint(-2, 8), "q": rng.randint(1, 9)} | reviewed,
            {"policy": "sS", "s": rng.randint(-2, 5), "S": rng.randint(5, 12)} | reviewed,
            {"policy": "baseStock", "S": pick(0, 0, 3, 9)} | reviewed,
            {"policy": pick("bulk", "echelonStock"), "S": rng.randint(0, 30)} | reviewed,
            {"policy": pick("movingAverage", "smoothing", "croston"), "review": 2, "cover": 3},
        )

    def stock(place, item):
        row = {"place": place, "item": item, "initial": rng.randint(0, 10), "unitCost": 1, "leadTime": 0} | policy()
        row |= {"backlogOrder": pick("fifo", "lifo", "byPriority"), "overtaking": pick("yes", "no")}
        row |= {name: pick("yes", "no") for name in ("shipsPart", "takesPartFromSupplier", "ordersCross")}
        row |= {"leastOrder": pick(0, 0, 5), "packSize": pick(0, 0, 3), "priorityAtSupplier": pick(0, 1)}
        return row | ({} if place in timed else time("leadTime"))

    def lane(start, end):
        rule = pick({}, {"every": 2}, {"leastLoad": 4, "longestWait": 3})
        row = {"from": start, "to": end, "truckSize": pick(4, 10, "Infinity"), "picksAtDeparture": pick("yes", "no")}
        return row | rule | (time("time") | {"fleet": pick("Vans", "")} if end in timed else {})

    ways = some([(start, end) for end, start in suppliers.items()])
    timed = {end for _, end in ways if rng.random() < 0.7}
    stocks = [stock("Plant", item) for item in made + bought]
    stocks += [stock(place, item) for place in ("Hub", *shops) for item in products]
    sale = lambda: {"place": pick(*shops), "item": pick(*products), "time": round(rng.uniform(0, CLOSING - 5), 1)}  # noqa: E731
    terms = lambda: {"waits": pick("yes", "yes", "no"), "priority": pick(0, 1)}  # noqa: E731
    history = [
        sale() | terms() | {"units": pick(1, 2, 6, -1), "takesPart": pick("yes", "no"), "returnShare": pick(0, 0.5)}
        for _ in range(80)
    ]
    firsts = [sale() | terms() | {"order": n, "amount": pick(1, 3), "shipsWhole": pick("yes", "no")} for n in range(10)]
    lines = [{"order": n, "place": pick(*shops), "item": pick(*products)} for n in range(10)]
    routings = [
        {"place": "Plant", "item": item}
        | pick({}, {"facility": "Press", "yield": pick(1, 0.8), "unitTime": 0.05} | time("setupTime"))
        for item in made
    ]
    outages = [{"place": name} for name in ("Mill", "Plant", "Hub", "Rush")] + [
        {"facility": "Press"},
        {"lane": ",".join(ways[0])},
    ]
    backups = [
        {"place": shop, "from": other, "keeps": pick(0, 2)}
        for shop in shops
        for other in (*shops, "Rush")
        if other != shop
    ]
    seconds = [
        {"place": place, "supplier": other} for place, other in [("Hub", "Rush"), ("S0", "Rush"), ("S1", "Plant")]
    ]
    seconds.append({"place": "Plant", "item": "b0", "supplier": "Rush"})
    tables = {
        "items": [{"name": name, "decimals": pick(0, 0, 2), "unitLoad": pick(1, 0.5, 3)} for name in made + bought],
        "places": [{"name": name, "kind": "source"} for name in ("Mill", "Rush")]
        + [{"name": k, "supplier": x} for k, x in suppliers.items()],
        "stocks": stocks,
        "history": history,
        "orders": firsts + lines,
        "facilities": [{"name": "Press", "machines": pick(1, 2)}],
        "routings": routings,
        "parts": [{"product": product, "part": part, "amount": pick(1, 1, 2, 3)} for product, part in parts],
        "fleets": [{"name": "Vans", "trucks": pick(2, 4)}],
        "lanes": [lane(*way) for way in ways],
        "backups": [row | time("leadTime") for row in some(backups)],
        "second-suppliers": [row | {"share": pick(0, 0.3), "whenShort": pick("yes", "no")} for row in some(seconds)],
        "outages": [
            row | {"start": (start := rng.randint(0, 30)), "end": start + rng.randint(0, 20)} for row in some(outages)
        ],
    }
    return {name: table(rows) for name, rows in tables.items()}


def audit(results):
    found = {name: results[name][0] for name in results.statistics}
    close = lambda value: pytest.approx(value, abs=1e-6)  # noqa: E731
    assert found["demand"] > 0 and found["unsound"] == found["setAside"] == found["travelling"] == 0
    assert found["offTheShelf"] + found["unaccountedParts"] == close(0)
    assert found["stocks.demanded"] + found["lent"] == close(
        found["stocks.shipped"] + found["stocks.lost"] + found["owed"]
    )
    assert found["onOrder"] == close(found["owedToStocks"] + found["awaitingParts"])
    ordered = found["stocks.orderingCost"] * END
    assert ordered + found["backups.units"] + found["history.returned"] == close(
        found["stocks.received"] + found["onOrder"]
    )


@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 200), marks=pytest.mark.slow)])
def test_every_part_is_accounted_for(chain, seeds):
    for seed in seeds:
        print("network", seed)
        audit(chain.run(network(seed), max_time=END, seed=seed))


@pytest.mark.slow
def test_the_engines_agree_on_such_networks(chain):
    for seed in range(5):
        native, interpreted = (
            chain.run(network(seed), max_time=END, engine=each) for each in ("native", "interpreter")
        )
        assert str(native.details()) == str(interpreted.details())
