"""Gathers the waits at each `use` over a scenario's replications."""

import numpy as np

from dtsim.experiment.analysis.intervals import Moments, Reals
from dtsim.experiment.results.run import Use
from dtsim.model.questions import UseSite


class UseTally:
    """A mean is that of the replications' own means, as it is for a pool's `wait`."""

    def __init__(self, sites: list[UseSite], confidence: float) -> None:
        self._sites, self._confidence = sites, confidence
        self._served, self._moments = np.zeros(len(sites)), Moments()
        self._moments.grow(len(sites))

    def add(self, totals: Reals) -> None:
        if len(totals):
            served, waited = totals.reshape(-1, len(self._sites), 2).transpose(2, 0, 1)
            self._served += served.sum(axis=0)
            self._moments.add(np.nonzero(served)[1], waited[served > 0] / served[served > 0])

    def rows(self) -> list[Use]:
        table = self._moments.table(self._confidence).tolist() if self._sites else []
        return [
            Use(site.place[0], site.tree, *site.place[1:], site.claim.span.text, int(served), row[1], row[3])
            for site, served, row in zip(self._sites, self._served.tolist(), table, strict=True)
        ]
