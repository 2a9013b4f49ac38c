"""Turns LLVM text into running code. The only caller of `llvmlite.binding`, whose API moves."""

import ctypes
import ctypes.util
import mmap
import platform
import sys
import threading
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

# They get a prefix so that LLVM cannot fold or rewrite them: both engines must call the very same code.
MATH_FUNCTIONS = ("exp", "log", "log1p", "sin", "cos", "pow", "fmod")
HUGE_PAGES: int | None = getattr(mmap, "MADV_HUGEPAGE", None)
MEMORY_FUNCTIONS = ("malloc", "realloc", "free", *(() if HUGE_PAGES is None else ("madvise",)))
PREFIX, ENTRY = "dtsim_", "dtsim_main"
# With this one a callee saves no registers, and a caller only those that it still needs. Not every target has it.
HOT_CONVENTION = "preserve_nonecc" if platform.machine() == "x86_64" else ""
# The full -O2 pipeline takes twice as long, for code that is no faster. NewGVN is left out because it can abort.
_PASSES = (
    *("sroa", "simplify_cfg", "always_inliner", "global_dead_code_eliminate", "ipsccp", "sroa"),
    *("instruction_combine", "jump_threading", "simplify_cfg"),
)
_LLVM = threading.Lock()


@cache
def probe() -> None:
    """Get LLVM ready. Raises OSError or RuntimeError if it cannot run code here."""
    if not hasattr(llvm, "create_pass_builder"):
        raise RuntimeError("this llvmlite is too old")
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.check_jit_execution()
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    for name in MATH_FUNCTIONS + MEMORY_FUNCTIONS:
        home = library if hasattr(library, name) else ctypes.CDLL(ctypes.util.find_library("m"))
        llvm.add_symbol(PREFIX + name, ctypes.cast(getattr(home, name), ctypes.c_void_p).value)


def _features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


def _target_machine() -> Any:
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # The code model stays large: a small one is quicker to compile, but the loader may put sections far apart.
    # The processor's instructions, but not its tuning, whose extra passes cost more time than they save.
    return target.create_target_machine(features=_features(), opt=2, jit=True)


def identity() -> str:
    """The LLVM and the processor that object code is made for."""
    host = llvm.get_process_triple(), llvm.get_host_cpu_name(), _features()
    return repr((llvmlite.__version__, llvm.llvm_version_info, host))


def compile_object(text: str) -> bytes:
    probe()
    with _LLVM:
        machine = _target_machine()
        module = llvm.parse_assembly(text, llvm.create_context())
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        passes = llvm.create_new_module_pass_manager()
        for name in _PASSES:
            getattr(passes, f"add_{name}_pass")()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        return bytes(machine.emit_object(module))


class Loaded:
    """Object code in memory. Its addresses are good for as long as this is kept."""

    def __init__(self, *objects: bytes) -> None:
        probe()
        with _LLVM:
            module = llvm.parse_assembly("")
            module.triple = llvm.get_process_triple()
            self._engine = llvm.create_mcjit_compiler(module, _target_machine())
            for code in objects:
                self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()

    def address(self, name: str) -> int:
        with _LLVM:
            return int(self._engine.get_function_address(name))
