"""What happened to a file as it was read, so that nothing is guessed or dropped in silence."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_ROWS_NAMED = 8


@dataclass
class Record:
    """``notes`` say how the file was taken; ``warnings`` are the choices that could be wrong.

    ``sheet`` is the name of the sheet that was read, and ``titles`` are the texts above its header.
    """

    file: str
    rows: int = 0
    dropped: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sheet: str = ""
    titles: list[str] = field(default_factory=list)

    def drop(self, reason: str, rows: ArrayLike) -> None:
        numbers = np.asarray(rows, dtype=int)
        if len(numbers):
            entry = self.dropped.setdefault(reason, {"count": 0, "first_rows": []})
            entry["count"] += len(numbers)
            entry["first_rows"] = [*entry["first_rows"], *numbers[:_ROWS_NAMED].tolist()][:_ROWS_NAMED]

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        warning = f"{self.file}: {text}"
        if warning not in self.warnings:
            self.warnings.append(warning)

    def to_dict(self) -> dict[str, Any]:
        kept = self.rows - sum(entry["count"] for entry in self.dropped.values())
        return {"file": self.file, "rows": self.rows, "kept": kept, "dropped": self.dropped, "notes": self.notes}
