"""Making the report of a results folder again."""

from __future__ import annotations

import os
from pathlib import Path

from estimation.report.page import rewrite_report
from estimation.results.results import load_results


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Make the report of a results folder again, from its tables, and return its path. Of regions, their index."""
    folder = Path(folder)
    results = load_results(folder)
    if "regions" not in results.summary:
        return rewrite_report(results, folder)
    from estimation.regions.overview import write_index
    from estimation.regions.shelf import Shelf

    with Shelf.held(folder) as shelf:
        return write_index(shelf, results.summary)
