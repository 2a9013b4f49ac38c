"""How long `dtsim inventory import` takes, as a multiple of what `pandas.read_csv` takes on the same file.

Usage: python -m benchmarks.importing [--rows N] [--rounds N] [EXPORT]...

dtsim's time is that of the whole command, from starting Python to the last file written. Pandas's is that of the one
call, in a process that has already imported it. The exit status is 1 if the target is missed.
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas

TARGET = 10
READ = """
import pandas, sys, time
start = time.process_time()
pandas.read_csv(sys.argv[1], sep=sys.argv[2], decimal=sys.argv[3])
print(time.process_time() - start)
"""
EXPORTS = ("plain", "sparse", "till", "european")


def export(name: str, rows: int) -> tuple[pandas.DataFrame, str, str]:
    """Two years of lines, with the file's separator and decimal mark."""
    random = np.random.default_rng(1)
    places, items = (100, 3000) if name == "sparse" else (20, 500)
    moments = pandas.Timestamp("2023-01-01") + pandas.to_timedelta(np.sort(random.integers(0, 730 * 86400, rows)), "s")
    item = pandas.Series((items * random.random(rows) ** 2).astype(int))
    store = "S" + pandas.Series(random.integers(0, places, rows)).astype(str)
    units = random.geometric(0.4, rows) * np.where(random.random(rows) < 0.02, -1, 1)
    code, price = "SKU-" + (10_000 + item).astype(str), 0.95 + item % 40
    if name == "till":
        columns = {"InvoiceNo": 500_000 + np.arange(rows) // 5, "StockCode": code}
        columns |= {"Description": "Lantern, white, size " + item.astype(str), "Quantity": units}
        return pandas.DataFrame(columns | {"InvoiceDate": moments, "UnitPrice": price, "Store": store}), ",", "."
    if name == "european":
        columns = {"Datum": moments.strftime("%d.%m.%Y"), "Filiale": "Köln " + store, "Artikel": code}
        return pandas.DataFrame(columns | {"Menge": units, "Umsatz": (units * price).round(2)}), ";", ","
    return pandas.DataFrame({"Date": moments.normalize(), "Store": store, "SKU": code, "Qty": units}), ",", "."


def python(*arguments: object) -> tuple[float, str]:
    """The processor time that it took, and what it printed."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True, text=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout


def ratio(name: str, rows: int, rounds: int, folder: Path) -> float:
    (frame, separator, mark), path = export(name, rows), folder / f"{name}.csv"
    frame.to_csv(path, sep=separator, decimal=mark, index=False)
    ours, theirs = [], []
    for number in range(rounds):
        theirs.append(float(python("-c", READ, path, separator, mark)[1]))
        ours.append(python("-m", "dtsim", "inventory", "import", path, out := folder / f"{name}{number}")[0])
    stocks, lines = ((out / table).read_bytes().count(b"\n") - 1 for table in ("stocks.csv", "history.csv"))
    if lines != rows:
        sys.exit(f"{name}: the history has {lines:,} rows, not {rows:,}")
    found = statistics.median(mine / other for mine, other in zip(ours, theirs, strict=True))
    times = f"{statistics.median(theirs):8.2f} s{statistics.median(ours):8.2f} s"
    print(f"{name:10}{path.stat().st_size / 1e6:5.0f} MB{stocks:10,}{times}{found:8.1f}", "missed" * (found > TARGET))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exports", nargs="*", metavar="EXPORT", help=", ".join(EXPORTS))
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    if unknown := set(options.exports) - set(EXPORTS):
        parser.error(f"there is no export {unknown.pop()}")
    print(f"{'export':10}{'size':>8}{'stocks':>10}{'pandas':>10}{'dtsim':>10}{'ratio':>8}")
    with tempfile.TemporaryDirectory() as folder:
        # As in an installed copy, the source has been compiled.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        python("-c", "import dtsim.cli, dtsim.inventory")
        ratios = [ratio(name, options.rows, options.rounds, Path(folder)) for name in options.exports or EXPORTS]
    sys.exit(max(ratios) > TARGET)


if __name__ == "__main__":
    main()
