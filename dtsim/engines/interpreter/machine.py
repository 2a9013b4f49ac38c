"""The state of an interpreted run: its globals, its calendar and its channels."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dtsim.core.nodes import Global, Program, Trouble
from dtsim.engines.interface import CHANNEL_WORDS, Host, Words
from dtsim.engines.interpreter.closures import Callee, Failure, Translator
from dtsim.engines.interpreter.values import initial
from dtsim.support.recursion import deep_recursion

_BYTES_A_FRAME = 16


class Interpreted:
    def __init__(self, program: Program) -> None:
        self._program = program

    def machine(self, inputs: Words, host: Host, stack_bytes: int) -> "Interpreter":
        return Interpreter(self._program, inputs, host, stack_bytes // _BYTES_A_FRAME)


class Interpreter:
    def __init__(self, program: Program, inputs: Words, host: Host, frames: int) -> None:
        self._frames = frames
        self._program = program
        self.inputs = inputs
        self._host = host
        self._interrupted = False
        self._channels: list[list[int]] = [[] for _ in range(program.channels)]
        self._calendar: list[tuple[float, int, int, Callee, list[Any]]] = []
        self._order = itertools.count()
        self._slots = {variable.name: slot for slot, variable in enumerate(program.globals)}
        self._globals: list[Any] = [initial(variable.type) for variable in program.globals]
        primitives: dict[str, Callable[..., Any]] = {
            "input": lambda index: self.inputs.item(index),
            "keep": self.inputs.__setitem__,
            "pending": self._calendar.__len__,
            "schedule": self._schedule,
            "peek": self._peek,
            "run_next": self._run_next,
            "purge": self._purge,
            "emit": self._emit,
            "flush": self._flush,
            "poll": self._poll,
            "descend": self._poll,
            "reset": self._reset,
        }
        self._main = Translator(program, self._globals, self._slots, primitives).callee(program.main)

    def run(self, *arguments: int) -> None:
        # Calls between Python functions use the heap, so only Python's own count stands in the way.
        with deep_recursion(self._frames):
            self._main.call(list(arguments))
        for channel, words in enumerate(self._channels):
            if words:
                self._flush(channel)
        self._reset()

    def interrupt(self) -> None:
        self._interrupted = True

    def peek(self, variable: Global) -> float:
        return float(self._globals[self._slots[variable.name]])

    def _reset(self) -> None:
        self._globals[:] = [initial(variable.type) for variable in self._program.globals]
        self._calendar.clear()

    def _poll(self) -> None:
        if self._interrupted:
            raise Failure(Trouble.INTERRUPTED, 0)

    def _schedule(self, time: float, rank: int, callee: Callee, arguments: list[Any]) -> None:
        heapq.heappush(self._calendar, (time, rank, next(self._order), callee, arguments))

    def _peek(self) -> float:
        while self._calendar and not _wanted(self._calendar[0]):
            heapq.heappop(self._calendar)
        return self._calendar[0][0] if self._calendar else math.inf

    def _run_next(self) -> None:
        *_, callee, arguments = heapq.heappop(self._calendar)
        callee.call(arguments)

    def _purge(self) -> None:
        self._calendar[:] = filter(_wanted, self._calendar)
        heapq.heapify(self._calendar)

    def _emit(self, channel: int, word: int) -> None:
        self._channels[channel].append(word)
        if len(self._channels[channel]) == CHANNEL_WORDS:
            self._flush(channel)

    def _flush(self, channel: int) -> int:
        words, self._channels[channel] = self._channels[channel], []
        return self._host(channel, np.array(words, dtype=np.int64))


def _wanted(entry: tuple[float, int, int, Callee, list[Any]]) -> bool:
    *_, callee, arguments = entry
    return callee.guard is None or bool(callee.guard.call(arguments))
