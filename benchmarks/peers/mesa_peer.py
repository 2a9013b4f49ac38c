"""Mesa peer: python mesa_peer.py WORKLOAD [SIZE]."""

import json
import sys
import time
from collections.abc import Callable

import mesa


class Sleeper(mesa.Agent):
    def sleep(self) -> None:
        model = self.model
        model.schedule_event(self.wake, after=model.random.expovariate(1.0))

    def wake(self) -> None:
        self.model.wakes += 1
        self.sleep()


class Trader(mesa.Agent):
    def __init__(self, model: mesa.Model) -> None:
        super().__init__(model)
        self.wealth = 1

    def give(self, choice: Callable[[list["Trader"]], "Trader"], everyone: list["Trader"]) -> None:
        if self.wealth > 0:
            self.wealth -= 1
            choice(everyone).wealth += 1


class Economy(mesa.Model):
    def __init__(self, agents: int, shuffle: bool) -> None:
        super().__init__(rng=1)
        # A list, because indexing an AgentSet is O(n).
        self.everyone = [Trader(self) for _ in range(agents)]
        self.activate = self.agents.shuffle_do if shuffle else self.agents.do

    def step(self) -> None:
        self.activate(Trader.give, self.random.choice, self.everyone)


def hold(agents: int = 100_000) -> int:
    model = mesa.Model(rng=1)
    model.wakes = 0
    for _ in range(agents):
        Sleeper(model).sleep()
    model.run_until(20)
    return model.wakes


def wealth(agents: int = 10_000, shuffle: bool = False) -> float:
    model = Economy(agents, shuffle)
    model.run_until(100)
    ranked = enumerate(sorted(a.wealth for a in model.everyone), 1)
    return sum((2 * i - agents - 1) * w for i, w in ranked) / agents**2


def wealth_shuffle(agents: int = 10_000) -> float:
    """Wealth with a new random activation order each step, as Mesa teaches it."""
    return wealth(agents, shuffle=True)


WORKLOADS = {f.__name__: f for f in (hold, wealth, wealth_shuffle)}

if __name__ == "__main__":
    start = time.process_time()
    result = WORKLOADS[sys.argv[1]](*(int(float(a)) for a in sys.argv[2:3]))
    print(json.dumps({"seconds": time.process_time() - start, "result": result}))
