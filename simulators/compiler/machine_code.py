"""LLVM itself: from a module's text to machine code for this processor, and from that to an address."""

from __future__ import annotations

import ctypes
import functools
import os
import sys
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from simulators.compiler.memory import ALLOCATE, FREE, STOP

# All that a kernel may call there, whether by name or because LLVM puts it in the place of an operation.
WINDOWS_C_FUNCTIONS = (
    "asin", "asinh", "atan", "ceil", "cos", "cosh", "erf", "erfc", "exp", "exp2", "expm1", "floor", "fma", "fmax",
    "fmin", "fmod", "ldexp", "lgamma", "log", "log1p", "memcpy", "memmove", "memset", "nextafter", "pow", "rint", "sin",
    "sinh", "sqrt", "tanh", "trunc",
)  # fmt: skip


class Processor(NamedTuple):
    triple: str
    name: str
    features: str


@functools.cache
def processor() -> Processor:
    """``EPICALIB_PROCESSOR`` names another in LLVM's words, such as x86-64, to test code without this one's extras."""
    triple = llvm.get_process_triple()
    if name := os.environ.get("EPICALIB_PROCESSOR"):
        return Processor(triple, name, "")
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    return Processor(triple, llvm.get_host_cpu_name(), features)


def compiled(text: str) -> bytes:
    """Return the content of an object file."""
    machine = _target_machine()
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        with llvm.create_pipeline_tuning_options(speed_level=2) as options:
            options.loop_vectorization = options.slp_vectorization = True
            with llvm.create_pass_builder(machine, options) as builder, builder.getModulePassManager() as passes:
                passes.run(module, builder)
        return machine.emit_object(module)


def loaded(object_file: bytes, name: str) -> int:
    """Return the address of a function in it, which stays valid until the process ends."""
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    return engine.get_function_address(name)


def _new_target_machine() -> Any:
    """These are the settings that numba uses on every system."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(processor().triple)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        processor().name, processor().features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


_target_machine = functools.cache(_new_target_machine)


@ctypes.CFUNCTYPE(None, ctypes.c_char_p)
def _stop(message: bytes) -> None:
    print(f"epicalib: {message.decode()}", file=sys.__stderr__, flush=True)
    os._exit(1)


@functools.cache
def _engine() -> Any:
    """Python's raw allocator needs no lock, and ``tracemalloc`` sees it. Other symbols are found in the process."""
    functions: dict[str, Any] = {
        ALLOCATE: ctypes.pythonapi.PyMem_RawMalloc,
        FREE: ctypes.pythonapi.PyMem_RawFree,
        STOP: _stop,
    }
    if sys.platform == "win32":
        # LLVM would take each from whichever library was loaded last, such as the obsolete msvcrt.dll.
        c_library = ctypes.CDLL("ucrtbase")
        functions |= {name: c_library[name] for name in WINDOWS_C_FUNCTIONS}
    for name, function in functions.items():
        llvm.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _new_target_machine())  # it takes its machine over
