"""Which outputs can be worked out at the end of each interval."""

from dtsim.model import typed
from dtsim.model.effects import Analysis, Effect
from dtsim.model.symbols import Output, World
from dtsim.support.graphs import closure
from dtsim.support.nodes import Node, walk

_OF_THE_RUN = (typed.Result, typed.Population, typed.MemberOf, typed.Find)


def with_those_used(world: World, outputs: list[Output]) -> list[Output]:
    """In the order of the world, which is that of working them out."""
    used = set(closure(outputs, lambda x: (each.output for each in walk(x.value) if isinstance(each, typed.Output))))
    return [each for each in world.outputs.values() if each in used]


def with_series(world: World) -> list[Output]:
    """Those that are made of statistics or of the instances, and that leave no trace on the run."""
    effects = Analysis(world.kinds)

    def has_series(output: Output) -> bool:
        code = tuple(each.value for each in with_those_used(world, [output]))
        leaves_a_trace = Effect.CALLS_PYTHON in effects.of(code) or any(map(_disturbs, effects.reached(code)))
        return not leaves_a_trace and any(isinstance(node, _OF_THE_RUN) for node in walk(code))

    return list(filter(has_series, world.outputs.values()))


def _disturbs(node: Node) -> bool:
    """An instance's stream would move on, and a final value would bring keys that the run's end may not have."""
    if isinstance(node, typed.Result):
        return bool(node.key) and node.statistic.form.is_final
    return isinstance(node, typed.Draw) and node.stream is not None
