"""Runs the checks in order, starting over whenever a name brings in another file."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from dtsim.check.code.scope import Place, Scope
from dtsim.check.code.waits import pools_of
from dtsim.check.declarations import environment as environments
from dtsim.check.declarations import founding, parameters
from dtsim.check.declarations import world as worlds
from dtsim.check.declarations.kinds import KindChecker
from dtsim.check.lint import removals, review, self_comparisons, waits
from dtsim.check.names.loader import Loader, Unit
from dtsim.check.names.namespace import Namespace
from dtsim.model.effects import Analysis
from dtsim.model.symbols import Kind, World, code_of
from dtsim.support.diagnostics import Report
from dtsim.support.recursion import deep_recursion
from dtsim.syntax import ast


def _declared(loader: Loader, function_place: Place = Place.FUNCTION) -> KindChecker:
    while True:
        checker = KindChecker(Namespace(loader, Report()), function_place)
        checker.declare()
        if not checker.names.is_stale:
            return checker


@deep_recursion()
def check_world(
    loader: Loader,
    unit: Unit,
    environment: Unit | None,
    outputs: tuple[ast.Binding, ...] = (),
    look_up_more: Callable[[Namespace], None] = lambda names: None,
) -> tuple[World, Namespace]:
    """The model and its names, whose report holds all that was found.

    `outputs` are added to the world's. `look_up_more` may name kinds that no file does, which are then loaded.
    """
    assert isinstance(unit.syntax, ast.World)
    if environment is None and unit.syntax.environment:
        environment = replace(unit, syntax=unit.syntax.environment)
    for kind in unit.syntax.kinds:
        loader.adopt(Unit(unit.path, None, kind, in_world=True))
    for line in unit.syntax.groups:
        if isinstance(line.kind, ast.Literal):
            loader.quoted(line.kind, unit)
    while True:
        checker = _declared(loader)
        world, names = _world(checker, unit, environment, outputs), checker.names
        look_up_more(names)
        names.load_last_resorts()
        if not names.is_stale:
            break
    analysis = Analysis(world.kinds)
    founding.arrange(names.report, analysis, world)
    review.effects(names.report, analysis, world.kinds, world.code())
    waits.review(names, analysis, world.kinds, world.code())
    names.report.extend(loader.report.diagnostics)
    if not names.report.failed:
        review.unhandled_events(names, world.kinds, world.code(), ())
        askers = [(kind, code_of(kind)) for kind in world.kinds if not kind.library]
        blocks = [(group.kind, tuple(group.bindings)) for group in world.groups.values()]
        self_comparisons.review(names.report, analysis, [*askers, *blocks, (None, world.code(()))])
        removals.review(names.report, analysis, world.kinds)
        review.idle_temperature(names.report, world)
    return world, names


def _world(checker: KindChecker, unit: Unit, environment: Unit | None, outputs: tuple[ast.Binding, ...]) -> World:
    assert isinstance(unit.syntax, ast.World)
    names, kinds = checker.names, checker.kinds
    events = [*names.built_in.values(), *names.events.values(), *checker.repeated]
    names.world = world = World(unit.syntax.span, kinds, events, events[0], events[1], events[2])
    world.pools = pools_of(names)
    scope = Scope(names, unit, Place.CONSTANT, world=world)
    settings = environment.syntax if environment and isinstance(environment.syntax, ast.Environment) else None
    outside = replace(scope, unit=environment or unit)
    # Parameters and groups get their names first, as the kinds' code may use them.
    parameters.declare(names, kinds, scope)
    groups = worlds.name_groups(scope, world, unit.syntax)
    checker.check_code()
    worlds.populate(scope, world, unit.syntax, groups)
    worlds.interventions(outside, world, settings.interventions if settings else (), "environment")
    worlds.house_created(scope, world)
    worlds.outputs(scope, world, (*unit.syntax.outputs, *outputs))
    if settings:
        environments.check(outside, world, settings)
    return world


@deep_recursion()
def check_kind(loader: Loader, unit: Unit, neighbours: Sequence[Unit] = ()) -> Namespace:
    """A kind with no world. Its events may be declared, or handled, by its neighbours."""
    loader.adopt(unit)
    others = [(other, other.syntax) for other in neighbours if isinstance(other.syntax, ast.Kind)]
    while True:
        checker = _declared(loader)
        names = checker.names
        parameters.declare(names, checker.kinds)
        checker.check_code()
        for other, syntax in others:
            if names.unknown_events & {event.name.word for event in syntax.events}:
                names.unknown_events -= {event.name.word for event in syntax.events}
                loader.adopt(other)
        names.load_last_resorts()
        if not names.is_stale:
            break
    code = tuple(map(code_of, checker.kinds))
    analysis = Analysis(checker.kinds)
    review.effects(names.report, analysis, checker.kinds, code)
    waits.review(names, analysis, checker.kinds, code)
    names.report.extend(loader.report.diagnostics)
    if not names.report.failed:
        handled = {handler.event.word for _, syntax in others for handler in syntax.handlers}
        review.unhandled_events(names, checker.kinds, code, handled)
        self_comparisons.review(names.report, analysis, zip(checker.kinds, code, strict=True))
        removals.review(names.report, analysis, checker.kinds)
    return names


def check_samplers(loader: Loader, unit: Unit) -> Kind:
    """The kind that holds the samplers, which alone may use the intrinsics."""
    loader.adopt(unit)
    checker = _declared(loader, Place.SAMPLER)
    checker.check_code()
    loader.report.raise_errors()
    checker.report.raise_errors()
    return checker.kinds[0]
