"""Gathers what `main` reaches into a Program, without the fields that nothing reads or the flags that nothing sets."""

from collections.abc import Container, Hashable, Iterable, Iterator

from dtsim.core import nodes as core
from dtsim.core.nodes import Block, Expr, Field, Function, Get, Global, Program, Record, Stmt


def blocks(block: Block) -> Iterator[Block]:
    """The block and all those inside it."""
    pending = [block]
    while pending:
        yield (block := pending.pop())
        for statement in block:
            pending += inner_blocks(statement)


def inner_blocks(statement: Stmt) -> tuple[Block, ...]:
    match statement:
        case core.If():
            return statement.yes, statement.no
        case core.Loop():
            return (statement.body,)
        case core.Switch():
            return *(body for _, body in statement.cases), statement.otherwise
        case core.Try():
            return statement.body, statement.handler
    return ()


def statements(function: Function) -> Iterator[Stmt]:
    return (statement for block in blocks(function.body) for statement in block)


def _stored_field(statement: Stmt) -> Get | None:
    match statement:
        case core.Assign(target=Get() as target) | core.Do(name="seed", operands=(Get() as target, *_)):
            return target
    return None


def _operands(statement: Stmt) -> tuple[Expr | None, ...]:
    match statement:
        case core.Assign():
            return statement.target, statement.value
        case core.Do():
            return *statement.operands, statement.place
        case core.If(condition=operand) | core.Switch(subject=operand) | core.Free(reference=operand):
            return (operand,)
        case core.Invoke():
            return statement.arguments
        case core.Schedule():
            return statement.time, *statement.arguments
        case core.Return():
            return (statement.value,)
    return ()


def _inner(expression: Expr | None) -> tuple[Expr, ...]:
    match expression:
        case core.Op():
            return expression.operands
        case Get(reference=operand) | core.Part(whole=operand) | core.Lookup(index=operand):
            return (operand,)
        case core.Item():
            return expression.items, expression.index
        case core.Choice():
            return expression.condition, expression.yes, expression.no
    return ()


def locals_of(statement: Stmt) -> Iterator[core.Local]:
    """Those that it reads or writes itself, and not in its blocks."""
    pending = [*_operands(statement), getattr(statement, "result", None), getattr(statement, "place", None)]
    while pending:
        if isinstance(operand := pending.pop(), core.Local):
            yield operand
        pending += _inner(operand)


def _prune(functions: Iterable[Function], read: Container[Field], written: Container[Field]) -> bool:
    """Gives whether a branch was dropped, and with it perhaps the last use of something."""
    has_dropped = False
    for block in (block for function in functions for block in blocks(function.body)):
        pending, block[:] = block[::-1], []
        while pending:
            each = pending.pop()
            if isinstance(each, core.If) and isinstance(each.condition, Get) and each.condition.field not in written:
                pending += reversed(each.no)
                has_dropped = True
            elif not (stored := _stored_field(each)) or stored.field in read:
                block.append(each)
    return has_dropped


def link(main: Function, channels: int) -> Program:
    functions, scheduled = {main: None}, dict[Function, None]()
    variables: dict[Hashable, Global] = {each.name: each for each in (core.PROBLEM, core.PLACE)}
    read: dict[Field, None] = {}
    written: set[Field] = set()
    freed, ranks, pending = set[Record](), 1, [main]
    while pending:
        for statement in statements(pending.pop()):
            if isinstance(statement, core.Invoke | core.Schedule):
                for callee in (statement.function, statement.function.guard):
                    if callee and callee not in functions:
                        functions[callee] = None
                        pending.append(callee)
            if isinstance(statement, core.Schedule):
                scheduled[statement.function], ranks = None, max(ranks, statement.rank + 1)
            elif isinstance(statement, core.Free):
                freed.add(statement.record)
            operands, stored = list(_operands(statement)), _stored_field(statement)
            if stored:
                operands[0] = stored.reference
                written.add(stored.field)
            while operands:
                operand = operands.pop()
                if isinstance(operand, Get):
                    read[operand.field] = None
                elif isinstance(operand, Global):
                    assert variables.setdefault(operand.name, operand).type == operand.type, operand.name
                operands += _inner(operand)
    if _prune(functions, read, written):
        return link(main, channels)
    fields: dict[Record, list[Field]] = {}
    for field in read:
        fields.setdefault(field.record, []).append(field)
    return Program(main, list(functions), list(variables.values()), fields, freed, list(scheduled), ranks, channels)
