"""Problems of optimisation, each with the exact long-run means of any setting."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

HERE = Path(__file__).resolve().parent


def _stationary(rates: Any) -> Any:
    balance = sparse.lil_array((rates - sparse.diags_array(rates.sum(axis=1))).T)
    balance[0] = 1
    return spsolve(balance.tocsc(), np.eye(1, rates.shape[0])[0])


def line(r1: int, r2: int, r3: int, b2: int, b3: int) -> dict[str, float]:
    """A station's count includes a job that is blocked in the one before it."""
    states = [(x, y) for x, y in itertools.product(range(b2 + 2), range(b3 + 2)) if y <= b3 or x <= b2]
    places, rates = {state: place for place, state in enumerate(states)}, sparse.lil_array((len(states),) * 2)
    for x, y in states:
        room = b2 - (y > b3)
        moves = ((x <= room, r1, (x + 1, y)), (x > 0 and y <= b3, r2, (x - 1, y + 1)), (y > 0, r3, (x, y - 1)))
        for can, rate, state in moves:
            if can:
                rates[places[x, y], places[state]] = rate
    return {"throughput": r3 * _stationary(rates.tocsr()) @ np.array([y > 0 for _, y in states])}


def periodic(s: int, S: int) -> dict[str, float]:
    """By the periods that an order's cycle spends at each level."""
    demand = np.arange(200)
    chances, visits = stats.poisson.pmf(demand, 25), np.zeros(S - s + 1)
    for used in range(len(visits)):
        visits[used] = ((used == 0) + visits[:used] @ chances[used:0:-1]) / (1 - chances[0])
    left = (S - np.arange(len(visits)))[:, None] - demand
    return {"cost": 3 * 25 + (32 + visits @ np.maximum(left, -5 * left) @ chances) / visits.sum()}


def centre(agents: int, handling: float = 4, patience: float = 3) -> dict[str, float]:
    present = np.arange(400)
    waiting = np.maximum(present - agents, 0)
    leaving = np.minimum(present, agents) / handling + waiting / patience
    shares = np.cumprod([1, *(5 / leaving[1:])])
    shares /= shares.sum()
    return {"agents": agents, "lostShare": shares @ waiting / patience / 5, "waitShare": shares[agents:].sum()}


def reorder(r: int, Q: int) -> dict[str, float]:
    demand = np.arange(100)
    chances, levels = stats.poisson.pmf(demand, 3), np.arange(r + 1, r + Q + 1)[:, None] - demand
    return {"cost": 150 / Q + 20 * (np.maximum(levels, 0) @ chances).mean(), "fill": ((levels > 0) @ chances).mean()}


def mixed(mode: str, n: int, x: float) -> dict[str, float]:
    base, whole, real = {"A": (10, 15, 5), "B": (9, 24, 2), "C": (11, 6, 8), "D": (9.5, 8, 3)}[mode]
    return {"y": base + ((n - whole) / 4) ** 2 + (x - real) ** 2 + 2}


def twenty(whole: list[int], fine: list[float]) -> dict[str, float]:
    places = np.arange(1, 21)
    off = np.array([*whole, *fine]) - (2 + 7 * places % 17)
    return {"y": places / 10 @ (off**2 + 1) + (np.diff(off) ** 2).sum()}


class Problem(NamedTuple):
    """A setting counts as the best if it is `near` enough to the `optimum`, as a real can only be."""

    exact: Callable[..., dict[str, float]]
    objective: str
    optimum: float
    near: float = 1e-4
    excess: Callable[[dict[str, float]], float] | None = None  # over its limit
    sign: int = 1

    @property
    def world(self) -> Path:
        return HERE / f"{self.exact.__name__}.world"

    def gap(self, setting: dict[str, Any]) -> float:
        return self.sign * (self.exact(**setting)[self.objective] - self.optimum)

    def allows(self, setting: dict[str, Any]) -> bool:
        return self.excess is None or self.excess(self.exact(**setting)) <= 0


PROBLEMS = {
    "line": Problem(line, "throughput", 5.776122, sign=-1),
    "periodic": Problem(periodic, "cost", 111.1265),
    "centre": Problem(centre, "agents", 23, excess=lambda means: means["lostShare"] - 0.045),
    "reorder": Problem(reorder, "cost", 122.0279, excess=lambda means: 0.95 - means["fill"]),
    "mixed": Problem(mixed, "y", 11, near=0.5),
    "twenty": Problem(twenty, "y", 21, near=3),
}
