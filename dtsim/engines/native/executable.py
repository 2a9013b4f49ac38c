"""Runs compiled code from Python. The call releases the GIL, so machines run side by side on threads."""

import ctypes

import numpy as np

from dtsim.core.nodes import Global, Program
from dtsim.engines.interface import CHANNEL_WORDS, Host, Words
from dtsim.engines.native import jit
from dtsim.engines.native.cache import compiled
from dtsim.engines.native.layout import BUFFERS, FILLED, HOST, INTERRUPTED, STACK_BYTES, STACK_FLOOR, Layout
from dtsim.engines.native.values import WORD
from dtsim.support.recursion import deep_recursion

_Callback = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
# Keeps the states of two machines off one cache line.
_PADDING_WORDS = 16


class Native:
    @deep_recursion()
    def __init__(self, program: Program) -> None:
        self.layout = Layout(program)
        self._code = jit.Loaded(*compiled(program))
        signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, *[ctypes.c_int64] * len(program.main.parameters))
        self.entry = signature(self._code.address(jit.ENTRY))

    def machine(self, inputs: Words, host: Host, stack_bytes: int) -> "NativeMachine":
        return NativeMachine(self, inputs, host, stack_bytes)


class NativeMachine:
    def __init__(self, native: Native, inputs: Words, host: Host, stack_bytes: int) -> None:
        channels = native.layout.program.channels
        self._native = native
        self._host = host
        self._buffers = np.empty((channels, CHANNEL_WORDS), dtype=np.int64)
        self._filled = np.zeros(channels + _PADDING_WORDS, dtype=np.int64)
        start = native.layout.state_bytes // WORD
        self._state = np.concatenate((np.zeros(start, np.int64), inputs, np.zeros(_PADDING_WORDS, np.int64)))
        self.inputs = self._state[start : start + len(inputs)]
        self._error: BaseException | None = None
        for slot, array in ((BUFFERS, self._buffers), (FILLED, self._filled)):
            self._state[slot.offset // WORD] = array.ctypes.data
        self._state[STACK_BYTES.offset // WORD] = stack_bytes

    def run(self, *arguments: int) -> None:
        callback = _Callback(self._drain)
        # `ctypes.cast` would tie the callback, and so this machine, in a cycle that waits for the collector.
        self._state[HOST.offset // WORD] = ctypes.c_void_p.from_address(ctypes.addressof(callback)).value or 0
        self._native.entry(self._state.ctypes.data, *arguments)
        for channel in np.flatnonzero(self._filled):
            self._drain(int(channel))
        if self._error:
            raise self._error

    def interrupt(self) -> None:
        self._state[INTERRUPTED.offset // WORD] = 1
        self._state[STACK_FLOOR.offset // WORD] = 2**63 - 1

    def peek(self, variable: Global) -> float:
        return float(self._state.view(np.float64)[self._native.layout.of_global(variable).offset // WORD])

    def _drain(self, channel: int) -> int:
        filled, self._filled[channel] = self._filled[channel], 0
        try:
            return 0 if self._error else self._host(channel, self._buffers[channel, :filled].copy())
        except BaseException as error:
            # An exception cannot cross native frames, so it waits until they have unwound.
            self._error = error
            self.interrupt()
            return 0
