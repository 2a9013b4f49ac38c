"""network.world on tables that a test writes as text. One program serves them all."""

import functools
import itertools
import math
import textwrap

from conftest import ROOT

import dtsim
from dtsim import rm

KINDS = """fcfs partitioned standardNesting theftNesting virtualNesting replannedNesting bidPrice dlp dynamic pricing
    preferenceList exogenous logit willingness poisson normalCount gammaBeta onePerPeriod"""


class Sellers:
    def __init__(self, folder, more=""):
        self._folder, self._numbers = folder, itertools.count()
        lines = "".join(f"  rm.{kind}: spares instances as spare_{kind}\n" for kind in KINDS.split())
        world = (ROOT / "worlds/network.world").read_text().rstrip().removesuffix("}")
        (folder / "all.world").write_text(world + "  Parameters { spares: integer }\n" + lines + more + "}")
        self.model = dtsim.load(folder / "all.world")

    def __call__(self, tables=None, **more):
        folder = self._folder / f"tables{next(self._numbers)}"
        folder.mkdir()
        for name, text in ((tables or {}) | more).items():
            (folder / f"{name}.csv").write_text(textwrap.dedent(text).strip() + "\n")
        return Case(self.model, folder)


class Case:
    def __init__(self, model, folder):
        self._model, self.folder = model, folder

    @functools.cached_property
    def network(self):
        return rm.Network(self.folder)

    def run(self, controls=None, parameters=None, replications=20_000, **options):
        """`controls` are a method's, or a table."""
        given, path = {"folder": str(self.folder), "spares": 0} | (parameters or {}), self.folder / "tried.csv"
        if controls:
            path.write_bytes(
                textwrap.dedent(controls).strip().encode() if isinstance(controls, str) else controls.table()
            )
            given["controls"] = str(path)
        return self._model.run(parameters=given, replications=replications, **options)

    def earns(self, truth, controls=None, **options):
        assert_close((results := self.run(controls, **options))["revenue"], truth)
        return results


def assert_close(found, truth, rounding=0.005):
    """`found` has a value for each replication."""
    error = found.std(ddof=1) / math.sqrt(len(found))
    assert abs(found.mean() - truth) < 4 * error + rounding, (found.mean(), error, truth)
    assert error < 0.03 * truth, f"it is too loosely known to be a test: ± {error:.2g}"


def by_period(*stretches, names):
    """Segments for one product each, from (periods, probabilities)."""
    rows = (
        f"{name},onePerPeriod," + "|".join(str(chances[n]) for periods, chances in stretches for _ in range(periods))
        for n, name in enumerate(names)
    )
    return "\n".join(["products,arrivals,probability", *rows])


ONE_LEG = {
    "resources": "name,capacity,classes\nL,10,a|b|c|d",
    "products": "name,resources,classes,price\na,L,a,200\nb,L,b,150\nc,L,c,120\nd,L,d,80",
    "segments": by_period(
        (5, (0.08, 0.08, 0.14, 0.14)),
        (7, (0.06, 0.06, 0.14, 0.14)),
        (7, (0.1, 0.1, 0.1, 0.1)),
        (7, (0.14, 0.14, 0.16, 0.16)),
        (4, (0.15, 0.15, 0, 0)),
        names="abcd",
    ),
}
TWO_LEGS = {
    "resources": "name,capacity\none,6\ntwo,5",
    "products": "name,resources,price\na,one,250\nb,one,100\nc,two,300\nd,two,130\ne,one|two,460\nf,one|two,190",
    "segments": by_period(
        (10, (0.021, 0.283, 0.017, 0.229, 0.013, 0.191)),
        (10, (0.163, 0.071, 0.127, 0.053, 0.109, 0.037)),
        names="abcdef",
    ),
}
