"""Warns of what a law cannot show: an order in the rows, a wild value, a pile at a limit, and too little data."""

import numpy as np
from scipy import stats

from dtsim.fitting.finding import literal
from dtsim.fitting.laws.ranking import Entry
from dtsim.fitting.laws.sample import Sample
from dtsim.fitting.reading import Column
from dtsim.support.diagnostics import Report
from dtsim.support.text import counted

_LEVEL, _FEW, _MOST_LAGS = 0.001, 20, 10
_CODES = (-1, -9, -99, -999, -9999)


def of_size(column: Column, sample: Sample, report: Report) -> None:
    if (seen := int(sample.seen.weights.sum())) < _FEW:
        which = "uncensored value" if len(sample.cut.values) else "value"
        message = f"'{column.name}' has only {counted(seen, which)}: too few to tell one law from another"
        report.warn(column.at(), message, "try the model with more than one of them")


def of_signs(column: Column, report: Report) -> None:
    """A lone -1 or -999 among positive values is most likely a code."""
    negative = np.flatnonzero(column.values < 0)
    is_code = len(set(column.values[negative])) == 1 and column.values[negative[0]] in _CODES
    if is_code and len(negative) < len(column.values) / 10 and np.count_nonzero(column.values == 0) < len(negative):
        message = f"'{column.name}' is {column.cell(int(negative[0]))} in {counted(len(negative), 'row')}"
        message += ", and otherwise never negative; this is the first"
        report.warn(column.at(int(negative[0])), message, "if that stands for no value, leave the cell blank")


def of_order(column: Column, report: Report) -> None:
    """Correlations of ranks, which need no law: with each of the rows before, and with the row's number."""
    size, steps = len(column.values), np.diff(column.values)
    if size < _FEW:
        return
    ranks = stats.rankdata(column.values) - (size + 1) / 2
    lags = range(1, min(_MOST_LAGS, size // 5) + 1)
    found = np.array(
        [np.corrcoef(ranks, np.arange(size))[0, 1], *(ranks[:-x] @ ranks[x:] / (ranks @ ranks) for x in lags)]
    )
    limit = stats.norm.isf(_LEVEL / 2 / len(found)) / np.sqrt(size)
    # When nearly all values are the same, a chance pair of the others would pass the limit.
    if np.unique(ranks, return_counts=True)[1].max() > size - 2 * np.sqrt(size):
        found[1:] = 0
    strongest = int(np.abs(found).argmax())
    if abs(found[strongest]) <= limit:
        return
    hint = "a sampler draws each value afresh, so a model will miss the runs of high and low values"
    if (steps >= 0).all() or (steps <= 0).all():
        how = "they are sorted"
        hint = "that does no harm if they were sorted later; for times of arrival, give --arrivals"
    elif strongest == 0:
        how = f"the values {'rise' if found[0] > 0 else 'fall'} down the column (rank correlation {found[0]:.2g})"
    else:
        before = "the one before" if strongest == 1 else f"the one {strongest} rows before"
        how = f"each value is correlated with {before} (rank autocorrelation {found[strongest]:.2g})"
    report.warn(column.at(), f"the rows of '{column.name}' are not independent: {how}", hint)


def of_extremes(column: Column, sample: Sample, best: Entry, report: Report) -> None:
    (least, greatest), weights, law = sample.seen.values[[0, -1]], sample.seen.weights, best.fit.law
    half = max(sample.step, sample.width) / 2
    beyond = float(law.above(greatest - half))
    if len(weights) > 5 and weights[-1] >= max(5, 2 * weights[-5:-1].max()) and not len(sample.cut.values):
        chance = beyond - float(law.above(greatest + half)) if sample.step else 0.0
        if stats.binom.sf(weights[-1] - 1, sample.size, chance) < _LEVEL:
            pile = f"{weights[-1]:,.0f} values are exactly {literal(greatest, 6)}"
            message = f"{pile} and none is greater, as if cut off there"
            hint = f"if the true values were greater, give --censored-at {literal(greatest)}"
            report.warn(column.at(int(column.values.argmax())), message, hint)
            return
    low, high = sample.quantiles(np.array([0.1, 0.9]))
    for value, chance in ((least, float(law.below(least + half))), (greatest, beyond)):
        # When the whole law is wrong, only a value that stands well apart from the rest is to blame.
        is_apart = max(value - high, low - value) > 5 * (high - low)
        if chance * sample.size < _LEVEL / 2 and (is_apart or not best.is_rejected):
            position = int(np.flatnonzero(column.values == value)[0])
            message = f"'{column.cell(position)}' is far beyond what the best law would draw, and sways the fit"
            report.warn(column.at(position), message, "if it is a slip, or a code for no value, empty the cell")
