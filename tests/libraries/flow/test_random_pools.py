"""Random callers at random pools, against a plain simulation of the rules that scans lists and knows no heap."""

import heapq
import itertools
import math
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import pytest
from hypothesis import given, note
from hypothesis import strategies as st

import dtsim

END = 400


@dataclass(eq=False)
class Pool:
    capacity: int
    preempts: bool
    holders: list = field(default_factory=list)
    line: list = field(default_factory=list)
    waits: list = field(default_factory=list)
    gave_up: int = 0
    in_line: float = 0  # by all requests together, each measured by itself
    in_use: float = 0

    def free(self):
        return self.capacity - sum(each.units for each in self.holders)


@dataclass(eq=False)
class Request:
    caller: "Caller"
    pool: Pool
    units: int
    priority: int
    since: float
    turn: int
    served: bool = False

    def is_held(self):
        return self in self.pool.holders


@dataclass(eq=False)
class Caller:
    path: object = None
    requests: list = field(default_factory=list)
    left: float | None = None  # of its wait
    timer: list | None = None
    score: float = 0


class Reference:
    def __init__(self, pools):
        self.pools, self.now, self.calendar, self.numbers = pools, 0, [], itertools.count(1)

    def at(self, time, action, last=False):
        heapq.heappush(self.calendar, entry := [time, last, next(self.numbers), action])
        return entry

    def run(self):
        while self.calendar and self.calendar[0][0] <= END:
            self.now, _, _, action = heapq.heappop(self.calendar)
            if action:
                action()
        self.now = END
        for pool in self.pools:
            for request in (*pool.line, *pool.holders):
                self.account(request)

    def account(self, request):
        if request.is_held():
            request.pool.in_use += request.units * (self.now - request.since)
        else:
            request.pool.in_line += self.now - request.since
        request.since = self.now

    def refresh(self, caller):
        """A wait runs only while all of the caller's requests are held."""
        runs = caller.left is not None and all(each.is_held() for each in caller.requests)
        if runs and not caller.timer:
            caller.timer = self.at(self.now + caller.left, lambda: self.resume(caller))
        elif caller.timer and not runs:
            caller.left = None if caller.left is None else caller.timer[0] - self.now
            caller.timer[3], caller.timer = None, None

    def resume(self, caller):
        caller.timer = caller.left = None
        caller.left = next(caller.path, None)
        self.refresh(caller)

    def serve(self, pool):
        while pool.line:
            first = min(pool.line, key=lambda each: (each.priority, each.turn))
            worse = [each for each in pool.holders if pool.preempts and each.priority > first.priority]
            if first.units > pool.free() + sum(each.units for each in worse):
                return
            worse.sort(key=lambda each: each.priority)
            while first.units > pool.free():
                self.account(loser := worse.pop())
                pool.holders.remove(loser)
                pool.line.append(loser)
                loser.turn = -next(self.numbers)
                self.refresh(loser.caller)
            pool.waits += [] if first.served else [self.now - first.since]
            self.account(first)
            pool.line.remove(first)
            pool.holders.append(first)
            first.served = True
            self.refresh(first.caller)

    def give_back(self, caller):
        self.account(request := caller.requests.pop())
        (request.pool.holders if request.is_held() else request.pool.line).remove(request)
        self.serve(request.pool)

    def give_up(self, request):
        caller = request.caller
        if request in caller.requests and not request.served:
            request.pool.gave_up += 1
            caller.left = None
            self.give_back(caller)
            if all(each.is_held() for each in caller.requests):
                self.resume(caller)
            else:
                caller.left = 0

    def end(self, caller):
        caller.left = None
        self.refresh(caller)
        while caller.requests:
            self.give_back(caller)

    def follow(self, caller, steps):
        """Yields the length of each wait. Gives true after a `return`."""
        for sort, *rest in steps:
            if sort == "return":
                self.end(caller)
                return True
            if sort == "wait":
                yield rest[0]
            else:
                (number, units, priority), length, yes, no = rest
                request = Request(caller, self.pools[number], units, priority, self.now, next(self.numbers))
                caller.requests.append(request)
                request.pool.line.append(request)
                self.serve(request.pool)
                if sort == "for":
                    yield length
                elif not request.is_held():
                    if sort == "within":
                        self.at(self.now + length, lambda request=request: self.give_up(request), last=True)
                    yield 0
                was_granted = request in caller.requests
                if (yield from self.follow(caller, yes if was_granted else no)):
                    return True
                if was_granted:
                    self.give_back(caller)
            caller.score += self.now + 1
        return False


