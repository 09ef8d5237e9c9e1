"""All regions side by side: ``regions.csv``, the summary and the index page, made from the regions' own folders."""

from __future__ import annotations

import json
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimation.executor import Failure
from estimation.reading.times import Clock
from estimation.regions.folder import FINGERPRINT, Shelf
from estimation.report.text.findings import verdict
from estimation.results.description import versions
from estimation.results.formats import RESULTS_FORMAT, json_text, plain, table_text
from estimation.results.results import Results, fit_converged, misfits
from estimation.sources.extracts import SMALLEST_GROUP
from estimation.study.derived import name_beside
from simulators.errors import InputError, listed
from simulators.language.model import DAYS_PER_UNIT

_TABLE_EVERY_SECONDS = 2.0
_NO_COLUMNS = ("estimates", "derived", "verdict")
_MOST_WARNINGS = 20
_FIRST_COLUMNS = ("region", "status", "converged", "fits", "start", "end", "folder")


class Overview:
    """A region's ``status`` is "converged", "not converged", "failed" or, while a run goes on, "waiting"."""

    def __init__(self, shelf: Shelf, name: str, seed: int, warnings: Sequence[str]) -> None:
        self.shelf, self.name, self.seed, self.warnings = shelf, name, seed, list(warnings)
        self.regions: dict[str, dict[str, Any]] = {}
        self.pooled: dict[str, Any] | None = None
        self._written = 0.0
        self._too_small: list[str] = []
        self._privacy: dict[str, None] = {}

    def begin(self, folders: Mapping[str, str], waiting: Sequence[str], failures: Mapping[str, Failure]) -> None:
        self._folders, unfinished = folders, set(waiting)
        for name in folders:
            self.regions[name] = (
                _unfinished("waiting", "") if name in unfinished else self._entry(name, failures.get(name))
            )
        self._write(fitted=0)
        if waiting:  # it would go on showing the earlier results
            (self.shelf.folder / "index.html").unlink(missing_ok=True)

    def finished(self, name: str, failure: Failure | None) -> str:
        self.regions[name] = self._entry(name, failure)
        if time.monotonic() - self._written > _TABLE_EVERY_SECONDS:
            self._write_table()
        return str(self.regions[name]["status"])

    def end(self, fitted: int) -> Results:
        results = self._write(fitted)
        write_index(self.shelf, results.summary)
        return results

    def _entry(self, name: str, failure: Failure | None) -> dict[str, Any]:
        if failure:
            return _unfinished("failed", failure.cause)
        summary = json.loads((self.shelf.folder / self._folders[name] / "summary.json").read_bytes())
        fit, estimates = summary.get("posterior", summary["mle"]), {}
        derived = {
            name_beside(key, [*fit["parameters"], *summary["rates"]]): own
            for key, own in fit["derived"].items()
            if key in ("R_end", "R0", *summary["study"]["derived"])
        }
        for key, own in (derived | {key: fit["parameters"][key] for key in summary["study"]["estimated"]}).items():
            known = fit_converged(summary) and ("median" in own or own.get("identifiable", True))
            numbers = {"estimate": own.get("median", own.get("estimate")), "lower": own["lower"], "upper": own["upper"]}
            estimates[key] = numbers if known else dict.fromkeys(numbers)
        for key, own in summary["rates"].items():
            estimates.setdefault(key, {end: own[end] for end in ("estimate", "lower", "upper")})
        study = summary["study"]
        people = [stays["stays"] for stays in study["stays"].values()]
        people += [visits["people"] for visits in study["visits"].values()]
        if min(people, default=SMALLEST_GROUP) < SMALLEST_GROUP:
            estimates = {key: dict.fromkeys(numbers) for key, numbers in estimates.items()}
            self._too_small.append(name)
        self._privacy |= dict.fromkeys(f"In each region's folder, {note}" for note in summary.get("privacy", ()))
        clock = Clock(study["start"] and np.datetime64(study["start"]), DAYS_PER_UNIT[study["time_unit"]])
        return {
            "status": "converged" if summary["converged"] else "not converged",
            "converged": summary["converged"],
            "fits": not misfits(summary),
            "folder": self._folders[name],
            "verdict": verdict(summary),
            "cause": "" if summary["converged"] else " ".join(own for own in summary["warnings"] if "converge" in own),
            "warnings": len(summary["warnings"]),
            "seed": summary["seed"],
            "start": study["start"] or "t = 0",
            "end": clock.label(study["end"]),
            "estimates": estimates,
            "derived": list(derived),
        }

    def _write_table(self) -> pd.DataFrame:
        rows = [
            {"region": name, **{key: value for key, value in own.items() if key not in _NO_COLUMNS}}
            | {f"{key}_{end}": value for key, numbers in own["estimates"].items() for end, value in numbers.items()}
            for name, own in self.regions.items()
        ]
        table = pd.DataFrame(
            rows, columns=list(dict.fromkeys([*_FIRST_COLUMNS, *(key for row in rows for key in row)]))
        ).astype({"seed": "Int64", "warnings": "Int64"})
        self.shelf.write("regions.csv", table_text(table).encode())
        self._written = time.monotonic()
        return table

    def _write(self, fitted: int) -> Results:
        def having(status: str) -> list[str]:
            return [name for name, own in self.regions.items() if own["status"] == status]

        more = len(self.warnings) - _MOST_WARNINGS
        warnings = [
            *self.warnings[:_MOST_WARNINGS],
            *[f"{more} more on the data: 'epicalib check' lists them."] * (more > 0),
        ]
        for key, effect in (("start", "R0 and the initial state hold"), ("end", "R_end, forecasts and plans hold")):
            days = Counter(own[key] for own in self.regions.values() if own[key])
            if len(days) > 1:
                usual = days.most_common(1)[0][0]
                odd = listed(
                    f"{name} ({own[key]})" for name, own in self.regions.items() if own[key] not in ("", usual)
                )
                warnings.append(f"The data {key} at {usual}, but not in {odd}. So {effect} for different days.")
        warnings += (self.pooled or {}).get("warnings", [])
        warnings += [f"{name} failed: {self.regions[name]['cause']}" for name in having("failed")]
        warnings += [f"These did not converge: {listed(names)}."] if (names := having("not converged")) else []
        if names := [name for name in having("converged") if not self.regions[name]["fits"]]:
            warnings.append(f"The model does not follow some of the data of {listed(names)}. See their reports.")
        if self._too_small:
            warnings.append(
                f"The estimates of {listed(sorted(self._too_small))} rest on the records of fewer than "
                f"{SMALLEST_GROUP} people, and are left out of the overview. Do not share those regions' own folders."
            )
        current = {own["folder"] for own in self.regions.values()}
        stale = sorted(
            path.parent.name for path in self.shelf.folder.glob(f"*/{FINGERPRINT}") if path.parent.name not in current
        )
        warnings += [f"These folders are from an earlier run, and no part of this one: {listed(stale)}."] * bool(stale)
        summary = {
            "format": RESULTS_FORMAT,
            "warnings": warnings,
            "seed": self.seed,
            "versions": versions(),
            "name": self.name,
        }
        summary |= {"converged": all(own["converged"] for own in self.regions.values()), "fitted": fitted}
        summary |= {"regions": self.regions, "tables": ["regions"]} | ({"pooled": self.pooled} if self.pooled else {})
        if self._privacy:
            summary["privacy"] = list(self._privacy)
        self.shelf.write("summary.json", json_text(summary).encode())
        return Results(plain(summary), {"regions": self._write_table()})


def _unfinished(status: str, cause: str) -> dict[str, Any]:
    texts = {"folder": "", "verdict": cause or "Not fitted yet.", "cause": cause, "start": "", "end": ""}
    return {
        "status": status,
        "converged": False,
        "fits": None,
        **texts,
        "warnings": None,
        "seed": None,
        "estimates": {},
    }


def write_index(shelf: Shelf, summary: Mapping[str, Any]) -> Path:
    from estimation.report.index_page import index_files  # matplotlib is slow to import

    try:
        for name, content in index_files(shelf.folder, summary).items():
            shelf.write(name, content)
    except (OSError, KeyError) as error:
        raise InputError.at(str(shelf.folder), f"the results lack a part: {error}.", "Run the study again.") from None
    return shelf.folder / "index.html"
