"""Translating whole functions: each helper once for each set of types that it is given, and the kernel around them."""

from __future__ import annotations

import ast
import functools
import linecache
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from simulators.compiler import memory
from simulators.compiler.arithmetic import converted
from simulators.compiler.code import NONE, Code, Module, Value
from simulators.compiler.marks import has_mark
from simulators.compiler.memory import MADE, Place
from simulators.compiler.statements import EXIT, RESULT, Statements
from simulators.compiler.types import INTEGER, CompileError, Signature, Table, Type, holds_array
from simulators.compiler.variables import Variables

# Left to itself, LLVM uses only half of an AVX-512 register.
_ATTRIBUTES = 'nounwind "prefer-vector-width"="512" "min-legal-vector-width"="512"'
_MOST_INLINED_LINES = 400  # LLVM copies a function into its only caller, and one huge function compiles slowly


class _Translated(NamedTuple):
    name: str
    returned: Type
    passes_on_arrays: bool  # so that its caller must free them


def c_function_text(function: Callable, signature: Signature, name: str, module: Module) -> str:
    """Return the module in which ``name`` is the ``function`` with a C ``signature``."""
    code, parameters = Code(module), _parameters(signature.arguments)
    result = converted(code, call_helper(code, function, parameters), signature.returned)
    return _with_kernel(code, name, parameters, result)


def entry_point_text(function: Callable, arguments: Table, name: str, module: Module) -> str:
    """The same, for a C function of two addresses: the table of its ``arguments``, and a word for what it returns."""
    code, parameters = Code(module), _parameters([arguments, arguments])
    fields: list[Any] = [memory.field_of(code, parameters[0], i) for i in range(len(arguments.fields))]
    result = call_helper(code, function, fields)
    if result.parts:
        memory.store(code, Place(INTEGER, parameters[1].operand), result)
    return _with_kernel(code, name, parameters, NONE)


def _with_kernel(code: Code, name: str, parameters: Sequence[Value], result: Value) -> str:
    code.do(f"ret {result.typed or 'void'}")
    _define(code.module, f"{_returned_type(result.type)} @{name}({_listed(parameters)}) {_ATTRIBUTES}", code.lines)
    memory.define_allocator(Code(code.module))
    return code.module.text()


def call_helper(code: Code, function: Any, arguments: Sequence[Value]) -> Value:
    types = tuple(argument.type for argument in arguments)
    if (function, types) not in code.module.translated:
        code.module.translated[function, types] = _translate(function, types, code.module)
    callee: _Translated = code.module.translated[function, types]
    listed = _listed(arguments, callee.passes_on_arrays)
    if callee.passes_on_arrays:
        memory.note_allocation(code)
    returned_type, parts = _returned_type(callee.returned), callee.returned.parts
    if not parts:
        code.do(f"call void @{callee.name}({listed})")
        return Value(callee.returned)
    result = code.emit(f"call {returned_type} @{callee.name}({listed})")
    if len(parts) == 1:
        return Value(callee.returned, (result,))
    return Value(
        callee.returned, tuple(code.emit(f"extractvalue {returned_type} {result}, {i}") for i in range(len(parts)))
    )


def _translate(function: Any, types: tuple[Type, ...], module: Module) -> _Translated:
    definition, parameters = _definition_of(function), _parameters(types)
    names = [argument.arg for argument in definition.args.args]
    if len(names) != len(types):
        raise CompileError(f"{function.__name__} takes {len(names)} arguments, and is given {len(types)}.")
    variable_types: dict[str, Type] = {}
    while True:
        code = Code(module, fuses=has_mark(function, "fused"), fuses_vectors=not has_mark(function, "unfused"))
        variables = Variables(code, variable_types)
        try:
            for name, parameter in zip(names, parameters, strict=True):
                variables.write(name, parameter)
            Statements(function, code, variables, call_helper).block(definition.body)
        except CompileError as error:
            error.add_note(f"in {function.__name__}, at {code.place}")
            raise
        if not variables.must_be_redone:
            break

    code.jump(EXIT, then_begin=EXIT)
    result = variables.read(RESULT) if RESULT in variable_types else NONE
    translated = _Translated(
        name=f"{function.__name__}.{len(module.definitions)}",
        returned=result.type,
        passes_on_arrays=code.allocates and holds_array(result.type),
    )
    if code.allocates and not translated.passes_on_arrays:
        variables.declarations.append(f"  {MADE} = alloca ptr\n  store ptr null, ptr {MADE}")
        memory.free_blocks(code)
    _return(code, result)
    attributes = _ATTRIBUTES
    if has_mark(function, "scalar"):
        attributes += " noimplicitfloat"
    if has_mark(function, "inlined"):
        attributes += " alwaysinline"
    elif len(code.lines) > _MOST_INLINED_LINES:
        attributes += " noinline"
    listed = _listed(parameters, translated.passes_on_arrays)
    header = f"internal {_returned_type(result.type)} @{translated.name}({listed}) {attributes}"
    _define(module, header, [*variables.declarations, *code.lines])
    return translated


def _define(module: Module, header: str, lines: Sequence[str]) -> None:
    module.definitions.append("\n".join([f"define {header} {{", *lines, "}"]))


def _return(code: Code, result: Value) -> None:
    if len(result.parts) < 2:
        code.do(f"ret {result.typed or 'void'}")
        return
    returned_type, packed = _returned_type(result.type), "poison"
    for i, (kind, part) in enumerate(zip(result.type.parts, result.parts, strict=True)):
        packed = code.emit(f"insertvalue {returned_type} {packed}, {kind} {part}, {i}")
    code.do(f"ret {returned_type} {packed}")


def _returned_type(kind: Type) -> str:
    if len(kind.parts) > 1:
        return f"{{{', '.join(kind.parts)}}}"
    return kind.parts[0] if kind.parts else "void"


def _parameters(types: Sequence[Type]) -> list[Value]:
    return [Value(kind, tuple(f"%a{i}.{j}" for j in range(len(kind.parts)))) for i, kind in enumerate(types)]


def _listed(values: Sequence[Value], with_blocks: bool = False) -> str:
    typed = [value.typed for value in values if value.parts]
    return ", ".join([f"ptr {MADE}", *typed] if with_blocks else typed)


def _definition_of(function: Any) -> ast.FunctionDef:
    source = function.__globals__.get("__source__") or "".join(linecache.getlines(function.__code__.co_filename))
    definitions = _definitions_in(source)
    if function.__code__.co_firstlineno not in definitions:
        raise CompileError(f"The source of {function.__name__} cannot be found.")
    return definitions[function.__code__.co_firstlineno]


@functools.lru_cache(maxsize=64)
def _definitions_in(source: str) -> dict[int, ast.FunctionDef]:
    """Return them by their first lines, as Python counts those."""
    definitions, unread = {}, list[ast.AST](ast.parse(source).body)
    while unread:
        node = unread.pop()
        if isinstance(node, ast.FunctionDef):
            definitions[min([node.lineno, *(mark.lineno for mark in node.decorator_list)])] = node
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            unread += node.body
    return definitions
