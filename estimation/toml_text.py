"""Values and keys as they stand on one line of a TOML file."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any


def toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(toml_entry(str(key), entry) for key, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if hasattr(value, "item"):  # one of numpy's numbers or texts, as a DataFrame gives them
        value = value.item()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "") if isinstance(value, str | bool) else str(value)


def toml_entry(key: str, value: Any) -> str:
    return f"{key if key.isascii() and key.isidentifier() else toml_value(key)} = {toml_value(value)}"


def toml_lines(document: Mapping[str, Any]) -> list[str]:
    """Return a file with a heading for each of its tables that has entries, and a line for each entry."""
    lines = [toml_entry(key, value) for key, value in document.items() if not isinstance(value, Mapping)]
    for heading, table in document.items():
        if isinstance(table, Mapping) and table:
            lines += ["", f"[{heading}]", *(toml_entry(key, value) for key, value in table.items())]
    return lines
