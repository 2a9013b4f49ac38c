"""Runs the benchmarks, checks each result, and holds each ratio to its target.

Usage: python benchmarks/run.py [--peers PYTHON] [SECTION]...

It needs gcc, SimPy and a POSIX system. Mesa and Cimba need Python 3.12 or newer, so `--peers` names an interpreter
that has them. Rivals run by turns, and each time is the best of five. The exit status is 1 if anything falls short.
"""

import argparse
import itertools
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
MODELS, PEERS, WORLDS = HERE / "models", HERE / "peers", HERE.parent / "worlds"
DTSIM = (sys.executable, "-m", "dtsim")
ROUNDS = 5


class Workload(NamedTuple):
    max_time: float
    truth: float
    tolerance: float
    most_times_c: float
    simpy: str | None
    least_times_simpy: float
    others: tuple[str, ...]


WORKLOADS = {
    "mm1": Workload(1e6, 10.0, 0.9, 2, "mm1", 30, ("cimba",)),
    "repair": Workload(1e6, 142.963, 1.0, 2, "repair", 30, ("cimba",)),
    "rq": Workload(3e5, 0.99345, 0.01, 2, "rq", 30, ()),
    "hold": Workload(20, 2e6, 7000, 2, "hold", 15, ("cimba", "mesa")),
    "wealth": Workload(100, 1e4, 0, 10, None, 0, ("mesa",)),
}
# The peers' result for `wealth` is the Gini coefficient, which is near 2/3 once the money has spread.
GINI = Workload(100, 0.66, 0.03, 0, None, 0, ())
# The length of each run, the true result, and about five standard errors.
QUEUES = {
    "bank": (4000, 1.078652, 0.2),
    "calls": (4800, 0.130070, 0.009),
    "shop": (41760, 827.571, 15),
    "clinic": (1140, 228.25, 6.7),
}


class Outcome(NamedTuple):
    seconds: float
    result: float = math.nan
    megabytes: float = math.nan


class Bench:
    def __init__(self, scratch: Path, peers: str) -> None:
        self.scratch, self.peers = scratch, peers
        self.short: list[str] = []
        self.environment = os.environ | {"DTSIM_CACHE": str(scratch / "cache")}
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)
        probe = "import importlib.util as u; print(*(x for x in ('cimba', 'mesa') if u.find_spec(x)))"
        self.installed = self.process(peers, "-c", probe)[0].split()
        for missing in {"cimba", "mesa"} - set(self.installed):
            print(f"{missing} is not installed for {peers}, and is left out")

    def process(self, *command: object) -> tuple[str, Outcome]:
        started = time.perf_counter()
        with subprocess.Popen(
            list(map(str, command)), stdout=subprocess.PIPE, text=True, env=self.environment
        ) as child:
            output = child.stdout.read() if child.stdout else ""
            _, status, usage = os.wait4(child.pid, 0)
            child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            sys.exit(f"this failed: {command}")
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return output, Outcome(time.perf_counter() - started, megabytes=megabytes)

    def summary(self, world: Path, *flags: object) -> tuple[dict[str, Any], Outcome]:
        with tempfile.TemporaryDirectory(dir=self.scratch) as out:
            output, whole = self.process(*DTSIM, "run", world, *flags, "--jobs", 1, "--json", "--out", out)
        return json.loads(output), whole

    def dtsim(self, world: Path, max_time: float, *flags: object, result: str = "result") -> Outcome:
        found, whole = self.summary(world, "--max-time", max_time, "--log", "none", *flags)
        return Outcome(
            found["seconds"]["simulate"], found["scenarios"][0]["statistics"][result]["mean"], whole.megabytes
        )

    def peer(self, *command: object) -> Outcome:
        found = json.loads(self.process(*command)[0])
        return Outcome(found["seconds"], found["result"])

    def judge(self, line: str, holds: bool) -> None:
        print(f"  {line}" + "  <- SHORT" * (not holds), flush=True)
        self.short += [line] * (not holds)

    def check(self, name: str, found: float, truth: float, tolerance: float) -> None:
        if not abs(found - truth) <= tolerance:
            self.judge(f"{name} gave {found}, not {truth} within {tolerance}", False)


