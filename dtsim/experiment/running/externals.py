"""Calls from a model to Python. A model can reach only the libraries' functions and those that its user hands in."""

import inspect
import struct
import sys
import threading
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import TypeGuard

import numpy as np
from numpy.typing import NDArray

from dtsim.engines.interface import Words
from dtsim.experiment.codec.decoding import Reader
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.values import as_type
from dtsim.experiment.request import Plain
from dtsim.lower.legend import REPLIES, SCRATCH_WORDS, Legend
from dtsim.model.basic import REAL
from dtsim.model.symbols import Routine
from dtsim.model.types import described, item_of
from dtsim.support.diagnostics import Location, ModelError, Report, did_you_mean, failure
from dtsim.support.resources import LIBRARIES, of_library
from dtsim.tables.cells import Unreadable

Function = Callable[..., object]
# Replications run on several threads, and a user's function need not be ready for that.
_ONE_AT_A_TIME = threading.RLock()


def _describe(error: BaseException) -> str:
    return "".join(traceback.format_exception_only(error)).strip().splitlines()[-1]


def _are_reals(given: object) -> TypeGuard[NDArray[np.float64]]:
    """Such an array need not be looked at item by item."""
    return type(given) is np.ndarray and given.ndim == 1 and given.dtype == np.float64 and not np.isnan(given).any()


def _plugin(path: Path, source: bytes) -> dict[str, Function]:
    module = types.ModuleType(f"dtsim_plugin_{path.stem}")
    module.__file__ = str(path)
    # Dataclasses, among others, look for the module that they are defined in.
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = (error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None) or 1
        raise failure(Location(str(path), line), f"the plugin failed: {_describe(error)}") from None
    # What a plugin merely imports, such as os.system, is not for the model to call.
    own = {name: each for name, each in vars(module).items() if getattr(each, "__module__", None) == module.__name__}
    return {name: each for name, each in own.items() if callable(each) and not inspect.isclass(each)}


def functions_for(plan: Plan, legend: Legend) -> list[Function]:
    """The Python function behind each external one that the program can call."""
    offered: dict[str, Function] = {}
    for plugin in plan.request.plugins:
        path = plan.files.find(plugin) or plugin
        offered |= _plugin(path, plan.files.contents[path])
    offered |= plan.request.functions
    found, report = [], Report()
    for routine in legend.externals:
        name = routine.name
        homes = [routine.owner.library] if routine.owner.library else () if name in offered else LIBRARIES
        if standard := next(
            filter(None, ((of_library(x, "externals", "FUNCTIONS") or {}).get(name) for x in homes)), None
        ):
            found.append(standard)
        elif name in offered:
            found.append(offered[name])
        else:
            hint = did_you_mean(name, offered) or "give the file that defines it, with --plugin FILE.py"
            report.error(routine.span, f"no Python function '{name}' was given", hint)
    report.raise_errors()
    return found


class Calls:
    """The host's side of the channels `call` and `reply`, for one machine."""

    def __init__(self, legend: Legend, functions: list[Function], inputs: Words) -> None:
        self._legend, self._functions, self._inputs = legend, functions, inputs
        self._request: list[Words] = []
        self._reply: Words = np.zeros(0, np.int64)

    def receive(self, words: Words) -> int:
        self._request.append(words)
        return 0

    def reply(self) -> int:
        if self._request:
            reader = Reader(self._legend.texts, np.concatenate(self._request))
            self._request.clear()
            number = reader.word()
            routine = self._legend.externals[number]
            arguments = [reader.value(argument.type) for argument in routine.arguments]
            self._reply = np.asarray(self._call(routine, self._functions[number], arguments), np.int64)
        page, self._reply = self._reply[:SCRATCH_WORDS], self._reply[SCRATCH_WORDS:]
        if not len(self._reply):
            self._reply = self._reply.copy()  # an empty view would keep the whole reply alive
        start = self._inputs[self._legend.inputs.number(REPLIES)]
        self._inputs[start : start + len(page)] = page
        return len(page)

    def _call(self, routine: Routine, function: Function, arguments: list[object]) -> list[int] | Words:
        assert routine.result
        try:
            with _ONE_AT_A_TIME:
                given = function(*arguments)
        except (Exception, SystemExit) as error:
            if isinstance(error, ModelError) and routine.owner.library:
                first = error.diagnostics[0]
                return self._error("; ".join(filter(None, (first.message, first.hint))))
            frames = traceback.extract_tb(error.__traceback__)[1:]
            where = f" at {frames[0].filename}:{frames[0].lineno}" if frames else ""
            return self._error(f"the Python function '{routine.name}' failed{where}: {_describe(error)}")
        if item_of(routine.result) is REAL and _are_reals(given):
            return np.concatenate(([0, len(given)], np.ascontiguousarray(given).view(np.int64)))
        try:
            value = as_type(given, routine.result)
        except Unreadable:
            wanted = described(routine.result)
            return self._error(f"the Python function '{routine.name}' must give {wanted}, not {given!r:.80}")
        return [0, len(value), *map(self._word, value)] if isinstance(value, list) else [0, self._word(value)]

    def _error(self, message: str) -> list[int]:
        return [self._legend.texts.number(message)]

    def _word(self, value: Plain) -> int:
        if isinstance(value, str):
            return self._legend.texts.number(value)
        return int(struct.unpack("q", struct.pack("d", value))[0] if isinstance(value, float) else value)
