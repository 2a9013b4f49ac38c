"""Works out an expression of parameters."""

import threading
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dtsim.engines import prepare
from dtsim.engines.interface import Machine, Words
from dtsim.experiment.codec.decoding import Reader, faults
from dtsim.experiment.codec.inputs import Inputs
from dtsim.experiment.request import Value, Values
from dtsim.lower.driver import lower_value
from dtsim.model import typed
from dtsim.model.symbols import Parameter, World
from dtsim.support.diagnostics import ModelError

_STACK_BYTES = 2**20


class Formula:
    def __init__(self, world: World, node: typed.Expression) -> None:
        program, self._legend = lower_value(world, node)
        self._type = node.type
        self._executable = prepare(program, "interpreter")
        self._inputs, self._own = Inputs(self._legend), threading.local()

    def _machine(self, words: Words) -> tuple[Machine, dict[str, list[Words]]]:
        """Making one takes far longer than running it, so each thread keeps its last."""
        own = self._own
        if hasattr(own, "machine") and len(own.machine.inputs) == len(words):
            own.machine.inputs[:] = words
        else:
            own.machine = self._executable.machine(words, self._receive, _STACK_BYTES)
        own.received = defaultdict(lambda: [np.zeros(0, np.int64)])
        return own.machine, own.received

    def _receive(self, channel: int, words: Words) -> int:
        self._own.received[self._legend.channels[channel].sort].append(words)
        return 0

    def value(self, parameters: Values) -> Value:
        return self._values(parameters, {}, 1, None)[0]

    def values(
        self, parameters: Values, varying: Mapping[Parameter, Sequence[Any]], note: Callable[[int], str]
    ) -> list[Value]:
        """One for each place in the columns of `varying`. `note` says which a fault was for."""
        keys = list(zip(*(map(repr, column) for column in varying.values()), strict=True))
        firsts: dict[tuple[str, ...], int] = {}
        for place, key in enumerate(keys):
            firsts.setdefault(key, place)
        places = list(firsts.values())
        distinct = {each: [column[place] for place in places] for each, column in varying.items()}
        values = self._values(parameters, distinct, len(places), lambda number: note(places[number]))
        return list(map(dict(zip(firsts, values, strict=True)).__getitem__, keys))

    def _values(
        self,
        parameters: Values,
        varying: Mapping[Parameter, Sequence[Any]],
        count: int,
        note: Callable[[int], str] | None,
    ) -> list[Value]:
        words, headers = self._inputs.for_each(parameters, varying, count)
        machine, received = self._machine(words)
        for number, header in enumerate(headers):
            machine.inputs[: len(header)] = header
            machine.run()
            if "faults" in received:
                del self._own.machine
                told = (np.concatenate(received[sort]) for sort in ("faults", "fault values"))
                error = faults(self._legend, *told)[0].diagnostic
                raise ModelError([replace(error, notes=(*error.notes, note(number))) if note else error])
        reader = Reader(self._legend.texts, np.concatenate(received["results"]))
        return [reader.value(self._type) for _ in range(count)]
