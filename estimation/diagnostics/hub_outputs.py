"""Reading the quantiles that a hub's models gave, for one target and location.

Three layouts are known. The hubverse has ``output_type`` and ``output_type_id``. The older European and US hubs have
``type`` and ``quantile``, and targets such as "1 wk ahead inc case". A wide table has a column for each level: q0.01.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from estimation.projection.hub_tables import HUB_LEVELS
from estimation.projection.windows import WEEK, Window
from simulators.errors import InputError, listed, suggest
from simulators.reading.data_files import DataFile, Request

type HubSource = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_KEYS = ["model", "round", "end"]
_ROUND_COLUMNS = ("reference_date", "origin_date", "forecast_date")
_OTHER_NAMES = {
    "model_id": "model",
    "type": "output_type",
    "quantile": "output_type_id",
    "target_date": "target_end_date",
}
_FORECAST_FOLDERS = ("model-output", "data-processed")
_ENDINGS = (".csv", ".parquet", ".csv.gz")
_AHEAD = r"^(-?\d+) (wk|day) ahead (.*)"
_DATE_OR_ENDING = r"^\d{4}-\d{2}-\d{2}-?|(\.\w+)?\.(parquet|gz)$|\.csv$"
_LEAST_LEVELS = 3


@dataclass(frozen=True)
class HubOutputs:
    """``quantiles`` has a row for each model, round and ``end`` of a target, and a column for each of the 23 levels.

    ``truth`` is by ``end``, and is empty unless the files have it. ``data_lag`` is the days from the last data that
    such a hub's models have to the date of a round, and ``window`` the days that a target covers.
    """

    quantiles: pd.DataFrame
    truth: pd.Series
    target: str | None
    location: str | None
    data_lag: int
    window: int
    warnings: tuple[str, ...]

    @property
    def last_weekdays(self) -> set[int]:
        return set(pd.DatetimeIndex(self.quantiles.index.get_level_values("end")).day_of_week)

    def check_window(self, window: Window | None) -> None:
        if window is not None and (
            window.length != self.window or window.last_weekday not in {None, *self.last_weekdays}
        ):
            raise InputError.at("window, week_ends", "the hub's targets are for other periods.", "Leave these out.")


def read_hub_outputs(sources: HubSource, target: str | None, location: str | None, region: str | None) -> HubOutputs:
    """Read files and folders. With no ``location``, they must have only one, or else the study's ``region``."""
    parts, warnings, skipped, locations = [], [], [], set[str]()
    for path, is_named in _files(sources):
        try:
            cells = _cells(path)
        except InputError:
            if is_named:
                raise
            skipped.append(str(path))
            continue
        if "location" in cells:
            locations |= set(cells["location"].unique())
            if wanted := location or (region if len(locations) > 1 else None):
                cells = cells[cells["location"].isin(_matching(locations, wanted))]
            elif len(locations) > 1:
                break
        if len(cells):
            parts.append(_quantile_rows(cells, path))
    location = _chosen("location", locations, location or (region if len(locations) > 1 else None))
    if not any(len(part) for part in parts):
        raise InputError.at("against", "there are no quantiles in these files.", "Give a hub's model-output folder.")
    if skipped:
        warnings.append(f"These are left out, as they cannot be read as a hub's forecasts: {listed(skipped)}.")
    rows = pd.concat(parts, ignore_index=True)
    if location is not None:
        rows = rows[rows["location"].isna() | rows["location"].isin(_matching(locations, location))]
    if "target" in rows:
        target = _chosen("target", set(rows["target"].dropna()), target)
        rows = rows[rows["target"].isna() | (rows["target"] == target)]
    if "anomaly" in rows and (is_anomaly := pd.to_numeric(rows["anomaly"], errors="coerce") > 0).any():
        weeks = sorted(rows.loc[is_anomaly, "end"].astype(str).unique())
        warnings.append(f"The forecasts that the files mark as an anomaly are not scored: of {listed(weeks)}.")
        rows = rows[~is_anomaly]
    quantiles = _by_level(rows)
    if quantiles.empty:
        raise InputError.at("against", "there are no quantiles in these files.", "Give a hub's model-output folder.")
    truth = pd.to_numeric(rows.get("truth", pd.Series(np.nan, rows.index)), errors="coerce").groupby(rows["end"]).last()
    window = int(rows["days"].min())
    return HubOutputs(quantiles, truth.dropna(), target, location, _data_lag(rows), window, tuple(warnings))


