"""The main loop: replications, the clock, the warm-up, the intervals, and the end of a run."""

import math

from dtsim.core.builder import choice, least, pack, real
from dtsim.core.nodes import BOOL, FALSE, INT, NULL, PROBLEM, REAL, TRUE, Expr, Global, Trouble, const
from dtsim.lower import problems, world
from dtsim.lower.code import expressions
from dtsim.lower.context import DELIVERIES, NOW, REPLICATION, Code, outlined
from dtsim.lower.evolution import decisions
from dtsim.lower.legend import STOP_REASONS
from dtsim.lower.measures import accumulators, readings
from dtsim.lower.measures.accumulators import INTERVAL, RUN, Window
from dtsim.lower.runtime import faults, streams
from dtsim.lower.time import events
from dtsim.lower.tracing import branches, logs, trace, uses
from dtsim.lower.waiting import activities
from dtsim.model.symbols import Output

# The main loop tests this one time only: the earliest at which something other than an event is due.
_PAUSE = Global(REAL, "pause")
_WARMING_UP = Global(BOOL, "warming up")
_INTERVALS = Global(INT, "intervals")


def main(b: Code, first: Expr, last: Expr, log_lines: Expr, keep_going: Expr) -> None:
    with b.count(last + 1, first) as number:
        b.do("reset")
        b.set(REPLICATION, number)
        with b.try_():
            _replicate(b, log_lines)
            branches.commit(b)
        with b.on_failure(recovers=True):
            b.break_if(PROBLEM.eq(int(Trouble.INTERRUPTED)))
            faults.report(b)
            branches.roll_back(b)
            b.break_if(keep_going.eq(0))


@outlined()
def _replicate(b: Code, log_lines: Expr) -> None:
    b.poll()
    b.set(streams.ROOT_KEY, streams.mix(b, const(0), b.input("seed"), REPLICATION))
    b.set(_WARMING_UP, b.input("warmUp", REAL) > 0)
    b.set(_INTERVALS, choice(b.input("sample origin", REAL) > 0, 0, 1) if b.features.samples else 0)
    logs.start(b, log_lines)
    uses.clear(b)
    activities.prepare(b)
    world.build(b)
    world.start(b)
    reason = _run(b)
    trace.end_after(b, NOW)
    with b.if_(_WARMING_UP):
        readings.end_warm_up(b)
        uses.clear(b)
    events.broadcast.call(b, b.world.end, False, pack(NULL))
    if b.features.samples:
        _sample(b)
    readings.settle(b, RUN)
    outputs = _outputs(b, RUN)
    readings.emit_named(b, RUN)
    readings.emit_breakdowns(b)
    readings.emit_histograms(b)
    decisions.emit_held(b)
    uses.emit(b)
    with b.if_(~streams.MET_CHANCE):
        b.emit(b.channel("certain"), REPLICATION)
    channel = b.channel("results")
    b.emit(channel, REPLICATION, NOW, reason, DELIVERIES)
    readings.emit_groups(b, RUN, channel)
    b.emit(channel, *outputs)


@outlined(INT)
def _run(b: Code) -> None:
    """Gives the reason for stopping."""
    rule = b.world.environment.stop_when
    if rule:
        b.stream = streams.shared("stopWhen")
        streams.seed(b, b.stream, streams.mix(b, streams.ROOT_KEY, "stopWhen"))
    with b.while_():
        if b.facts.can_stop:
            b.return_if(events.STOPPED, STOP_REASONS.index("stop"))
        b.poll()
        time = b.do("peek", result=REAL)
        with b.if_(time >= _PAUSE):
            with b.if_(time.eq(math.inf)):
                b.return_(_run_out(b))
            _advance(b, time)
        trace.end_after(b, time)
        limit = b.input("maxEvents")
        faults.fail_if(b, limit < DELIVERIES, problems.NEVER_STOPS, b.place(b.world.span), limit)
        b.set(NOW, time)
        b.do("run_next")
        if rule:
            with b.if_(~events.STOPPED):
                b.return_if(expressions.value(b, rule), STOP_REASONS.index("stopWhen"))


@outlined(INT, "cold")
def _run_out(b: Code) -> Expr:
    if b.facts.waits.can_block:
        activities.warn_of_deadlock(b)
    end = b.input("maxTime", REAL)
    b.return_if(end.eq(math.inf), STOP_REASONS.index("empty"))
    _advance(b, end)
    b.set(NOW, end)
    return const(STOP_REASONS.index("maxTime"))


def _interval_end(b: Code) -> Expr:
    """The length comes as a fraction, so that three intervals of 0.1 end at 0.3 and not just after."""
    if not b.features.samples:
        return const(math.inf)
    elapsed = real(_INTERVALS) * b.input("sample numerator", REAL) / b.input("sample denominator", REAL)
    return b.input("sample origin", REAL) + elapsed


@outlined(hint="cold")
def _advance(b: Code, time: Expr) -> None:
    """Do what is due before the events at that time. The warm-up ends before an instant, an interval after it."""
    with b.while_():
        b.poll()
        warm, end = b.let(choice(_WARMING_UP, b.input("warmUp", REAL), math.inf)), b.let(_interval_end(b))
        with b.if_((warm <= time) & (warm <= end)):
            b.set(NOW, warm)
            b.set(_WARMING_UP, FALSE)
            readings.end_warm_up(b)
            uses.clear(b)
        with b.else_():
            b.set(_PAUSE, least(warm, end))
            b.return_if(end >= time)
            if b.features.samples:
                b.set(NOW, end)
                _sample(b)


@outlined(hint="cold")
def _sample(b: Code) -> None:
    limit, setting = b.input("maxSamples"), b.world.environment.settings.get("sampleEvery")
    faults.fail_if(b, limit < _INTERVALS, problems.TOO_MANY_SAMPLES, b.place((setting or b.world).span), limit)
    b.increase(_INTERVALS)
    readings.settle(b, INTERVAL)
    outputs = _outputs(b, INTERVAL)
    channel = b.channel("samples")
    b.emit(channel, REPLICATION, NOW)
    readings.emit_groups(b, INTERVAL, channel)
    b.emit(channel, *outputs)
    readings.emit_named(b, INTERVAL)
    accumulators.clear(b, INTERVAL)


def _outputs(b: Code, window: Window) -> list[Expr]:
    outputs = list(b.world.outputs.values()) if window is RUN else b.legend.sampled_outputs
    for output in outputs:
        compute = _output if window is RUN else _output_or_missing
        b.set(expressions.output_value(output), compute(b, window, output))
    return [expressions.output_value(output) for output in outputs]


@outlined(REAL)
def _output(b: Code, window: Window, output: Output) -> Expr:
    b.in_interval = window is INTERVAL
    b.stream = streams.shared("output", output.name)
    streams.seed(b, b.stream, streams.mix(b, streams.ROOT_KEY, f"output {output.name}"))
    b.set(expressions.exact_output(output), expressions.value(b, output.value))
    return real(expressions.exact_output(output))


@outlined(REAL)
def _output_or_missing(b: Code, window: Window, output: Output) -> Expr:
    """An interval may be too short for an output to have a value, as when it divides by a count of 0."""
    found = b.variable(math.nan)
    b.set(faults.QUIET, TRUE)
    with logs.muted(b):
        with b.try_():
            b.set(found, _output(b, window, output))
        with b.on_failure(recovers=True):
            b.poll()
    b.set(faults.QUIET, FALSE)
    return found
