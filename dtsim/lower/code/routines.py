"""A model's functions, procedures and handlers as core functions, and calls to them."""

from dtsim.core import nodes as core
from dtsim.core.builder import NOWHERE, from_word, zero
from dtsim.core.nodes import BOOL, INT, NULL, REF, STREAM, TRUE, Expr, Global, Hint, Local, Type
from dtsim.lower import problems
from dtsim.lower.code import steps
from dtsim.lower.context import Code, core_type, input_at, outlined
from dtsim.lower.legend import REPLIES
from dtsim.lower.runtime import instances, streams
from dtsim.lower.runtime.faults import fail_if
from dtsim.lower.waiting import activities, telling
from dtsim.lower.waiting.coroutines import Suspend, make_resumable
from dtsim.model import typed
from dtsim.model.effects import Effect
from dtsim.model.symbols import Intervention, ListOf, Routine
from dtsim.model.types import is_sequence

_REPLY_READ, _REPLY_SIZE = Global(INT, "reply read"), Global(INT, "reply size")
# Samplers whose usual path is a few instructions, and the rare paths that are kept out of their way.
_SAMPLER_HINTS: dict[str, Hint] = {"exponential": "inline", "normal": "inline"}
_SAMPLER_HINTS |= {"rareExponential": "cold", "rareNormal": "cold"}
# Written once for each place that calls them, so that each remembers the Log1p of its own parameters.
_REMEMBERING = ("RandomLogNorm", "RandomGeometric")


def _takes_stream(b: Code, routine: Routine) -> bool:
    """A function draws from whichever instance is running; a procedure or handler is that instance."""
    return routine.role == "function" and Effect.USES_RUNNING_STREAM in b.facts.effects.of_routine(routine)


def _result_type(routine: Routine) -> Type | None:
    return None if routine.result is None or is_sequence(routine.result) else core_type(routine.result)


def invoke(
    b: Code, routine: Routine, owner: Expr, arguments: list[Expr], place: Expr | None = None, out: Expr | None = None
) -> Expr:
    """Call exactly this routine. A list that it returns is put in `out`."""
    if routine.external:
        return _call_python(b, routine, arguments, place or NOWHERE, out)
    if Effect.WAITS in b.facts.effects.of_routine(routine):
        _run_waiting(b, routine, owner, arguments, place)
        return NULL
    takes_stream = _takes_stream(b, routine)

    def body(inner: Code, myself: Local, *parameters: Local) -> None:
        _step_into(inner, routine, myself)
        rest = _bind(inner, routine, parameters)
        inner.result_list = rest.pop() if out else None
        if routine.role == "function":
            inner.stream = rest.pop() if takes_stream else None
        steps.tree(inner, routine.tree)

    passed = [*arguments, *([b.stream] if takes_stream and b.stream else []), *([out] if out else [])]
    types = [REF, *(each.type for each in passed)]
    function = b.lowering.function(routine, routine.role, types, _result_type(routine), None, body)
    return b.call(function, owner, *passed, place=place)


def run_block(b: Code, block: Intervention) -> None:
    if block in b.facts.waits.entries:
        _run_waiting(b, block, NULL, [], None)
    else:
        _run_block(b, block)


@outlined()
def _run_block(b: Code, block: Intervention) -> None:
    instances.step_outside(b, block)
    steps.tree(b, block.tree)


def _step_into(b: Code, code: Routine | Intervention, myself: Expr) -> None:
    if isinstance(code, Intervention):
        instances.step_outside(b, code)
    else:
        instances.adopt(b, myself, code.owner)
        b.stream = instances.stream_of(b, myself, code)


def _parameters(code: Routine | Intervention) -> list[Type]:
    return [core_type(each.type) for each in code.arguments] if isinstance(code, Routine) else []


def _resumable(b: Code, code: Routine | Intervention) -> core.Function:
    """It takes the owner, the activity and the arguments, and gives whether it is waiting."""

    def body(inner: Code, myself: Local, activity: Local, *parameters: Local) -> None:
        _step_into(inner, code, myself)
        inner.activity = activity
        if isinstance(code, Routine):
            _bind(inner, code, parameters)
        steps.tree(inner, code.tree)
        make_resumable(inner.function, code)

    return b.lowering.function(code, "waiting", [REF, REF, *_parameters(code)], BOOL, None, body)


