"""A finished stage as one file of arrays and JSON. Reading one runs no code, and makes only the classes named."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_HEADER, _VALUE = "header", "value"


def write_stage(stream: IO[bytes], header: Mapping[str, Any], value: Any) -> None:
    """Raise ``TypeError`` for a value that such a file cannot hold."""
    arrays: dict[str, Any] = {}
    texts = {_HEADER: json.dumps(header), _VALUE: json.dumps(_encoded(value, arrays))}
    arrays |= {name: np.frombuffer(text.encode(), dtype=np.uint8) for name, text in texts.items()}
    np.savez(stream, allow_pickle=False, **arrays)


def read_header(path: Path) -> dict[str, Any]:
    with np.load(path, allow_pickle=False) as arrays:
        return dict(json.loads(arrays[_HEADER].tobytes()))


def read_value(path: Path, classes: Sequence[type]) -> Any:
    """The archive has a checksum of each array, so damage raises an error."""
    with np.load(path, allow_pickle=False) as arrays:
        return _decoded(json.loads(arrays[_VALUE].tobytes()), arrays, {kind.__name__: kind for kind in classes})


def _encoded(value: Any, arrays: dict[str, NDArray]) -> Any:
    """Return a JSON scalar, or a pair of a kind and its content."""
    import xarray as xr  # slow to import

    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.hasobject:
            raise TypeError("an array of objects")
        name = f"array {len(arrays)}"
        arrays[name] = np.asarray(value)
        return ["array" if isinstance(value, np.ndarray) else "scalar", name]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return ["list" if isinstance(value, list) else "tuple", [_encoded(entry, arrays) for entry in value]]
    if isinstance(value, xr.Dataset):
        parts = [
            {name: (array.dims, array.to_numpy()) for name, array in variables.items()}
            for variables in (value.data_vars, value.coords)
        ]
        return ["dataset", _encoded(parts, arrays)]
    if isinstance(value, Mapping):
        return ["dict", _encoded(list(value.items()), arrays)]
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return [type(value).__name__, _encoded(fields, arrays)]
    raise TypeError(type(value).__name__)


def _decoded(encoded: Any, arrays: Mapping[str, NDArray], classes: Mapping[str, type]) -> Any:
    import xarray as xr  # slow to import

    if not isinstance(encoded, list):
        return encoded
    kind, content = encoded
    if kind == "array":
        return arrays[content]
    if kind == "scalar":
        return arrays[content][()]
    if kind in ("list", "tuple"):
        entries = [_decoded(entry, arrays, classes) for entry in content]
        return entries if kind == "list" else tuple(entries)
    content = _decoded(content, arrays, classes)
    if kind == "dataset":
        return xr.Dataset(*content)
    if kind == "dict":
        return dict(content)
    return classes[kind](**content)