def random_steps(random, time, pools, depth):
    steps = []
    for _ in range(random.randint(1, 2)):
        sort = random.choice(["wait", "for", "for", *["tree", "within", "within"] * bool(depth)])
        number = random.randrange(len(pools))
        claim = number, random.randint(1, random.randint(1, pools[number].capacity)), random.randint(0, 2)
        yes = [("wait", time()), *random_steps(random, time, pools, depth - 1)] if sort in ("tree", "within") else []
        no = random_steps(random, time, pools, depth - 1) if sort == "within" else []
        steps.append((sort, time()) if sort == "wait" else (sort, claim, time(), yes, no))
    return steps + [("return",)] * (random.random() < 0.1)


def written(steps):
    def step(sort, *rest):
        if sort in ("wait", "return"):
            return f"[ wait({rest[0]}) ]" if rest else "[ return ]"
        (number, units, priority), length, yes, no = rest
        use = f"use ({units} of p{number}) priority ({priority})"
        if sort == "within":
            return f"ask {use} within ({length}) {{ yes: {written(yes)} no: {written(no)} }}"
        return f"{use} for ({length})" if sort == "for" else f"{use} {written(yes)}"

    return "{ " + " ".join(step(*each) + " [ score += Now() + 1 ]" * (each[0] != "return") for each in steps) + " }"


@pytest.mark.filterwarnings("ignore:.*still waiting")
@pytest.mark.parametrize("ticks", [1, 1024], ids=["many ties", "few ties"])
@given(random=st.randoms(use_true_random=True))
def test_pools_serve_as_the_rules_say_whatever_is_aborted_removed_or_pre_empted(ticks, random):
    def time(most=4):
        return random.randint(0, most * ticks) / ticks

    pools = [Pool(random.randint(1, 5), random.random() < 0.6) for _ in range(3)]
    paths = [random_steps(random, time, pools, 2) for _ in range(3)]
    lines = [
        f"pool p{n} {{ capacity = {x.capacity}; preempts = {str(x.preempts).lower()} }}" for n, x in enumerate(pools)
    ]
    reference, callers = Reference(pools), [Caller() for _ in range(40)]
    plan = []
    for index, caller in enumerate(callers):
        caller.path = reference.follow(caller, paths[index % 3])
        # Those that hold one pool and wait for another may be stuck, until they are ended.
        start = time(60)
        plan.append((start, f"GO {{}}, caller[{index}]", lambda caller=caller: reference.resume(caller)))
        end, how = start + time(random.choice([6, 60])), random.choice(["QUIT", "LEAVE"])
        plan.append((end, f"{how} {{}}, caller[{index}]", lambda caller=caller: reference.end(caller)))
    for _ in range(8):
        number, capacity = random.randrange(3), random.randint(0, 6)

        def change(pool=pools[number], capacity=capacity):
            pool.capacity = capacity
            reference.serve(pool)

        plan.append((time(60), f"SET_CAPACITY {{ capacity = {capacity} }}, p{number}", change))
    for when, _, action in plan:
        reference.at(when, action)
    reference.run()
    # The references are taken first, as an index cannot name one who has left.
    sends = " ".join(f"[ addEvent({what.replace(', ', f', {when}, ')}) ]" for when, what, _ in plan)
    world = f"""
        Kind caller {{
          Attributes {{ score: real }}
          Events {{ event GO {{}} event QUIT {{}} event LEAVE {{}} }}
          Statistics {{ score: sum by number }}
          Functions {{ function number(): integer = Index()  {" ".join(f"procedure path{n}() {written(x)}" for n, x in enumerate(paths))} }}
          Behavior {{
            on GO {{ ask (Index() % 3) {{ 0: [ path0() ] 1: [ path1() ] 2: [ path2() ] }} }}
            on QUIT [ abort(GO); record(score, score) ]
            on LEAVE [ record(score, score); remove() ]
          }}
        }}
        World {{ {" ".join(lines)}  caller: 40 instances  at (0) {{ {sends} }}
          Outputs {{ {" ".join(f"s{n} = caller.score[{n}]" for n in range(40))}
                    left = HowMany(pool, it.busy != 0 or it.waiting != 0) }} }}
        Environment {{ maxTime = {END} }}"""
    note(world)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.world").write_text(world)
        found = dtsim.load(Path(folder, "a.world")).run(engine=random.choice(["native", "interpreter"]))
    assert [found[f"s{n}"].mean for n in range(40)] == [each.score for each in callers]
    assert found["left"].mean == 0
    for number, pool in enumerate(pools):
        expected = {"served": len(pool.waits), "gaveUp": pool.gave_up, "busy": pool.in_use / END}
        expected["wait"] = sum(pool.waits) / len(pool.waits) if pool.waits else math.nan
        expected["queue"] = pool.in_line / END  # Little's law
        assert {name: found[f"p{number}.{name}"].mean for name in expected} == pytest.approx(expected, nan_ok=True)
