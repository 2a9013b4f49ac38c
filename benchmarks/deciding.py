"""How often `dtsim optimize` is right, and how near it comes beside random search and Optuna's default.

Usage: python -m benchmarks.deciding [--seeds N] [--rival-seeds N] [SECTION]...

It needs Optuna, and takes about half an hour on two cores. The exit status is 1 if a target is missed.
"""

import argparse
import itertools
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any
from unittest import mock

import numpy as np

import dtsim
from dtsim.engines.native.executable import NativeMachine
from validation.deciding.problems import PROBLEMS

BUDGETS = {"twenty": 15_000}
BUDGET, RIVAL_BUDGET = 5000, 2000
# Each rival is given the better of these numbers of replications for a setting.
RIVAL_COUNTS = (5, 20)
Line = tuple[str, bool]


@cache
def model(name: str) -> dtsim.Model:
    return dtsim.load(PROBLEMS[name].world)


def optimized(name: str, budget: int, seed: int) -> dict[str, Any]:
    best: dict[str, Any] = model(name).optimize(seed=seed, budget=budget, jobs=1).summary()["best"]
    return best


def suggested(name: str, trial: Any) -> dict[str, Any]:
    """The rivals are spared the constraints on parameters: whatever they pick keeps those."""
    whole, real = trial.suggest_int, trial.suggest_float
    match name:
        case "line":
            r1, b2 = whole("r1", 1, 18), whole("b2", 1, 19)
            r2 = 1 + min(18 - r1, int(real("share of the rest", 0, 1) * (19 - r1)))
            return {"r1": r1, "r2": r2, "r3": 20 - r1 - r2, "b2": b2, "b3": 20 - b2}
        case "periodic":
            low, high = whole("s", 20, 80), whole("S", 40, 100)
            return {"s": min(low, high), "S": high}
        case "centre":
            return {"agents": whole("agents", 1, 60)}
        case "reorder":
            return {"r": whole("r", 0, 20), "Q": whole("Q", 1, 30)}
        case "mixed":
            mode = trial.suggest_categorical("mode", list("ABCD"))
            return {"mode": mode, "n": whole("n", 1, 30), "x": real("x", 0, 10)}
    return {
        "whole": [whole(f"whole {place}", 0, 20) for place in range(10)],
        "fine": [real(f"fine {place}", 0, 20) for place in range(10)],
    }


def rival(name: str, sampler: str, count: int, seed: int) -> dict[str, Any]:
    """Its best reading among those that seemed to keep the limit. All its settings share their random numbers."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    problem, readings = PROBLEMS[name], []
    limits = {"constraints_func": lambda trial: [trial.user_attrs["excess"]]} if problem.excess else {}
    samplers = optuna.samplers
    study = optuna.create_study(
        sampler=samplers.TPESampler(seed=seed, **limits) if sampler == "Optuna" else samplers.RandomSampler(seed)
    )

    def objective(trial: Any) -> float:
        setting = suggested(name, trial)
        results = model(name).run(seed=seed, replications=count, parameters=setting, jobs=1)
        means = setting | {each: float(results[each].mean()) for each in results}
        trial.set_user_attr("excess", excess := problem.excess(means) if problem.excess else 0)
        readings.append((max(0, excess), problem.sign * means[problem.objective], trial.number, setting))
        return float(readings[-1][1])

    study.optimize(objective, n_trials=RIVAL_BUDGET // count)
    return min(readings)[3]


def over_seeds(work: Callable[[int], Any], seeds: int) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(work, range(1, seeds + 1)))


def honesty(given: argparse.Namespace) -> Iterator[Line]:
    claims, holds = list[bool](), list[bool]()
    for name, problem in PROBLEMS.items():
        found = over_seeds(partial(optimized, name, BUDGETS.get(name, BUDGET)), given.seeds)
        settings = [each["parameters"] for each in found]
        best = sum(problem.allows(each) and problem.gap(each) <= problem.near for each in settings)
        # Where the objective is a parameter, it is the constraint that has an interval.
        figure = "lostShare" if name == "centre" else problem.objective
        means = [(each["statistics"][figure], problem.exact(**each["parameters"])[figure]) for each in found]
        inside = [abs(estimate["mean"] - truth) <= estimate["halfWidth"] for estimate, truth in means]
        met = [problem.allows(each["parameters"]) for each in found if problem.excess and each["feasible"]]
        claims, holds = claims + met, holds + inside
        told = f"; 'meets' was said {len(met)} times, and was true {sum(met)}" * bool(problem.excess)
        gap = np.mean([problem.gap(each) for each in settings])
        yield (
            f"{name}: the best {best} times in {len(found)}, mean gap {gap:.3g}; the interval held {sum(inside)}{told}",
            True,
        )
    yield f"'meets the constraint' was true in {np.mean(claims):.1%} (at least 95%)", np.mean(claims) >= 0.95
    yield f"the winner's interval held its mean in {np.mean(holds):.1%} (at least 93%)", np.mean(holds) >= 0.93


def rivals(given: argparse.Namespace) -> Iterator[Line]:
    for name, problem in PROBLEMS.items():

        def score(settings: list[dict[str, Any]], problem: Any = problem) -> tuple[int, float]:
            """How many break the limit, and the mean gap of the rest."""
            gaps = [problem.gap(each) for each in settings if problem.allows(each)]
            return len(settings) - len(gaps), round(float(np.mean(gaps)), 4) + 0.0 if gaps else math.inf

        ours = over_seeds(partial(optimized, name, RIVAL_BUDGET), given.rival_seeds)
        scores = {"dtsim": score([each["parameters"] for each in ours])}
        for sampler, count in itertools.product(("random", "Optuna"), RIVAL_COUNTS):
            found = score(over_seeds(partial(rival, name, sampler, count), given.rival_seeds))
            scores[sampler] = min(found, scores.get(sampler, found))
        told = (
            f"{who} {gap:.3g}" + f" ({broken} break the limit)" * bool(broken) for who, (broken, gap) in scores.items()
        )
        yield f"{name}, mean gap: {', '.join(told)}", scores["dtsim"] == min(scores.values())


def overhead(given: argparse.Namespace) -> Iterator[Line]:
    """On one thread, with the model compiled. Only the time in the compiled code counts as the simulator's."""
    inside, run = [0.0], NativeMachine.run

    def timed(machine: NativeMachine, *arguments: int) -> None:
        inside[0] -= time.perf_counter()
        run(machine, *arguments)
        inside[0] += time.perf_counter()

    model("line").optimize(budget=200)
    with mock.patch.object(NativeMachine, "run", timed):
        for budget in (RIVAL_BUDGET, BUDGET, None):
            inside[0], started = 0.0, time.perf_counter()
            count = model("line").optimize(budget=budget, jobs=1).summary()["replications"]
            whole = time.perf_counter() - started
            share = 1 - inside[0] / whole
            yield (
                f"line, {count:,} replications in {whole:.1f} s: {share:.0%} outside the simulator (under 50%)",
                share < 0.5,
            )


SECTIONS = {each.__name__: each for each in (honesty, rivals, overhead)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--rival-seeds", type=int, default=20)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    given, short = parser.parse_args(), 0
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    for name in given.sections or SECTIONS:
        print(name, flush=True)
        for text, holds in SECTIONS[name](given):
            print(f"  {text}" + "  SHORT" * (not holds), flush=True)
            short += not holds
    print(f"{short} fell short" if short else "all hold")
    return bool(short)


if __name__ == "__main__":
    sys.exit(main())
