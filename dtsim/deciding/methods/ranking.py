"""Puts points in order of merit, from their means."""

import bisect
from dataclasses import dataclass

import numpy as np

from dtsim.experiment.analysis.intervals import Integers, Reals

_RARE = 0.2


@dataclass(frozen=True)
class Goal:
    """The first quantities are objectives, to be made small. Each of the rest is an excess, which must not be above 0.

    A real can come as close to a limit as it likes, where no run could show on which side it lies. So it keeps a
    `margin` of so many standard deviations. `jumps` has, for each excess, how far an outcome that has not come up yet
    would move it.
    """

    objectives: int = 1
    confidence: float = 0.95
    margin: float = 0.0
    jumps: tuple[float, ...] = ()

    def hidden(self, excesses: Reals, error: float) -> Reals:
        """How far a mean may be too low where nearly all replications agree, and Student's interval is too short.

        The few that differ are taken to be a Poisson count. The last two axes are the replication and the limit.
        """
        from scipy.special import gammaincinv

        count, usual = excesses.shape[-2], np.median(excesses, axis=-2, keepdims=True)
        distances = np.abs(excesses - usual)
        others = (distances > 1e-12 * np.abs(usual)).sum(axis=-2)
        jumps = np.where(others, distances.sum(axis=-2) / np.maximum(others, 1), self.jumps)
        return np.where(others <= count * _RARE, jumps * (gammaincinv(others + 1, 1 - error) - others) / count, 0.0)


def layers(objectives: Reals) -> Integers:
    """0 for those that no other beats in every objective, 1 for those beaten only by these, and so on."""
    if objectives.shape[1] == 1:
        return np.unique(objectives[:, 0], return_inverse=True)[1]
    found, least = np.zeros(len(objectives), np.int64), list[float]()
    for row in np.lexsort(objectives.T[::-1]).tolist():
        found[row] = layer = bisect.bisect_right(least, objectives[row, 1])
        least[layer : layer + 1] = [objectives[row, 1]]
    return found


def ranks(objectives: Reals, excesses: Reals) -> Integers:
    """From 0, with no ties: those within the limits by merit, the others by how far out they are, and NaN last."""
    is_out = np.isnan(objectives).any(axis=1) | np.isnan(excesses).any(axis=1)
    excesses = np.nan_to_num(excesses)
    shares = excesses / np.maximum(np.abs(excesses).mean(axis=0), 1e-300)
    breach = np.maximum(shares, 0).sum(axis=1)
    merit, is_within = np.zeros(len(objectives), np.int64), (breach == 0) & ~is_out
    merit[is_within] = layers(objectives[is_within])
    room = shares.max(axis=1, initial=-np.inf)
    return np.argsort(np.lexsort((room, np.nan_to_num(objectives[:, 0]) * ~is_within, merit, breach, is_out)))


def spread_out(objectives: Reals, most: int) -> Integers:
    """The rows to keep of a frontier, in order along it: its ends, and then each that is furthest from those kept."""
    order = np.argsort(objectives[:, 0], kind="stable")
    shares = objectives[order] / np.maximum(np.ptp(objectives, axis=0), 1e-300)
    along = np.concatenate(([0], np.linalg.norm(np.diff(shares, axis=0), axis=1).cumsum()))
    kept, distances = [0], along.copy()
    while len(kept) < most and distances.max() > 0:
        kept.append(int(distances.argmax()))
        distances = np.minimum(distances, np.abs(along - along[kept[-1]]))
    return order[sorted(kept)]
