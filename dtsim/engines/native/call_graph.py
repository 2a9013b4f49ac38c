"""What the code generator asks of the call graph: which functions can fail, and which calls to inline.

LLVM's own inliner would also expand the code that runs once a replication, and take most of the compile time
doing so. Here only the calls that run at every event are inlined.
"""

from collections import Counter

from dtsim.core import nodes as core
from dtsim.core.link import statements
from dtsim.core.nodes import Function, Local, Program
from dtsim.support.graphs import closure, reversed_edges

_SAFE_PRIMITIVES = frozenset({"delete", "clear", "move", "seed", "draw", "keep", "emit", "flush", "reset"})
# Sizes are in statements. Some of LLVM's passes are quadratic in the size of a function.
_SMALL, _LARGEST = 120, 900


class CallGraph:
    def __init__(self, program: Program) -> None:
        self._bodies = {function: list(statements(function)) for function in program.functions}
        self._calls = {
            function: [each for each in body if isinstance(each, core.Invoke)]
            for function, body in self._bodies.items()
        }
        self.fallible = self._fallible()
        guards = [function.guard for function in program.scheduled if function.guard]
        loops = [
            f for f, body in self._bodies.items() if any(isinstance(s, core.Do) and s.name == "run_next" for s in body)
        ]
        scheduling = (self._bodies[each] for each in self._reached([program.main], through_calendar=True))
        usual = [each.function for body in scheduling for each in body if isinstance(each, core.Schedule)]
        self.hot = self._reached([*usual, *guards, *loops])
        self._sites = Counter(call.function for function in self.hot for call in self._calls[function])
        self._sizes: dict[Function, int] = {}
        self.inlined: set[core.Invoke] = set()
        for function in program.functions:
            self._size(function)

    def _fallible(self) -> set[Function]:
        def fails(statement: core.Stmt) -> bool:
            if isinstance(statement, core.Do):
                return statement.name not in _SAFE_PRIMITIVES
            return isinstance(statement, core.New | core.Schedule)

        callers = reversed_edges({f: [each.function for each in calls] for f, calls in self._calls.items()})
        return closure((f for f, body in self._bodies.items() if any(map(fails, body))), callers.__getitem__)

    def _reached(self, starts: list[Function], through_calendar: bool = False) -> set[Function]:
        """With no cold function on the way."""
        sorts = core.Invoke | core.Schedule if through_calendar else core.Invoke
        bodies = {function: () if function.is_cold else body for function, body in self._bodies.items()}
        found = closure(starts, lambda f: (each.function for each in bodies[f] if isinstance(each, sorts)))
        return {function for function in found if not function.is_cold}

    def _size(self, function: Function) -> int:
        """With what it inlines, which is decided on the way. A call back into a cycle is never inlined."""
        if function not in self._sizes:
            self._sizes[function], size = _LARGEST, len(self._bodies[function])
            for call in self._calls[function] if function in self.hot else ():
                callee = call.function
                added = self._size(callee)
                pays = callee.hint == "inline" or self._sites[callee] == 1 or added <= _SMALL
                if callee in self.hot and pays and size + added <= _LARGEST:
                    self.inlined.add(call)
                    size += added
            self._sizes[function] = size
        return self._sizes[function]

    def is_small_enough(self, function: Function, together: int) -> bool:
        """Whether a scheduled function, one of so many, may be inlined in the main loop."""
        return function in self.hot and self._sizes[function] * together <= _LARGEST

    def reassigned(self, function: Function) -> set[Local]:
        """The locals that need a place in memory. The others are just their one value."""
        targets = Counter[object](function.parameters)
        for statement in self._bodies[function]:
            targets[statement.target if isinstance(statement, core.Assign) else getattr(statement, "result", None)] += 1
        return {local for local, times in targets.items() if times > 1 and isinstance(local, Local)}
