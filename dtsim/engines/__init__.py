"""The two engines. Each takes a core Program and gives an Executable, and they agree to the bit."""

from dtsim.core.nodes import Program
from dtsim.engines.interface import Executable
from dtsim.support.diagnostics import Diagnostic, diagnostic

ENGINES = ("native", "interpreter")


def native_unavailable() -> str | None:
    """Why the native engine cannot run here, if it cannot."""
    try:
        from dtsim.engines.native import jit

        jit.probe()
    except (ImportError, OSError, RuntimeError) as error:
        return (str(error).splitlines() or [type(error).__name__])[0]
    return None


def usable_engine(wanted: str) -> tuple[str, list[Diagnostic]]:
    """The engine to use, and what the user must be told if it is not the one wanted."""
    if wanted == "native" and (reason := native_unavailable()):
        message = f"llvmlite cannot be loaded ({reason}), so the interpreter is used: the same results, far more slowly"
        return "interpreter", [diagnostic("warning", None, message)]
    return wanted, []


def prepare(program: Program, engine: str) -> Executable:
    if engine == "native":
        from dtsim.engines.native.executable import Native

        return Native(program)
    from dtsim.engines.interpreter.machine import Interpreted

    return Interpreted(program)
