"""Turns `--set staff[2]=5` into a setting of the whole list, which is all that the rest of a run needs to know."""

import re
from dataclasses import replace
from typing import Any

from dtsim.experiment.planning.given import given_values
from dtsim.experiment.planning.models import CheckedModel
from dtsim.experiment.planning.scenarios import scenarios
from dtsim.experiment.planning.sources import Sources
from dtsim.experiment.planning.values import Evaluator, as_type
from dtsim.experiment.request import Request
from dtsim.model.symbols import ListOf
from dtsim.model.types import described
from dtsim.support.diagnostics import Report, did_you_mean, failure
from dtsim.support.text import counted, normalised
from dtsim.tables.cells import Unreadable

ITEM = re.compile(r"\s*(\w+)\s*\[\s*(\d{1,18})\s*\]\s*")


def with_whole_lists(checked: CheckedModel, request: Request, sources: Sources) -> Request:
    world = checked.world
    items = {name: found for name in request.parameters if (found := ITEM.fullmatch(normalised(name)))}
    if not items:
        return request
    rest = {name: value for name, value in request.parameters.items() if name not in items}
    # Whatever is reported here is found again when the run is planned.
    given = given_values(checked, rest, aside := Report())
    every = scenarios(checked, Evaluator(world), request, given, sources, dict(request.designs), aside)
    wanted = (request.variation.base or every[0].name) if request.variation else request.scenario
    chosen = [each for each in every if each.name == wanted] or every
    lists: dict[str, Any] = {}
    for name, found in items.items():
        word, place, value = found[1], int(found[2]), request.parameters[name]
        if (parameter := world.parameters.get(word)) is None:
            hint = f"a cell is {name}.COLUMN" if word in world.groups else did_you_mean(word, world.parameters)
            raise failure(None, f"the world has no parameter '{word}'", hint)
        present = chosen[0].parameters[parameter]
        if not isinstance(parameter.type, ListOf) or not isinstance(present, list):
            raise failure(parameter.span, f"'{word}' is {described(parameter.type)}, so it has no items")
        whole = f"give the whole list, as in {word}=[1,2,3]"
        if any(each.parameters[parameter] != present for each in chosen):
            message = f"'{name}' cannot be set by itself, as the scenarios differ in '{word}'"
            raise failure(parameter.span, message, f"pick one with --scenario, or {whole}")
        if place >= len(present):
            message = f"'{word}' has no item {place}: it has {counted(len(present), 'item')}, numbered from 0"
            raise failure(parameter.span, message, whole)
        try:
            lists.setdefault(word, list(present))[place] = as_type(value, parameter.type.item)
        except Unreadable as fault:
            message = f"'{name}' is {described(parameter.type.item)}, but {value!r:.80} {fault.reason}"
            raise failure(parameter.span, message, fault.hint) from None
    return replace(request, parameters={**rest, **lists})
