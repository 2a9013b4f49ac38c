"""Turns a core function that has Suspend in it into one that returns there, and goes on from there when called again.

It returns whether it is waiting. A number in the activity says where, and steers the next call down to that place past
all else. The locals that are still needed wait in the activity too. No routine that waits calls itself, so each has one
set of fields.
"""

import itertools
from collections.abc import Hashable, Iterator
from contextlib import nullcontext

from dtsim.core import nodes as core
from dtsim.core.builder import Builder, choice, zero
from dtsim.core.link import blocks, inner_blocks, locals_of
from dtsim.core.nodes import FALSE, INT, TRUE, Block, Expr, Field, Function, ListOf, Local, Record, Stmt, const

ACTIVITY = Record("activity")


class Suspend(Stmt):
    pass


def make_resumable(function: Function, name: Hashable) -> None:
    """Its first two parameters are given at every call, and the second is the activity."""
    _Rewriter(function, name).rewrite()


def _is_lent(local: Local) -> bool:
    return isinstance(local.type, ListOf) and not local.owns


def _move(b: Builder, target: Expr, source: Expr) -> None:
    b.do("move", target, source) if isinstance(target.type, ListOf) else b.set(target, source)


class _Rewriter:
    def __init__(self, function: Function, name: Hashable) -> None:
        self._function, self._name = function, name
        self._activity, self._place = function.parameters[1], Local(INT)
        self._clock = itertools.count(1)
        self._numbers: dict[Stmt, int] = {}  # of each Suspend, and of the last one inside each other statement
        self._suspended_at: dict[Stmt, int] = {}
        self._first = dict.fromkeys(function.parameters[2:], 0)
        self._last = dict(self._first)
        self._number(function.body)
        self._stretch = dict.fromkeys(function.parameters[2:], 0)
        self._shared: dict[Local, Expr] = {}
        self._find_shared(function.body)

    def _number(self, block: Block) -> int:
        """Notes where each local is first and last used, and gives the number of the block's last Suspend, or 0."""
        last = 0
        for statement in block:
            start = next(self._clock)
            for local in locals_of(statement):
                self._first.setdefault(local, start)
                self._last[local] = start
            if isinstance(statement, Suspend):
                self._suspended_at[statement] = start
                inside = len(self._suspended_at)
            else:
                inside = max(map(self._number, inner_blocks(statement)), default=0)
            if inside:
                self._numbers[statement] = last = inside
            if inside and isinstance(statement, core.Loop):
                # What comes from before a loop is needed again on the next turn.
                end = next(self._clock)
                self._last |= {x: end for x, first in self._first.items() if first < start < self._last[x]}
        return last

    def _find_shared(self, block: Block) -> None:
        """The locals that outlast a stretch of code with no way into its middle."""
        stretch = next(self._clock)
        for statement in block:
            if statement in self._numbers:
                inside, stretch = [statement], next(self._clock)
            else:
                inside = [each for part in blocks([statement]) for each in part]
            for local in (local for each in inside for local in locals_of(each)):
                if self._stretch.setdefault(local, stretch) != stretch and local not in self._function.parameters[:2]:
                    field = Field(ACTIVITY, (self._name, len(self._shared)), local.type)
                    self._shared.setdefault(local, field.of(self._activity))
            if statement in self._numbers:
                for part in inner_blocks(statement):
                    self._find_shared(part)
                stretch = next(self._clock)

    def rewrite(self) -> None:
        function = self._function
        for block in list(blocks(function.body)):
            block[:] = [new for each in block for new in self._replaced(each)]
        body, function.body = function.body, []
        b, saved_place = Builder(function), Field(ACTIVITY, (self._name, "place"), INT).of(self._activity)
        b.set(self._place, saved_place)
        b.set(saved_place, 0)
        for local, field in self._shared.items():
            if _is_lent(local):
                if local in function.parameters:
                    with b.if_(self._place.eq(0)):
                        b.do("copy", field, local)
                b.set(local, field)
            elif not local.owns and local not in function.parameters:
                b.set(local, zero(local.type))
        self._saved_place = saved_place
        self._write(b, body)
        b.return_(FALSE)

    def _replaced(self, statement: Stmt) -> Iterator[Stmt]:
        """A list that is only lent may be gone after a wait, so the activity gets a copy."""
        match statement:
            case core.Return():
                yield core.Return(FALSE)
            case core.Assign(target=Local() as local) if _is_lent(local) and local in self._shared:
                yield core.Do(None, "copy", (self._shared[local], statement.value), const(0))
            case _:
                yield statement

    def _write(self, b: Builder, block: Block) -> None:
        """The place is 0 in ordinary running, and else the Suspend that is being made for: here, or further on."""
        cuts = [index for index, each in enumerate(block) if each in self._numbers]
        # A statement that can wait leaves the place at 0, so what follows it needs no test of its own.
        for start, end in itertools.pairwise([-1, *cuts, len(block)]):
            is_reached = self._place.eq(0) if start < 0 else self._place <= self._numbers[block[start]]
            with b.if_(is_reached) if end < len(block) else nullcontext():
                if start >= 0:
                    self._enter(b, block[start])
                for statement in block[start + 1 : end]:
                    b.add(statement)
                if end < len(block) and isinstance(block[end], Suspend):
                    self._suspend(b, block[end])

    def _last_in(self, block: Block) -> int:
        return max((self._numbers.get(each, 0) for each in block), default=0)

    def _enter(self, b: Builder, statement: Stmt) -> None:
        is_running = self._place.eq(0)
        match statement:
            case core.If():
                with b.if_(choice(is_running, statement.condition, self._place <= self._last_in(statement.yes))):
                    self._write(b, statement.yes)
                with b.else_():
                    self._write(b, statement.no)
            case core.Loop():
                with b.while_():
                    self._turn(b, statement.body)
            case core.Switch():
                taken = {value for values, _ in statement.cases for value in values}
                subject: Expr = const(next(each for each in itertools.count() if each not in taken))
                for values, body in reversed(statement.cases):
                    subject = choice(self._place <= self._last_in(body), values[0], subject)
                case = b.switch(choice(is_running, statement.subject, subject))
                for values, body in (*statement.cases, ((), statement.otherwise)):
                    with case(*values):
                        self._write(b, body)
            case _:
                self._wake(b, statement)

    def _turn(self, b: Builder, body: Block) -> None:
        """A loop that waits at every turn is cut there, so that it never goes round and nothing is hoisted from it."""
        cut = next((index for index, each in enumerate(body) if isinstance(each, Suspend)), None)
        if cut is None:
            self._write(b, body)
            return
        with b.if_(self._place >= self._numbers[body[cut]]):
            with b.if_(self._place.eq(self._numbers[body[cut]])):
                self._wake(b, body[cut])
            self._write(b, body[cut + 1 :])
        self._write(b, body[:cut])
        self._suspend(b, body[cut])

    def _live(self, suspend: Stmt) -> list[tuple[Local, Expr]]:
        at = self._suspended_at[suspend]
        return [(x, y) for x, y in self._shared.items() if self._first[x] < at < self._last[x] and not _is_lent(x)]

    def _suspend(self, b: Builder, suspend: Stmt) -> None:
        for local, field in self._live(suspend):
            _move(b, field, local)
        b.set(self._saved_place, self._numbers[suspend])
        b.return_(TRUE)

    def _wake(self, b: Builder, suspend: Stmt) -> None:
        for local, field in self._live(suspend):
            _move(b, local, field)
        b.set(self._place, 0)
