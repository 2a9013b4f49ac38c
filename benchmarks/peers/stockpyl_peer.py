"""stockpyl's own examples, for benchmarks/levels.py. Run it with a Python that has stockpyl, and NumPy 1.

With no input it prints each example as rows of a table of stocks. Given dtsim's levels as JSON on standard input, it
prints the cost of stockpyl's levels and of those, both by stockpyl's own formula.
"""

import json
import sys

from stockpyl import newsvendor, rq, ss, ssm_serial
from stockpyl.instances import load_instance

SINGLE = {
    "rq": ("example_5_8", "problem_5_2"),
    "sS": ("example_4_7", "problem_4_31"),
    "poisson": ("problem_4_8a",),
    "discrete": ("problem_4_7b",),
    "normal": ("example_4_1", "problem_4_1", "example_4_4"),
}
LINES = ("shang_song_1", "shang_song_9", "shang_song_17", "shang_song_25", "problem_6_2b", "example_6_1", "problem_6_1")


def single(sort, name):
    given = load_instance(name)
    h, b, k, mean = (given.get(each) for each in ("holding_cost", "stockout_cost", "fixed_cost", "demand_mean"))
    row = {"holdingCost": h, "backlogCost": b, "orderCost": k, "policy": "baseStock", "S": 1}
    if sort == "rq":
        terms = h, b, k, mean, given["lead_time"]
        row |= {"policy": "rq", "r": 1, "q": 1, "S": None, "rate": mean, "leadTime": given["lead_time"]}
        return [row], lambda x: (rq.r_q_poisson_exact(*terms)[2], rq.r_q_cost_poisson(x[0]["r"], x[0]["q"], *terms))
    # A period is: order, receive, meet the demand, pay.
    row |= {"gap": 1, "review": 1, "leadTime": 1, "amount": mean, "amountShape": "poisson"}
    if sort == "sS":
        terms = h, b, k, True, mean
        row |= {"policy": "sS", "s": 0}
        return [row], lambda x: (ss.s_s_discrete_exact(*terms)[2], ss.s_s_cost_discrete(x[0]["s"], x[0]["S"], *terms))
    if sort == "poisson":
        return [row], lambda x: [newsvendor.newsvendor_poisson(h, b, mean, each)[1] for each in (None, x[0]["S"])]
    if sort == "discrete":
        pmf = {int(value): chance for value, chance in given["demand_pmf"].items()}
        row |= {"amount": list(pmf), "amountWeights": list(pmf.values()), "amountShape": "discrete"}
        return [row], lambda x: [newsvendor.newsvendor_discrete(h, b, None, pmf, each)[1] for each in (None, x[0]["S"])]
    terms = h, b, mean, given["demand_sd"], given.get("lead_time", 0)
    row |= {"policy": "bulk", "amount": terms[2:4], "amountShape": "normal", "leadTime": 1 + terms[4]}
    return [row], lambda x: [newsvendor.newsvendor_normal(*terms, each)[1] for each in (None, x[0]["S"])]


def line(name):
    network = load_instance(name)
    nodes = [network.sink_nodes[0]]
    while nodes[-1].predecessors():
        nodes.append(nodes[-1].predecessors()[0])
    rows = [
        {"policy": "echelonStock", "S": 1, "leadTime": node.shipment_lead_time or node.lead_time}
        | {"holdingCost": sum(each.echelon_holding_cost for each in nodes[stage:])}
        for stage, node in enumerate(nodes)
    ]
    demand = nodes[0].demand_source
    normal = {"gap": 1, "amount": [demand.mean, demand.standard_deviation], "amountShape": "normal"}
    rows[0] |= {"backlogCost": nodes[0].stockout_cost} | ({"rate": demand.mean} if demand.type == "P" else normal)

    def costs(levels):
        ours = {node.index: each["S"] for node, each in zip(nodes, levels, strict=True)}
        theirs = ssm_serial.optimize_base_stock_levels(network=network)[0]
        return [ssm_serial.expected_cost(each, network=network) for each in (theirs, ours)]

    return rows, costs


if __name__ == "__main__":
    examples = {name: single(sort, name) for sort, names in SINGLE.items() for name in names}
    examples |= {name: line(name) for name in LINES}
    found = json.loads(sys.stdin.read() or "{}")
    print(json.dumps({name: costs(found[name]) if found else rows for name, (rows, costs) in examples.items()}))
