"""The two engines. Each takes a core Program and gives an Executable, and they agree to the bit."""

from dtsim.core.nodes import Program
from dtsim.engines.interface import Executable

ENGINES = ("native", "interpreter")


def native_unavailable() -> str | None:
    """Why the native engine cannot run here, if it cannot."""
    try:
        from dtsim.engines.native import jit

        jit.probe()
    except (ImportError, OSError, RuntimeError) as error:
        return (str(error).splitlines() or [type(error).__name__])[0]
    return None


def prepare(program: Program, engine: str) -> Executable:
    if engine == "native":
        from dtsim.engines.native.executable import Native

        return Native(program)
    from dtsim.engines.interpreter.machine import Interpreted

    return Interpreted(program)
