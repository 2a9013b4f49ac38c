"""The meaning of each core node, as a Python closure over a frame of locals."""

import operator
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from dtsim.core import nodes as core
from dtsim.core.nodes import PLACE, PROBLEM, Block, Expr, Function, Local, Program, Stmt, Trouble
from dtsim.engines.interpreter.values import ALIVE, FIRST_FIELD, LARGEST, OPERATIONS, SMALLEST, initial

Frame = list[Any]
Value = Callable[[Frame], Any]
# A statement gives None to go on, BREAK, or a tuple that holds what the function returns.
Action = Callable[[Frame], Any]
BREAK = object()


class Failure(Exception):
    """Its arguments are the problem and the place, or nothing once those are in their globals."""


class Callee:
    """A function, which is translated when it is first called."""

    def __init__(self, function: Function, translator: "Translator") -> None:
        self.guard: Callee | None = translator.callee(function.guard) if function.guard else None
        self._function = function
        self._translator = translator
        self._body: Action | None = None
        self._blank: Frame = []
        self._owners: list[tuple[int, core.Type]] = []

    def call(self, arguments: Frame) -> Any:
        body = self._body or self._translate()
        frame = arguments + self._blank
        for slot, type_ in self._owners:
            frame[slot] = initial(type_)
        returned = body(frame)
        return returned[0] if returned else None

    def _translate(self) -> Action:
        slots = {parameter: slot for slot, parameter in enumerate(self._function.parameters)}
        self._body = _Body(self._translator, slots).block(self._function.body)
        self._blank = [None] * (len(slots) - len(self._function.parameters))
        self._owners = [(slot, local.type) for local, slot in slots.items() if local.owns]
        return self._body


class Translator:
    def __init__(
        self,
        program: Program,
        variables: list[Any],
        slots: Mapping[Hashable, int],
        primitives: Mapping[str, Callable[..., Any]],
    ) -> None:
        self.program = program
        self.globals = variables
        self.global_slots = slots
        self.operations = {**OPERATIONS, **primitives}
        self._callees: dict[Function, Callee] = {}

    def callee(self, function: Function) -> Callee:
        if function not in self._callees:
            self._callees[function] = Callee(function, self)
        return self._callees[function]

    def field_slot(self, field: core.Field) -> int:
        return FIRST_FIELD + self.program.layout(field.record).index(field)


