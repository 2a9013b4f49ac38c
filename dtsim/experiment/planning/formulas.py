"""Works out an expression of parameters."""

from collections import defaultdict

import numpy as np

from dtsim.engines import prepare
from dtsim.engines.interface import Words
from dtsim.experiment.codec.decoding import Reader, faults
from dtsim.experiment.codec.inputs import Inputs
from dtsim.experiment.request import Value, Values
from dtsim.lower.driver import lower_value
from dtsim.model import typed
from dtsim.model.symbols import World
from dtsim.support.diagnostics import ModelError

_STACK_BYTES = 2**20


class Formula:
    def __init__(self, world: World, node: typed.Expression) -> None:
        program, self._legend = lower_value(world, node)
        self._type = node.type
        self._executable = prepare(program, "interpreter")

    def value(self, parameters: Values) -> Value:
        received: dict[str, Words] = defaultdict(lambda: np.zeros(0, np.int64))

        def host(channel: int, words: Words) -> int:
            sort = self._legend.channels[channel].sort
            received[sort] = np.concatenate((received[sort], words))
            return 0

        self._executable.machine(Inputs(self._legend).words({}, parameters), host, _STACK_BYTES).run()
        if found := faults(self._legend, received["faults"], received["fault values"]):
            raise ModelError([found[0].diagnostic])
        value: Value = Reader(self._legend.texts, received["results"]).value(self._type)
        return value