def _run_waiting(b: Code, code: Routine | Intervention, owner: Expr, arguments: list[Expr], place: Expr | None) -> None:
    """As a new activity, or as part of the one that is running."""
    activity = b.activity or activities.start(b, code, owner)
    with telling.first_stretch(b, code, owner, activity):
        is_waiting = b.variable(b.call(_resumable(b, code), owner, activity, *arguments, place=place))
    if not b.activity:
        activities.pause_or_finish(b, code, activity, is_waiting)
        return
    with b.while_(is_waiting):
        b.add(Suspend())
        b.set(is_waiting, resume(b, code, owner, activity))


def resume(b: Code, code: Routine | Intervention, owner: Expr, activity: Expr) -> Expr:
    unread = (b.new_list(each.item) if isinstance(each, core.ListOf) else zero(each) for each in _parameters(code))
    return b.call(_resumable(b, code), owner, activity, *unread)


@outlined(INT, "cold")
def _reply(b: Code) -> Expr:
    """The next word of the host's reply, which it puts in the input a page at a time."""
    with b.if_(_REPLY_READ.eq(_REPLY_SIZE)):
        b.set(_REPLY_SIZE, b.do("flush", b.channel("reply"), result=INT))
        b.set(_REPLY_READ, 0)
        # If the host itself is in trouble it interrupts the run, and its reply means nothing.
        b.poll()
    b.increase(_REPLY_READ)
    return input_at(b.input(REPLIES) + _REPLY_READ - 1)


def _call_python(b: Code, routine: Routine, arguments: list[Expr], place: Expr, out: Expr | None) -> Expr:
    """The reply is 0 and the value, or the text of an error."""
    assert routine.result
    # Python may have random numbers of its own.
    b.set(streams.MET_CHANCE, TRUE)
    b.emit(b.channel("call"), b.legend.externals.number(routine))
    for argument, variable in zip(arguments, routine.arguments, strict=True):
        instances.describe(b, b.channel("call"), argument, variable.type)
    b.do("flush", b.channel("call"), result=INT)
    error = _reply(b)
    fail_if(b, error.ne(0), problems.PYTHON_FAILED, place, error)
    if out and isinstance(routine.result, ListOf):
        with b.count(_reply(b)):
            b.do("append", out, from_word(_reply(b), core_type(routine.result.item)), place=place)
    return out or b.let(from_word(_reply(b), core_type(routine.result)))


def _bind(b: Code, routine: Routine, parameters: tuple[Local, ...]) -> list[Local]:
    b.variables |= zip(routine.arguments, parameters, strict=False)
    return list(parameters[len(routine.arguments) :])


def call(b: Code, node: typed.Call, owner: Expr, arguments: list[Expr]) -> Expr:
    """Call the routine that the owner's kind has under that name."""
    place, result_type = b.place(node.span), _result_type(node.routine)
    held_as = core_type(node.type)
    out = b.new_list(held_as.item) if isinstance(held_as, core.ListOf) else None
    kinds = [] if node.exact else b.facts.kinds_of(node.owner.type)
    targets = {kind.version_of(node.routine) for kind in kinds} or {node.routine}
    if len(targets) == 1:
        result = invoke(b, targets.pop(), owner, arguments, place, out)
        return out or result
    result = b.variable(zero(result_type)) if result_type else NULL
    for target in instances.by_kind(b, owner, kinds, lambda kind: kind.version_of(node.routine)):
        returned = invoke(b, target, owner, arguments, place, out)
        if result_type:
            b.set(result, returned)
    return out or result


def sample(b: Code, name: str, arguments: list[Expr], stream: Expr, place: Expr) -> Expr:
    """Call a function of the samplers' kind."""
    assert b.lowering.samplers
    routine = b.lowering.samplers.routines[name]

    def body(inner: Code, *parameters: Local) -> None:
        inner.stream, inner.caller_place = _bind(inner, routine, parameters)
        steps.tree(inner, routine.tree)

    types = [*(each.type for each in arguments), STREAM, INT]
    key = routine, place.value if name in _REMEMBERING and isinstance(place, core.Const) else None
    function = b.lowering.function(key, name, types, _result_type(routine), _SAMPLER_HINTS.get(name), body)
    return b.call(function, *arguments, stream, place)
