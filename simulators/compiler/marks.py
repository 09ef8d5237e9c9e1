"""Marks for the functions that compiled code may call. Each leaves the function as it is."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


def helper[Function: Callable[..., Any]](function: Function) -> Function:
    """Mark a function that is compiled as part of each kernel that calls it."""
    return _marked(function, "helper")


def inlined[Function: Callable[..., Any]](function: Function) -> Function:
    """Like :func:`helper`, for a function that must be copied into each caller."""
    return _marked(helper(function), "inlined")


def vectorized[Function: Callable[..., Any]](function: Function) -> Function:
    """Like :func:`helper`, for long loops that LLVM should vectorise. Short ones run sooner left as they are."""
    return _marked(helper(function), "vectorized")


def independent[Function: Callable[..., Any]](function: Function) -> Function:
    """Like :func:`vectorized`, where no turn of a loop touches what another writes, which LLVM may fail to prove."""
    return _marked(vectorized(function), "independent")


def scalar[Function: Callable[..., Any]](function: Function) -> Function:
    """Like :func:`helper`, where LLVM must not pack numbers into vectors by itself, as that slows a chain of steps."""
    return _marked(helper(function), "scalar")


def fused[Function: Callable[..., Any]](function: Function) -> Function:
    """Like :func:`helper`, where each a·b + c may be one instruction, so the last digits depend on the processor."""
    return _marked(helper(function), "fused")


def unfused[Function: Callable[..., Any]](function: Function) -> Function:
    """Like :func:`helper`, where vectors are rounded after each operation too, so a lane gives what a number would."""
    return _marked(helper(function), "unfused")


def intrinsic(function: Callable[..., Any]) -> Any:
    """Mark a function that writes LLVM's instructions itself. It is handed the ``Code``, and then its ``Value``s."""
    return _marked(function, "intrinsic")


def has_mark(function: Any, mark: str) -> bool:
    return mark in getattr(function, "compiler_marks", ())


def _marked[Function: Callable[..., Any]](function: Function, mark: str) -> Function:
    function.__dict__["compiler_marks"] = {*function.__dict__.get("compiler_marks", ()), mark}
    return function