def _files(sources: HubSource) -> list[tuple[Path, bool]]:
    """Return each file once, and whether it was named or only found in a folder."""
    files = {}
    for path in map(Path, [sources] if isinstance(sources, str | os.PathLike) else sources):
        if not path.is_dir():
            files[path.resolve()] = path, True
            continue
        folder = next((path / name for name in _FORECAST_FOLDERS if (path / name).is_dir()), path)
        for file in sorted(folder.rglob("*")):
            if file.name.lower().endswith(_ENDINGS) and not file.name.startswith("."):
                files.setdefault(file.resolve(), (file, False))
    return list(files.values())


def _cells(path: Path) -> pd.DataFrame:
    cells = DataFile.open(str(path), Path(), "against").table(Request(header_row=1, timed=False)).cells
    names = [name.strip().lower() for name in cells.columns]
    renamed = {name: usual for name, usual in _OTHER_NAMES.items() if usual not in names}
    cells = cells.set_axis([renamed.get(name, name) for name in names], axis=1)
    cells = cells.loc[:, ~cells.columns.duplicated()].assign(is_older="quantile" in names)
    has_quantiles = {"output_type_id", "value"} <= set(cells.columns) or _wide_columns(cells)
    has_dates = set(_ROUND_COLUMNS) & set(cells.columns) and {"target_end_date", "horizon"} & set(cells.columns)
    if not (has_quantiles and has_dates):
        remedy = "It needs reference_date, target_end_date, output_type_id and value, or their older names."
        raise InputError.at(str(path), "this has not the columns of a hub's forecasts.", remedy)
    return cells


def _wide_columns(cells: pd.DataFrame) -> list[str]:
    return [name for name in cells.columns if re.fullmatch(r"q0?\.\d+", name)]


