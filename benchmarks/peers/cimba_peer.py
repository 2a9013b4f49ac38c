"""Cimba peer: python cimba_peer.py WORKLOAD [SIZE].

A tiny first run compiles the model; its time is reported as "compile".
"""

import json
import sys
import time

import cimba as cb


class MM1(cb.Model):
    queue: cb.Store[float]
    total: float = 0.0
    served: int = 0
    result: cb.Output[float]

    @cb.process
    def arrivals(self) -> None:
        while True:
            cb.hold(cb.random.exponential(1 / 0.9))
            self.queue.put(cb.now())

    @cb.process
    def server(self) -> None:
        while True:
            arrived = self.queue.get()
            cb.hold(cb.random.exponential(1.0))
            self.total += cb.now() - arrived
            self.served += 1

    @cb.on_end
    def measure(self) -> None:
        self.result = self.total / max(self.served, 1)


class Repair(cb.Model):
    crew: cb.Resource = cb.Resource(capacity=3)
    broken: int = 0
    down: float = 0.0
    result: cb.Output[float]

    @cb.process(copies=10)
    def machine(self) -> None:
        while True:
            cb.hold(cb.random.exponential(8.0))
            self.broken += 1
            self.down -= cb.now()
            self.crew.acquire()
            cb.hold(cb.random.exponential(2.0))
            self.crew.release()
            self.broken -= 1
            self.down += cb.now()

    @cb.on_end
    def measure(self) -> None:
        self.result = 50 * (self.down / cb.now() + self.broken) + 10 * 3


class Hold(cb.Model):
    """One pending event per agent; no stacks and no per-agent state."""

    agents: cb.Param[int] = 1
    result: cb.Output[float]

    @cb.on_start
    def begin(self) -> None:
        self.result = 0
        for _ in range(self.agents):
            cb.schedule(self.wake, cb.random.exponential(1.0))

    @cb.event
    def wake(self) -> None:
        if cb.now() < 20:  # the Window does not stop self-rescheduling events
            self.result += 1
            cb.schedule(self.wake, cb.random.exponential(1.0))


def hold(agents: int = 100_000) -> tuple[cb.Model, float]:
    model = Hold()
    model.agents = agents
    return model, 20


def hold_process(agents: int = 100_000) -> tuple[cb.Model, float]:
    """One process, and so one stack, per agent."""

    class HoldProcess(cb.Model):
        wakes: int = 0
        result: cb.Output[float]

        @cb.process(copies=agents)
        def agent(self) -> None:
            while True:
                cb.hold(cb.random.exponential(1.0))
                self.wakes += 1

        @cb.on_end
        def measure(self) -> None:
            self.result = self.wakes

    return HoldProcess(), 20


def run(model: cb.Model, horizon: float) -> tuple[float, float]:
    start = time.process_time()
    experiment = cb.Experiment(model, window=cb.Window(duration=horizon), seed=1)
    results = experiment.run(workers=1, on_failure="raise")
    return time.process_time() - start, float(results[model].result[0, 0])


WORKLOADS = {
    "mm1": lambda horizon=1_000_000: (MM1(), horizon),
    "repair": lambda horizon=1_000_000: (Repair(), horizon),
    "hold": hold,
    "hold_process": hold_process,
}

if __name__ == "__main__":
    model, horizon = WORKLOADS[sys.argv[1]](*(int(float(a)) for a in sys.argv[2:3]))
    compiling, _ = run(Hold() if isinstance(model, Hold) else model, 1e-9)
    seconds, result = run(model, horizon)
    print(json.dumps({"seconds": seconds, "result": result, "compile": compiling}))
