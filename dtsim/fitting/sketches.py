"""Small charts made of letters, for a terminal."""

import itertools
import math

import numpy as np

from dtsim.fitting.finding import Profile, Shape, figure, literal

_ROWS, _BAR, _PLOT = 12, 26, 30
_LEVELS, _PLAIN_LEVELS = " ▁▂▃▄▅▆▇█", " ..::++##"


def sketch(picture: Shape | Profile, width: float, is_plain: bool) -> list[str]:
    """`is_plain` keeps to ASCII."""
    levels = _PLAIN_LEVELS if is_plain else _LEVELS
    if isinstance(picture, Profile):
        return _profile(picture, levels)
    left, right = _histogram(picture, levels[-1]), _quantiles(picture)
    room = max(map(len, left)) + 3
    if room + max(map(len, right)) > width:
        return [*left, "", *right]
    return [(one.ljust(room) + other).rstrip() for one, other in itertools.zip_longest(left, right, fillvalue="")]


def _histogram(shape: Shape, block: str) -> list[str]:
    starts = np.arange(0, len(shape.observed), math.ceil(len(shape.observed) / _ROWS))
    observed, expected = np.add.reduceat(shape.observed, starts), np.add.reduceat(shape.expected, starts)
    labels = _labels(shape.edges[starts] + 0.5 * shape.is_whole)
    scale, lines = (_BAR - 1) / max(observed.max(), expected.max()), []
    for label, share, chance in zip(labels, observed, expected, strict=True):
        bar, mark = (block * max(round(share * scale), int(share > 0))).ljust(_BAR), round(chance * scale)
        lines.append(f"{label.rjust(max(map(len, labels)))} {bar[:mark]}|{bar[mark + 1 :]}".rstrip())
    return ["Histogram, with | for the law", *lines]


def _labels(values: np.ndarray) -> list[str]:
    """With enough digits to differ."""
    for digits in range(4, 18):
        if len(set(labels := [literal(each, digits) for each in values])) == len(values):
            break
    return labels


def _quantiles(shape: Shape) -> list[str]:
    low = min(shape.data_quantiles[0], shape.law_quantiles[0])
    high = max(shape.data_quantiles[-1], shape.law_quantiles[-1])
    grid = np.full((_ROWS - 1, _PLOT), " ")
    diagonal = np.linspace(low, high, _PLOT)
    for across, up, mark in ((diagonal, diagonal, "."), (shape.law_quantiles, shape.data_quantiles, "o")):
        rows, columns = (np.nan_to_num((each - low) / (high - low or 1)) for each in (up, across))
        grid[np.round((1 - rows) * (_ROWS - 2)).astype(int), np.round(columns * (_PLOT - 1)).astype(int)] = mark
    axis = figure(low, 3).ljust(_PLOT // 2) + figure(high, 3).rjust(_PLOT // 2)
    return ["Q-Q plot: data up, law across", *(("|" + "".join(row)).rstrip() for row in grid), f" {axis}"]


def _profile(profile: Profile, levels: str) -> list[str]:
    rates, length = profile.rates, profile.steps_in_a_row
    length = length if length <= 2 * _PLOT else 48
    heights = np.ceil(rates / rates.max() * (len(levels) - 1)).astype(int)
    labels = [profile.label(first) for first in range(0, len(rates), length)]
    if len(rates) < 2 or len(labels) > 14:
        return []
    bars = [
        "".join(levels[x] * max(1, 48 // length) for x in heights[n * length :][:length]) for n in range(len(labels))
    ]
    lines = [f"{label.rjust(max(map(len, labels)))} |{bar}|" for label, bar in zip(labels, bars, strict=True)]
    return [f"Rates, from 0 to {figure(rates.max())} {profile.unit}", *lines]
