"""`dtsim inventory optimize`: 10,000 stocks against the clock and their target, and stockpyl's examples.

Usage: python benchmarks/levels.py [--stocks N] [--every N] [--stockpyl PYTHON_WITH_STOCKPYL]

The fills are checked by long ordinary runs of the table that it wrote, on another seed, for one item in `--every`.
That takes most of the time. The exit status is 1 if a target is missed. Needs a POSIX system.
"""

import argparse
import csv
import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

import dtsim
import dtsim.inventory
from dtsim.experiment.request import written

HERE = Path(__file__).resolve().parent
FILL, LEEWAY, SHARE_WANTED, SECONDS_WANTED = 0.95, 0.01, 0.95, 75
DEMANDS_TO_CHECK, DAYS_TO_CHECK = 30_000, 8000


def write(path: Path, rows: list[dict]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows({name: "" if x is None else written(x) for name, x in row.items()} for row in rows)


def with_policy(random: np.random.Generator, flow: float, lead: int, price: float) -> dict:
    """Today's levels are a planner's rule of thumb."""
    low, batch = math.ceil(1.5 * flow * lead), math.ceil(14 * flow)
    policies = {"rq": {"r": low, "q": batch}, "sS": {"s": low, "S": low + batch}, "baseStock": {"S": low + batch}}
    policy = str(random.choice(list(policies), p=[0.45, 0.3, 0.25]))
    row = {"policy": policy, **policies[policy], "review": int(random.choice([0, 1, 7], p=[0.5, 0.2, 0.3]))}
    row |= {"holdingCost": round(price * 0.25 / 365, 5), "leadTime": lead}
    if policy != "baseStock":
        row["orderCost"] = round(random.uniform(0.5, 5), 2)
    if random.random() < 0.25:
        row |= {"leadTime": [lead, round(0.3 * lead, 2)], "leadTimeShape": "gamma"}
    return row


def shop(random: np.random.Generator, popularity: float, lead: int, price: float) -> tuple[dict, float]:
    rate = round(float(np.clip(popularity * random.lognormal(0, 0.6), 0.02, 40)), 3)
    size, sort = 1.0, random.random()
    demand: dict = {"rate": rate}
    if sort < 0.2:
        size = round(random.uniform(1.5, 6), 1)
        demand |= {"amount": size, "amountShape": "geometric"}
    elif sort < 0.35:
        size = 3.3
        demand |= {"amount": [1, 6, 24], "amountWeights": [0.72, 0.23, 0.05]}
    elif sort < 0.5:
        demand = {"gap": 1, "amount": [rate, round(math.sqrt(3 * rate), 3)], "amountShape": "negativeBinomial"}
    lost = {"backlogs": False} if random.random() < 0.1 else {}
    return with_policy(random, rate * size, lead, price) | demand | lost, rate * size


def chain(folder: Path, count: int) -> None:
    """Half of the items go through a hub, and a tenth of those through a centre too. The rest come straight."""
    random, rows, items = np.random.default_rng(1), [], []
    while len(rows) < count:
        items.append(item := f"item{len(items)}")
        popularity, price, sort = random.lognormal(math.log(0.5), 1.3), random.lognormal(3, 1), random.random()
        has_hub, flow = sort < 0.5, 0.0
        for number in range(random.integers(2, 13)):
            row, own = shop(random, popularity, int(random.integers(1, 4 if has_hub else 15)), price)
            rows.append({"place": f"shop{number}", "item": item, "supplier": "hub" if has_hub else "mill"} | row)
            flow += own
        suppliers = {"hub": "centre", "centre": "mill"} if sort < 0.05 else {"hub": "mill"} if has_hub else {}
        for place, supplier in suppliers.items():
            row = with_policy(random, flow, int(random.integers(3, 15)), 0.7 * price)
            rows.append({"place": place, "item": item, "supplier": supplier} | row)
    places = ["hub", "centre", *(f"shop{number}" for number in range(12))]
    write(folder / "places.csv", [{"name": "mill", "kind": "source"}, *({"name": each} for each in places)])
    write(folder / "items.csv", [{"name": each} for each in items])
    write(folder / "stocks.csv", rows)


def true_fills(folder: Path, every: int) -> dict[str, float]:
    """Items that need about as long run together."""
    by_item, by_time, fills = defaultdict(list), defaultdict(list), {}
    with (folder / "stocks-optimized.csv").open() as file:
        for row in csv.DictReader(file):
            by_item[row["item"]].append(row)
    for rows in list(by_item.values())[::every]:
        rate = np.mean([float(x["rate"] or x["amount"].split("|")[0]) for x in rows if x["rate"] or x["gap"]])
        by_time[2 ** round(math.log2(np.clip(DEMANDS_TO_CHECK / rate, DAYS_TO_CHECK, 16 * DAYS_TO_CHECK)))] += rows
    model = dtsim.load(HERE.parent / "worlds/supply-chain.world")
    for days, rows in by_time.items():
        write(folder / "checked.csv", rows)
        tables = {"folder": folder, "stockTable": folder / "checked.csv"}
        found = model.run(
            parameters=tables, max_time=0.55 * days, warm_up=0.05 * days, replications=2, seed=99
        ).details()
        names = (f"{row['place']},{row['item']}" for row in rows if row["rate"] or row["gap"])
        fills |= {name: found[f"stocks[{name}].unitFill"].mean for name in names}
    return fills


def at_scale(folder: Path, count: int, every: int) -> bool:
    chain(folder, count)
    command = [
        sys.executable,
        "-m",
        "dtsim",
        "inventory",
        "optimize",
        ".",
        "--fill",
        str(FILL),
        "--jobs",
        "2",
        "--json",
    ]
    started = time.perf_counter()
    summary = json.loads(subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout)
    seconds, used = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    today, optimized = ({x: each["statistics"][x]["mean"] for x in ("cost", "fill")} for each in summary["scenarios"])
    print(f"{len(summary['stocks']):,} stocks: {seconds:.0f} s, {used.ru_utime + used.ru_stime:.0f} s of CPU")
    print(f"cost {today['cost']:,.0f} -> {optimized['cost']:,.0f}, fill {today['fill']:.3f} -> {optimized['fill']:.3f}")
    fills, by_method = true_fills(folder, every), defaultdict(list)
    for each in (each for each in summary["stocks"] if each["name"] in fills):
        for method in (each["method"], "all"):
            by_method[method].append((fills[each["name"]], each["fill"]["promised"]))
    for method, pairs in sorted(by_method.items(), reverse=True):
        true, promised = np.array(pairs).T
        share, error = np.mean(true >= FILL - LEEWAY), np.abs(true - promised).mean()
        print(
            f"{method:>10}: {len(true):6,} checked, {share:.1%} within a point or above, {100 * error:.2f} points off"
        )
    return share >= SHARE_WANTED and seconds <= SECONDS_WANTED


def against_stockpyl(folder: Path, python: str) -> bool:
    def peer(given: str) -> dict:
        command = [python, HERE / "peers/stockpyl_peer.py"]
        return json.loads(subprocess.run(command, input=given, stdout=subprocess.PIPE, text=True, check=True).stdout)

    examples = peer("")
    places = [{"name": "mill", "kind": "source"}, *({"name": f"stage{number}"} for number in range(10))]
    write(folder / "places.csv", places)
    levels = {}
    for name, rows in examples.items():
        write(folder / "items.csv", [{"name": "x", "decimals": 2 * (rows[0].get("amountShape") == "normal")}])
        stages = [*(f"stage{number}" for number in range(len(rows))), "mill"]
        keys = [{"place": stages[n], "item": "x", "supplier": stages[n + 1]} for n in range(len(rows))]
        write(folder / "stocks.csv", [key | row for key, row in zip(keys, rows, strict=True)])
        levels[name] = list(dtsim.inventory.optimize(folder).levels.values())
    costs = peer(json.dumps(levels))
    for name, (theirs, ours) in costs.items():
        print(f"{name:>14}: stockpyl {theirs:14,.4f}, dtsim {ours:14,.4f}, ratio {ours / theirs:.5f}")
    return all(ours <= theirs * (1 + 1e-9) for theirs, ours in costs.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--stocks", type=int, default=10_000, help="0 leaves that part out")
    parser.add_argument("--every", type=int, default=5)
    parser.add_argument("--stockpyl", metavar="PYTHON")
    given, met = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        met += [at_scale(Path(scratch), given.stocks, given.every)] if given.stocks else []
        met += [against_stockpyl(Path(scratch), given.stockpyl)] if given.stockpyl else []
    sys.exit(not all(met))
