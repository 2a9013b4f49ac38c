"""Limits the depth of calls and sends. Only those that can lead back to themselves are counted."""

from dtsim.core.link import blocks, statements
from dtsim.core.nodes import INT, Block, Function, Global, Invoke
from dtsim.lower import problems
from dtsim.lower.context import Code, Lowering
from dtsim.lower.faults import fail_if

_DEPTH = Global(INT, "depth")


def limit_depth(lowering: Lowering, functions: list[Function]) -> None:
    cycle = _components({f: [s.function for s in statements(f) if isinstance(s, Invoke)] for f in functions})
    for function in functions:
        for block in list(blocks(function.body)):
            guarded: Block = []
            for each in block:
                recursive = isinstance(each, Invoke) and cycle[each.function] is cycle[function]
                guarded += _guarded(lowering, each) if recursive and isinstance(each, Invoke) else [each]
            block[:] = guarded


def _guarded(lowering: Lowering, call: Invoke) -> Block:
    if call.place is None:
        return [call]
    b = Code(lowering, Function("", (), None))
    limit = b.input("maxDepth")
    fail_if(b, limit <= _DEPTH, problems.TOO_DEEP, call.place, limit)
    b.do("descend", place=call.place)
    b.increase(_DEPTH)
    b.add(call)
    b.increase(_DEPTH, -1)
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
