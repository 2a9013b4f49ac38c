"""supply-chain.world on tables that a test writes as text. One program serves them all."""

import itertools
import math
import textwrap

from conftest import ROOT

import dtsim

KINDS = """source rq sS baseStock manual bulk echelonStock movingAverage smoothing croston seasonal recordedDemand
    fifo lifo byPriority orderLine facility routing part fleet lane backup secondSupplier outage"""
ONE_SHOP = {"items": "name\nbolt", "places": "name,supplier,kind\nMill,,source\nShop,Mill,"}


class Chains:
    def __init__(self, folder, more=""):
        self._folder, self._numbers = folder, itertools.count()
        lines = "".join(f"  inventory.{kind}: spares instances as spare_{kind}\n" for kind in KINDS.split())
        world = (ROOT / "worlds/supply-chain.world").read_text().rstrip().removesuffix("}")
        (folder / "chain.world").write_text(world + "  Parameters { spares: integer }\n" + lines + more + "}")
        self._model = dtsim.load(folder / "chain.world")

    def run(self, tables, parameters=None, **options):
        folder = self._folder / f"tables{next(self._numbers)}"
        folder.mkdir()
        for name, text in (ONE_SHOP | tables).items():
            (folder / f"{name}.csv").write_text(textwrap.dedent(text).strip() + "\n")
        given = {"folder": str(folder), "spares": 0, "replay": "history" in tables} | (parameters or {})
        return self._model.run(parameters=given, **{"max_time": 10} | options)

    def settle(self, tables, time=20_000, **options):
        """Long enough for long-run means."""
        return self.run(tables, **{"max_time": time * 1.02, "warm_up": time * 0.02, "replications": 20} | options)


def assert_close(found, truth, name="", rounding=5e-5):
    """`found` has a value for each replication. The rounding is that of a figure with four decimals."""
    error = found.std(ddof=1) / math.sqrt(len(found))
    assert abs(found.mean() - truth) < 4.5 * error + rounding, (name, found.mean(), error, truth)
    assert error < 0.03 * truth, f"{name} is too loosely known to be a test: ± {error:.2g}"


def assert_means(results, truths, **options):
    for name, truth in truths.items():
        assert_close(results[name], truth, name, **options)


def firsts(results, *names):
    return [results[name][0] for name in names]
