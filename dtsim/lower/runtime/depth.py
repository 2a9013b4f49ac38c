"""Limits the depth of calls and sends. Only those that can lead back to themselves are counted.

The depth is passed as a last argument, which keeps it in a register, and only to functions that need it.
"""

from dtsim.core.link import blocks, statements
from dtsim.core.nodes import INT, Block, Expr, Function, Invoke, Local, Schedule, Stmt, const
from dtsim.lower import problems
from dtsim.lower.context import Code, Lowering
from dtsim.lower.runtime.faults import fail_if
from dtsim.support.graphs import components, reversed_edges


def limit_depth(lowering: Lowering, main: Function) -> None:
    functions = lowering.functions
    calls = {f: [each for each in statements(f) if isinstance(each, Invoke)] for f in functions}
    callees = {f: [each.function for each in calls[f]] for f in functions}
    cycle, callers = components(callees), reversed_edges(callees)
    counted = {each for f in functions for each in calls[f] if each.place and cycle[each.function] is cycle[f]}
    outermost = {main, *(each.function for f in functions for each in statements(f) if isinstance(each, Schedule))}
    depths: dict[Function, Expr] = {}
    pending = [f for f in functions if not counted.isdisjoint(calls[f])]
    while pending:
        if (function := pending.pop()) not in depths:
            depths[function] = const(0)
            if function not in outermost:
                function.parameters += (Local(INT),)
                depths[function] = function.parameters[-1]
                pending += callers[function]
    for function, depth in depths.items():
        for call in calls[function]:
            if isinstance(depths.get(call.function), Local):
                call.arguments += (depth + 1 if call in counted else depth,)
        for block in list(blocks(function.body)):
            block[:] = [x for each in block for x in (_guarded(lowering, each, depth) if each in counted else [each])]


def _guarded(lowering: Lowering, call: Stmt, depth: Expr) -> Block:
    assert isinstance(call, Invoke) and call.place
    b = Code(lowering, Function("", (), None))
    limit = b.input("maxDepth")
    fail_if(b, limit <= depth, problems.TOO_DEEP, call.place, limit)
    b.do("descend", place=call.place)
    b.add(call)
    return b.function.body
