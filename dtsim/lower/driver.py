"""Lowers a whole model, or one value that is fixed before the run."""

from functools import cache
from pathlib import Path

from dtsim.check.driver import check_samplers
from dtsim.check.names.loader import Loader
from dtsim.core.link import link
from dtsim.core.nodes import INT, Function, Program
from dtsim.lower import replication
from dtsim.lower.code import expressions, routines
from dtsim.lower.context import Code, Lowering, Translator
from dtsim.lower.legend import Features, Legend
from dtsim.lower.runtime import faults, instances
from dtsim.lower.runtime.depth import limit_depth
from dtsim.lower.waiting import endings
from dtsim.model import typed
from dtsim.model.symbols import Kind, World
from dtsim.model.types import is_sequence
from dtsim.support.files import Files
from dtsim.support.nodes import walk
from dtsim.support.recursion import deep_recursion

_TRANSLATOR = Translator(expressions.value, routines.invoke, routines.resume, endings.leave)


@cache
def _samplers() -> Kind:
    path = Path(__file__).parent / "runtime" / "samplers.kind"
    loader = Loader(Files(), path)
    return check_samplers(loader, loader.given(path))


@deep_recursion()
def lower(world: World, features: Features) -> tuple[Program, Legend]:
    """`main` takes the first and last replication, the lines to log in each, and whether to go on after a fault."""
    draws = any(isinstance(node, typed.Draw) and not is_sequence(node.type) for node in walk(world.code()))
    lowering = Lowering(world, features, _samplers() if draws else None, _TRANSLATOR)
    return _finish(lowering, lowering.function("main", "main", [INT] * 4, None, None, replication.main))


def lower_value(world: World, value: typed.Expression) -> tuple[Program, Legend]:
    """`main` takes nothing, and describes the value on the channel of results."""

    def main(b: Code) -> None:
        with b.try_():
            instances.describe(b, b.channel("results"), expressions.value(b, value), value.type)
        with b.on_failure(recovers=True):
            faults.report(b)

    bare = World(world.span, [], [], world.init, world.start, world.end)
    lowering = Lowering(bare, Features(), None, _TRANSLATOR)
    return _finish(lowering, lowering.function("main", "main", [], None, None, main))


@deep_recursion()
def _finish(lowering: Lowering, main: Function) -> tuple[Program, Legend]:
    lowering.write_functions()
    limit_depth(lowering, main)
    lowering.write_functions()
    return link(main, len(lowering.legend.channels)), lowering.legend
