"""A table whose cells are ready to print."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class TextTable:
    """The first ``words`` columns hold words, and the rest numbers."""

    headers: list[str]
    rows: list[list[str]]
    words: int = 1

    def without_empty_columns(self) -> TextTable:
        kept = [i for i in range(len(self.headers)) if any(row[i] not in ("", "–") for row in self.rows)]
        rows = [[row[i] for i in kept] for row in self.rows]
        return TextTable([self.headers[i] for i in kept], rows, sum(i < self.words for i in kept))
