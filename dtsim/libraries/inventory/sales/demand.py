"""Chooses each stock's stream of demands, so that its mean and variance over a lead time are the data's.

Poisson demands of random sizes X have a variance of E[X^2] / E[X] times their mean, over any length of time. That
ratio is called the dispersion here. Everything is counted in whole steps, and divided only when it is written.
"""

from dataclasses import dataclass

import numpy as np

from dtsim.libraries.inventory.sales.columns import Cells, cells_of, lists_of
from dtsim.libraries.inventory.sales.series import Series, added_up, sums
from dtsim.tables.large.arrays import Reals
from dtsim.tables.large.texts import Flags, Integers, numbered

FEW_SALES, FEW_PERIODS = 5, 3
# A simpler stream is kept if its variance is within the data's sampling error, and within these shares of it. To be
# below is the greater fault, as it leaves too little stock.
_ALWAYS, _MOST_BELOW, _MOST_ABOVE = 0.05, 0.2, 0.5
_MOST_SIZES, _MOST_A_DAY = 30, 200
# Below this mean, rounding would bias an exponential size.
_LEAST_SMOOTH = 5


@dataclass(frozen=True)
class Demand:
    """`means` and `variances` are for a day. `sorts` says in words which stocks have each sort of stream."""

    columns: dict[str, Cells]
    means: Reals
    variances: Reals
    sorts: dict[str, Flags]
    is_scant: Flags


def fitted(series: Series, stock_of: Integers, sizes: Reals, lead_times: Reals, steps: Reals) -> Demand:
    """`sizes` are those of the export's rows, and `steps` how many make one of a stock's units."""
    count, days, lengths = len(steps), series.days, series.lengths
    sales, units = sums(stock_of, None, count), sums(stock_of, sizes, count)
    sells, means = sales > 0, units / days
    sales, units = np.maximum(sales, 1), np.maximum(units, 1)
    windows = series.windows(lead_times)
    in_a_window = units * windows / lengths
    seen, own = series.variances(windows) / in_a_window, np.maximum(sums(stock_of, sizes**2, count) / units, 1)
    error = 2 * np.sqrt((4 * windows + 2 / windows) / (3 * lengths))
    below, above = (np.clip(error, _ALWAYS, most) for most in (_MOST_BELOW, _MOST_ABOVE))

    is_short, is_rare = lengths < FEW_PERIODS, (sales < FEW_SALES) & (2 * sales <= lengths)
    # One or two totals show nothing of the sizes of demands.
    seen = np.where(is_short, own if series.periods.name == "day" else steps, seen)
    low, high = seen * (1 - below), seen * (1 + above)
    is_own = sells & (((low <= own) & (own <= high)) | is_rare)
    # A flood of single units is slow to simulate, so a fast item's come in bundles.
    bundles = np.maximum(np.ceil(means / _MOST_A_DAY), 1)
    is_single = sells & ~is_own & (low <= 1) & (high >= 1) & (bundles == 1) & (steps == 1)
    is_smooth = (steps == 1) | (seen >= 2 * _LEAST_SMOOTH)
    is_lumpy = sells & ~is_own & ~is_single & (seen > bundles) & is_smooth
    is_steady = sells & ~is_own & ~is_single & ~is_lumpy
    bundles = np.where(is_steady, np.maximum(bundles, np.ceil(seen)), 1)

    amounts = np.select([is_own, is_lumpy], [units / sales, (seen + (steps == 1)) / 2], bundles)
    rates = means / amounts
    columns = {"rate": cells_of(rates, sells & ~is_steady), "amount": cells_of(amounts / steps, is_lumpy)}
    columns["amount"][is_steady | is_single] = cells_of((amounts / steps)[is_steady | is_single], digits=15)
    columns["amountShape"] = np.array(["", "geometric", "exponential"], object)[is_lumpy * (1 + (steps > 1))]
    _write_own_sizes(columns, is_own, stock_of, sizes, steps, amounts, np.sqrt(np.maximum(own - amounts, 0) * amounts))
    gaps = 1 / np.where(is_steady, rates, 1)
    spreads = np.sqrt(_gap_variances(in_a_window / bundles, seen * in_a_window / bundles**2))
    is_random = is_steady & (spreads > 0.01)
    columns["gap"] = cells_of(gaps, is_steady)
    columns["gap"][is_random] += "|" + cells_of(gaps * spreads, is_random)[is_random]
    columns["gapShape"] = np.array(["", "gamma"], object)[is_random * 1]
    sorts = {
        "at random, in the sizes that were sold": is_own,
        "at random, a unit at a time": is_single,
        "at random, in sizes that give the data's variance": is_lumpy,
        "more steadily than at random": is_steady,
    }
    dispersions = np.select([is_own, is_single], [own, 1], seen)
    return Demand(columns, means, dispersions * means, sorts, sells & (is_short | (series.summed(None) < FEW_SALES)))


def _gap_variances(counts: Reals, variances: Reals) -> Reals:
    """Of gamma gaps of mean 1. With a variance c, a count of mean n has a variance near c n + (1 - c^2) / 6."""
    excess = np.maximum(variances - 1 / 6, 0)
    found: Reals = 2 * excess / (counts + np.sqrt(np.maximum(counts**2 - 2 * excess / 3, 0)))
    # Where a lead time seldom has a demand, that is too rough, and the dispersion itself is nearer.
    return np.clip(
        np.where(counts < 1, np.maximum(found, (variances / counts - 1 + counts) / counts) ** 2, found), 0, 1
    )


def _write_own_sizes(
    columns: dict[str, Cells], is_own: Flags, stock_of: Integers, sizes: Reals, steps: Reals, means: Reals, sds: Reals
) -> None:
    """Each size with how often it was sold, or a law with their mean and variance if there are too many to list."""
    stock_of, sizes = stock_of[is_own[stock_of]], sizes[is_own[stock_of]]
    rows, codes = numbered(sizes.astype(np.int64))
    stocks, codes, weights = added_up(stock_of, codes, np.ones(len(codes)))
    kinds = sums(stocks, None, len(steps))
    is_listed, is_many = is_own & (kinds <= _MOST_SIZES), kinds > _MOST_SIZES
    listed = is_listed[stocks]
    stocks, values, weights = stocks[listed], sizes[rows][codes[listed]], weights[listed]
    columns["amount"][is_listed] = lists_of(cells_of(values / steps[stocks], digits=15), stocks)
    is_weighted = kinds[stocks] > 1
    columns["amountWeights"] = np.full(len(steps), "", object)
    columns["amountWeights"][is_listed & (kinds > 1)] = lists_of(
        cells_of(weights[is_weighted], digits=15), stocks[is_weighted]
    )
    columns["amount"][is_many] = (
        cells_of(means[is_many] / steps[is_many]) + "|" + cells_of(sds[is_many] / steps[is_many])
    )
    is_counted = (steps == 1) & (sds**2 > 1.01 * means)
    columns["amountShape"][is_many] = np.where(is_counted[is_many], "negativeBinomial", "gamma")
