"""The key ``local_copy``: a series' data in another form, which are read instead when EPICALIB_DATA holds them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from estimation.sources.report_dates import REPORT_DATE, TRIANGLE, VERSION
from simulators.language.sections import Section
from simulators.reading.downloads import public_copy

_KEY = "local_copy"
_REPLACED = ("file", "sha256", "member", "sheet", "value", REPORT_DATE, VERSION, TRIANGLE)


def with_local_copies(top: Section) -> Section:
    if not (top.is_table("series") and any(_has_copy(keys) for keys in top.data["series"].values())):
        return top
    series = dict(top.data["series"])
    for name in filter(lambda name: _has_copy(series[name]), top.data["series"]):
        section = top.table("series").table(name).table(_KEY)
        keys = {key: value for key, value in series[name].items() if key != _KEY}
        if section.require("file", '"data.csv"') and section.require("sha256", '"..."'):
            path = public_copy(section.text("file") or "", (section.text("sha256") or "").lower())
            if path is not None:
                keys = {key: value for key, value in keys.items() if key not in _REPLACED}
                keys |= {**section.data, "file": str(path.resolve())}
                if keys.keys().isdisjoint((REPORT_DATE, VERSION, TRIANGLE)):  # the copy has the final counts alone
                    keys.pop("max_delay", None)
        series[name] = keys
    return replace(top, data={**top.data, "series": series})


def _has_copy(keys: Any) -> bool:
    return isinstance(keys, Mapping) and _KEY in keys
