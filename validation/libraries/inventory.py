"""The queue, repair and inventory cases of validate.py."""

from typing import Any

import dtsim
from validation.rows import Table, run, same, simulated

STOCK_OUT, ON_HAND, BACKLOG = "time out of stock", "on hand", "backlog"


def queue() -> Table:
    rows = []
    for load, stay in ((0.5, "2.0000"), (0.9, "10.000")):
        options = {"parameters": {"load": load}, "replications": 100, "max_time": 510_000, "warm_up": 10_000}
        results = run("validation/queue.world", **options)
        rows.append(simulated(f"mean stay at load {load}", stay, results["queue.stay"]))
    return Table("M/M/1 queue", "The mean service time is 1, so the mean stay is 1 / (1 - load).", rows)


def repair() -> Table:
    exact = {
        1: ("306.827", "0.008"),
        2: ("177.101", "0.298"),
        3: ("142.487", "1.071"),
        4: ("142.165", "2.019"),
        5: ("150.072", "3.008"),
        6: ("159.727", "4.007"),
        10: ("199.680", "8.006"),
    }
    results = run("worlds/repair.world", "environments/repair.environment", replications=10_000)
    rows = [
        simulated(f"crew of {crew}: {label}", reference, results[name, f"repairmen={crew}"])
        for crew, references in exact.items()
        for name, label, reference in zip(("cost", "idle"), ("cost an hour", "idle"), references, strict=True)
    ]
    saving = results["cost", "repairmen=3"] - results["cost", "repairmen=4"]
    rows.append(simulated("what the fourth repairman saves, paired", "0.32", saving))
    cheapest = ", ".join(name.removeprefix("repairmen=") for name in results.best(minimize="cost"))
    rows.append(same("the cheapest crew of 1 to 10", "4", cheapest))
    setting = (
        "Law and Kelton's problem as Luca Laiolo sets it out: ten machines for 500 hours, all working at the start.\n"
        "The exact values are from its Markov chain."
    )
    return Table("Machine repair", setting, rows)


def reorder_point() -> Table:
    exact = {
        -1: ("0.91735", "0.08265", "1.38265"),
        0: ("0.68593", "0.39672", "0.69672"),
        1: ("0.40327", "0.99345", "0.29345"),
        2: ("0.18904", "1.80440", "0.10440"),
        3: ("0.07256", "2.73185", "0.03185"),
    }
    measures = {"stockOut": STOCK_OUT, "onHand": ON_HAND, "backlog": BACKLOG}
    results = run("worlds/rq.world", "environments/rq.environment", replications=500)
    rows = [
        simulated(f"r = {r}: {label}", reference, results[name, f"r={r}"])
        for r, references in exact.items()
        for (name, label), reference in zip(measures.items(), references, strict=True)
    ]
    costs = {"holdingCost": 20, "backlogCost": 150, "orderCost": 100}
    parameters = {"r": 3, "q": 5, "demandRate": 1.5, "leadTime": 2} | costs
    costed = run("worlds/rq.world", parameters=parameters, replications=200, max_time=50_100, warm_up=100)
    rows.append(simulated("cost of (3, 5)", "107.9236", costed["cost"]))
    setting = (
        "The cases of Table 1 in Rossetti, Miman, Varghese and Xiang: Poisson demand at rate 3.6, a lead time of 0.5\n"
        "and Q = 2. The last row has rate 1.5, a lead time of 2, and costs of 20 to hold, 150 to owe and 100 to order."
    )
    return Table("(r, Q) with a backlog", setting, rows)


def _one_stock(cells: dict[str, object], **options: Any) -> dtsim.Results:
    tables = {
        "itemTable": {"name": ["item"]},
        "placeTable": {"name": ["factory", "shop"], "supplier": [None, "factory"], "kind": ["source", None]},
        "stockTable": {name: [cell] for name, cell in ({"place": "shop", "item": "item"} | cells).items()},
    }
    return run("worlds/supply-chain.world", parameters=tables, **options)


def lumpy_demand() -> Table:
    demand = {"rate": 400, "amount": [1, 2, 4], "amountWeights": [2, 2, 1]}
    stock = {"policy": "rq", "r": 25, "q": 75, "leadTime": 1 / 26}
    results = _one_stock(stock | demand, replications=100, max_time=505, warm_up=5)
    rows = [
        simulated("time in stock", "0.9060", 1 - results["stocks.stockOut"]),
        simulated("units filled at once", "0.8978", results["stocks.unitFill"]),
        simulated("orders filled whole at once", "0.8957", results["customers.orderFill"]),
    ]
    setting = (
        "(r, Q) is (25, 75) with a lead time of two weeks. Customers come 400 times a year, want 1, 2 or 4 units in\n"
        "the ratio 2:2:1, and take part shipments."
    )
    return Table("Lumpy demand", setting, rows)


def two_echelons() -> Table:
    cases = {
        0.5: {
            "warehouse": {"StockOut": "0.0527", "OnHand": "3.0225", "OnOrder": "2.0000", "Backlog": "0.0225"},
            "retailer": {"OnHand": "2.4964", "OnOrder": "0.5056", "Backlog": "0.0021"},
        },
        1: {
            "warehouse": {"OnHand": "1.4103", "Backlog": "0.4103"},
            "retailer": {"OnHand": "1.93334", "Backlog": "0.03592"},
        },
    }
    labels = {"StockOut": STOCK_OUT, "OnHand": ON_HAND, "OnOrder": "on order", "Backlog": BACKLOG}
    rows = []
    for rate, places in cases.items():
        files = "worlds/two-echelon.world", "environments/two-echelon.environment"
        results = run(*files, parameters={"demandRate": rate}, replications=500)
        rows += [
            simulated(f"rate {rate}: {place}, {labels[name]}", reference, results[place + name])
            for place, references in places.items()
            for name, reference in references.items()
        ]
    setting = (
        "A warehouse with (r, Q) = (4, 1) supplies four retailers with (2, 1), and both delays are 1. A demand rate\n"
        "of 0.5 at each retailer gives Table 2 of Rossetti et al., and a rate of 1 is Axsäter's (1993) problem 17."
    )
    return Table("Two echelons", setting, rows)


def periodic_review() -> Table:
    results = run("worlds/periodic.world", "environments/periodic.environment", replications=10_000)
    cases = {"small": ("(20, 40)", "125.124"), "medium": ("(20, 60)", "118.943"), "large": ("(60, 100)", "144.195")}
    rows = [
        simulated(f"{policy}: cost a month", reference, results["cost", scenario])
        for scenario, (policy, reference) in cases.items()
    ]
    setting = "Law and Kelton's example, over 120 months. It orders when the position is strictly below s."
    return Table("Periodic (s, S)", setting, rows)


def lost_sales() -> Table:
    rows = []
    for shape, numbers in {"constant": [2], "exponential": [2], "lognormal": [2, 1]}.items():
        stock = {"policy": "baseStock", "S": 4, "backlogs": False, "leadTimeShape": shape, "leadTime": numbers}
        results = _one_stock(stock | {"rate": 1}, replications=100, max_time=50_100, warm_up=100)
        rows.append(simulated(f"{shape} lead time: share lost", "2/21", 1 - results["stocks.unitFill"]))
        rows.append(simulated(f"{shape} lead time: {ON_HAND}", "2.190476", results["stocks.onHand"]))
    setting = (
        "A base stock of 4, with a mean demand of 2 in a lead time. Erlang's loss formula holds for a lead time of\n"
        "any shape."
    )
    return Table("Lost sales", setting, rows)


CASES = queue, repair, reorder_point, lumpy_demand, two_echelons, periodic_review, lost_sales
