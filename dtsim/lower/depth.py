"""Limits the depth of calls and sends. Only those that can lead back to themselves are counted.

The depth is passed as a last argument, which keeps it in a register, and only to functions that need it.
"""

from dtsim.core.link import blocks, statements
from dtsim.core.nodes import INT, Block, Expr, Function, Invoke, Local, Schedule, Stmt, const
from dtsim.lower import problems
from dtsim.lower.context import Code, Lowering
from dtsim.lower.faults import fail_if


def limit_depth(lowering: Lowering, main: Function) -> None:
    functions = lowering.functions
    calls = {f: [each for each in statements(f) if isinstance(each, Invoke)] for f in functions}
    cycle = _components({f: [each.function for each in calls[f]] for f in functions})
    counted = {each for f in functions for each in calls[f] if each.place and cycle[each.function] is cycle[f]}
    callers: dict[Function, list[Function]] = {f: [] for f in functions}
    for function in functions:
        for call in calls[function]:
            callers[call.function].append(function)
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


def _components(callees: dict[Function, list[Function]]) -> dict[Function, Function]:
    """Maps each function to one that stands for its strongly connected component (Kosaraju's algorithm)."""
    finished: list[Function] = []
    seen: set[Function] = set()
    pending = [(function, False) for function in callees]
    while pending:
        function, done = pending.pop()
        if done:
            finished.append(function)
        elif function not in seen:
            seen.add(function)
            pending += [(function, True), *((callee, False) for callee in callees[function])]
    callers: dict[Function, list[Function]] = {function: [] for function in callees}
    for function, called in callees.items():
        for callee in called:
            callers[callee].append(function)
    component: dict[Function, Function] = {}
    for root in reversed(finished):
        reached = [root]
        while reached:
            if (function := reached.pop()) not in component:
                component[function] = root
                reached += callers[function]
    return component
