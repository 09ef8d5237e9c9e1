"""What passes between an analysis and its worker: pickles, each after its length."""

from __future__ import annotations

import enum
import io
import pickle
from typing import IO, Any

import sympy as sp

_LENGTH_BYTES = 8


class Reply(enum.Enum):
    """A worker answers a task with STARTED, then a RESULT for each value that it finds, and then FINISHED."""

    STARTED = enum.auto()
    RESULT = enum.auto()
    FINISHED = enum.auto()


def encode(message: object) -> bytes:
    content = io.BytesIO()
    _ExactPickler(content).dump(message)
    return content.getvalue()


def write(stream: IO[bytes], content: bytes) -> None:
    stream.write(len(content).to_bytes(_LENGTH_BYTES, "little") + content)
    stream.flush()


def read(stream: IO[bytes]) -> bytes:
    """Return the next message. Raise ``EOFError`` if the writer has gone, even partway through one."""
    length = int.from_bytes(_read_exactly(stream, _LENGTH_BYTES), "little")
    return _read_exactly(stream, length)


def _read_exactly(stream: IO[bytes], length: int) -> bytes:
    content = stream.read(length)
    if len(content) < length:
        raise EOFError
    return content


class _ExactPickler(pickle.Pickler):
    """Keeps an expression's form. sympy's own pickles are worked out again, which turns 2·(a + b) into 2a + 2b."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, sp.Add | sp.Mul | sp.Pow | sp.Function | sp.Min | sp.Max):
            return _unevaluated, (value.func, *value.args)
        return NotImplemented


def _unevaluated(operation: Any, *arguments: sp.Expr) -> sp.Expr:
    return operation(*arguments, evaluate=False)
