"""A program's object code, from the cache if it is there."""

from collections.abc import Callable

from dtsim.core.fingerprint import fingerprint
from dtsim.core.nodes import Program
from dtsim.engines.native import jit
from dtsim.support.cache import kept
from dtsim.support.resources import code_fingerprint

_LENGTH_BYTES = 8


def compiled(program: Program) -> list[bytes]:
    """The objects of the run-time and of the model."""

    def compile_both() -> bytes:
        from dtsim.engines.native.codegen import Generator

        runtime, model = Generator(program).texts()
        shared = _kept(runtime.encode(), lambda: jit.compile_object(runtime))
        return len(shared).to_bytes(_LENGTH_BYTES) + shared + jit.compile_object(model)

    both = _kept(fingerprint(program), compile_both)
    split = _LENGTH_BYTES + int.from_bytes(both[:_LENGTH_BYTES])
    return [both[_LENGTH_BYTES:split], both[split:]]


def _kept(source: bytes, make: Callable[[], bytes]) -> bytes:
    """Beside the program, object code depends on this machine, on LLVM, and on dtsim itself."""
    return kept(".code", f"{jit.identity()}{code_fingerprint()}".encode() + source, make)
