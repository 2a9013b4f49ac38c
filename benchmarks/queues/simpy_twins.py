"""The workloads of this folder in SimPy. Usage: python simpy_twins.py NAME"""

import itertools
import json
import math
import random
import statistics
import sys
import time

import simpy


def exponential(mean):
    return random.expovariate(1 / mean)


def lognormal(mean, variance):
    spread = math.log1p(variance / mean**2)
    return random.lognormvariate(math.log(mean) - spread / 2, math.sqrt(spread))


def arrivals(env, rates, step, visit):
    """A gap that crosses into the next step is drawn again from there, as a Poisson process has no memory."""
    for number, rate in enumerate(itertools.cycle(rates), 1):
        while env.now + (gap := random.expovariate(rate)) < number * step:
            yield env.timeout(gap)
            env.process(visit())
        yield env.timeout(number * step - env.now)


def bank(env):
    counters, waits = simpy.Resource(env, 3), []

    def client():
        with counters.request() as turn:
            since = env.now
            yield turn
            if env.now >= 200:
                waits.append(env.now - since)
            yield env.timeout(exponential(1))

    env.process(arrivals(env, [2.4], 4000, client))
    env.run(4000)
    return statistics.fmean(waits)


def calls(env):
    desks, lost = simpy.PriorityResource(env, 12), []

    def call():
        with desks.request(priority=random.random() >= 0.2) as turn:
            answered = turn in (yield turn | env.timeout(exponential(3)))
            lost.append(not answered)
            if answered:
                yield env.timeout(exponential(4))

    def roster():
        """A resource's size is fixed, so the desks with no staff are booked ahead of all callers."""
        empty = []
        for staff in itertools.cycle([5, 8, 12, 10, 7, 8, 10, 5]):
            empty += [desks.request(priority=-1) for _ in range(12 - staff - len(empty))]
            while len(empty) > 12 - staff:
                empty[-1].cancel()
                desks.release(empty.pop())
            yield env.timeout(60)

    env.process(roster())
    env.process(arrivals(env, [1, 2, 3, 2.5, 1.5, 2, 2.5, 1], 60, call))
    env.run(4800)
    return statistics.fmean(lost)


def shop(env):
    fitter, made = simpy.PreemptiveResource(env), 0

    def lathe(state):
        nonlocal made
        while True:
            left = min(20, max(0, random.gauss(10, 2)))
            while left:
                since = env.now
                try:
                    yield env.timeout(left)
                    left = 0
                except simpy.Interrupt:
                    left, state["broken"] = left - (env.now - since), True
                    with fitter.request(priority=0) as turn:
                        yield turn
                        yield env.timeout(30)
                    state["broken"] = False
            made += env.now >= 1440

    def faults():
        state = {"broken": False}
        working = env.process(lathe(state))
        while True:
            yield env.timeout(exponential(300))
            if not state["broken"]:
                working.interrupt()

    def other_jobs():
        left = 30
        while True:
            with fitter.request(priority=1) as turn:
                yield turn
                since = env.now
                try:
                    yield env.timeout(left)
                    left = 30
                except simpy.Interrupt:
                    left = max(0, left - (env.now - since))

    for _ in range(10):
        env.process(faults())
    env.process(other_jobs())
    env.run(1440 + 4 * 10080)
    return made / 40


def clinic(env):
    triage, stabilising, major, reception, examining, minor = (simpy.Resource(env, n) for n in (1, 2, 1, 1, 3, 1))
    stays = []

    def use(resource, length):
        with resource.request() as turn:
            yield turn
            yield env.timeout(length)

    def visitor():
        entered = env.now
        yield from use(triage, exponential(3))
        if random.random() < 0.12:
            yield from use(stabilising, exponential(90))
            yield from use(major, lognormal(30, 4))
            return
        yield from use(reception, lognormal(5, 2))
        yield from use(examining, max(0.5, random.gauss(16, math.sqrt(3))))
        if random.random() < 0.6:
            yield from use(minor, lognormal(13.3, 2))
        stays.append(env.now - entered)

    hourly = [2.37, 2.8, 8.83, 10.43, 14.8, 26.27, 31.4, 18.07, 16.47, 12.03, 11.6, 28.87, 18.03, 11.5, 5.3, 4.07, 2.2]
    env.process(arrivals(env, [each / 60 for each in (*hourly, 2.1)], 60, visitor))
    env.run(1140)
    return statistics.fmean(stays)


if __name__ == "__main__":
    model, replications = {x[0].__name__: x for x in ((bank, 16), (calls, 12), (shop, 20), (clinic, 250))}[sys.argv[1]]
    random.seed(1)
    started = time.perf_counter()
    result = statistics.fmean(model(simpy.Environment()) for _ in range(replications))
    print(json.dumps({"seconds": time.perf_counter() - started, "result": result}))
