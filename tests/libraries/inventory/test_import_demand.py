"""The fitted demand, when simulated, has the data's mean and variance over a lead time."""

import csv
import math
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

from dtsim.inventory import import_sales
from dtsim.libraries.inventory.sales.periods import Periods
from dtsim.libraries.inventory.sales.series import Series

DAYS, LEAD, START = 1456, 14, date(2021, 1, 4)
# Lists what each stream asks for in each of many lead times, through the library's own kind.
WATCHER = {
    "watched.kind": """
        Kind watched extends "inventory/demand.kind" {
          Attributes { seen: real; window: real }
          Events { event LOOK {} }
          Statistics { mean: average; square: average }
          Functions { procedure request(units: integer) { [ seen += stock.inUnits(units) ] } }
          Behavior {
            on START { [ super(); addEvent(LOOK {}, window, self) ] }
            on LOOK { [ record(mean, seen); record(square, seen * seen); seen = 0; addEvent(LOOK {}, window, self) ] }
          }
        }"""
}


def histories(random):
    """For each item, the sizes of each day's lines."""
    days = np.arange(DAYS)

    def lines(rates, sizes=lambda count: np.ones(count, int)):
        return [sizes(count) for count in random.poisson(rates, DAYS)]

    return {
        "slow": lines(0.05),
        "unit": lines(2),
        "lumpy": lines(0.2, lambda count: random.choice([1, 3, 40], count, p=[0.6, 0.3, 0.1])),
        "varied": lines(1, lambda count: random.geometric(0.02, count)),
        "bursts": lines(np.repeat(random.gamma(0.7, 3, DAYS // 7), 7)),
        "seasonal": lines(3 + 2 * np.sin(days / 58)),
        "steady": [np.array([x]) for x in random.binomial(6, 0.8, DAYS)],
        "fast": [np.array([x]) for x in np.rint(random.normal(3000, 40, DAYS)).astype(int)],
        "litres": lines(1.5, lambda count: random.gamma(2, 7, count).round(2) + 0.01),
        "tonnes": [np.array([x]) for x in random.normal(0.5, 0.05, DAYS).round(3)],
        "halves": lines(0.7, lambda count: random.choice([0.5, 1.5], count)),
        "constant": [np.array([5])] * DAYS,
        "standing": [np.array([12] * (day % 9 == 0), int) for day in range(DAYS)],
    }


def export(rows):
    Path("sales.csv").write_text(
        "Date,SKU,Qty\n" + "".join(f"{START + timedelta(int(x))},{y},{z:.10g}\n" for x, y, z in rows)
    )


def stocks():
    return {row["item"]: row for row in csv.DictReader(Path("out/stocks.csv").read_text().splitlines())}


def simulated(project, window, windows):
    """Each item's mean and variance in a window of time."""
    header, *rows = Path("out/stocks.csv").read_text().splitlines()
    named = [f"{name},{row}" for name, row in zip(("name", *stocks()), (header, *rows), strict=True)]
    Path("out/stocks.csv").write_text("\n".join(named))
    world = Path("out/supply-chain.world").read_text()
    line = f'"watched.kind": instances from stockTable as watched with {{ window = {window} }}\n  Outputs {{'
    project.write({"out/watched.kind": WATCHER["watched.kind"], "out/a.world": world.replace("Outputs {", line).replace("isReplacedByHistory = replay", "isReplacedByHistory = true")})  # fmt: skip
    assert (
        project.dtsim("run", "out/a.world", "--max-time", window * windows, "--log", "none", "--out", "run").stderr
        == ""
    )
    found = {row["statistic"]: float(row["mean"] or "nan") for row in csv.DictReader(Path("run/details.csv").read_text("utf-8-sig").splitlines())}  # fmt: skip
    means = {item: found[f"watched[{item}].mean"] for item in stocks()}
    return {item: (mean, found[f"watched[{item}].square"] - mean**2) for item, mean in means.items()}


@pytest.mark.slow
@pytest.mark.parametrize("period", [0, 1, 7, "month"])
def test_simulated_demand_has_the_mean_and_the_variance_of_the_data(project, period):
    sold = histories(np.random.default_rng(5))
    daily = {item: np.array([each.sum() for each in days]) for item, days in sold.items()}
    if period == "month":
        edges = np.array([(date(2021 + x // 12, x % 12 + 1, 1) - START).days for x in range(1, 48)])
    else:
        edges = np.arange(0, DAYS + 1, period or 1)
    totals = {item: np.diff(np.cumsum([0, *each])[edges]).round(3) for item, each in daily.items()}
    if period:
        export((day, item, x) for item in sold for day, x in zip(edges, totals[item], strict=False) if x)
    else:
        export((day, item, x) for item in sold for day, sizes in enumerate(sold[item]) for x in sizes)
    count = 1 if period == "month" else LEAD // (period or 1)
    window = count * np.diff(edges).mean()
    import_sales("sales.csv", "out", lead_time=window)
    for item, (mean, variance) in simulated(project, window, windows := 6000).items():
        runs = np.convolve(totals[item] * np.diff(edges).mean() / np.diff(edges), np.ones(count), "valid")
        assert abs(mean - count * totals[item].mean()) <= 4.5 * math.sqrt(variance / windows) + mean / windows, item
        # The fit keeps a simpler stream within twice the data's own error; the run's is that of a kurtosis of 9.
        allowed = 2 * math.sqrt((4 * count + 2 / count) / (3 * len(runs)))
        error = 4.5 * math.sqrt(8 / windows)
        # Evenly spaced demands fall into a window one more or less.
        most = 0.25 if item == "constant" else (1 + allowed + error) * runs.var()
        assert (1 - min(allowed, 0.2) - error) * runs.var() <= variance <= most, item


def test_the_variance_is_that_of_every_run_of_periods():
    random = np.random.default_rng(2)
    dense = random.poisson(random.choice([0.1, 1, 1e6], (40, 1)), (40, 60)).astype(float)
    dense[:9, :30] = 0
    stock_of, numbers = np.nonzero(dense)
    series = Series.of(Periods("day", np.arange(61)), stock_of, numbers, dense[stock_of, numbers], np.zeros(40, int))
    windows = series.windows(random.integers(0, 30, 40))
    assert series.first.any() and len(set(windows)) > 5
    for row, first, end, window, found in zip(
        dense, series.first, series.end, windows, series.variances(windows), strict=True
    ):
        runs = sum(np.roll(row[first:end], shift) for shift in range(window))
        assert found == pytest.approx(runs.var() / (1 - window / (end - first)), rel=1e-4)


def test_late_starts_early_stops_trends_and_seasons_are_told(project):
    days, random = np.arange(730), np.random.default_rng(3)
    rates = {
        "new": 2.0 * (days >= 600),
        "old": 2.0 * (days < 200),
        "rising": 1 + days / 200,
        "waves": 3 + 2 * np.sin(days / 58),
    }
    rates |= {f"plain{number}": np.full(730, 0.03 * 1.3**number) for number in range(20)}
    rows = [(day, item, x) for item, each in rates.items() for day, x in enumerate(random.poisson(each)) if x]
    export([*rows, (700, "once", 3), (5, "never", 0)])
    flagged = import_sales("sales.csv", "out")["flagged"]
    names = {"startedLate": "new", "stoppedEarly": "old", "trend": "rising", "season": "waves", "littleData": "once", "noSales": "never"}  # fmt: skip
    assert flagged == {key: [f"Store,{name}"] for key, name in names.items()}

    def mean(row):
        sizes, weights = ([float(x) for x in (row[name] or "1").split("|")] for name in ("amount", "amountWeights"))
        return float(row["rate"] or 1 / float(row["gap"].split("|")[0])) * np.average(sizes, weights=weights)

    for item, span in (("new", 130), ("old", 200)):
        assert mean(stocks()[item]) == pytest.approx(sum(x for _, name, x in rows if name == item) / span, rel=0.02)
    assert mean(stocks()["once"]) == pytest.approx(3 / 730, rel=1e-5)
