"""Frozen dataclasses that are read from JSON and written to it by their fields' types."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from types import NoneType, UnionType
from typing import Any, Self, get_args, get_origin, get_type_hints

import numpy as np

from estimation.results.formats import plain

# The metadata of a field whose keys stand directly in its parent's object: all that no other field takes.
INLINE = {"inline": True}

_SCALARS: dict[type, tuple[type, ...]] = {bool: (bool,), int: (int,), float: (float, int), str: (str,)}


class SchemaError(ValueError):
    """JSON that lacks a key, or holds a value of the wrong type."""


@dataclass(frozen=True, kw_only=True)
class JsonObject:
    """Each field of a subclass is a key. What was read is written back with the same keys and values.

    - A field with no default is a key that must be there.
    - A field whose default is None is a key that is left out when it has no value.
    - Any other default stands in for a key that earlier releases did not write.

    A field holds a scalar, a ``JsonObject``, a ``tuple[T, ...]``, a ``Mapping[str, T]``, a union of these, or ``Any``.
    JSON has no NaN or infinity, so those are written as null, and null is read as NaN where None is not allowed.

    Attributes
    ----------
    unknown_keys
        What was read and has no field, such as the keys of a later release.
    null_keys
        The fields with the default None that are written as null, and not left out.
    """

    unknown_keys: Mapping[str, Any] = field(default_factory=dict, repr=False)
    null_keys: frozenset[str] = field(default=frozenset(), repr=False, compare=False)
    # Not an argument, so that a copy by `dataclasses.replace` has all of this release's keys.
    _absent_keys: frozenset[str] = field(default=frozenset(), init=False, repr=False, compare=False)

    @classmethod
    def from_dict(cls, document: Any) -> Self:
        """Read parsed JSON, or what a ``to_dict`` gave. Raise :class:`SchemaError` if it does not have this shape."""
        return _read(cls, document, "")

    def to_dict(self) -> dict[str, Any]:
        """Return dicts, lists and scalars, with any NaN or infinity as it is."""
        document: dict[str, Any] = {}
        for key, _ in _keys(type(self)):
            value = getattr(self, key.name)
            is_left_out = value is None and key.default is None and key.name not in self.null_keys
            if key.metadata.get("inline"):
                document |= _written(value)
            elif not is_left_out and key.name not in self._absent_keys:
                document[key.name] = _written(value)
        return document | dict(self.unknown_keys)

    def to_json(self) -> dict[str, Any]:
        """Return what parsing its JSON would give."""
        return plain(self.to_dict())

    def as_written(self) -> Self:
        """Return it as it would be read back, so that a report is the same from memory as from a folder."""
        return self.from_dict(self.to_json())


_KEYS_BY_CLASS: dict[type[JsonObject], list[tuple[Field, Any]]] = {}


def _keys(cls: type[JsonObject]) -> list[tuple[Field, Any]]:
    """Return the fields that stand for keys, each with its type."""
    if cls not in _KEYS_BY_CLASS:
        types, bookkeeping = get_type_hints(cls), {key.name for key in fields(JsonObject)}
        _KEYS_BY_CLASS[cls] = [(key, types[key.name]) for key in fields(cls) if key.name not in bookkeeping]
    return _KEYS_BY_CLASS[cls]


def _written(value: Any) -> Any:
    if isinstance(value, JsonObject):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {name: _written(entry) for name, entry in value.items()}
    if isinstance(value, tuple):
        return [_written(entry) for entry in value]
    return value


def _read(kind: Any, value: Any, place: str) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if kind in _SCALARS:
        return _read_scalar(kind, value, place)
    if kind is Any:
        return value
    if get_origin(kind) is UnionType:
        return _read_union(get_args(kind), value, place)
    if get_origin(kind) is tuple:
        if not isinstance(value, list | tuple | np.ndarray):
            raise _wrong_type(place)
        return tuple(_read(get_args(kind)[0], entry, f"{place}[{i}]") for i, entry in enumerate(value))
    if not isinstance(value, Mapping):
        raise _wrong_type(place)
    if get_origin(kind) is Mapping:
        return {str(name): _read(get_args(kind)[1], entry, f"{place}.{name}") for name, entry in value.items()}
    return _read_object(kind, value, place)


def _read_scalar(kind: type, value: Any, place: str) -> Any:
    if kind is float and value is None:
        return math.nan
    is_truth_value = isinstance(value, bool)  # which Python takes for an int
    if not isinstance(value, _SCALARS[kind]) or is_truth_value != (kind is bool):
        raise _wrong_type(place)
    return value


def _read_union(kinds: tuple[Any, ...], value: Any, place: str) -> Any:
    if value is None and NoneType in kinds:
        return None
    *earlier, last = (kind for kind in kinds if kind is not NoneType)
    for kind in earlier:
        try:
            return _read(kind, value, place)
        except SchemaError:
            continue
    return _read(last, value, place)


def _read_object(cls: type[JsonObject], document: Mapping[str, Any], place: str) -> JsonObject:
    unread = dict(document)
    values, nulls, absent = {}, set(), set()
    inline = None
    for key, kind in _keys(cls):
        if key.metadata.get("inline"):
            inline = key.name, kind
        elif key.name in unread:
            values[key.name] = _read(kind, unread.pop(key.name), f"{place}.{key.name}")
            if values[key.name] is None:
                nulls.add(key.name)
        elif key.default is MISSING and key.default_factory is MISSING:
            raise SchemaError(f"the key {f'{place}.{key.name}'.removeprefix('.')} is missing")
        else:
            absent.add(key.name)
    if inline is not None:
        name, kind = inline
        values[name] = _read(kind, unread, place)
        unread = {}
    instance = cls(unknown_keys=unread, null_keys=frozenset(nulls), **values)
    object.__setattr__(instance, "_absent_keys", frozenset(absent))
    return instance


def _wrong_type(place: str) -> SchemaError:
    return SchemaError(f"{place.removeprefix('.') or 'the whole'} has the wrong type")
