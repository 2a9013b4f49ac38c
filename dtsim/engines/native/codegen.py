"""Writes a core Program as LLVM text.

Every function takes the machine's state first, and one that can fail gives whether it did, with its result put at
an address. Once calls are inlined, LLVM turns that into a jump straight from the fault to its handler.
"""

from collections.abc import Sequence
from functools import partial

from dtsim.core import nodes as core
from dtsim.core.nodes import PLACE, PROBLEM, Block, Expr, Function, Local, Program, Stmt, Trouble
from dtsim.engines.native import calendar, jit, lists, memory, operations, wheel
from dtsim.engines.native.call_graph import CallGraph
from dtsim.engines.native.layout import LIST_BYTES, STACK_BYTES, STACK_FLOOR, Layout, is_lent, llvm_type, size_of
from dtsim.engines.native.values import F64, I1, I64, PTR, VOID, WORD, Slot, Value, words
from dtsim.engines.native.writer import Callee, Module, Variable, Writer


class Generator:
    def __init__(self, program: Program) -> None:
        self.layout = Layout(program)
        self.call_graph = CallGraph(program)
        self.calendar = calendar.Calendar(program, self.call_graph.hot, self._call_from_calendar)
        self.module = Module(runtime=Module())
        self._program = program
        self._functions: dict[Function, Callee] = {}

    def texts(self) -> tuple[str, str]:
        """The run-time's, and the model's."""
        self._write_runtime()
        for function in self._program.functions:
            result = llvm_type(function.result) if function.result else VOID
            types = [PTR, *(llvm_type(parameter.type) for parameter in function.parameters)]
            if function in self.call_graph.fallible:
                result, types = I1, types + [PTR] * bool(function.result)
            convention = jit.HOT_CONVENTION if function in self.call_graph.hot else ""
            self._functions[function] = self.module.callee(function.name, result, types, convention)
        for function, callee in self._functions.items():
            _Body(self, function, Writer(self.module, callee, function in self.call_graph.hot, function.hint)).write()
        entry = Callee(f"@{jit.ENTRY}", VOID, [PTR, *[I64] * len(self._program.main.parameters)])
        w = Writer(self.module, entry, inlines=False, exported=True)
        w.state[STACK_FLOOR] = _stack_pointer(w) - w.state[STACK_BYTES]
        self.call(w, self._program.main, w.parameters, False)
        memory.give_back(w, self.layout)
        w.finish()
        return self.module.runtime.text(), self.module.text()

    def _write_runtime(self) -> None:
        """All of it, in one order, whatever the model uses, so that it is compiled once for many models."""
        w = Writer(Module(self.module.runtime), Callee("", VOID, [PTR]), inlines=False)
        number, address = w.value(0), w.state
        wheel.add(w, *[number] * self.calendar.words)
        wheel.refill(w, self.calendar.words)
        lists.open_gap(w, address, number, number)
        lists.copy(w, address, address, number)
        lists.release(w, address)
        operations.emit(w, number, number)
        memory.reset(w, self.layout)

    def call(self, w: Writer, function: Function, arguments: Sequence[Value], inline: bool) -> tuple[Value, Value]:
        """The result, and whether the call failed."""
        is_fallible = function in self.call_graph.fallible
        out = [w.stack(llvm_type(function.result))] if is_fallible and function.result else []
        returned = w.call(self._functions[function], w.state, *arguments, *out, inline=inline)
        if out and function.result:
            return w.load(out[0], llvm_type(function.result), "result"), returned
        return returned, returned if is_fallible else w.value(0, I1)

    def _call_from_calendar(self, w: Writer, function: Function, arguments: Sequence[Value]) -> tuple[Value, Value]:
        together = sum(each in self.call_graph.hot for each in self._program.scheduled)
        return self.call(w, function, arguments, self.call_graph.is_small_enough(function, together))


def _stack_pointer(w: Writer) -> Value:
    return w.external("llvm.addressofreturnaddress.p0", PTR).cast("ptrtoint", I64)