def by_turns(**rivals: Callable[[], Outcome]) -> dict[str, Outcome]:
    """A slow spell of the machine then falls on all of them."""
    rounds = [{name: rival() for name, rival in rivals.items()} for _ in range(ROUNDS)]
    return {name: min(each[name] for each in rounds) for name in rivals}


def peers(bench: Bench) -> None:
    baseline = bench.scratch / "baseline"
    subprocess.check_call(["gcc", "-O2", PEERS / "baseline.c", "-o", baseline, "-lm"])
    for name, work in WORKLOADS.items():
        rivals = {
            "dtsim": partial(bench.dtsim, MODELS / f"{name}.world", work.max_time),
            "C": partial(bench.peer, baseline, name),
        }
        found = by_turns(**rivals)
        # These take seconds each, and are far from their targets, so once is enough.
        if work.simpy:
            found["simpy"] = bench.peer(sys.executable, PEERS / "simpy_peer.py", work.simpy)
        for other in (each for each in work.others if each in bench.installed):
            found[other] = bench.peer(bench.peers, PEERS / f"{other}_peer.py", name)
        for who, outcome in found.items():
            expected = GINI if name == "wealth" and who != "dtsim" else work
            bench.check(f"{name} in {who}", outcome.result, expected.truth, expected.tolerance)
        ours, in_c = found.pop("dtsim").seconds, found.pop("C").seconds
        bench.judge(
            f"{name}: {ours:.3f} s, {ours / in_c:.2f} times C's time (at most {work.most_times_c})",
            ours <= work.most_times_c * in_c,
        )
        for who, outcome in found.items():
            gain, least = outcome.seconds / ours, work.least_times_simpy if who == "simpy" else 1
            bench.judge(f"{name}: {gain:.1f} times {who}'s speed (at least {least})", gain >= least)


def queues(bench: Bench) -> None:
    folder = HERE / "queues"
    for name, (max_time, truth, tolerance) in QUEUES.items():
        found = by_turns(
            dtsim=partial(bench.dtsim, folder / f"{name}.world", max_time),
            simpy=partial(bench.peer, sys.executable, folder / "simpy_twins.py", name),
        )
        for who, outcome in found.items():
            bench.check(f"{name} in {who}", outcome.result, truth, tolerance)
        gain = found["simpy"].seconds / found["dtsim"].seconds
        bench.judge(f"{name}: {gain:.0f} times SimPy's speed (at least 75)", gain >= 75)


def long_queues(bench: Bench) -> None:
    crush, bank, sizes = HERE / "queues/crush.world", HERE / "queues/bank.world", (100_000, 1_000_000)
    found = by_turns(**{str(n): partial(bench.dtsim, crush, 100, "--set", f"fans={n}") for n in sizes})
    for size in sizes:
        bench.check(f"a line of {size}", found[str(size)].result, size, 0)
    small, large = (each.seconds for each in found.values())
    line = f"a line of 1,000,000 takes {large:.1f} s, {large / small:.1f} times as long as one of 100,000 (at most 25)"
    bench.judge(line, large <= 25 * small)
    _, few, many = (bench.dtsim(bank, customers / 2.4, "--replications", 1) for customers in (1e3, 1e6, 1e8))
    bench.check("a long bank", many.result, QUEUES["bank"][1], 0.008)
    line = f"bank: {few.megabytes:.0f} MB for 1,000,000 customers, and {many.megabytes:.0f} MB for 100,000,000"
    bench.judge(line, many.megabytes < 1.05 * few.megabytes)


def queries(bench: Bench) -> None:
    sizes = 10_000, 100_000, 1_000_000
    found = by_turns(
        **{str(n): partial(bench.dtsim, MODELS / "crowd.world", 10, "--set", f"agents={n}") for n in sizes}
    )
    # Adoption is logistic, and one in a hundred has it at the start.
    for size in sizes:
        bench.check(f"crowd of {size}", found[str(size)].result, 1 / (1 + 99 * math.exp(-10)), 0.4 / math.sqrt(size))
    for small, large in itertools.pairwise(sizes):
        ratio = found[str(large)].seconds / found[str(small)].seconds
        bench.judge(f"crowd: {large:,} agents take {ratio:.1f} times as long as {small:,} (at most 25)", ratio <= 25)


