"""The `at` and `every` blocks of a world or an environment."""

from dtsim.core.nodes import Expr
from dtsim.lower import problems
from dtsim.lower.code import routines
from dtsim.lower.context import DELIVERIES, Code, Outlined, outlined
from dtsim.lower.runtime import faults, instances, streams
from dtsim.lower.time import clock, scheduling
from dtsim.lower.waiting import activities
from dtsim.model.symbols import Intervention


@outlined()
def plan(b: Code, block: Intervention) -> None:
    instances.step_outside(b, block)
    assert b.stream and b.creator
    b.set(b.creator[0], streams.mix(b, streams.ROOT_KEY, f"at {block.name}"))
    streams.seed(b, b.stream, b.creator[0])
    if block.repeats:
        _plan_next(b, block)
        return
    time, place = clock.moment(b, block, b.value(block.time) + 0.0, True), b.place(block.time.span)
    faults.fail_if(b, time < 0, problems.PAST_TIME, place, time)
    scheduling.call_at(b, time, b.facts.ranks[0], _FIRE_ONCE, None, place, block)


@outlined()
def _plan_next(b: Code, block: Intervention) -> None:
    instances.step_outside(b, block)
    time, place = activities.time_after(b, block.time, b.let(b.value(block.time)), "gap"), b.place(block.time.span)
    chain = scheduling.chain_at(b, "'every'", time, place)
    scheduling.call_at(b, time, b.facts.ranks[0], _FIRE_AND_REPEAT, None, place, block, chain)


def _fire_once(b: Code, block: Intervention) -> None:
    routines.run_block(b, block)


def _fire_and_repeat(b: Code, block: Intervention, chain: Expr) -> None:
    b.increase(DELIVERIES)
    b.set(scheduling.CHAIN, chain)
    routines.run_block(b, block)
    _plan_next(b, block)
    b.set(scheduling.CHAIN, 0)


_FIRE_ONCE, _FIRE_AND_REPEAT = Outlined(_fire_once, None, None), Outlined(_fire_and_repeat, None, None)
