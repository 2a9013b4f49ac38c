"""The settings of one scenario: their defaults and their ranges."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType

from dtsim.check.declarations.environment import SETTINGS
from dtsim.experiment.planning.values import Evaluator
from dtsim.experiment.request import Request, Settings, Values, written
from dtsim.lower.time.clock import as_on_paper
from dtsim.model.basic import INTEGER
from dtsim.model.symbols import World, rule_of
from dtsim.support.diagnostics import Span, failure

DEFAULTS: Mapping[str, int | float] = MappingProxyType(
    {
        "seed": 0,
        "replications": 1,
        "maxTime": math.inf,
        "warmUp": 0.0,
        "temperature": 0.0,
        "sampleEvery": math.inf,
        "confidence": 0.95,
        "maxReplications": 10_000,
        "maxDepth": 10_000,
        "maxChain": 1_000_000,
        "maxPending": 20_000_000,
        "maxInstances": 12_000_000,
        "maxListLength": 50_000_000,
        "maxEvents": 100_000_000,
        "maxScenarios": 10_000,
        "maxSamples": 1_000_000,
        "maxLogLines": 50_000,
    }
)
UNLIMITED = 2**62
_MOST_REPLICATIONS = 10**9
_AT_LEAST_ONE = (lambda x: 1 <= x <= UNLIMITED, "at least 1")
_COUNT = (lambda x: 1 <= x <= _MOST_REPLICATIONS, f"from 1 to {_MOST_REPLICATIONS:,}")
_NOT_NEGATIVE = (lambda x: 0 <= x < math.inf, "finite and not negative")
_RANGES: Mapping[str, tuple[Callable[[float], bool], str]] = MappingProxyType(
    {
        "seed": (lambda x: -(2**63) <= x < 2**64, "an integer of at most 64 bits"),
        "replications": _COUNT,
        "maxReplications": _COUNT,
        "maxTime": (lambda x: x >= 0, "a number that is not negative"),
        "warmUp": _NOT_NEGATIVE,
        "temperature": _NOT_NEGATIVE,
        "sampleEvery": (lambda x: x > 0, "a positive number"),
        "confidence": (lambda x: 0 < x < 1, "between 0 and 1, such as 0.95"),
        "steadyState": (lambda x: 0 < x < 1, "a share between 0 and 1, such as 0.02 for 2%"),
        "precision": (lambda x: 0 < x < 1, "a share between 0 and 1, such as 0.01 for 1%"),
    }
)


def setting(evaluator: Evaluator, name: str, parameters: Values, given: Mapping[str, object]) -> int | float:
    environment = evaluator.world.environment
    node = environment.targets[name].share if name in environment.targets else environment.settings.get(name)
    value = given[name] if name in given else evaluator.value(node, parameters) if node else DEFAULTS[name]
    whole = SETTINGS.get(name) is INTEGER
    holds, wording = _RANGES.get(rule_of(name), _AT_LEAST_ONE)
    if isinstance(value, bool) or not isinstance(value, int if whole else int | float):
        raise failure(None, f"'{name}' must be {'an integer' if whole else 'a number'}, not {value!r}")
    assert isinstance(value, int | float)
    if not holds(value):
        raise failure(
            _place(evaluator.world, name, given), f"'{rule_of(name)}' must be {wording}, not {written(value)}"
        )
    return value if whole else float(value) + 0.0


def _place(world: World, name: str, given: Mapping[str, object]) -> Span | None:
    node = world.environment.targets.get(name) or world.environment.settings.get(name)
    return node.span if node and name not in given else None


def settings_for(evaluator: Evaluator, parameters: Values, request: Request) -> Settings:
    world, given = evaluator.world, request.settings
    settings = {name: setting(evaluator, name, parameters, given) for name in (*DEFAULTS, *world.environment.targets)}
    if not request.literal:
        settings |= {name: as_on_paper(settings[name]) for name in ("maxTime", "warmUp", "sampleEvery")}
    end, warm_up = settings["maxTime"], settings["warmUp"]
    if warm_up >= end and warm_up > 0:
        place = _place(world, "warmUp", given) or _place(world, "maxTime", given)
        raise failure(place, f"'warmUp' ({written(warm_up)}) must be below 'maxTime' ({written(end)})")
    if end < math.inf and end / settings["sampleEvery"] > settings["maxSamples"]:
        message = f"'sampleEvery' makes too many intervals: the limit is {settings['maxSamples']:,}"
        raise failure(_place(world, "sampleEvery", {}), message, "lengthen it, or raise 'maxSamples'")
    has_a_rule = end < math.inf or world.environment.stop_when is not None
    if has_a_rule and "maxEvents" not in world.environment.settings:
        settings["maxEvents"] = UNLIMITED
    return settings
