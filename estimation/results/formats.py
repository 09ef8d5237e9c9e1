"""Writing JSON, CSV and TOML so that any reader takes them as they were meant."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

RESULTS_FORMAT = 1
MODEL_NOTE = "The model, with any values that were set."

# Before 3.1, pandas drops a number's last digits unless it is asked not to. Since then, it warns if it is asked.
_PANDAS_SERIES = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_NUMBERS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS_SERIES < (3, 1) else {}
_TEXT_COLUMNS: tuple[str, ...] = (
    "series",
    "state",
    "parameter",
    "description",
    "prior",
    "measure",
    "of",
    "scenario",
    "outcome",
    "date",
    "stays",
    "transition",
    "by",
    "group",
    "method",
    "kind",
    "stability",
    "target",
    "location",
    "determined_by",
    "strategy",
    "region",
    "folder",
    "status",
    "cause",
    "change",
    "standing",
    "against",
    "level",
)
_FORMULA_START = r"'*[=+\-@\t\r]"


def plain(value: Any) -> Any:
    """Return lists, dicts and Python's own scalars, with None for a number that JSON cannot hold."""
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(entry) for entry in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(value: Mapping[str, Any]) -> str:
    return json.dumps(plain(value), indent=1, allow_nan=False) + "\n"


def write_toml(path: Path, document: Mapping[str, Any], comment: str) -> None:
    path.write_text(f"# {comment}\n{tomli_w.dumps(plain(document))}", encoding="utf-8")


def write_model(path: Path, document: Mapping[str, Any], comment: str) -> None:
    """TOML puts plain values before tables, so where there are both, all become tables and keep their order."""
    document = dict(document)
    for kind in ("parameters", "states"):
        entries = document.get(kind, {})
        if any(isinstance(entry, Mapping) for entry in entries.values()):
            document[kind] = {
                name: entry if isinstance(entry, Mapping) else {"value": entry} for name, entry in entries.items()
            }
    write_toml(path, document, comment)


def write_table(path: Path, table: pd.DataFrame) -> None:
    path.write_bytes(table_text(table).encode())


def table_text(table: pd.DataFrame) -> str:
    """A text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and re.match(_FORMULA_START, cell) else cell

    texts = [i for i, kind in enumerate(table.dtypes) if kind.kind == "O"]
    table = table.rename(columns=guarded)
    for i in texts:
        table.isetitem(i, table.iloc[:, i].map(guarded))
    return table.to_csv(index=False, lineterminator="\n")


def read_result_table(path: Path) -> pd.DataFrame:
    """Read what :func:`write_table` wrote."""

    def text(cell: str) -> str:
        return cell[1:] if re.match(f"'{_FORMULA_START}", cell) else cell

    # In a plan, every column after the times is a control, whatever its name.
    converters = dict.fromkeys({"plan": ["date"], "mle_draws": []}.get(path.stem, _TEXT_COLUMNS), text)
    header = pd.read_csv(path, nrows=0, encoding="utf-8").columns
    na_values = {column: [""] for column in header if column not in converters}
    return pd.read_csv(
        path, converters=converters, keep_default_na=False, na_values=na_values, encoding="utf-8", **_EXACT_NUMBERS
    )