class _Body:
    def __init__(self, translator: Translator, slots: dict[Local, int]) -> None:
        self._shared = translator
        self._slots = slots

    def _slot(self, local: Local) -> int:
        return self._slots.setdefault(local, len(self._slots))

    # Expressions

    def value(self, node: Expr) -> Value:
        match node:
            case core.Const(value=constant):
                return lambda frame: constant
            case Local():
                return operator.itemgetter(self._slot(node))
            case core.Global():
                variables, slot = self._shared.globals, self._shared.global_slots[node.name]
                return lambda frame: variables[slot]
            case core.Get():
                record, slot = self.value(node.reference), self._shared.field_slot(node.field)
                return lambda frame: record(frame)[slot]
            case core.Item():
                return self._apply(operator.getitem, (node.items, node.index))
            case core.Part():
                return self._apply(operator.itemgetter(node.position), (node.whole,))
            case core.Lookup():
                return self._apply(node.table.__getitem__, (node.index,))
            case core.Choice():
                condition, yes, no = map(self.value, (node.condition, node.yes, node.no))
                return lambda frame: yes(frame) if condition(frame) else no(frame)
        assert isinstance(node, core.Op)
        if node.name in ("==", "!=") and node.operands[0].type is core.REF:
            return self._apply(operator.is_ if node.name == "==" else operator.is_not, node.operands)
        return self._apply(self._shared.operations[node.name], node.operands)

    def _apply(self, function: Callable[..., Any], operands: tuple[Expr, ...]) -> Value:
        values = [self.value(operand) for operand in operands]
        match values, operands:
            case [], _:
                return lambda frame: function()
            case [only], _:
                return lambda frame: function(only(frame))
            case [left, _], (_, core.Const(value=constant)):
                return lambda frame: function(left(frame), constant)
            case [left, right], _:
                return lambda frame: function(left(frame), right(frame))
        return lambda frame: function(*[value(frame) for value in values])

    # Statements

    def block(self, block: Block) -> Action:
        actions = [self._statement(statement) for statement in block]
        if len(actions) == 1:
            return actions[0]

        def run(frame: Frame) -> Any:
            for action in actions:
                if outcome := action(frame):
                    return outcome
            return None

        return run

    def _statement(self, node: Stmt) -> Action:
        match node:
            case core.Assign():
                return self._store(node.target, self.value(node.value))
            case core.Invoke():
                call, arguments = (self._shared.callee(node.function).call, list(map(self.value, node.arguments)))
                return self._store(node.result, lambda frame: call([each(frame) for each in arguments]))
            case core.Do():
                return self._store(node.result, self._primitive(node))
            case core.New():
                number, types = node.record.number, [f.type for f in self._shared.program.layout(node.record)]
                return self._store(node.result, lambda frame: [True, number, *map(initial, types)])
            case core.Free():
                return self._free(self.value(node.reference))
            case core.Schedule():
                return self._schedule(node)
            case core.If():
                condition, yes, no = self.value(node.condition), self.block(node.yes), self.block(node.no)
                if not node.no:
                    return lambda frame: yes(frame) if condition(frame) else None
                return lambda frame: yes(frame) if condition(frame) else no(frame)
            case core.Switch():
                subject, otherwise = self.value(node.subject), self.block(node.otherwise)
                blocks = [(keys, self.block(block)) for keys, block in node.cases]
                cases = {key: action for keys, action in blocks for key in keys}
                return lambda frame: cases.get(subject(frame), otherwise)(frame)
            case core.Loop():
                return self._loop(self.block(node.body))
            case core.Return():
                result = self.value(node.value or core.NULL)
                return lambda frame: (result(frame),)
            case core.Try():
                return self._try(node)
        assert isinstance(node, core.Break)
        return lambda frame: BREAK

    def _store(self, target: Expr | None, value: Value) -> Action:
        if target is None or isinstance(target, Local):
            slot = self._slot(target or Local(core.INT))

            def store_local(frame: Frame) -> None:
                frame[slot] = value(frame)

            return store_local
        holder, key = self._address(target)

        def store(frame: Frame) -> None:
            holder(frame)[key(frame)] = value(frame)

        return store

    def _address(self, target: Expr) -> tuple[Value, Value]:
        if isinstance(target, core.Item):
            return self.value(target.items), self.value(target.index)
        if isinstance(target, core.Get):
            return self.value(target.reference), self.value(core.const(self._shared.field_slot(target.field)))
        assert isinstance(target, core.Global)
        variables = self._shared.globals
        return lambda frame: variables, self.value(core.const(self._shared.global_slots[target.name]))

    def _primitive(self, node: core.Do) -> Value:
        place = self.value(node.place)
        if node.name == "fail":
            problem = self.value(node.operands[0])

            def fail(frame: Frame) -> None:
                raise Failure(problem(frame), place(frame))

            return fail
        if not node.name.startswith("checked"):
            return self._apply(self._shared.operations[node.name], node.operands)
        exact = self._apply(OPERATIONS[node.name.removeprefix("checked")], node.operands)

        def integer(frame: Frame) -> Any:
            if SMALLEST <= (result := exact(frame)) <= LARGEST:
                return result
            raise Failure(Trouble.OVERFLOW, place(frame))

        def real(frame: Frame) -> Any:
            if (result := exact(frame)) == result:
                return result
            raise Failure(Trouble.NOT_A_NUMBER, place(frame))

        return integer if node.operands[0].type is core.INT else real

    def _free(self, reference: Value) -> Action:
        def free(frame: Frame) -> None:
            record = reference(frame)
            record[ALIVE] = False
            del record[FIRST_FIELD:]

        return free

    def _schedule(self, node: core.Schedule) -> Action:
        schedule, callee = self._shared.operations["schedule"], self._shared.callee(node.function)
        time, rank, arguments = self.value(node.time), node.rank, list(map(self.value, node.arguments))
        return lambda frame: schedule(time(frame), rank, callee, [each(frame) for each in arguments])

    def _loop(self, body: Action) -> Action:
        def loop(frame: Frame) -> Any:
            while not (outcome := body(frame)):
                pass
            return None if outcome is BREAK else outcome

        return loop

    def _try(self, node: core.Try) -> Action:
        body, handler = self.block(node.body), self.block(node.handler)
        variables, slots = self._shared.globals, self._shared.global_slots

        def attempt(frame: Frame) -> Any:
            try:
                return body(frame)
            except Failure as failure:
                cause = failure.args
            except MemoryError:
                cause = Trouble.OUT_OF_MEMORY, 0
            except RecursionError:
                cause = Trouble.OUT_OF_STACK, 0
            if cause:
                variables[slots[PROBLEM.name]], variables[slots[PLACE.name]] = map(int, cause)
            outcome = handler(frame)
            if node.recovers:
                return outcome
            raise Failure

        return attempt
