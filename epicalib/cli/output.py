"""Results go to standard output; progress and warnings go to standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from epicalib.cli.flags import reword, reword_result


def tell(text: str) -> None:
    print(reword(text), file=sys.stderr, flush=True)


def finish(result: Mapping[str, Any], as_json: bool, lines: Iterable[str]) -> None:
    """Print ``result`` as JSON, or else ``lines``; then its warnings."""
    if as_json:
        from estimation.results.formats import RESULTS_FORMAT, json_text

        document = {"format": RESULTS_FORMAT, "warnings": [], **reword_result(result)}
        # Unbuffered, Python ignores a write that the disk cuts short. The line's end, written apart, then fails.
        print(json_text(document).removesuffix("\n"), flush=True)
    else:
        print("\n".join(lines), flush=True)
    for warning in result.get("warnings", ()):
        tell(f"Warning: {warning}")


def aligned(headers: Sequence[str], rows: Sequence[Sequence[str]], words: int = 1) -> list[str]:
    """Lay out a table whose first ``words`` columns hold words. Nothing is cut to fit the terminal."""
    widths = [max(map(len, column)) for column in zip(headers, *rows, strict=True)]
    lines = []
    for row in (headers, *rows):
        cells = [cell.ljust(widths[i]) if i < words else cell.rjust(widths[i]) for i, cell in enumerate(row)]
        lines.append("  ".join(cells).rstrip())
    return lines
