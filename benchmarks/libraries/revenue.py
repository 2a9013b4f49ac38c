"""The speed test of the RMSim paper: 84 resources of 400 units, 2,000 products and 16,800 logit customers.

Usage: python revenue.py     Needs SimPy. Times one thread of dtsim beside a SimPy version, and checks that they agree.
"""

import math
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

import simpy

import dtsim

WORLD = Path(__file__).resolve().parents[2] / "worlds/network.world"
RESOURCES, CAPACITY, PRODUCTS, CUSTOMERS, SEGMENTS = 84, 400, 2000, 16_800, 200
ROUNDS = 5
Product = tuple[list[int], float]
Segment = list[tuple[int, float]]


def network(size: int) -> tuple[list[Product], list[Segment]]:
    """Products of two or three legs, so that seats run out; each segment is its products with their utilities."""
    pick = random.Random(1)
    products = [(pick.sample(range(RESOURCES), pick.randint(2, 3)), pick.randint(100, 900)) for _ in range(PRODUCTS)]
    return products, [
        [(j, 2 - products[j][1] / 400) for j in pick.sample(range(PRODUCTS), size)] for _ in range(SEGMENTS)
    ]


def with_simpy(products: list[Product], segments: list[Segment], seed: int) -> float:
    """A process for each segment, and plain lists for the rest. It makes dtsim's draws and keeps its statistics."""
    env, exponential = simpy.Environment(), random.Random(seed).expovariate
    left, leg_revenue = [CAPACITY] * RESOURCES, [0.0] * RESOURCES
    sold, product_revenue, refused = [0] * PRODUCTS, [0.0] * PRODUCTS, [0] * PRODUCTS
    tallies = [
        dict.fromkeys(("arrived", "served", "turnedAway", "noPurchase", "boughtUp", "revenue"), 0) for _ in segments
    ]

    def serve(tally: dict[str, float], wanted: list[tuple[float, int]]) -> None:
        first = wanted[0][1]
        for _, j in wanted:
            legs, price = products[j]
            if all(left[leg] for leg in legs):
                for leg in legs:
                    left[leg] -= 1
                    leg_revenue[leg] += price / len(legs)
                sold[j] += 1
                product_revenue[j] += price
                tally["served"] += 1
                tally["revenue"] += price
                tally["boughtUp"] += price > products[first][1]
                return
            refused[j] += j == first
        tally["turnedAway"] += 1

    def customers(tally: dict[str, float], considered: Segment):
        odds = [(j, math.exp(utility)) for j, utility in considered]
        while True:
            yield env.timeout(exponential(CUSTOMERS / SEGMENTS))
            tally["arrived"] += 1
            nothing = 1 / exponential(1)
            wanted = [(score, j) for j, chance in odds if (score := chance / exponential(1)) > nothing]
            if wanted:
                serve(tally, sorted(wanted, reverse=True))
            else:
                tally["noPurchase"] += 1

    for tally, considered in zip(tallies, segments, strict=True):
        env.process(customers(tally, considered))
    env.run(1)
    return sum(product_revenue)


def write(folder: Path, products: list[Product], segments: list[Segment]) -> None:
    tables = {
        "resources": ["name,capacity", *(f"r{number},{CAPACITY}" for number in range(RESOURCES))],
        "products": ["name,resources,price"],
        "segments": ["name,products,utilities,choice,arrivals,end,rate"],
    }
    for number, (legs, price) in enumerate(products):
        tables["products"].append(f"p{number},{'|'.join(f'r{leg}' for leg in legs)},{price}")
    for number, considered in enumerate(segments):
        names, utilities = "|".join(f"p{j}" for j, _ in considered), "|".join(str(u) for _, u in considered)
        tables["segments"].append(f"s{number},{names},{utilities},logit,poisson,1,{CUSTOMERS / SEGMENTS}")
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))


def main() -> None:
    model = dtsim.load(WORLD)
    for size in (5, 10, 15, 20, 25):
        products, segments = network(size)
        ours, theirs, revenues = [], [], []
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), products, segments)
            # By turns, so that a slow spell of the machine falls on both.
            for seed in range(ROUNDS):
                run = model.run(parameters={"folder": folder}, replications=100, jobs=1)
                ours.append(run.summary()["seconds"]["simulate"] / 100)
                started = time.perf_counter()
                revenues.append(with_simpy(products, segments, seed))
                theirs.append(time.perf_counter() - started)
        revenue = run["revenue"]
        if abs(statistics.mean(revenues) - revenue.mean()) > 4.5 * revenue.std() * math.sqrt(1 / ROUNDS + 1 / 100):
            sys.exit(f"the revenues disagree: {statistics.mean(revenues)} and {revenue.mean()}")
        ratio = statistics.median(slow / fast for slow, fast in zip(theirs, ours, strict=True))
        print(f"{size} products considered: {1000 * statistics.median(ours):.1f} ms, {ratio:.0f} times SimPy's speed")


if __name__ == "__main__":
    main()
