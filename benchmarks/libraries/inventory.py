"""The inventory library at scale: up to 1,000 items at 100 places, for a year.

Usage: python inventory.py     Each size runs in a process of its own, for its peak memory. Needs a POSIX system.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

import dtsim

WORLD = Path(__file__).resolve().parents[2] / "worlds/supply-chain.world"
SHOPS_A_WAREHOUSE, WAREHOUSES = 24, 4
SIZES = [(100, 0.1), (1000, 0.1), (1000, 0.4)]


def tables(items: int, rate: float) -> dict[str, dict[str, list[object]]]:
    warehouses = [f"warehouse{number}" for number in range(WAREHOUSES)]
    shops = {f"shop{n}": warehouses[n % WAREHOUSES] for n in range(SHOPS_A_WAREHOUSE * WAREHOUSES)}
    suppliers = {"factory": ""} | dict.fromkeys(warehouses, "factory") | shops
    names = [f"item{number}" for number in range(items)]
    rows = [(shop, item, "rq", 2, 3, 2, rate) for shop in shops for item in names]
    rows += [(warehouse, item, "rq", round(200 * rate), 30, 7, 0) for warehouse in warehouses for item in names]
    headers = ("place", "item", "policy", "r", "q", "leadTime", "rate")
    return {
        "itemTable": {"name": names},
        "placeTable": {"name": [*suppliers], "supplier": [*suppliers.values()], "kind": ["source", *[""] * 100]},
        "stockTable": dict(zip(headers, map(list, zip(*rows, strict=True)), strict=True)),
    }


def measure(items: int, rate: float) -> None:
    started = time.perf_counter()
    results = dtsim.load(WORLD).run(parameters=tables(items, rate), max_time=365, jobs=1)
    seconds, whole = results.summary()["seconds"]["simulate"], time.perf_counter() - started
    demands, expected = results["customers.demanded"][0], 96 * items * rate * 365
    if abs(demands - expected) > 5 * expected**0.5:
        sys.exit(f"wrong: {demands} demands, not about {expected}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{100 * items:,} stocks, {demands:,.0f} demands: {seconds:.1f} s simulating, {whole:.1f} s in all,", end=" ")
    print(f"{1e6 * seconds / demands:.2f} µs a demand, {peak:.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(int(sys.argv[1]), float(sys.argv[2]))
    else:
        for items, rate in SIZES:
            subprocess.run([sys.executable, __file__, str(items), str(rate)], check=True)