class _Body:
    def __init__(self, generator: Generator, function: Function, w: Writer) -> None:
        self.generator = generator
        self.layout = generator.layout
        self.function = function
        self.w = w
        reassigned = generator.call_graph.reassigned(function)
        self.is_reassigned = reassigned.__contains__
        self.variables: dict[Local, Variable] = {}
        self.values: dict[Local, Value] = {}
        # The references that locals hold, by their text, are untagged once. LLVM drops those that are not needed.
        self.addresses: dict[str, Value] = {}
        self.lists: dict[Local, Value] = {}
        self.result = w.variable(w.value(None, llvm_type(function.result))) if function.result else None
        self.on_return, self.on_failure = w.block(), w.block()

    def write(self) -> None:
        w = self.w
        for parameter, value in zip(self.function.parameters, w.parameters, strict=False):
            self.assign(parameter, value)
        self.block(self.function.body)
        w.jump(self.on_return)
        # The lists of a call that fails are left for `reset`.
        w.continue_at(self.on_failure)
        self.leave(failed=True)
        w.continue_at(self.on_return)
        for items in self.lists.values():
            lists.release(w, items)
        self.leave(failed=False)

    def leave(self, failed: bool) -> None:
        if self.function not in self.generator.call_graph.fallible:
            self.w.return_(self.result.value if self.result else None)
            return
        if self.result and not failed:
            self.w.store(self.w.parameters[-1], self.result.value, "result")
        self.w.return_(failed)

    # Expressions

    def value(self, node: Expr) -> Value:
        w = self.w
        match node:
            case core.Const():
                return w.value(node.value, llvm_type(node.type))
            case Local(owns=True):
                if node not in self.lists:
                    self.lists[node] = w.stack(words(LIST_BYTES // WORD), zeroed=True)
                return self.lists[node]
            case Local():
                return self.variable(node).value if self.is_reassigned(node) else self.values[node]
            case core.Global() | core.Get() | core.Item():
                holder, slot = self.address(node)
                return holder + slot.offset if is_lent(node.type) else holder[slot]
            case core.Part():
                return self.value(node.whole).part(node.position)
            case core.Lookup():
                table = Value(w, PTR, w.module.table(llvm_type(node.type), node.table))
                return w.load(table + self.value(node.index) * WORD, llvm_type(node.type))
            case core.Choice():
                return self.choice(node)
            case core.Op(name="alive"):
                reference = self.value(node.operands[0])
                return memory.is_alive(w, reference, self.untagged(reference))
            case core.Op(name="input"):
                return w.load(self.input_address(self.value(node.operands[0])), I64, "input")
        assert isinstance(node, core.Op)
        return operations.OPERATIONS[node.name](w, *[self.value(operand) for operand in node.operands])

    def input_address(self, index: Value) -> Value:
        return self.w.state + (index * WORD + self.layout.state_bytes)

    def choice(self, node: core.Choice) -> Value:
        w, condition = self.w, self.value(node.condition)
        if isinstance(node.yes, core.Const | Local) and isinstance(node.no, core.Const | Local):
            return w.select(condition, self.value(node.yes), self.value(node.no))
        chosen = Variable(w, llvm_type(node.type))
        with w.if_(condition):
            chosen.value = self.value(node.yes)
        with w.else_():
            chosen.value = self.value(node.no)
        return chosen.value

    def variable(self, local: Local) -> Variable:
        if local not in self.variables:
            self.variables[local] = Variable(self.w, llvm_type(local.type))
        return self.variables[local]

    def address(self, node: Expr) -> tuple[Value, Slot]:
        if isinstance(node, core.Global):
            return self.w.state, self.layout.of_global(node)
        if isinstance(node, core.Get):
            return self.record(node.reference, node.field.record), self.layout.of_field(node.field)
        assert isinstance(node, core.Item)
        return self.item(self.value(node.items), self.value(node.index), node.type)

    def record(self, reference: Expr, record: core.Record) -> Value:
        value = self.value(reference)
        return self.untagged(value) if record in self.layout.tagged else value

    def untagged(self, reference: Value) -> Value:
        return self.addresses.get(reference.text) or memory.address_of(self.w, reference)

    def item(self, items: Value, index: Value, type_: core.Type) -> tuple[Value, Slot]:
        return items[lists.FIRST] + index * size_of(type_), Slot(0, llvm_type(type_), ("item", type_))

    # Statements

    def assign(self, target: Expr | None, value: Value) -> None:
        if isinstance(target, Local) and self.is_reassigned(target):
            self.variable(target).value = value
        elif isinstance(target, Local):
            self.values[target] = value
            if target.type is core.REF and self.layout.tagged and value.text.startswith("%"):
                self.addresses[value.text] = self.untagged(value)
        elif target:
            holder, slot = self.address(target)
            holder[slot] = value

    def fail(self, problem: Value | int, place: Expr) -> None:
        self.assign(PROBLEM, self.w.value(problem))
        self.assign(PLACE, self.value(place))
        self.w.jump(self.on_failure)

    def fail_if(self, condition: Value, trouble: Trouble, place: Expr) -> None:
        with self.w.if_(condition, rare=True):
            self.fail(int(trouble), place)

    def block(self, block: Block) -> None:
        for statement in block:
            self.statement(statement)

    def statement(self, node: Stmt) -> None:
        w = self.w
        match node:
            case core.Assign():
                self.assign(node.target, self.value(node.value))
            case core.Invoke():
                call_graph, arguments = self.generator.call_graph, list(map(self.value, node.arguments))
                result, failed = self.generator.call(w, node.function, arguments, node in call_graph.inlined)
                if node.function in call_graph.fallible:
                    w.jump_if(failed, self.on_failure, rare=True)
                self.assign(node.result, result)
            case core.Do():
                if outcome := self.primitive(node, *map(self.value, node.operands)):
                    self.assign(node.result, outcome)
            case core.New():
                fail_if = partial(self.fail_if, trouble=Trouble.OUT_OF_MEMORY, place=node.place)
                reference, address = memory.new_record(w, self.layout, node.record, fail_if)
                self.addresses[reference.text] = address
                self.assign(node.result, reference)
            case core.Free():
                self.free(node)
            case core.Schedule():
                values = map(self.value, (node.time, *node.arguments))
                failed = calendar.schedule(w, self.generator.calendar, node.function, node.rank, *values)
                self.fail_if(failed, Trouble.OUT_OF_MEMORY, node.place)
            case core.If():
                with w.if_(self.value(node.condition), rare=_is_rare(node.yes), usual=_is_rare(node.no)):
                    self.block(node.yes)
                if node.no:
                    with w.else_():
                        self.block(node.no)
            case core.Switch():
                blocks = [*(block for _, block in node.cases), node.otherwise]
                for case in w.switch(self.value(node.subject), [keys for keys, _ in node.cases]):
                    self.block(blocks[case])
            case core.Loop():
                with w.loop():
                    self.block(node.body)
            case core.Break():
                w.break_()
            case core.Return():
                if node.value and self.result:
                    self.result.value = self.value(node.value)
                w.jump(self.on_return)
            case core.Try():
                self.attempt(node)

    def attempt(self, node: core.Try) -> None:
        w, outer = self.w, self.on_failure
        handler, after = w.block(), w.block()
        self.on_failure = handler
        self.block(node.body)
        w.jump(after)
        self.on_failure = outer
        w.continue_at(handler)
        self.block(node.handler)
        w.jump(after if node.recovers else outer)
        w.continue_at(after)

    def free(self, node: core.Free) -> None:
        address = self.record(node.reference, node.record)
        for field in self.layout.program.layout(node.record):
            if isinstance(field.type, core.ListOf):
                lists.release(self.w, address + self.layout.of_field(field).offset)
        memory.free_record(self.w, self.layout, node.record, address)

    def primitive(self, node: core.Do, *operands: Value) -> Value | None:
        w, schedule = self.w, self.generator.calendar
        match node.name:
            case "checked+" | "checked-" | "checked*":
                result, wrong = operations.checked(w, node.name[-1], *operands)
                self.fail_if(wrong, Trouble.OVERFLOW if result.type == I64 else Trouble.NOT_A_NUMBER, node.place)
                return result
            case "append" | "insert" | "delete" | "clear" | "copy":
                self.edit(node, *operands)
            case "move":
                lists.exchange(*operands)
            case "seed":
                operations.seed(*operands)
            case "draw":
                return operations.draw(*operands)
            case "peek":
                time = w.stack(F64)
                self.fail_if(calendar.peek(w, schedule, time), Trouble.OUT_OF_MEMORY, node.place)
                return w.load(time, F64)
            case "run_next":
                w.jump_if(calendar.run_next(w, schedule), self.on_failure, rare=True)
            case "purge":
                self.fail_if(calendar.purge(w, schedule), Trouble.OUT_OF_MEMORY, node.place)
            case "keep":
                w.store(self.input_address(operands[0]), operands[1], "input")
            case "emit":
                operations.emit(w, *operands)
            case "flush":
                return operations.flush(w, *operands)
            case "poll":
                self.fail_if(operations.interrupted(w), Trouble.INTERRUPTED, node.place)
            case "descend":
                # An interruption also raises the floor, so that one test serves for both.
                with w.if_(_stack_pointer(w) < operations.afresh(w, STACK_FLOOR), rare=True):
                    troubles = int(Trouble.INTERRUPTED), int(Trouble.OUT_OF_STACK)
                    self.fail(w.select(operations.interrupted(w), *troubles), node.place)
            case "fail":
                self.fail(operands[0], node.place)
            case _:
                assert node.name == "reset"
                memory.reset(w, self.layout)
        return None

    def edit(self, node: core.Do, items: Value, *operands: Value) -> None:
        w, type_ = self.w, node.operands[0].type
        assert isinstance(type_, core.ListOf)
        stride = size_of(type_.item)
        if node.name == "clear":
            lists.clear(w, items)
        elif node.name == "delete":
            lists.delete(w, items, operands[0], stride)
        elif node.name == "copy":
            self.fail_if(lists.copy(w, items, operands[0], w.value(stride)), Trouble.OUT_OF_MEMORY, node.place)
        else:
            # A local list is soon freed, so it may as well start with room to spare.
            least = lists.ROOMY if isinstance(node.operands[0], Local) else lists.SNUG
            index = items[lists.SIZE] if node.name == "append" else operands[0]
            failed = (
                lists.extend(w, items, stride, least)
                if node.name == "append"
                else lists.make_gap(w, items, index, stride)
            )
            self.fail_if(failed, Trouble.OUT_OF_MEMORY, node.place)
            holder, slot = self.item(items, index, type_.item)
            holder[slot] = operands[-1]


def _is_rare(block: Block) -> bool:
    return any(
        (isinstance(each, core.Do) and each.name == "fail") or (isinstance(each, core.Invoke) and each.function.is_cold)
        for each in block
    )
