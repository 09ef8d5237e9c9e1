"""The sizes past which a data file is refused, before it can fill the memory."""

from __future__ import annotations

from simulators.errors import InputError

LIMITS = {"bytes": 1_000_000_000, "rows": 20_000_000, "columns": 20_000, "cells": 200_000_000}
MOST_WORKBOOK_CELLS = 50_000_000
MOST_R_TEXTS = 10_000_000  # each distinct one takes some hundreds of bytes


def check_size(label: str, unit: str, size: int, limit: int | None = None, state: str = "") -> None:
    """``state`` says when the file has that size, as in " once unpacked"."""
    limit = limit or LIMITS[unit]
    if size > limit:
        cause = f"this holds more than {limit:,} {unit}{state}, which is the limit."
        raise InputError.at(label, cause, "Export only the rows and columns that the study needs.")