def memory(bench: Bench) -> None:
    for agents, most in ((1_000_000, 400), (10_000_000, math.inf)):
        found = bench.dtsim(MODELS / "hold.world", 20, "--set", f"agents={agents}")
        bench.check(f"hold with {agents}", found.result, 20 * agents, 4.5 * math.sqrt(20 * agents))
        line = f"hold: {agents:,} agents take {found.seconds:.1f} s and {found.megabytes:.0f} MB"
        bench.judge(line + f" (under {most})" * math.isfinite(most), found.megabytes < most)
    # The first run compiles, which takes memory of its own.
    _, few, many = (bench.dtsim(MODELS / "churn.world", max_time) for max_time in (1, 1e3, 1e5))
    bench.check("churn", many.result, 1e8, 4.5e4)
    line = f"churn: {few.megabytes:.0f} MB for 1,000,000 short lives, and {many.megabytes:.0f} MB for 100,000,000"
    bench.judge(line, many.megabytes < 1.05 * few.megabytes)


def waiting(bench: Bench) -> None:
    def whole(*command: object) -> Callable[[], Outcome]:
        return lambda: bench.process(*command)[1]

    bookstore = WORLDS / "bookstore.world", HERE.parent / "environments/bookstore.environment"
    found = by_turns(check=whole(*DTSIM, "check", *bookstore), numpy=whole(sys.executable, "-c", "import numpy"))
    ratio = found["check"].seconds / found["numpy"].seconds
    bench.judge(f"check: {found['check'].seconds:.2f} s, {ratio:.1f} times importing NumPy (at most 3)", ratio <= 3)
    others = {each: whole(bench.peers, PEERS / f"{each}_peer.py", "hold", 1) for each in bench.installed}
    found = by_turns(dtsim=lambda: bench.summary(MODELS / "mm1.world", "--max-time", 10)[1], **others)
    times = ", ".join(f"{who} {outcome.seconds:.2f} s" for who, outcome in found.items())
    bench.judge(f"a whole tiny run: {times}", min(found.values()) is found["dtsim"])
    first, *again = (bench.summary(WORLDS / "airline.world")[0]["seconds"]["compile"] for _ in range(1 + ROUNDS))
    bench.judge(f"compiling the airline: {first:.2f} s at first, then {min(again):.2f} s (about 1)", min(again) <= 1)


def library(bench: Bench) -> None:
    work = WORKLOADS["rq"]
    found = by_turns(
        bare=partial(bench.dtsim, MODELS / "rq.world", work.max_time),
        full=partial(bench.dtsim, WORLDS / "rq.world", work.max_time, result="onHand"),
    )
    bench.check("the library's rq", found["full"].result, work.truth, work.tolerance)
    ratio = found["full"].seconds / found["bare"].seconds
    bench.judge(f"the library's rq takes {ratio:.2f} times as long as the bare one (at most 4)", ratio <= 4)


def script(path: Path, bench: Bench) -> None:
    """These check their own results, and have no target."""
    for line in bench.process(sys.executable, path)[0].splitlines():
        bench.judge(line, True)


SECTIONS: dict[str, Callable[[Bench], None]] = {
    each.__name__: each for each in (peers, queues, long_queues, queries, memory, waiting, library)
}
SECTIONS |= {each.stem: partial(script, each) for each in (HERE / "batches.py", *sorted(HERE.glob("libraries/*.py")))}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--peers", default=sys.executable, metavar="PYTHON")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    given = parser.parse_args()
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), given.peers)
        for name in given.sections or SECTIONS:
            print(name, flush=True)
            SECTIONS[name](bench)
    print(f"{len(bench.short)} fell short" if bench.short else "all hold")
    return bool(bench.short)


if __name__ == "__main__":
    sys.exit(main())
