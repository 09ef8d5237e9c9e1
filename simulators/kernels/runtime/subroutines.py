"""Functions that only compiled code calls, translated to LLVM's language and no further.

numba optimises each function together with all that it calls, and makes machine code of the lot. So a function that
lies five calls deep is compiled six times, and once more for each literal integer that it is given. A subroutine is
translated once for each set of types, and is optimised only as part of the kernel that is finally called.

This takes numba's private parts, so ``cache`` imports it only for the series of releases against which it was tested.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.extending import intrinsic

_TRANSLATED: set[str] = set()  # the subroutines' names in LLVM


class _UnoptimisedLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _PlainLoopsLibrary(_UnoptimisedLibrary):
    def add_ir_module(self, module: ir.Module) -> None:
        """Mark the end of each loop, so that LLVM neither vectorises nor unrolls it, wherever it is inlined."""
        untouched = module.add_metadata([ir.MetaDataString(module, "llvm.loop.disable_nonforced")])
        for function in module.functions:
            earlier_blocks = set()
            for block in function.blocks:
                earlier_blocks.add(block.name)
                targets = [operand for operand in block.terminator.operands if isinstance(operand, ir.Block)]
                if any(target.name in earlier_blocks for target in targets):
                    loop = ir.MDValue(module, [], str(len(module.metadata)))
                    loop.operands = (loop, untouched)  # LLVM tells loops apart by a reference to themselves
                    block.terminator.set_metadata("llvm.loop", loop)
        super().add_ir_module(module)


def subroutine(function: Callable, options: dict[str, Any], plain_loops: bool) -> Any:
    """Return what compiled code can call as the ``function``. The ``options`` are those of ``numba.njit``."""
    library_type = _PlainLoopsLibrary if plain_loops else _UnoptimisedLibrary

    @functools.cache
    def translated(argument_types: tuple) -> Any:
        flags = cpu_target.options.parse_as_flags(compiler.Flags(), {"nopython": True, **options})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = library_type(target.codegen(), function.__qualname__)
        result = compiler.compile_extra(typing, target, function, argument_types, None, flags, {}, library)
        _TRANSLATED.add(result.fndesc.llvm_func_name)
        return result

    def typed_call(_: Any, *argument_types: Any) -> tuple[Any, Callable]:
        result = translated(tuple(map(types.unliteral, argument_types)))

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            context.add_linking_libs([result.library])
            return context.call_internal(builder, result.fndesc, signature, arguments)

        return result.signature, build

    functools.update_wrapper(typed_call, function)
    context_parameter = inspect.Parameter("_context", inspect.Parameter.POSITIONAL_ONLY)
    parameters = [context_parameter, *inspect.signature(function).parameters.values()]
    typed_call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    called = intrinsic(typed_call)
    called.py_func = function
    return called


class _KernelLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Tell LLVM that nothing else calls the subroutines, so that it may drop the arguments that they ignore."""
        for function in self._final_module.functions:
            if function.name in _TRANSLATED and not function.is_declaration:
                function.linkage = "internal"
        super()._optimize_final_module()


class KernelCompiler(compiler.Compiler):
    """The ``pipeline_class`` of a kernel that calls subroutines."""

    def compile_extra(self, function: Callable) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