def _quantile_rows(cells: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Return a row for each quantile of a target that has a date; a season's peak has none."""
    if wide := _wide_columns(cells):
        others = [name for name in cells.columns if name not in (*wide, "value", "output_type_id")]
        cells = cells.melt(others, wide, "output_type_id", ignore_index=False)
        cells["output_type_id"] = cells["output_type_id"].str.removeprefix("q")
    if "output_type" in cells:
        cells = cells[cells["output_type"].str.strip().str.lower() == "quantile"]
    if "scenario_id" in cells and (cells["scenario_id"] == "forecast").any():
        cells = cells[cells["scenario_id"] == "forecast"]
    dated_by = "target_end_date" if "target_end_date" in cells else "horizon"
    rows = cells[~cells[dated_by].isin(["", "NA"]) & ~cells["value"].isin(["", "NA"])].assign(file=str(path), days=WEEK)
    rows["round_column"] = round_column = next(name for name in _ROUND_COLUMNS if name in cells)
    rows["round"] = _parsed(rows[round_column], path, is_date=True)
    if "target" in rows and rows["is_older"].any():
        ahead = rows["target"].str.extract(_AHEAD)
        rows["target"], rows["days"] = ahead[2].fillna(rows["target"]), np.where(ahead[1] == "day", 1, WEEK)
        # Teams dated one round's forecasts on its Sunday or its Monday.
        rows["round"] += pd.to_timedelta(-rows["round"].dt.day_of_week % WEEK, unit="D")
    if dated_by == "horizon":
        rows["end"] = rows["round"] + pd.to_timedelta(WEEK * _parsed(rows["horizon"], path), unit="D")
    else:
        rows["end"] = _parsed(rows["target_end_date"], path, is_date=True)
    rows["level"], rows["value"] = _parsed(rows["output_type_id"], path).round(4), _parsed(rows["value"], path)
    if "model" not in rows:
        rows["model"] = re.sub(_DATE_OR_ENDING, "", path.name) or path.parent.name
    return rows.drop(columns=[round_column, "target_end_date", "output_type", "output_type_id"], errors="ignore")


def _parsed(texts: pd.Series, path: Path, is_date: bool = False) -> pd.Series:
    if is_date:
        values = pd.to_datetime(texts.str.strip().str[:10], format="%Y-%m-%d", errors="coerce")
    else:
        values = pd.to_numeric(texts, errors="coerce").astype(float).replace([np.inf, -np.inf], np.nan)
    if len(wrong := texts[values.isna()]):
        cause = (
            f"{wrong.iloc[0]!r} in column {texts.name!r} is not a {'date like 2024-01-06' if is_date else 'number'}."
        )
        raise InputError.at(f"{path}, row {wrong.index[0]}", cause, "Correct it, or take the file from the hub again.")
    return values


def _matching(names: Iterable[str], wanted: str) -> list[str]:
    """A spreadsheet turns the code 06 into 6."""

    def plain(name: str) -> str:
        return name.lstrip("0") if name.isdigit() else name.strip().casefold()

    return sorted((name for name in names if plain(name) == plain(wanted)), key=lambda name: name != wanted)


def _chosen(place: str, names: set[str], wanted: str | None) -> str | None:
    if not names:
        return wanted
    if wanted is None and len(names) == 1:
        return min(names)
    if wanted is None:
        cause = f"the hub's files have several: {listed(sorted(names))}."
        raise InputError.at(place, cause, f'Say which the study is of, as in `{place}="{min(names)}"`.')
    if not (matches := _matching(names, wanted)):
        raise InputError.at(place, f"the hub's files have no {place} {wanted!r}.", suggest(wanted, sorted(names)))
    return matches[0]


def _by_level(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[rows["level"].isin(HUB_LEVELS)].drop_duplicates([*_KEYS, "level", "value"])
    is_repeat = rows.duplicated([*_KEYS, "level"], keep=False)
    # At the older hubs, a team's Monday file took the place of its Sunday one.
    is_replaced = is_repeat & rows["is_older"] & (rows["file"] != rows.groupby(_KEYS)["file"].transform("max"))
    rows = rows[~is_replaced]
    if len(repeats := rows[rows.duplicated([*_KEYS, "level"], keep=False)]):
        first = repeats.iloc[0]
        alike = repeats[(repeats[[*_KEYS, "level"]] == first[[*_KEYS, "level"]]).all(axis=1)]
        differing = [name for name in alike.columns if name != "value" and alike[name].nunique() > 1]
        cause = f"{first['model']} has several forecasts for {first['end']:%Y-%m-%d} in one round"
        cause += f", which differ in {listed(differing)}." if differing else "."
        raise InputError.at(first["file"], cause, "Give files that hold only the rows that the study is of.")
    quantiles = rows.pivot(index=_KEYS, columns="level", values="value").reindex(columns=HUB_LEVELS)
    return quantiles[quantiles.notna().sum(axis=1) >= _LEAST_LEVELS]


def _data_lag(rows: pd.DataFrame) -> int:
    """A Monday's forecast date has Sunday's data. A reference date ends the week after the last data."""
    if (rows["round_column"] == "forecast_date").all():
        return 1
    if (rows["round_column"] == "reference_date").any() or "horizon" not in rows:
        return WEEK
    # An origin date is used in several ways, so no target from horizon 0 on is taken to have been observed.
    ahead = rows[pd.to_numeric(rows["horizon"], errors="coerce") >= 0]
    return int(np.max((ahead["round"] - ahead["end"]).dt.days.to_numpy() + WEEK, initial=0))
